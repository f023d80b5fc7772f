"""This module begins an area's submission for a day, from the state in which the day before ended, with no ledger."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta

from clearing.area.bidder import Bidder
from clearing.area.responses.job import Form
from clearing.case.area_day import AreaDay
from clearing.market.options import Options
from clearing.market.private import AreaState, SolutionKeys, UnitState
from clearing.market.protocol import LEVEL

_MOST_NAMED = 20


def form_of(area: str, options: Options) -> Form:
    """Return the format of an area's submissions under these options.

    It is `direct` (Benders cuts only), `whole` (complete UC solutions) or `moves` (those plus single-unit variations).
    """
    return "direct" if area in options.direct else "moves" if options.moves else "whole"


def create_bidder(data: AreaDay, options: Options, earlier: Sequence[SolutionKeys] = ()) -> Bidder:
    """Return a new `Bidder`, the object in which an area collects the UC solutions that it will submit for a day.

    If `options.reuse` is set, it will first try the commitments in `earlier`, which are from past days or inputs.
    """
    bidder = Bidder.open(data, form_of(data.name, options), earlier if options.reuse else ())
    start, minutes = data.market.span(data.day)
    return replace(bidder, submission=replace(bidder.submission, day_start=start, day_minutes=minutes, protocol=LEVEL))


def continue_from(data: AreaDay, end: AreaState, warn: Callable[[str], None]) -> AreaDay:
    """Return an area's input for a day with its initial state set to `end`, the final state of the day before.

    Warn of any units or storage that have appeared or vanished since.
    """
    for warning in _describe_midnight_breaks(data, end):
        warn(warning)
    return data.with_initial_state(end)


def _describe_midnight_breaks(data: AreaDay, end: AreaState) -> Iterator[str]:
    """Yield warnings about units and storage that are in only one of today's input and yesterday's final state `end`.

    Assets are matched by name, so the state of a renamed one is not carried over midnight.
    """
    start, yesterday = data.state, data.day - timedelta(days=1)
    announced = {*data.absent.units, *data.absent.storage_mwh, *data.returning}
    ended_units = {name: _unit_state(state) for name, state in end.units.items()}
    ended_stores = {name: f"holding {mwh:g} MWh" for name, mwh in end.storage_mwh.items()}
    for kind, table, columns, begun, ended in (
        ("unit", "units.csv", "initial_status_h and initial_mw", start.units, ended_units),
        ("storage", "storage.csv", "initial_mwh", start.storage_mwh, ended_stores),
    ):
        added = [name for name in begun if name not in ended and name not in announced]
        gone = [f"{name} ({state})" for name, state in ended.items() if name not in begun]
        facts, advice = [], []
        if added:
            facts.append(
                f"{kind} {_join_names(added)} was not there on {yesterday}, and starts from its row in {table}"
            )
        if gone:
            facts.append(
                f"{kind} {_join_names(gone)} ended {yesterday} but is no longer in {table}, so its state is lost"
            )
            advice.append("to retire one, keep its row and give it an outage with no end in outages.csv")
        if added and gone:
            advice.insert(0, f"after a rename, restore the old name or give the new row that state in {columns}")
        elif added:
            advice.append(f"check that its {columns} hold for the start of {data.day}")
        if facts:
            yield f"area {data.name}, {data.day}: {'; '.join(facts)}. {' '.join(map(_as_sentence, advice))}"


def _unit_state(state: UnitState) -> str:
    return (
        f"on for {state.status_h:g} h, at {state.mw:g} MW" if state.status_h > 0 else f"off for {-state.status_h:g} h"
    )


def _join_names(names: Sequence[str]) -> str:
    """Return the first few names with commas between, and say how many more there are."""
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _as_sentence(text: str) -> str:
    """Return the text with a capital letter and a full stop."""
    return f"{text[0].upper()}{text[1:]}."
