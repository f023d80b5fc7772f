"""Branch and price. The relaxation may run half of a unit, and branching makes it choose: on, or off.

The coordinator splits its master problem on whether one unit is on in one period, and splits the cheapest part again.
Each leaf of that tree has bus prices of its own. The members bound their units in every leaf, and send the schedules
that do best there. Every schedule lies in one leaf, so the weakest leaf bounds them all. At the end, dives from the
cheapest leaves find the schedules that one dive from the root passes by.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from clearing.coordinator.certificate import best_by_leaf
from clearing.coordinator.iteration import Iteration, Step
from clearing.coordinator.master.mixing import MixedUnits
from clearing.coordinator.requests import adopt_and_vary, at_bus_prices, in_branches
from clearing.market.signal import Certificate, Stop, Task
from clearing.solver import Solution


@dataclass(frozen=True, eq=False)
class _Leaf:
    proven: float
    certificate: Certificate
    """The best so far. A new leaf has that of the one that was split."""
    solution: Solution
    """Of the master's LP within the leaf. No prices prove more than it costs."""

    @property
    def cost(self) -> float:
        return self.solution.objective


def applies(iteration: Iteration) -> bool:
    search, settings = iteration.search, iteration.settings
    priced = iteration.sends_moves and search.certificate is not None and settings.leaves > 1
    return priced and (search.rounds > 0 or iteration.is_wider(settings.narrow_gap))


def step(iteration: Iteration) -> Step:
    search, settings = iteration.search, iteration.settings
    assert search.certificate is not None
    if not (search.rounds and iteration.has_columns):
        asked = at_bus_prices(iteration, Task.PRICE, search.certificate, iteration.incumbent)
        return Step(search, tuple(replace(each, depth=2) for each in asked))
    master, units = iteration.master_of_moves(), iteration.units()
    leaves = _grown(iteration, units)
    least = (settings.least_proved if search.tree else settings.first_proved) * search.gap
    search = replace(search, tree=tuple(leaf.certificate for leaf in leaves))
    weak = [leaf for leaf in leaves if leaf.proven < leaves[0].cost - least]
    solved = all(leaf.solution.found for leaf in weak)
    if weak and solved and search.rounds <= settings.tree_rounds and not iteration.deadline.half_gone:
        duals = (master.certificate(master.padded(leaf.solution), iteration.number) for leaf in weak)
        pending = tuple(replace(each, path=leaf.certificate.path) for each, leaf in zip(duals, weak, strict=True))
        return Step(replace(search, pending_tree=pending), tuple(in_branches(iteration, master, pending)))
    found, over = _best_dive(iteration, units, leaves), Stop.ROUND_LIMIT if weak else Stop.STALLED
    return adopt_and_vary(replace(iteration, search=search), master, found, (), over)


def _grown(iteration: Iteration, units: MixedUnits) -> list[_Leaf]:
    """The tree over the new columns, with its cheapest leaves split further. The cheapest comes first."""
    search, settings, master = iteration.search, iteration.settings, iteration.master_of_moves()

    def solved(proven: float, certificate: Certificate, *split: tuple[int, ...]) -> _Leaf:
        certificate = replace(certificate, path=np.vstack([certificate.path, *split]))
        units.follow(certificate.path)
        return _Leaf(proven, certificate, master.solve_lp())

    def lift(leaf: _Leaf, halves: list[_Leaf]) -> float:
        return float(np.prod([half.cost - leaf.cost + 1.0 for half in halves]))

    assert search.certificate is not None
    known = best_by_leaf(master.joined, search.tree or (search.certificate,), iteration.pools)
    leaves = sorted((solved(*each) for each in known), key=lambda leaf: leaf.cost)
    enough, near_enough = min(settings.leaves, len(leaves) + settings.leaves // 3), iteration.options.gap / 2
    while len(leaves) < enough and search.cost - (leaf := leaves[0]).cost > near_enough * abs(search.cost):
        splits = units.splits(leaf.solution, settings.splits_tried)
        tried = [[solved(leaf.proven, leaf.certificate, (*split, on)) for on in (0, 1)] for split in splits]
        if not (tried := [halves for halves in tried if np.isfinite(lift(leaf, halves))]):
            break
        leaves = sorted([*leaves[1:], *max(tried, key=partial(lift, leaf))], key=lambda leaf: leaf.cost)
    return leaves


def _best_dive(iteration: Iteration, units: MixedUnits, leaves: list[_Leaf]) -> Solution:
    """Each dive that comes near the incumbent is improved within its leaf."""
    master, settings = iteration.master_of_moves(), iteration.settings
    units.release()
    best = master.solve_lp(np.zeros(len(master.x)))
    for leaf in leaves[: settings.leaf_dives]:
        if leaf.cost < best.objective - settings.least_gain * abs(best.objective):
            units.follow(leaf.certificate.path)
            found = units.with_whole_modes(units.dived(master.solve_lp(), settings), iteration.limits(0.1))
            units.follow(leaf.certificate.path)
            best = min(
                best, iteration.improved(master, found) if found.found else found, key=lambda each: each.objective
            )
    return master.padded(best)
