"""Submits whole the moves that the coordinator picked, and proposes new ones from there."""

from dataclasses import replace

from clearing.area.responses.job import Answer, Job
from clearing.area.settings import SETTINGS
from clearing.area.units.moves import apply_moves, as_moves, move_keys
from clearing.area.units.neighbours import neighbours
from clearing.area.units.parents import towards
from clearing.area.units.schedules import UnitSchedules
from clearing.market.signal import DEPTHS


def vary(job: Job) -> Answer:
    scuc, request = job.scuc, job.request
    if not job.picks_are_known:
        return Answer()
    base = apply_moves(scuc, job.starts[0], job.latest_moves, request.picks) if job.latest_moves else job.starts[0]
    if not scuc.allows(base):
        return Answer()
    if job.form != "moves" or job.deadline.passed or not request.batches:
        return Answer.of(scuc, base)
    if job.root is None:
        keys = move_keys(base, request.coalition, *towards(base, job.known))
        moves = (as_moves(scuc, base, keys, job.signal, one_a_unit=False),) if request.parents else ()
        return replace(Answer.of(scuc, base), moves=moves)
    schedules, random, batches = UnitSchedules(scuc, job.prices(job.root)), job.random(), []
    usual = min(SETTINGS.moves, SETTINGS.moves_a_unit * len(base.on)) * (2 / min(len(request.coalition), 4)) ** 0.5
    for depth in range(request.depth, request.depth + request.batches):
        count = int(usual * (1 + 0.2 * (depth % DEPTHS)))
        keys = move_keys(base, request.coalition, *neighbours(scuc, base, schedules, job.known, count, depth, random))
        batches.append(as_moves(scuc, base, keys, job.signal, one_a_unit=False))
    return replace(Answer.of(scuc, base), moves=tuple(batches))
