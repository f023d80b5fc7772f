"""The prices of a cleared day where the dual is not unique, its reserve prices, and the penalties in its savings."""

import pytest

from clearing import Ledger, Options
from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from clearing.solver import pricing
from tests.support.grids import line, two_buses
from tests.support.markets import DAY, one_unit_area, series, settings, tie


def cleared(areas, ties=(), options=None, hours=1, **market):
    ledger = Ledger()
    (result,) = ledger.run(read_case(Tables(settings(horizon_hours=hours, **market), ties, areas)), options=options)
    assert ledger.audit().findings == []
    return result


def load_only(mw):
    return {"buses": [{"bus": "1", "load_share": 1}], "series": series([mw])}


@pytest.mark.parametrize(
    "options", [Options(), Options(moves=False), Options(direct=("a",))], ids=["moves", "sets", "direct"]
)
def test_a_unit_at_full_output_sets_the_price_in_every_form(options):
    areas = {"a": one_unit_area(10, [70]), "b": one_unit_area(40, [50])}
    assert cleared(areas, [tie("T", "a", "b", 30)], options).prices.iloc[0].tolist() == pytest.approx(
        [10, 40] if options.direct else [40, 40]
    )


@pytest.mark.parametrize("reactance", [None, 0.1])
def test_a_load_that_exactly_fills_its_tie_pays_no_penalty(reactance):
    result = cleared({"a": one_unit_area(10, [0]), "b": load_only(60)}, [tie("T", "a", "b", 60, reactance=reactance)])
    assert (result.prices.iloc[0].tolist(), len(result.congestion)) == ([10, 10], 0)


@pytest.mark.parametrize(("dear", "price"), [(None, 10), (40, 40)])
def test_a_line_that_is_met_but_never_broken_counts(dear, price):
    result = cleared({"a": two_buses([line("L", "12", 150)], dear=dear)})
    assert result.prices.iloc[0].tolist() == pytest.approx([10, price])


def test_an_n_1_limit_that_is_just_met_counts():
    lines = [line(name, "12", 200, emergency=150) for name in "AB"]
    result = cleared({"a": two_buses(lines, dear=40)}, security="n-1")
    assert result.prices.iloc[0].tolist() == pytest.approx([10, 40])
    assert result.congestion.shadow_price.tolist() == pytest.approx([15, 15])


@pytest.mark.parametrize(("load", "energy", "reserve"), [(50, 10, 0), (90, 10, 0), (95, 1010, 1000)])
def test_a_shortfall_is_the_reserve_price_only_if_reserve_is_short(load, energy, reserve):
    area = one_unit_area(10, [load]) | {"series": series([load] * 2, 30, reserve_mw=[10, 10])}
    result = cleared({"a": area}, period_minutes=30)
    assert result.prices["a", "1"].tolist() == pytest.approx([energy] * 2)
    assert result.reserve_prices["a", "reserve_mw"].tolist() == pytest.approx([reserve] * 2)


def test_the_reserve_price_is_the_profit_that_holding_it_gives_up(cli):
    """a's only unit could sell another MW, made at 10, to b at 40."""
    areas = {"a": one_unit_area(10, [50]) | {"series": series([50], reserve_mw=[10])}, "b": one_unit_area(40, [80])}
    assert cleared(areas, [tie("T", "a", "b", 99)]).reserve_prices.iloc[0].to_dict() == {("a", "reserve_mw"): 30}
    assert ["a", "spinning", "30.00", "30.00"] in [row.split() for row in cli("show", "--day", DAY).out.splitlines()]


@pytest.mark.parametrize("direct", [(), ("b",)])
def test_savings_that_are_penalties_are_named(direct):
    """Alone, b sheds 20 MW at 5,000. Together a supplies them at 10."""
    result = cleared({"a": one_unit_area(10, [0]), "b": load_only(20)}, [tie("T", "a", "b")], Options(direct=direct))
    assert (result.savings, result.penalty_savings) == (99_800, 100_000)
    assert sum("include 100,000.00 of penalties" in text and "base schedules" in text for text in result.warnings) == 1


def test_a_failure_of_the_rule_is_warned_of(monkeypatch):
    monkeypatch.setattr(pricing, "choose_duals", lambda *_: None)
    (warning,) = cleared({"a": one_unit_area(10, [100])}).warnings
    assert "price rule" in warning
