"""Line flows, congestion and N-1 on the joined network, against derivations and PYPOWER."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from matpowercaseframes import CaseFrames
from pypower.api import ppoption, rundcpf

from clearing import Ledger, load_case
from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from tests.support.grids import line, parallel_paths, two_buses
from tests.support.markets import pair, random_tables, series, settings, tie
from tests.support.paths import CHECKS, ROOT


def cleared(case, **options):
    ledger = Ledger()
    (result,) = ledger.run(case, **options)
    assert ledger.audit().findings == []
    return result


def rows(frame, *columns):
    values = frame[list(columns)].astype(object)
    return [pytest.approx(row) for row in values.where(values.notna(), None).to_numpy().tolist()]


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


@pytest.mark.parametrize("seed", range(4))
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


def pypower_flows(source, generation_mw, load_share=1):
    """The file's own network and loads, with the given output by bus. Flows are listed by pair of buses."""
    frames = CaseFrames(str(source))
    bus, gen, branch = (np.array(getattr(frames, name), float) for name in ("bus", "gen", "branch"))
    bus[:, [2, 4]] *= load_share
    loads = dict(zip((f"{number:.0f}" for number in bus[:, 0]), bus[:, 2] + bus[:, 4], strict=True))
    bus[:, 2] -= [generation_mw.get(name, 0) for name in loads]
    gen[:, 1] = 0
    case = {"version": "2", "baseMVA": float(frames.baseMVA), "bus": bus, "gen": gen, "branch": branch}
    solved = rundcpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"]
    flows = defaultdict(list)
    for sending, receiving, mw in solved[solved[:, 10] > 0][:, [0, 1, 13]]:
        flows[f"{sending:.0f}", f"{receiving:.0f}"].append(mw)
    return flows, loads


@pytest.mark.parametrize(
    "name", ["5_pjm", "39_epri", "118_ieee", "300_ieee", pytest.param("1354_pegase", marks=pytest.mark.slow)]
)
def test_flows_are_pypowers_and_the_rent_is_what_loads_pay_less_what_units_earn(cli, public_data, name):
    """Phase shifters drive a flow even with no injections, and the part of a limit that it takes earns no rent."""
    source = public_data / "public" / "pglib-opf" / f"pglib_opf_case{name}.m"
    cli("import", source, "--out", "case")
    result, generation, ours = cleared(case := load_case("case")), defaultdict(float), defaultdict(list)
    line_flows = result.line_flows.iloc[0]
    for area in case.areas:
        data = case.area_day(area, result.day)
        units = cli("schedule", "case", "--area", area, "--day", result.day, "--json").json["units"]
        for unit in data.units:
            generation[unit.bus] += units[unit.name]["output_mw"][0]
        for each in data.lines:
            ours[each.from_bus, each.to_bus].append(line_flows[area, each.name])
    for each in case.market.ties:
        ours[each.from_bus, each.to_bus].append(result.flows[each.name].iloc[0])
    (flows, loads), (idle, _) = pypower_flows(source, generation), pypower_flows(source, {}, 0)
    assert ours == {ends: pytest.approx(mw, abs=1e-3) for ends, mw in flows.items()}

    prices = result.prices.iloc[0].droplevel(0)
    collected = sum(prices[bus] * (mw - generation[bus]) for bus, mw in loads.items())
    rent = sum(
        row.shadow_price * (row.limit_mw - np.sign(row.flow_mw) * np.mean(idle[row.from_bus, row.to_bus]))
        for row in result.congestion.itertuples()
    )
    assert rent == pytest.approx(collected, abs=0.05)
    assert rent > 100


def test_the_manuals_example_runs():
    (code,) = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs" / "prices.md").read_text("utf-8"), re.M | re.S)
    exec(code, names := {})
    assert names["result"].total_cost == 2700


def one_day(areas, ties=(), hours=1, **market):
    return cleared(read_case(Tables(settings(horizon_hours=hours, **market), ties, areas)))


@pytest.mark.parametrize(("ends", "flow"), [("12", 50), ("21", -50)])
def test_a_full_link_earns_the_price_difference_less_its_losses_and_charge(ends, flow):
    """A MW more delivers 0.9 MW worth 40, and costs 10 + 2."""
    link = {"link": "K", "from_bus": ends[0], "to_bus": ends[1], "limit_mw": 50, "loss_share": 0.1, "cost_per_mwh": 2}
    result = one_day({"a": two_buses([], dear=40) | {"links": [link]}})
    assert result.line_flows["a", "K"].tolist() == pytest.approx([flow])
    found = rows(result.congestion, "kind", "from_bus", "to_bus", "flow_mw", "shadow_price")
    assert found == [["link", *ends, flow, 24]]


@pytest.mark.parametrize("terms", [{"loss_share": 0.1}, {"cost_per_mwh": 4}, {"cost_per_mwh": 4, "reactance_pu": 0.1}])
def test_a_ties_shadow_price_is_net_of_losses_and_charges(terms):
    """0.9 x 40 - 10, or 40 - 10 - 4."""
    result = one_day(pair().by_area, [tie("T", "a", "b") | terms])
    assert rows(result.congestion, "flow_mw", "shadow_price") == [[30, 26]]
    assert result.to_dict()["ties"]["T"]["rent"] == 30 * 26


def test_a_line_that_is_out_carries_nothing_and_its_twin_binds():
    area = two_buses([line("A", "12", 100), line("B", "12", 100)], dear=40) | {"series": series([150, 150])}
    result = one_day({"a": area | {"outages": [{"asset": "A", "from": "2026-03-02 01:00"}]}}, hours=2)
    assert result.line_flows.to_numpy().ravel() == pytest.approx([75, 75, 0, 100])
    assert rows(result.congestion, "line", "shadow_price") == [["B", 30]]
    assert result.congestion.period_start[0] == result.line_flows.index[1]
