"""Holds what is reused from a day's last settlement when the day is settled again with corrected data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date

from clearing.market.arrays import Floats
from clearing.market.dated import Dated
from clearing.market.interfaces import Interface, InterfaceMember
from clearing.market.outcome import CoalitionCost
from clearing.market.result import Settlement
from clearing.market.rules import Coalition, Market


@dataclass(frozen=True, eq=False)
class KeptFlows:
    """These are a day's tie flows as settled earlier. They stay fixed if the day is settled again after delivery."""

    revision: int
    flow_mw: Mapping[str, Floats]
    solutions: Mapping[str, str]
    """This gives, by area, the key of the UC solution that was cleared together with these tie flows."""

    @classmethod
    def of(cls, revision: int, settlement: Settlement) -> "KeptFlows":
        solutions = {name: area.dispatch.solution for name, area in settlement.areas.items()}
        return cls(revision, {name: tie.flow_mw for name, tie in settlement.ties.items()}, solutions)

    def impose_on(self, market: Market, day: date) -> Market:
        """Return the market with each tie fixed at the flow that an earlier settlement of the day gave it.

        A tie with no such flow is fixed at its contracted flow. Each is fixed by adding an interface on that tie alone.
        """
        edges, added = market.period_edges(day), []
        for tie, base_mw in zip(market.ties, market.tie_periods(day).base_mw, strict=True):
            mw = self.flow_mw.get(tie.name, base_mw)
            limits = Dated.of("limit_mw", edges, mw), Dated.of("reverse_limit_mw", edges, -mw)
            name, members = f"kept flow of {tie.name}", (InterfaceMember(tie.name),)
            added.append(Interface(name, members, dated=limits, counts_reserve=False))
        return replace(market, interfaces=(*market.interfaces, *added))


@dataclass(frozen=True, eq=False)
class Precedent:
    """This holds what can be reused from a day's last settlement when the day is settled again with corrected data.

    That is UC solutions to warm-start from, coalition costs that still hold, and tie flows. By default it is empty.
    """

    choices: Mapping[Coalition, tuple[str, ...]] = field(default_factory=dict)
    """This names, by coalition, the UC solution that each member ran in the day's last settlement, as a warm start."""
    kept_costs: Mapping[Coalition, CoalitionCost] = field(default_factory=dict)
    """These are the coalitions' costs from the day's last settlement that still hold, as their inputs are the same."""
    kept_flows: KeptFlows | None = None
