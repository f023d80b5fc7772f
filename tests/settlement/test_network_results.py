"""Line flows, congestion and N-1 on the joined network, against derivations, finite differences and PYPOWER."""

from pathlib import Path

import numpy as np
import pytest

from clearing import Ledger, load_case
from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from tests.support.markets import one_unit_area, pair, random_tables, settings, tie
from tests.support.paths import CHECKS


def cleared(case, **options):
    ledger = Ledger()
    (result,) = ledger.run(case, **options)
    assert ledger.audit().findings == []
    return result


def rows(frame, *columns):
    values = frame[list(columns)].astype(object)
    return [pytest.approx(row) for row in values.where(values.notna(), None).to_numpy().tolist()]


def line(name, ends, limit=None, reactance=0.1, emergency=None):
    own = {"reactance_pu": reactance, "limit_mw": limit, "emergency_limit_mw": emergency}
    return {"line": name, "from_bus": ends[0], "to_bus": ends[1], **own}


def two_buses(lines, load=150, dear=None):
    """A unit at 10 on bus 1 and the load on bus 2, with a unit at `dear` beside it."""
    area = one_unit_area(10, [load], most=300)
    area |= {"buses": [{"bus": "1", "load_share": 0}, {"bus": "2", "load_share": 1}], "lines": lines}
    if dear:
        other = one_unit_area(dear, [load], "local", 300)
        area["units"].append(other["units"][0] | {"bus": "2"})
        area["costs"] += other["costs"]
    return area


def test_a_loop_has_one_binding_line():
    """g1 gives 90 MW and g2 60. A MW more on L13 moves 3 MW from g2 to g1, which saves 3 x 20."""
    result = cleared(load_case(CHECKS / "loop-congestion"))
    assert result.line_flows.iloc[0].to_dict() == pytest.approx({("a", "L12"): 10, ("a", "L13"): 80, ("a", "L23"): 70})
    assert rows(result.congestion, "area", "line", "outage", "flow_mw", "shadow_price") == [["a", "L13", None, 80, 60]]


def test_identical_parallel_lines_share_the_price_difference():
    area = two_buses([line("A", "12", 50), line("B", "21", 50)], dear=40)
    result = cleared(read_case(Tables(settings(horizon_hours=1), (), {"a": area})))
    assert rows(result.congestion, "line", "flow_mw", "shadow_price") == [["A", 50, 30], ["B", -50, 30]]


def test_an_n_1_limit_names_its_outage():
    area = two_buses([line("A", "12", 200, emergency=90), line("B", "12", 200, emergency=200)], dear=40)
    result = cleared(read_case(Tables(settings(horizon_hours=1, security="n-1"), (), {"a": area})))
    assert result.line_flows.iloc[0].tolist() == pytest.approx([45, 45])
    assert rows(result.congestion, "line", "outage", "flow_mw", "shadow_price") == [["A", "B", 90, 30]]


@pytest.mark.parametrize("reactance", [None, 0.1])
def test_a_full_tie_is_listed_under_the_area_that_it_starts_from(reactance):
    tables = pair()
    tables.ties[0]["reactance_pu"] = reactance
    result = cleared(read_case(tables))
    assert rows(result.congestion, "area", "kind", "line", "flow_mw", "shadow_price") == [["a", "tie", "T", 30, 30]]
    assert result.line_flows.shape == (1, 0)


def test_a_day_without_congestion_has_an_empty_table_with_its_columns():
    congestion = cleared(
        read_case(Tables(settings(horizon_hours=1), (), {"a": two_buses([line("A", "12")])}))
    ).congestion
    assert congestion.empty
    assert {"area", "line", "outage", "flow_mw", "shadow_price"} <= set(congestion)


def parallel_paths(security):
    """150 MW cross a's two lines (0.1 together) or go round through b (0.05 + 0.1 + 0.05), which takes a third."""
    through = {
        "buses": [{"bus": "1", "load_share": 0}, {"bus": "2", "load_share": 1}],
        "lines": [line(name, "12", 26, 0.2, 51) for name in ("M1", "M2")],
        "series": one_unit_area(0, [0])["series"],
    }
    areas = {"a": two_buses([line(name, "12", 100, 0.2, 150) for name in ("L1", "L2")]), "b": through}
    ties = [tie("weak", "a", "b", 52, ("1", "1"), 0.05), tie("strong", "a", "b", 500, ("2", "2"), 0.05)]
    return read_case(Tables(settings(horizon_hours=1, security=security), ties, areas))


def test_an_outage_that_overloads_a_tie_is_warned_of(cli):
    """Without L1 both paths have 0.2, and take 75 MW each. Nothing else passes its emergency limit."""
    result = cleared(parallel_paths("n-1"))
    assert rows(result.overloads, "kind", "line", "outage", "flow_mw", "limit_mw") == [["tie", "weak", "L1", 75, 52]]
    (warning,) = result.warnings
    assert "line L1 of area a, tie weak would carry 75 MW against a limit of 52 MW" in warning
    cli("report", "--out", "report.html")
    assert 'data-key="overloads-' in Path("report.html").read_text(encoding="utf-8")


def test_a_market_without_n_1_is_not_checked():
    result = cleared(parallel_paths("none"))
    assert (result.warnings, len(result.overloads)) == ([], 0)


@pytest.mark.parametrize("seed", range(6))
def test_the_congestion_rent_is_what_the_prices_collect(seed):
    """Σ shadow price x limit over the binding limits equals Σ flow x price difference over all lines and ties."""
    tables = random_tables(seed, extras=True, ac=seed % 2 == 1)
    for area in tables.by_area.values():
        for each in area["lines"]:
            each["shift_deg"] = 0
    result = cleared(read_case(tables))
    prices, collected = result.prices, 0.0
    for name, area in tables.by_area.items():
        for each in area["lines"]:
            spread = prices[name, each["to_bus"]] - prices[name, each["from_bus"]]
            collected += spread @ result.line_flows[name, each["line"]]
    for each in tables.ties:
        spread = prices[each["to_area"], each["to_bus"]] - prices[each["from_area"], each["from_bus"]]
        collected += spread @ result.flows[each["tie"]]
    assert result.congestion.shadow_price @ result.congestion.limit_mw == pytest.approx(collected, rel=1e-6, abs=1e-2)
    assert np.abs(result.congestion.flow_mw).tolist() == pytest.approx(result.congestion.limit_mw.tolist(), abs=1e-3)
