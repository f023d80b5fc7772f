"""This module prints a settled day in the terminal."""

from decimal import Decimal

from clearing.api.settled import Settled, binding_limits, core_sentence, search_sentence
from clearing.cli.application import warn
from clearing.cli.output import print_json, print_table, say
from clearing.market.result import Settlement
from clearing.market.rules import Market, in_major_units
from clearing.market.submission import SPINNING

_MOST_LIMITS = 5


def print_settled_day(settled: Settled, as_json: bool) -> None:
    """Print a day's warnings, and its result as JSON or as tables of payments, congestion and reserve prices."""
    revision, day = settled.revision, settled.revision.settlement
    for warning in settled.warnings:
        warn(warning)
    if as_json:
        print_json(settled.document)
        return

    def money(minor_units: int) -> Decimal:
        return in_major_units(minor_units, day.currency)

    def format_range(ends: tuple[int, int] | None) -> str:
        return "none" if ends is None else f"{money(ends[0]):,} to {money(ends[1]):,}"

    state = ", final" if revision.final else "" if settled.new else ", unchanged"
    state += ", stale" if settled.stale else ""
    say(
        f"{day.market}, {day.day}, revision {revision.number}{state}"
        + (f": {revision.reason}" if revision.reason else "")
    )
    gap = "no proven bound" if day.gap is None else f"at most {day.gap:.3%} above the joint optimum"
    say(f"Total cost {money(day.total_cost):,} {day.currency}, {gap}. Savings {money(day.savings):,}.\n")
    rule = "Sampled Shapley" if day.sampling else day.allocation.capitalize()
    print_table(
        (
            "\narea",
            "cost\nalone",
            "cost\ncleared",
            f"{rule}\npayment",
            "LMP\npayment",
            "\n95% interval" if day.sampling else "\nproven range",
        ),
        (
            (
                name,
                money(a.standalone_cost),
                money(a.cost),
                money(a.payment),
                money(a.lmp_payment),
                format_range(a.payment_interval or a.payment_range),
            )
            for name, a in day.areas.items()
        ),
    )
    say(f"\nA positive payment pays; a negative one receives.\n{core_sentence(day)}")
    if searches := search_sentence(day):
        say(searches)
    _print_congestion(day, revision.basis.market.period_hours)
    _print_borders(day, revision.basis.market)
    _print_reserve_prices(day)
    if revision.number > 1:
        say(
            "Billed by this revision: "
            + ", ".join(f"{area} {money(amount):+,}" for area, amount in revision.billed.items())
        )
    if revision.deviations:
        print_deviations(settled)
    else:
        say(f"Receipt {revision.receipt}\n")


def print_deviations(settled: Settled) -> None:
    """Print how far each area's metered import differs from its cleared import, and what it pays for that.

    The last line is a receipt: a hash that covers both the meter readings and the day's settlement.
    """
    deviations, currency = settled.revision.deviations, settled.revision.settlement.currency
    assert deviations is not None
    say(f"\nMetered deviations, revision {deviations.number}" + (f": {deviations.reason}" if deviations.reason else ""))
    print_table(
        ("area", "MWh beyond the cleared import", f"payment, {currency}", "billed"),
        (
            (area, own.mwh, in_major_units(own.payment, currency), in_major_units(deviations.billed[area], currency))
            for area, own in deviations.areas.items()
        ),
    )
    say(f"\nReceipt {deviations.receipt}\n")


def _print_congestion(day: Settlement, period_hours: float) -> None:
    """Print a table of the binding limits that have the most congestion rent, if any limit binds."""
    if not (limits := binding_limits(day)):
        return
    say()
    headings = ("\nbinding limit", "after the\nloss of", "\nperiods", "MW at the\nhighest price")
    print_table(
        (*headings, "highest\nshadow price", "congestion\nrent"),
        (
            (each.label, peak.outage, len(each.periods), peak.limit_mw, peak.shadow_price, each.rent(period_hours))
            for each in limits[:_MOST_LIMITS]
            for peak in [each.peak]
        ),
    )
    more = len(limits) - _MOST_LIMITS
    say(f"{more:,} more with less rent; --json lists them all.\n" if more > 0 else "")


def _print_borders(day: Settlement, market: Market) -> None:
    """Print the lowest, mean and highest MW of each interface's flow, and of the reserve shared across each tie."""
    series = {f"interface {name}": mw for name, mw in day.interface_flows(market).items()}
    for area, own in day.areas.items():
        series |= {f"interface {name} in {area}": mw for name, mw in own.dispatch.interface_flow_mw.items()}
    series |= {f"reserve across {name}": mw for name, mw in day.tie_reserve_mw.items()}
    if series:
        rows = ((name, float(mw.min()), float(mw.mean()), float(mw.max())) for name, mw in series.items())
        print_table(("MW", "lowest", "mean", "highest"), rows)
        say()


def _print_reserve_prices(day: Settlement) -> None:
    rows = [
        (name, "spinning" if product == SPINNING else product, float(prices.mean()), float(prices.max()))
        for name, area in day.areas.items()
        for product, prices in area.dispatch.reserve_prices.items()
        if prices.max() > 0
    ]
    if rows:
        print_table(("area", "reserve", "mean price", "highest"), rows)
        say()
