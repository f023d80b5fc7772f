"""Finds good commitments by solving the SCUC over only the decisions that are in doubt."""

import numpy as np

from clearing.area.regret import cost_of_being_on
from clearing.area.scuc import Scuc
from clearing.area.subproblem import Point, Subproblem
from clearing.market.arrays import Bools, Floats
from clearing.market.options import Options
from clearing.market.private import Commitment
from clearing.solver import Limits
import os
E=lambda k,d: float(os.environ.get(k,d))
_FREE_DECISIONS = E("FREE",100)
_NODES = int(E("NODES",50))
_MOST_PARTS = 4


def best_nearby(
    problem: Subproblem, relaxed: Point, start: Commitment | None, depth: int, options: Options, random: np.random.Generator
) -> Point | None:
    """Frees what the relaxation leaves fractional or sets against `start`, and the decisions cheapest to reverse."""
    scuc = problem.scuc
    leaning = relaxed.x[scuc.decisions]
    values = leaning > 0.5 if start is None else start.decisions
    free = leaning != values
    size = int(_FREE_DECISIONS * (1 + depth * E("GROW",0.5)) * max(1, scuc.data.periods / 24))
    free |= _cheapest_to_reverse(scuc, relaxed, values, free, size, random if depth else None)
    scale = abs(float(scuc.logic.cost @ relaxed.x + scuc.problem.cost @ relaxed.y))
    limits = Limits(absolute_gap=E("AG",0.1) * options.gap * scale + 1e-6, nodes=_NODES * (1 + depth), backend=options.backend, heuristics=bool(E("HEUR",1)) and not free.all())
    return problem.searched(limits, start, (~free, values))


def _cheapest_to_reverse(
    scuc: Scuc, relaxed: Point, values: Bools, free: Bools, size: int, random: np.random.Generator | None
) -> Bools:
    units = len(scuc.fleet)
    margin = cost_of_being_on(scuc.fleet, relaxed.bus_prices[scuc.unit_buses], relaxed.reserve_prices, scuc.data.market.period_hours)
    regret: Floats = np.nan_to_num(np.where(values[:units], -margin, margin), nan=np.inf, posinf=np.inf)
    if random is not None:
        regret = regret * random.lognormal(0, E("NOISE",0.7), (units, 1))
    regret[free[:units]] = np.inf
    chosen = np.ones_like(values)
    if regret.size > size:
        chosen[:units] = (regret <= np.partition(regret.ravel(), size)[size]) & np.isfinite(regret)
    return chosen


def parts_of_move(scuc: Scuc, start: Commitment, end: Commitment) -> list[Commitment]:
    """The move from one commitment to another, one stretch of the day at a time.

    A partner's move may suit the morning's change and clash with the evening's. Selection can then take one alone.
    """
    changed = (start.decisions != end.decisions).any(axis=0)
    stretch = np.cumsum(changed & ~np.append(False, changed[:-1])) * changed
    count = int(stretch.max(initial=0))
    if count < 2:
        return []
    groups = np.array_split(np.arange(1, count + 1), min(count, _MOST_PARTS))
    parts = [scuc.commitment_from(np.where(np.isin(stretch, group), end.decisions, start.decisions)) for group in groups]
    return [part for part in parts if scuc.allows(part)]
