"""A made-up result of the size of a real grid's: 8 areas, 2,000 buses, 131 ties and 255 coalitions."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from clearing.market.outcome import LoadedLimit
from clearing.market.result import CoalitionRecord, TieSettlement
from clearing.market.rules import Tie
from clearing.market.submission import Coupling

AREAS = ("coast", "east", "far-west", "north", "north-central", "south", "south-central", "west")
PERIODS = 24


def enlarged(material):
    """From what a report gathers for one day of 24 hours. The figures are random, and do not add up."""
    draw, (shown,) = np.random.default_rng(0), material.days
    day, basis, schedule = shown.revision.settlement, shown.revision.basis, next(iter(shown.schedules.values()))
    buses = {area: [str(1000 * (n + 1) + bus) for bus in range(250)] for n, area in enumerate(AREAS)}
    shape = 1 + 0.4 * np.sin(np.arange(PERIODS) / 4 - 2)
    ties = []
    for n in range(131):
        one, other = map(str, draw.choice(AREAS, 2, replace=False))
        ties.append(Tie(f"L{n}", one, buses[one][n], other, buses[other][n], 200.0, 0.05))

    def of_area(name):
        binding = tuple(
            LoadedLimit("line", f"L{200 + n}", *buses[name][n : n + 2], None, t, 150.0, 150.0, draw.exponential(40))
            for n in range(9)
            for t in range(draw.integers(12), draw.integers(12, PERIODS))
        )
        area = next(iter(day.areas.values()))
        dispatch = replace(
            area.dispatch,
            coupling=Coupling(("T",), ("1",)),
            exchange=draw.normal(0, 900) * shape[None],
            lmp={bus: 22 + (3 * draw.standard_t(3) + 4) * shape**2 for bus in buses[name]},
            reserve_prices={"reserve_mw": np.maximum(draw.normal(0, 3, PERIODS), 0)},
            congestion=binding,
            overloads=tuple(replace(each, outage="L7", outage_area=name, flow_mw=171.0) for each in binding[:20]),
            penalty_cost=0.0,
            standalone_penalty_cost=draw.uniform(1e6, 9e6),
        )
        cost, alone, payment = (int(draw.uniform(*ends)) for ends in ((1e8, 9e8), (1e9, 2e9), (-9e8, 9e8)))
        money = {"cost": cost, "standalone_cost": alone, "payment": payment, "payoff": -cost - payment}
        return replace(area, **money, payment_range=(payment - 9000, payment + 9000), dispatch=dispatch)

    def of_coalition(members):
        cost, reason = int(4e8 * len(members) + draw.uniform(0, 1e8)), str(draw.choice(["gap reached", "stalled"]))
        return CoalitionRecord(members, cost, int(cost * draw.uniform(0.997, 1)), (), reason)

    flows = {tie.name: np.clip(draw.normal(0, 110) * shape, -200, 200) for tie in ties}
    large = replace(
        day,
        areas={name: of_area(name) for name in AREAS},
        ties={name: TieSettlement(mw, shape, shape, int(draw.exponential(1e6))) for name, mw in flows.items()},
        coalitions=tuple(of_coalition(members) for size in range(1, 9) for members in combinations(AREAS, size)),
        warnings=tuple(f"area east on its own sheds 12.5 MWh of load at bus {bus}" for bus in buses["east"]),
    )
    output = {f"G{n}": np.maximum(draw.uniform(0, 600) * shape - 100, 0) for n in range(70)}
    units = replace(schedule, output_mw=output, on={unit: mw > 0 for unit, mw in output.items()})
    rules = replace(basis.rules, market=replace(basis.rules.market, areas=AREAS, ties=tuple(ties)))
    revision = replace(shown.revision, settlement=large, basis=replace(basis, rules=rules))
    return replace(
        material,
        days=[replace(shown, revision=revision, schedules=dict.fromkeys(AREAS, units))],
        penalty_savings={day.day: large.penalty_savings},
    )
