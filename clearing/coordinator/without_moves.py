"""A commit round for a coalition in which some member sends no moves.

Areas search near the best exchange or the relaxed one. One round in three they propose, against a smooth pull of varied
strength; in the others they respond to a direct partner's true supply. Areas in the direct form also confirm the choice
that their pieces make look best.
"""

from dataclasses import replace

import numpy as np

from clearing.coordinator.menus import PieceMenu
from clearing.coordinator.pulls import supply_pull
from clearing.coordinator.turn import Turn
from clearing.market.arrays import Floats
from clearing.market.signal import Pull, Request, Standing, Task


def search_requests(turn: Turn, standing: Standing, exchanges: dict[str, Floats]) -> list[Request]:
    """`exchanges` are those of the best schedule so far, if there is one."""
    coalition = standing.coalition
    random = turn.random()
    selection, relaxed = turn.relaxed()
    prices, mixed, requests = selection.prices(relaxed), selection.exchanges(relaxed), []
    direct = [area for area, menu in turn.guide.items() if isinstance(menu, PieceMenu)]
    if direct and (hoped := selection.choose(turn.limits())).objective < standing.cost - 1e-4:
        keys, exchanges = dict(zip(coalition, selection.choice(hoped), strict=True)), selection.exchanges(hoped)
        requests += [
            replace(turn.request(area, Task.CONFIRM, exchanges[area], prices[area]), start=keys[area])
            for area in direct
        ]
    for area, key in zip(coalition, standing.choice, strict=True):
        target = exchanges if exchanges and random.random() < 0.5 else mixed
        request = turn.request(area, Task.COMMIT, target[area], prices[area], float(np.exp(random.uniform(-1.5, 2.5))))
        if standing.commit_rounds % 3 and (exact := _supply_pulls(turn, area, target, prices[area], random)):
            rest = (pull for pull in request.pulls if not set(pull.rows) <= {each.rows[0] for each in exact})
            request = replace(request, pulls=(*exact, *rest))
        requests.append(replace(request, start=key, depth=min(standing.idle_rounds, 1)))
    return requests


def _supply_pulls(
    turn: Turn, area: str, exchanges: dict[str, Floats], prices: Floats, random: np.random.Generator
) -> list[Pull]:
    """Of each direct partner's newest solution or, now and then, of its best."""
    pulls = []
    for tie in turn.market.ties_within(turn.guide):
        partner = tie.to_area if area == tie.from_area else tie.from_area
        if tie in turn.market.ties_of(area) and tie.limit_mw > 0 and isinstance(menu := turn.guide[partner], PieceMenu):
            row, pieces = turn.guide[area].coupling.ties.index(tie.name), menu.pieces[:2]
            chosen = pieces[0 if random.random() < 0.3 else -1]
            partner_row = menu.coupling.ties.index(tie.name)
            pulls.append(supply_pull(row, tie.limit_mw, prices[row], chosen, partner_row, exchanges[partner]))
    return pulls
