"""Answers the coordinator's local search, which combines moves: alternative on/off schedules for single units."""

from dataclasses import replace

from clearing.area.responses.job import Answer, ResponseJob
from clearing.area.settings import SETTINGS
from clearing.area.units.moves import apply_moves, as_moves, move_keys
from clearing.area.units.neighbours import neighbouring_schedules
from clearing.area.units.parents import moves_towards
from clearing.area.units.schedules import UnitSchedules
from clearing.market.requests import MoveRequest


def adopt_and_propose(job: ResponseJob, request: MoveRequest) -> Answer:
    """Apply the on/off changes that the coordinator chose to the area's commitment, and propose new changes.

    The answer holds the updated commitment and any proposals.
    """
    scuc = job.scuc
    if not job.knows(request.picks):
        return Answer()
    base = apply_moves(scuc, job.starts[0], job.latest_moves, request.picks) if job.latest_moves else job.starts[0]
    if not scuc.allows(base):
        return Answer()
    if job.form != "moves" or job.deadline.has_passed or not (request.prices or request.parents):
        return Answer.of(scuc, base)
    if request.prices:
        schedules, random = UnitSchedules(scuc, job.prices_at_every_bus(request.prices)), job.random_generator()
        most = SETTINGS.most_moves * min(3 / len(request.coalition), 1.0)
        count = int(min(SETTINGS.moves_per_unit * len(base.on), most))
        proposed = [
            neighbouring_schedules(scuc, base, schedules, job.known, count, window, random)
            for window in request.windows
        ]
    else:
        proposed = [moves_towards(base, job.known)]
    keys = (move_keys(scuc, base, request.coalition, *each) for each in proposed)
    return replace(Answer.of(scuc, base), moves=tuple(as_moves(scuc, base, each, job.signal, False) for each in keys))
