"""One coalition's part in a round: weigh the new solutions, then decide what to ask of each member."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from clearing.coordinator.pulls import sides, smooth_pull, supply_pull
from clearing.coordinator.selection import Menu, Selection
from clearing.market.arrays import Floats, digest
from clearing.market.options import Deadline, Options
from clearing.market.rules import Market
from clearing.market.signal import Pull, Request, Standing, Task
from clearing.solver import Limits, Solution
import os
E=lambda k,d: float(os.environ.get(k,d))
_MOST_PRICE_ROUNDS = E("PR",6)


@dataclass(frozen=True, eq=False)
class Turn:
    """`menus` holds each member's integer shortlist, `guides` its columns for prices, `latest` its last answer."""

    market: Market
    standing: Standing
    menus: dict[str, Menu]
    guides: dict[str, Menu]
    latest: dict[str, str]
    patience: int
    options: Options
    deadline: Deadline


def take_turn(turn: Turn) -> tuple[Standing, list[Request]]:
    standing = turn.standing
    if len(standing.coalition) > 1 and standing.commit_rounds == 0:
        return _price_round(turn)
    standing = _reselect(turn)
    gap = np.inf if standing.lower_bound is None else standing.cost - standing.lower_bound
    if gap <= turn.options.gap * abs(standing.cost) + 1e-6:
        return replace(standing, settled=True), []
    if standing.idle_rounds < turn.patience:
        return replace(standing, commit_rounds=standing.commit_rounds + 1), _commit_requests(turn, standing)
    if standing.proof_rounds < E("PROOFS",1) and gap > E("PG",10) * turn.options.gap * abs(standing.cost):
        return replace(standing, proof_rounds=standing.proof_rounds + 1), _proof_requests(turn, standing)
    return replace(standing, settled=True), []


def _reselect(turn: Turn) -> Standing:
    standing, options = turn.standing, turn.options
    selection = Selection(turn.market, turn.menus)
    limits = Limits(gap=options.gap / 20, nodes=int(E("SN",100)), seconds=turn.deadline.seconds_left, backend=options.backend, heuristics=False)
    solution = selection.solve(limits)
    gain = standing.cost - solution.objective
    idle = 0 if gain > E("GAIN",0.3) * options.gap * abs(solution.objective) else standing.idle_rounds + 1
    if not solution.found or gain < 1e-6:
        return replace(standing, idle_rounds=standing.idle_rounds + 1)
    return replace(standing, choice=selection.choice(solution), cost=solution.objective, idle_rounds=idle)


def _price_scale(prices: Mapping[str, Floats], menus: Mapping[str, Menu], solution: Solution) -> float:
    """A typical price: the mean cost of energy."""
    load = sum(np.abs(menu.problem.load_mw).sum() for menu in menus.values())
    tie_prices = np.abs(np.concatenate([prices[area][: len(menu.coupling.ties)].ravel() for area, menu in menus.items()]))
    tie_prices = tie_prices[tie_prices > 1e-6]
    mean = abs(solution.objective) / max(load, 1.0)
    return max(min(mean, float(np.median(tie_prices))) if len(tie_prices) else mean, mean / 4, 1e-3)


def _smooth_pulls(turn: Turn, area: str, scale: float, stiffness: float) -> tuple[Pull, ...]:
    pulls = []
    for side in sides(turn.market, turn.standing.coalition, area):
        load = sum(np.abs(turn.menus[partner].problem.load_mw).sum(axis=0) for partner in side.partners)
        capacity = sum(side.limits_mw)
        slope = stiffness * scale / np.maximum(load, capacity + 1e-3)
        pulls.append(smooth_pull(side.rows, capacity, slope))
        if len(side.rows) > 1:
            pulls += [smooth_pull((row,), limit, E("TIE",0.3) * slope) for row, limit in zip(side.rows, side.limits_mw, strict=True)]
    return tuple(pulls)


def _price_round(turn: Turn) -> tuple[Standing, list[Request]]:
    standing = turn.standing
    selection = Selection(turn.market, turn.guides)
    solution = selection.solve()
    exchanges, prices = selection.exchanges(solution), selection.prices(solution)
    scale = _price_scale(prices, turn.menus, solution)
    gain = np.inf if standing.relaxed_cost is None else standing.relaxed_cost - solution.objective
    standing = replace(standing, relaxed_cost=solution.objective, price_rounds=standing.price_rounds + 1)
    settled = gain < E("PT",2) * turn.options.gap * abs(solution.objective) or standing.price_rounds > _MOST_PRICE_ROUNDS
    requests = []
    for area in standing.coalition:
        request = Request(area, standing.coalition, Task.BOUND, exchanges[area], prices[area])
        if settled:
            requests.append(request)
            requests.append(replace(request, task=Task.COMMIT, pulls=_smooth_pulls(turn, area, scale, E("S1",2))))
        else:
            requests.append(replace(request, task=Task.RELAX, pulls=_smooth_pulls(turn, area, scale, E("S0",1))))
    return replace(standing, commit_rounds=int(settled)), requests


def _proof_requests(turn: Turn, standing: Standing) -> list[Request]:
    coalition = standing.coalition
    selection = Selection(turn.market, turn.guides if E("PGUIDE",1) else turn.menus)
    solution = selection.solve()
    exchanges, prices = selection.exchanges(solution), selection.prices(solution)
    return [
        Request(area, coalition, Task.PROVE, exchanges[area], prices[area], start=key)
        for area, key in zip(coalition, standing.choice, strict=True)
    ]


def _commit_requests(turn: Turn, standing: Standing) -> list[Request]:
    coalition = standing.coalition
    best = dict(zip(coalition, standing.choice, strict=True))
    depth = standing.idle_rounds
    if len(coalition) == 1:
        menu = turn.menus[coalition[0]]
        nothing = np.zeros((len(menu.coupling), menu.problem.periods))
        return [Request(coalition[0], coalition, Task.COMMIT, nothing, nothing, start=standing.choice[0], depth=depth + 1)]
    random = np.random.default_rng([turn.options.seed, standing.commit_rounds, int(digest(coalition)[:8], 16)])
    dispatches = {}

    def dispatch(choice):
        key = tuple(choice.values())
        if key not in dispatches:
            menus = {area: turn.menus[area].only(choice[area]) for area in coalition}
            selection = Selection(turn.market, menus)
            dispatches[key] = selection, selection.solve()
        return dispatches[key]

    selection, solution = dispatch(best)
    scale = _price_scale(selection.prices(solution), turn.menus, solution)
    requests = []
    if standing.commit_rounds % 2 == 0:
        guide = Selection(turn.market, turn.guides)
        relaxed = guide.solve()
        mix = random.uniform(E("MIX0",0.3), 1)
        for area in coalition:
            prices = mix * guide.prices(relaxed)[area] + (1 - mix) * np.clip(selection.prices(solution)[area], -4*scale, 4*scale)
            noise = random.normal(0, E("TILT",0.05) * scale, prices.shape[1] + 3)
            prices[: len(turn.menus[area].coupling.ties)] += np.convolve(noise, np.ones(4) / 2, "valid")
            target = selection.exchanges(solution)[area] if random.random() < E("TGT",0.5) else guide.exchanges(relaxed)[area]
            pulls = _smooth_pulls(turn, area, scale, float(np.exp(random.uniform(np.log(E("SLO",0.2)), np.log(E("SHI",2))))))
            requests.append(Request(area, coalition, Task.COMMIT, target, prices, pulls, best[area], depth // 2))
        return requests
    for area in coalition:
        trial = dict(best)
        movers = [other for other in coalition if other != area and turn.market.ties_within((area, other)) and turn.latest.get(other, best[other]) != best[other]]
        if movers and standing.idle_rounds > 0:
            mover = movers[random.integers(len(movers))]
            trial[mover] = turn.latest[mover]
        selection, solution = dispatch(trial)
        if not solution.found:
            selection, solution = dispatch(best)
        exchange, prices = selection.exchanges(solution)[area], selection.prices(solution, 1.0)[area]
        pulls = [
            supply_pull(turn.market, area, side, selection.menus, exchange, prices, scale)
            for side in sides(turn.market, coalition, area)
        ]
        regular = [p for p in _smooth_pulls(turn, area, scale, E("S2",0.5)) if not any(q and q.rows == p.rows for q in pulls)]
        requests.append(Request(area, coalition, Task.COMMIT, exchange, prices, (*filter(None, pulls), *regular), best[area], depth // 2))
    return requests
