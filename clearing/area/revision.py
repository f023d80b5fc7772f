"""Starts an area's new submission, after a day's data is corrected, from the commitments that it had before."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from clearing.area.bidder import Bidder
from clearing.area.forms import direct
from clearing.area.model.scuc import Scuc, scuc_of
from clearing.area.neighbourhood import Neighbourhood
from clearing.area.responses.job import Answer
from clearing.area.subproblem import Subproblem, Terms
from clearing.market.arrays import Floats
from clearing.market.options import Deadline, Options
from clearing.market.physics.system import monitor_every_penalty
from clearing.market.private import Commitment, SolutionKeys
from clearing.market.rules import Coalition
from clearing.market.submission import Response
from clearing.solver import SolveLimits, solve

_BAND_MW = 1e-6
"""Tie flows fixed at their cleared values may deviate by this many MW, since they hold only to a solver's tolerance."""


def carry_schedules_over(bidder: Bidder, earlier: SolutionKeys, choices: Mapping[Coalition, str]) -> Bidder:
    """Return a copy of `bidder` with the commitments that its area found before the day's data was corrected.

    `earlier` stores those commitments by identifier, and `choices` has the identifier chosen for each coalition. A
    commitment that is no longer feasible is repaired if possible, and otherwise dropped.
    """
    # Each commitment is recorded as the area's round 0 answer for its coalition.
    scuc, name = scuc_of(bidder.data), bidder.data.name
    if bidder.submission.convex:
        return bidder
    alone, answers = Subproblem(scuc, Terms.between(*scuc.border.limits((name,)))), dict[str, Answer | None]()
    for coalition, key in choices.items():
        if key not in answers and (old := earlier.commitments.get(key)):
            commitment = _find_nearest_commitment(scuc, old, earlier.units)
            answers[key] = Answer.of(scuc, commitment) if commitment and alone.dispatch(commitment) else None
        if found := answers.get(key):
            bidder = bidder.with_solution(found)
            if len(coalition) > 1 and bidder.form != "direct":
                bidder = _add_response(bidder, coalition, found)
    return bidder


def solve_for_exchange(
    bidder: Bidder, coalition: Coalition, exchange: Floats, start: Commitment | None, options: Options
) -> Bidder:
    """Solve an area's unit commitment with its tie flows fixed at `exchange`, and add any solution to `bidder`.

    This lets the market keep its cleared tie flows after a day's data is corrected. `start` is a warm start. Return the
    updated bidder.
    """
    scuc = scuc_of(bidder.data)
    if bidder.submission.convex or exchange.shape != (len(scuc.coupling), bidder.data.day_periods):
        return bidder
    for band_mw in _exchange_tolerances(scuc, exchange):
        terms = Terms.between(exchange - band_mw, exchange + band_mw)
        problem = Subproblem(scuc, terms, monitor_every_penalty(scuc.problem, bidder.submission.monitored))
        near = Neighbourhood(problem, options, Deadline(), 0, np.random.default_rng(options.seed))
        if (relaxed := near.solve_relaxation()) and (best := near.search(relaxed, start)):
            break
    else:
        return bidder
    found = replace(Answer.of(scuc, scuc.commitment_of(best.x)), binding=problem.binding)
    if bidder.form == "direct" and found.solution:
        cuts, point = direct.confirm_exchange(scuc, found.solution, coalition, exchange)
        found = replace(found, benders_cuts=(direct.initial_cuts(scuc, found.solution), cuts), confirmed=point)
        return bidder.with_solution(found) if point else bidder
    return _add_response(bidder.with_solution(found), coalition, found)


def _exchange_tolerances(scuc: Scuc, exchange: Floats) -> list[Floats]:
    """Return the tolerances to try in turn when fixing an area's tie flows and border angles at `exchange`.

    The first is tiny for all of them. The second frees the angles, if the area has any.
    """
    tight = np.full(exchange.shape, _BAND_MW)
    is_angle = np.arange(len(exchange))[:, None] >= len(exchange) - len(scuc.coupling.angles)
    return [tight, np.where(is_angle, np.inf, tight)] if is_angle.any() else [tight]


def _add_response(bidder: Bidder, coalition: Coalition, found: Answer) -> Bidder:
    assert found.solution is not None
    responses = (*bidder.submission.responses, Response(coalition, 0, (found.solution.key,)))
    return replace(bidder, submission=replace(bidder.submission, responses=responses))


def _find_nearest_commitment(scuc: Scuc, old: Commitment, old_units: tuple[str, ...]) -> Commitment | None:
    """Return the commitment that meets the units' constraints in `scuc` with the fewest on/off changes from `old`.

    `old_units` names the rows of `old`. Return None if there is none, or if the number of periods differs.
    """
    rows, periods = scuc.decisions.shape
    if old.on.shape[1] != periods:
        return None
    by_name, units = dict(zip(old_units, old.on, strict=True)), scuc.data.units
    on = np.reshape([by_name.get(unit.name, np.zeros(periods, bool)) for unit in units], (len(units), periods))
    modes = old.modes if len(old.modes) == rows - len(units) else np.zeros((rows - len(units), periods), bool)
    if scuc.allows(wanted := Commitment(on.astype(bool), modes)):
        return wanted
    cost = np.zeros(len(scuc.logic.cost))
    cost[scuc.decisions] = np.where(wanted.decisions, -1.0, 1.0)
    nearest = solve(replace(scuc.logic, cost=cost), SolveLimits())
    return scuc.commitment_of(nearest.values) if nearest.found else None
