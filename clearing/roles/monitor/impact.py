"""This module settles a day again with an area's suspect costs scaled to their usual level, to see the impact."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from clearing.coordinator import gate
from clearing.market.options import SolveContext
from clearing.market.result import Settlement
from clearing.market.search import CoalitionSearch
from clearing.market.signal import Signal
from clearing.market.submission import ConfirmedPoint, Role, Submission
from clearing.settlement.settle import settle
from clearing.store.revisions import Revision


def settle_in_memory(
    revision: Revision, submissions: Mapping[str, Submission], solve_context: SolveContext
) -> Settlement:
    """Clear and settle a day in memory from these submissions, starting from a stored settlement's UC solutions."""
    day, market = revision.settlement, revision.basis.market
    searches = tuple(
        CoalitionSearch(each.members, each.choice, cost=0.0) for each in day.coalitions
    )  # each is costed anew
    digests = {area: each.input_digest for area, each in submissions.items()}
    signal = Signal(day.market, day.day, 1, digests, (), searches, solve_context.options)
    return settle(market, gate.clear(market, day.day, submissions, signal, solve_context), solve_context.options)


def scale_costs(submission: Submission, factor: float) -> Submission:
    """Return an area's submission with its costs multiplied by `factor`. Penalties are not scaled.

    The copy omits the submission's lower bounds and its alternative schedules for single units.
    """

    def scale_point(point: ConfirmedPoint) -> ConfirmedPoint:
        penalties = point.penalty_cost or 0.0
        return replace(point, cost=factor * (point.cost - penalties) + penalties)

    problem = submission.dispatch
    return replace(
        submission,
        dispatch=problem and replace(problem, cost=np.where(problem.role == Role.PRIVATE, factor, 1.0) * problem.cost),
        solutions=tuple(replace(each, fixed_cost=factor * each.fixed_cost) for each in submission.solutions),
        confirmed=tuple(map(scale_point, submission.confirmed)),
        bounds=(),
        lagrangian_bounds=(),
        moves=(),
    )
