"""This module holds the state of a market day, and decides from it whether to wait, start a round or settle.

The commands `run`, `signal` and `clear`, the HTTP service and a day in memory all ask `next_step`. They differ only in
where they keep the state, and in who says that time is up.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from enum import Enum, auto
from functools import cached_property
from typing import Protocol

from clearing.market.options import Options
from clearing.market.precedent import Precedent
from clearing.market.rules import Market
from clearing.market.signal import Signal
from clearing.market.submission import Submission


class Step(Enum):
    """This is the operator's next action in clearing a day: wait, send requests to the areas, settle, or stop."""

    WAIT = auto()
    SIGNAL = auto()
    SETTLE = auto()
    DONE = auto()


class SetVersion(Protocol):
    """This holds the facts that tell whether an area's submission extends its previous one or replaces it.

    `input_digest` is the hash of the area's input data. `form` is how it states its costs, such as by a dispatch LP or
    by Benders cuts. `answered` is the last round that it responded to.
    """

    @property
    def input_digest(self) -> str: ...

    @property
    def form(self) -> str: ...

    @property
    def answered(self) -> int: ...


def starts_anew(before: SetVersion, after: SetVersion) -> bool:
    """Return whether an area's submission `after` starts a new set of UC solutions, rather than adding to `before`."""
    same_input = (after.input_digest, after.form) == (before.input_digest, before.form)
    return not same_input or after.answered < max(before.answered, 1)


@dataclass(frozen=True, eq=False)
class DayState:
    """This is a snapshot of a day being cleared: its rules, submissions and the coordinator's latest requests."""

    rules: Market
    """This is the market's definition (areas, ties and rules) for the day, with areas that have yet to submit."""
    day: date
    options: Options
    submissions: Mapping[str, Submission] = field(default_factory=dict)
    """This maps each area that has a valid submission for the day to its latest one."""
    signal: Signal | None = None
    """This is the operator's latest message to the areas (one round's prices and requests), as it was published."""
    updated: frozenset[str] = frozenset()
    """These areas have sent a submission since the operator published the latest round's requests."""
    restarted: frozenset[str] = frozenset()
    """These areas have replaced their UC solutions since the operator's latest requests, which are void for them."""
    absent: frozenset[str] = frozenset()
    """These areas have stopped responding, so the operator does not wait for them before it starts the next round."""
    gate_open: bool = False
    """This is true until the deadline for submissions, so that an area that has not yet submitted may still do so."""
    clears_early: bool = True
    """If this is true, the day may be settled before the deadline for submissions, once every area has submitted."""
    out_of_time: bool = False
    """This is true if time is up, so that the day must be settled without further rounds of submissions."""
    settled: bool = False
    precedent: Precedent = field(default_factory=Precedent)
    """When a settled day is cleared again, these are the schedules, costs and tie flows reused from last time."""

    @property
    def missing_areas(self) -> tuple[str, ...]:
        """Return the areas that belong to the market on the day but have no valid submission for it."""
        return tuple(area for area in self.rules.areas if area not in self.submissions)

    @cached_property
    def market(self) -> Market:
        """This is the market's definition (areas, ties and rules), reduced to the areas that have submitted."""
        return self.rules.without_areas(self.missing_areas) if self.missing_areas else self.rules

    @cached_property
    def signal_in_force(self) -> Signal | None:
        """This is the coordinator's latest message to the areas, with its outdated requests cancelled.

        A request is outdated if its area has since replaced its UC solutions. The message then has a blank input hash
        for that area.
        """
        if self.signal is None or not self.restarted:
            return self.signal
        digests = {area: "" if area in self.restarted else each for area, each in self.signal.input_digests.items()}
        return replace(self.signal, input_digests=digests)

    @property
    def signal_is_current(self) -> bool:
        """This is true if no area, input or option has changed since the operator last sent out prices or flows.

        It is false if the operator has sent none.
        """
        signal, digests = self.signal_in_force, {area: each.input_digest for area, each in self.submissions.items()}
        return signal is not None and signal.input_digests == digests and signal.options == self.options

    @property
    def awaited_areas(self) -> tuple[str, ...]:
        """These are the areas that have not yet answered the coordinator's latest requests to them."""
        if (signal := self.signal_in_force) is None:
            return ()
        asked = {request.area for request in signal.requests}
        return tuple(
            area
            for area, each in self.submissions.items()
            if area in asked and each.input_digest == signal.input_digests[area] and each.answered < signal.number
        )

    @property
    def rounds_are_over(self) -> bool:
        """This is true if the operator has announced the last iteration of the day's clearing.

        It turns false again if a submission or option changes afterwards.
        """
        return self.signal is not None and self.signal.is_last and self.signal_is_current and not self.updated

    def with_submissions(self, new: Mapping[str, Submission]) -> "DayState":
        """Return the day's state after the submissions in `new`, which is keyed by area, have come in."""
        known = self.submissions
        anew = {area for area, each in new.items() if area not in known or starts_anew(known[area], each)}
        submissions = dict(sorted({**known, **new}.items()))
        return replace(self, submissions=submissions, updated=self.updated.union(new), restarted=self.restarted | anew)

    def with_signal(self, signal: Signal) -> "DayState":
        """Return the day's state after the operator starts a clearing iteration by sending the requests `signal`."""
        return replace(self, signal=signal, updated=frozenset(), restarted=frozenset())


def next_step(state: DayState) -> Step:
    """Return the operator's next action: wait, send the areas new requests, settle the day or stop.

    The choice depends on `state` alone.
    """
    if state.settled:
        return Step.DONE
    if state.gate_open and state.missing_areas:
        return Step.WAIT
    if not state.submissions:
        return Step.DONE
    if state.rounds_are_over or state.out_of_time:
        return Step.WAIT if state.gate_open and not state.clears_early else Step.SETTLE
    if state.signal_is_current and not state.absent.issuperset(state.awaited_areas):
        return Step.WAIT
    return Step.SIGNAL


@dataclass(frozen=True)
class RunningCost:
    """This is the cost of the whole market's best schedule so far, with the proven lower bound."""

    cost: float
    lower_bound: float | None

    @property
    def gap(self) -> float | None:
        """This is the relative optimality gap, (cost - lower bound) / cost, or None until both are known."""
        if self.lower_bound is None or not math.isfinite(self.cost):
            return None
        return max(self.cost - self.lower_bound, 0.0) / max(abs(self.cost), 1)


def running_cost(market: Market, signal: Signal) -> RunningCost | None:
    """Return the whole market's best cost and lower bound so far, read from the operator's message for a round.

    Areas with no joint schedule yet count at their stand-alone costs. Return None if the message has no cost for one of
    the market's groups of interconnected areas.
    """
    searches = {search.coalition: search for search in signal.searches}
    if not all(members in searches for members in market.connected_parts(market.areas)):
        return None
    parts = [searches[members] for members in market.connected_parts(market.areas)]
    cost = sum(
        part.cost if math.isfinite(part.cost) else sum(searches[(area,)].cost for area in part.coalition)
        for part in parts
    )
    bounds = [part.lower_bound for part in parts if part.lower_bound is not None]
    return RunningCost(cost, sum(bounds) if len(bounds) == len(parts) else None)
