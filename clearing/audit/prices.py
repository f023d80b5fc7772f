"""This module checks that the stored prices are valid duals of the stored dispatch.

They are valid if nobody could gain at them by a small change: no unit, storage asset or load by changing its injection
(checked here), and no trader by moving power across the network (checked in `congestion.py`). Any valid duals pass, so
the check does not depend on the rule that chose among them.
"""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from clearing.audit.borders import PRICE_TOLERANCE, check_limit_prices
from clearing.audit.congestion import check_congestion
from clearing.audit.findings import MW_TOLERANCE, Checker
from clearing.audit.flow_rules import link_flows, submitted_rules
from clearing.audit.flows import line_flows, with_imports
from clearing.audit.schedules import check_cost, own_injections, row_activities
from clearing.market.arrays import Bools, Floats
from clearing.market.outcome import AreaDispatch, market_as_dispatched
from clearing.market.result import AreaSettlement, Settlement
from clearing.market.rules import Market
from clearing.market.submission import DispatchProblem, Role, Submission, UcSolution
from clearing.solver import Builder, solve


def check_prices(check: Checker, market: Market, day: Settlement, submissions: Mapping[str, Submission]) -> None:
    """Check that no resource or trader could gain at the day's stored prices by departing from the dispatch."""
    flows, on_lines, periods = {}, {}, len(day.period_starts)
    for area, settled in day.areas.items():
        own, submission, dispatch = check.within(f"area {area}"), submissions[area], settled.dispatch
        if dispatch.solution not in submission.keys:
            return  # which is a finding of its own
        if (problem := submission.dispatch) is None:
            _check_confirmed_prices(own, submission, dispatch, market.period_hours)
            continue
        (solution,), y = (
            (each for each in submission.solutions if each.key == dispatch.solution),
            np.asarray(dispatch.columns),
        )
        own_mw = own_injections(problem, solution, y)[:, :periods]
        flows[area] = line_flows(
            problem.network, with_imports(problem.network, own_mw, dispatch.coupling, dispatch.exchange[:, :periods])
        )
        rows, quantities = (
            [row for row in dispatch.congestion if row.inside],
            [flows[area], link_flows(problem, y)[:, :periods]],
        )
        charges = check_limit_prices(own, area, submitted_rules(problem), rows, np.vstack(quantities))
        on_lines[area], on_links = np.split(charges, [len(flows[area])])
        _check_resources(own, problem, solution, dispatch, market.period_hours, on_links)
        _check_cost_parts(own, market, problem, solution, settled, periods)
    networks = {area: network for area in day.areas if (network := submissions[area].shown_network)}
    market = market_as_dispatched(market, {name: each.dispatch for name, each in day.areas.items()})
    check_congestion(check, market, day, networks, flows, on_lines)


def _check_cost_parts(
    check: Checker, market: Market, problem: DispatchProblem, solution: UcSolution, area: AreaSettlement, periods: int
) -> None:
    """Recompute an area's penalty cost and look-ahead cost, and check them against the stored values.

    The look-ahead is the part of the model past the day's end. `periods` is the number of periods in the day itself.
    """
    costs, stored = problem.cost * np.asarray(area.dispatch.columns), area.dispatch.penalty_cost
    after_day = solution.lookahead_cost + costs[problem.period >= periods].sum()
    check_cost(check, market, after_day, area.lookahead_cost, "cost after the day's end")
    if stored is not None:
        check.close("penalties in the cost", costs[problem.role != Role.PRIVATE].sum(), stored, 0.1)


def _check_confirmed_prices(check: Checker, submission: Submission, dispatch: AreaDispatch, hours: float) -> None:
    """Check that an area's stored LMPs at its tie buses equal the marginal costs that it stated for the cleared flows.

    This serves an area that submitted Benders cuts in place of a dispatch LP. `hours` is a period's length.
    """
    errors = []
    for point in submission.confirmed:
        if point.solution == dispatch.solution and np.allclose(point.exchange, dispatch.exchange, 0, MW_TOLERANCE):
            confirmed = dict(zip(dispatch.coupling.tie_buses, point.prices_at_ties / hours, strict=False))
            differences = [price - confirmed[bus][: len(price)] for bus, price in dispatch.lmp.items()]
            errors.append(np.abs(differences).max(initial=0.0))
    check.at_most("prices, off the confirmed marginal costs by", 0.0, min(errors, default=0.0), PRICE_TOLERANCE)


def _check_resources(
    check: Checker,
    problem: DispatchProblem,
    solution: UcSolution,
    dispatch: AreaDispatch,
    hours: float,
    on_links: Floats,
) -> None:
    """Check that none of an area's resources could gain at the stored prices by changing its output or reserve.

    Periods after the day's end are held fixed. `hours` is a period's length, and `on_links` is the congestion cost per
    MW that interface limits put on each controllable line.
    """
    y, lmp = np.asarray(dispatch.columns), np.array([dispatch.lmp[bus] for bus in problem.network.buses])
    today = problem.period < lmp.shape[1]
    earning = today & (problem.bus >= 0)
    net_cost = problem.cost / hours
    net_cost[earning] -= problem.injection[earning] * lmp[problem.bus[earning], problem.period[earning]]
    for sent, charge in zip(problem.links.values(), on_links, strict=True):
        net_cost[sent[:, : len(charge)]] += [charge, -charge]
    may_rise, may_fall = today & (y < problem.upper - MW_TOLERANCE), today & (y > problem.lower + MW_TOLERANCE)
    tight = problem.equality | (row_activities(problem, dispatch) >= solution.rhs - MW_TOLERANCE)

    unknown = tight.copy()
    for product, price in dispatch.reserve_prices.items():
        rows = problem.reserve_rows[product][: len(price)]
        required = rows >= 0
        check.at_least(f"price of reserve {product}", 0.0, price, PRICE_TOLERANCE)
        most = np.where(required & tight[rows], np.inf, 0.0)
        check.at_most(f"price of reserve {product}, where more is held than required", most, price, PRICE_TOLERANCE)
        net_cost += np.asarray(problem.matrix[rows[required]].T @ price[required])
        unknown[rows[required]] = False

    by_column = sparse.csr_array(problem.matrix[unknown].T)
    reduced_cost = net_cost + by_column @ _best_duals(
        by_column, problem.equality[unknown], net_cost, may_rise, may_fall
    )
    gain = np.maximum(np.where(may_rise, -reduced_cost, 0.0), np.where(may_fall, reduced_cost, 0.0))
    if len(gain) and not gain.max() <= PRICE_TOLERANCE:
        worst = int(gain.argmax())
        place = f" at bus {problem.network.buses[problem.bus[worst]]}" if problem.bus[worst] >= 0 else ""
        check.fail(
            f"prices, as duals of the dispatch: gain per MWh from moving a resource{place} "
            f"in period {problem.period[worst]}",
            0,
            f"{gain[worst]:.6g}",
        )


def _best_duals(
    by_column: "sparse.csr_array[np.float64]", equality: Bools, net_cost: Floats, may_rise: Bools, may_fall: Bools
) -> Floats:
    """Return duals for a dispatch LP's binding rows that minimise the violations of reduced-cost optimality.

    `by_column` is those rows' transposed matrix, and `net_cost` each variable's cost less its revenue. `may_rise` and
    `may_fall` mark the variables that are below their upper bound and above their lower bound.
    """
    # They are the duals of an LP that finds the most profitable feasible step of at most one MW in each variable.
    movable = (np.diff(by_column.indptr) > 0) & (may_rise | may_fall)
    if not movable.any():
        return np.zeros(len(equality))
    model = Builder()
    step = model.columns(int(movable.sum()), -1.0 * may_fall[movable], 1.0 * may_rise[movable], net_cost[movable])
    model.matrix_rows([(sparse.csr_array(by_column[movable].T), step)], np.where(equality, 0.0, -np.inf), 0.0)
    duals = -solve(model.model()).duals
    return np.where(equality, duals, np.maximum(duals, 0.0))
