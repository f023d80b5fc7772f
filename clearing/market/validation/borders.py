"""Checks what a submission says of its borders: its angles, shared reserve, initial flows and linear limits."""

import numpy as np

from clearing.market.linear_limits import LinearLimit
from clearing.market.physics.power_flow import power_flow
from clearing.market.rules import Market
from clearing.market.submission import SPINNING, DispatchProblem, Submission
from clearing.market.validation.fields import check_names, check_numbers, require


def check_coupling(market: Market, submission: Submission) -> None:
    """Check that a submission has the shared reserve, boundary angles and initial tie flows that the market needs."""
    area, coupling, ties = submission.area, submission.coupling, market.ties_of(submission.area)
    require(
        (coupling.shares_reserve, coupling.every_angle)
        == (any(tie.shared_reserve_mw for tie in ties), market.is_secured_jointly(area)),
        "coupling",
        "does not fit the market's shared reserve and security",
    )
    shown = submission.dispatch is None and coupling.every_angle
    require((submission.network is not None) == shown, "network", "belongs to the direct form under n-1-joint only")
    ends = _angled_buses(market, submission)
    angled, references = [angle.bus for angle in coupling.angles], {angle.reference for angle in coupling.angles}
    require(
        len(set(angled)) == len(angled) and references <= ends and set(angled) <= ends - references,
        "coupling.angles",
        "do not join ends of AC ties",
    )
    ramped = [tie for tie in ties if market.ramp_applies_to(tie)]
    needed, stated = {tie.name for tie in ramped}, submission.initial_flow_mw
    require(
        needed <= stated.keys() <= needed | {each.name for each in market.interfaces_over(ramped) if each.has_ramp},
        "initial_flow_mw",
        "does not name just the ties and interfaces to which a ramp applies",
    )
    check_numbers("initial_flow_mw", list(stated.values()), (len(stated),))


def check_islands(market: Market, submission: Submission) -> None:
    """Check that the submission's boundary angle differences are complete, and that each lies within one island.

    The submission's network must have been validated already.
    """
    coupling, network, ends = submission.coupling, submission.shown_network, _angled_buses(market, submission)
    assert network is not None
    require(set(coupling.tie_buses) <= set(network.buses), "coupling", "ends a tie at a bus that is not in the network")
    island = dict(zip(network.buses, power_flow(network).island, strict=True))
    complete = len(coupling.angles) == len(ends) - len({island[bus] for bus in ends})
    require(
        complete and all(island[angle.bus] == island[angle.reference] for angle in coupling.angles),
        "coupling.angles",
        "do not match the network's islands",
    )


def check_limits(submission: Submission, problem: DispatchProblem) -> None:
    """Check that an area's internal interface and ramp limits are well formed.

    If the area shares reserve, also check that its dispatch LP has a spinning requirement in every period of the day.
    """
    if submission.coupling.shares_reserve:
        rows = problem.reserve_rows.get(SPINNING, np.full(problem.periods, -1))[: problem.day_periods]
        require(np.all(rows >= 0), "dispatch.matrix", "lacks a row for spinning reserve in some period")
    check_names("dispatch.limits", {limit.name for limit in problem.limits})
    require(len({each.key for each in problem.limits}) == len(problem.limits), "dispatch.limits", "hold one twice")
    for n, limit in enumerate(problem.limits):
        field = f"dispatch.limits[{n}]"
        is_own = limit.area == submission.area and limit.kind in ("interface", "ramp") and abs(limit.direction) == 1
        require(is_own and _has_own_terms(limit, problem), field, "is not on the area's own lines and links")
        check_numbers(f"{field}.terms", [term.coefficient for term in limit.terms], (len(limit.terms),))
        check_numbers(f"{field}.constant_mw", limit.constant_mw, (problem.periods,))
        check_numbers(f"{field}.limit_mw", limit.limit_mw, (problem.periods,), np.inf)


def _has_own_terms(limit: LinearLimit, problem: DispatchProblem) -> bool:
    """Say whether each term of a limit is on one of the area's own lines or links, with a lag of at most one period."""
    counts = {"line": len(problem.network.lines), "link": len(problem.links)}
    return all(0 <= term.asset < counts.get(term.quantity, 0) and term.lag in (0, 1) for term in limit.terms)


def _angled_buses(market: Market, submission: Submission) -> set[str]:
    """Return the buses whose relative angles an area must submit, which are normally its ends of the AC ties.

    If N-1 security is enforced across areas, all its buses are needed.
    """
    if submission.coupling.every_angle and (network := submission.shown_network):
        return set(network.buses)
    return {tie.bus_in(submission.area) for tie in market.ties_of(submission.area) if tie.is_ac}
