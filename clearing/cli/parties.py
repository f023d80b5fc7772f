"""The commands of the operator and of an area, each on its own machine."""

from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clearing.cli import parameters as p
from clearing.cli.application import new_app
from clearing.cli.output import announce, open_case, print_json, print_table, say, working
from clearing.market.errors import InputError

if TYPE_CHECKING:
    from clearing.roles.participant.steps import Submitted
    from clearing.store.connection import Server

app = new_app()


class Search(StrEnum):
    SIGNAL = "signal"
    EXACT = "exact"


def _ledger(db: str | None, market: str, optional: bool) -> "Server | None":
    """An area that works with files still uses a ledger that it finds, if that holds its market."""
    from clearing.store.database import has_ledger, open_ledger
    from clearing.store.markets import market_names

    if optional and not has_ledger(db):
        return None
    with (server := open_ledger(db)).reading() as connection:
        return None if optional and market not in market_names(connection) else server


@app.command()
def register(case: p.CaseFolder, db: p.Db = None, market: p.MarketName = None, as_json: p.Json = False) -> None:
    """Store the market and its ties, as a new version if they changed."""
    from clearing.store import markets
    from clearing.store.database import open_ledger

    rules = open_case(case, market, areas=()).market
    with open_ledger(db, create=True).writing() as connection:
        stored, new = markets.register(connection, rules)
    document = {"market": rules.name, "version": stored.version, "new": new, "areas": rules.areas}
    announce(document, f"Market {rules.name} is {'now' if new else 'still'} at version {stored.version}.", as_json)


@app.command()
def submit(
    case: Annotated[
        Path | None, typer.Argument(metavar="[CASE]", help="A case folder with the area's own data.")
    ] = None,
    area: p.AnyArea = None,
    day: p.AnyDay = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the set here, not to the database.")] = None,
    file: Annotated[
        Path | None, typer.Option("--file", metavar="FILE", help="As the operator: check and store an area's file.")
    ] = None,
    signal: Annotated[Path | None, typer.Option(metavar="FILE", help="Answer this signal, not the database's.")] = None,
    state: p.State = None,
    search: Annotated[Search, typer.Option(help="exact also runs the paper's Algorithm 1.")] = Search.SIGNAL,
    cap: Annotated[int, typer.Option(min=1, help="The most solutions that Algorithm 1 may reach: its K.")] = 50,
    direct: Annotated[
        bool, typer.Option("--direct", help="Submit the direct description, with no matrix or cost vector.")
    ] = False,
    no_moves: p.NoMoves = False,
    no_reuse: p.NoReuse = False,
    gap: p.Gap = None,
    time_limit: p.TimeLimit = None,
    workers: p.Workers = None,
    scheduler: p.Scheduler = None,
    backend: p.BackendName = None,
    seed: p.Seed = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
) -> None:
    """Build or extend an area's set, answering the latest signal. With --file, store one that was built elsewhere."""
    from clearing.roles.operator import steps as operating
    from clearing.roles.participant import steps as bidding
    from clearing.store.database import open_ledger

    if file and not (case or out or signal or state):
        done = operating.accept(open_ledger(db), market, file, area, day)
    elif case and area and day and not file:
        read = open_case(case, market, [area])
        options = p.options_from(
            backend, no_reuse, no_moves, gap=gap, time_limit_s=time_limit, seed=seed, direct=(area,) if direct else None
        )
        bid = bidding.Bid(area, day, out, state, signal, "exact" if search == Search.EXACT else "signal", cap)
        with working(options, workers, scheduler) as work:
            done = bidding.submit(_ledger(db, read.market.name, out is not None), read, bid, work)
    else:
        raise InputError("give CASE, --area and --day to build a set, or --file alone to store one")
    announce(asdict(done), _submitted_sentence(done, out, search == Search.EXACT), as_json)


def _submitted_sentence(done: "Submitted", out: Path | None, exact: bool) -> str:
    place = (
        f"written to {out}"
        if done.version is None
        else f"{'stored as' if done.new else 'unchanged at'} version {done.version}"
    )
    sentence = f"Area {done.area}, {done.day}: {place}; solutions: {done.solutions}."
    if not exact:
        return sentence
    if done.delta is None:
        return f"{sentence} Δ is unknown: the set is not proved to serve every feasible exchange."
    return f"{sentence} Δ is at most {done.delta:,.4f}{', so the set is complete' if done.complete else ''}."


@app.command()
def schedule(
    case: p.CaseFolder,
    area: p.Area,
    day: p.Day,
    result: Annotated[
        Path | None, typer.Option(metavar="FILE", help="What `show --json` printed, in place of the database.")
    ] = None,
    state: p.State = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
) -> None:
    """Turn the cleared solution into the area's own unit schedule."""
    from zoneinfo import ZoneInfo

    from clearing.roles.participant import steps as bidding
    from clearing.roles.results import schedule_document

    read = open_case(case, market, [area])
    found = bidding.schedule(_ledger(db, read.market.name, result is not None), read, area, day, state, result)
    if as_json:
        print_json(schedule_document(found, read.market))
        return
    say(
        f"Area {area}, {day}: cost {found.cost:,.2f} {read.market.currency}. "
        "Output in MW; a unit that is off is blank.\n"
    )
    columns = [
        (unit, [mw if on else None for on, mw in zip(found.on[unit], output, strict=True)])
        for unit, output in found.output_mw.items()
    ]
    columns += [
        (name, list(mw))
        for group in (found.renewable_mw, found.storage_mw, found.demand_mw)
        for name, mw in group.items()
    ]
    starts = [
        start.astimezone(ZoneInfo(read.market.timezone)).strftime("%H:%M") for start in read.market.period_starts(day)
    ]
    print_table(["time", *(name for name, _ in columns)], zip(starts, *(values for _, values in columns), strict=True))


@app.command()
def signal(
    day: p.Day,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write one file an area, AREA.signal.")] = None,
    decouple_missing: p.Decouple = False,
    gap: p.Gap = None,
    time_limit: p.TimeLimit = None,
    workers: p.Workers = None,
    scheduler: p.Scheduler = None,
    backend: p.BackendName = None,
    seed: p.Seed = None,
    samples: p.Samples = None,
    exact_areas: p.ExactAreas = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
) -> None:
    """Publish indicative tie flows and prices, for the areas to answer."""
    from clearing.roles.operator import steps as operating
    from clearing.roles.results import signal_document
    from clearing.store.database import open_ledger

    options = p.options_from(
        backend, gap=gap, time_limit_s=time_limit, seed=seed, samples=samples, exact_areas=exact_areas
    )
    with working(options, workers, scheduler) as work:
        published, new = operating.publish_signal(open_ledger(db), market, day, work, out, decouple_missing)
    asked = sorted({request.area for request in published.requests})
    next_step = (
        f"It awaits answers from {', '.join(asked)}."
        if asked
        else "It asks for nothing more: the day is ready to clear."
    )
    announce(
        signal_document(published, new),
        f"Signal {published.number} for {day} {'is published' if new else 'stands'}. {next_step}",
        as_json,
    )


@app.command()
def clear(
    day: p.Day,
    reason: p.Reason = None,
    decouple_missing: p.Decouple = False,
    gap: p.Gap = None,
    time_limit: p.TimeLimit = None,
    workers: p.Workers = None,
    scheduler: p.Scheduler = None,
    backend: p.BackendName = None,
    seed: p.Seed = None,
    samples: p.Samples = None,
    exact_areas: p.ExactAreas = None,
    db: p.Db = None,
    market: p.MarketName = None,
    as_json: p.Json = False,
) -> None:
    """Clear and settle a day from the stored submissions alone."""
    from clearing.cli.settlement_view import print_revision
    from clearing.roles.operator import steps as operating
    from clearing.store.database import open_ledger

    options = p.options_from(
        backend, gap=gap, time_limit_s=time_limit, seed=seed, samples=samples, exact_areas=exact_areas
    )
    with working(options, workers, scheduler) as work:
        revision, new = operating.clear(open_ledger(db), market, day, work, reason, decouple_missing)
    print_revision(revision, as_json, new)


@app.command()
def finalize(day: p.Day, db: p.Db = None, market: p.MarketName = None, as_json: p.Json = False) -> None:
    """Close a settled day to further revisions."""
    from clearing.roles.operator.queries import Queries
    from clearing.store.database import open_ledger

    revision, new = Queries(open_ledger(db), market).finalize(day)
    document = {"market": revision.settlement.market, "day": day, "revision": revision.number, "new": new}
    announce(document, f"{day} {'is now' if new else 'was already'} final, at revision {revision.number}.", as_json)
