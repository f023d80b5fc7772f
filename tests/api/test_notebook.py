"""The analyst's loop, with no ledger: import, change a frame, clear, compare."""

import json
import logging
import sqlite3
import tempfile
from pathlib import Path

import pytest
from pypower.api import ppoption, rundcopf

import clearing
from clearing.case.reading import read_case
from tests.support.markets import DAY, pair, random_case
from tests.support.paths import ROOT

GRID = """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 20 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 100 0; 2 0 0 0 0 1 100 1 100 0];
mpc.branch = [1 2 0 0.1 0 30 30 30 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 40 0];
"""


def test_clear_opens_no_database_and_leaves_no_file(monkeypatch, tmp_path):
    monkeypatch.setenv("CLEARING_DB", "named.db")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(sqlite3.dbapi2, "connect", None)
    result = clearing.clear(read_case(pair(days=2)), "2026-03-03")
    assert (str(result.day), result.savings, result.to_dict()["receipt"]) == ("2026-03-03", 24 * 30 * (40 - 10), None)
    assert result.gains.to_dict() == {rule: {"a": 24 * 450, "b": 24 * 450} for rule in ("shapley", "lmp")}
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_clear_gives_what_an_empty_ledger_would():
    case, options = random_case(5, periods=3, extras=True), clearing.Options(seed=2)
    in_memory, stored = clearing.clear(case, DAY, options).to_dict(), clearing.Ledger().run(case, options=options)
    stored = stored[0].to_dict()
    for document in (in_memory, stored):
        del document["receipt"], document["recorded_at"]
        for area in document["areas"].values():
            del area["submission_version"]
    assert in_memory == stored


@pytest.mark.parametrize("day", ["next", "soon", "2030-01-01"])
def test_clear_refuses_a_day_that_it_cannot_know(day):
    with pytest.raises(clearing.InputError):
        clearing.clear(read_case(pair()), day)


def test_import_change_a_frame_and_compare(caplog):
    """Bus 1 makes power at 10 for its 20 MW, and bus 2 at 40 for its 50 MW."""
    Path("grid.m").write_text(GRID)
    with caplog.at_level(logging.WARNING, "clearing"):
        case = clearing.import_case("grid.m", areas={1: "a", 2: "b"}, day=DAY, controllable_ties=True)
    assert (case.days, list(Path().iterdir())) == ((DAY,), [Path("grid.m")])
    assert caplog.messages == list(case.notes) != []
    market, areas, ties = case.frames()
    ties["limit_mw"] = 40
    wider = clearing.case_from_frames(market, areas, ties)
    costs = clearing.compare(wider).cost
    assert list(costs[["Centralized", "Value functions", "Islanded"]]) == pytest.approx([1000, 1000, 2200])
    last = clearing.curve(wider, "b").iloc[-1]
    assert (last.to_mw, last.to_cost, last.cost_per_mwh) == pytest.approx((40, 400, -40))
    written = clearing.import_case("grid.m", "folder", one_area=True)
    assert clearing.load_case("folder").market == written.market
    with pytest.raises(clearing.InputError, match=r"^areas, column bus: gives no area for 1 buses: 2"):
        clearing.import_case("grid.m", areas={1: "a"})


def test_a_results_summary_has_its_money_and_keeps_names_as_text():
    tables = pair(names=("<b>a", "b"), name="<script>")
    tables.by_area["b"]["series"][0]["load_mw"] = 110
    page = clearing.clear(read_case(tables))._repr_html_()
    assert "Total cost 3,700.00 USD" in page  # 50 MW at 10 and 80 MW at 40
    assert "on its own sheds 10 MWh" in page
    assert "&lt;b&gt;a" in page
    assert "<script>" not in page
    assert "<b>" not in page


@pytest.mark.slow
def test_the_example_notebook_runs_and_shows_what_its_text_says():
    cells, names = json.loads((ROOT / "examples" / "stronger-tie.ipynb").read_text(encoding="utf-8"))["cells"], {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    before, after, change = names["before"], names["after"], names["gains"]["change"]
    tie, saved = names["congested"].iloc[0], after.savings - before.savings
    ends = names["ties"].set_index("tie").loc[tie["line"]]
    assert {ends.from_area, ends.to_area} == {"west", "south"}
    assert 0 < saved <= tie.shadow_price * tie.limit_mw + 0.01  # the cost is convex in the limit
    assert list(change.loc["all"]) == pytest.approx([saved, saved], abs=0.02)
    assert change.shapley["west"] == pytest.approx(change.shapley["south"], abs=0.02)
    assert change.shapley["east"] < 0 < change.shapley["west"]
    assert change.lmp["south"] < 0 < saved < change.lmp["west"]
    whole = clearing.clear(clearing.import_case("case30.m", one_area=True)).total_cost
    assert whole == pytest.approx(rundcopf(names["grid"], ppoption(VERBOSE=0, OUT_ALL=0))["f"], rel=1e-5)
