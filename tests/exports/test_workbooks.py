"""Workbooks and invoice files, read back."""

import csv
import json
import re
from datetime import datetime
from pathlib import Path

import openpyxl
import pytest

from clearing import clear
from clearing.exports import workbooks
from clearing.exports.workbooks import Sheet, write_workbook
from tests.support.billing import BUYER, DAYS, REASON, SELLER, corrected_ledger
from tests.support.paths import ROOT

MIDNIGHTS = [datetime(2026, 3, day) for day in (2, 3, 4)]


def read(path):
    """Each sheet's columns by heading. No cell may be a formula or an error."""
    book = openpyxl.load_workbook(path)
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n", "d", "b"}
    return {sheet.title: {name: cells for name, *cells in sheet.iter_cols(values_only=True)} for sheet in book}


def test_history_and_statements_hold_the_ledgers_figures(cli):
    ledger = corrected_ledger()
    printed = cli("history", "--area", SELLER, "--xlsx", "history.xlsx", "--json").lines
    history = read("history.xlsx")["History"]
    assert (history["area"], history["reason"]) == ([SELLER] * 4, [None, REASON, None, None])
    assert (history["day"], history["billed"]) == ([MIDNIGHTS[0], *MIDNIGHTS], [-18_000, -7_200, -18_000, -18_000])
    for name in history.keys() - {"day", "recorded_at"}:
        assert history[name] == [row[name] for row in printed], name
    recorded = datetime.fromisoformat(printed[0]["recorded_at"]).replace(tzinfo=None)
    assert abs(history["recorded_at"][0] - recorded).total_seconds() < 0.01

    cli("statement", "--area", BUYER, "--xlsx", "days.xlsx")
    lines, totals = read("days.xlsx").values()
    assert (lines["period"], lines["payment"]) == (MIDNIGHTS, [25_200, 18_000, 18_000])
    assert (totals["payment"], totals["corrections"], totals["invoiced"]) == ([61_200], [7_200], [18_000])
    ledger.statement(by="month", xlsx="months.xlsx")
    assert read("months.xlsx")["Statement"]["period"] == ["2026-03"] * 2


def test_a_days_workbook_holds_its_result(cli):
    ledger = corrected_ledger()
    cli("show", "--day", DAYS[0], "--xlsx", "day.xlsx")
    ledger.show(DAYS[0]).to_xlsx("same.xlsx")
    book = read("day.xlsx")
    assert book == read("same.xlsx")
    summary = dict(zip(*book["Summary"].values(), strict=True))
    assert (summary["day"], summary["revision"], summary["savings"]) == (MIDNIGHTS[0], 2, 24 * 30 * (60 - 10))
    assert [book["Areas"][name] for name in ("area", "payment", "billed")] == [
        [SELLER, BUYER],
        [-25_200, 25_200],
        [-7_200, 7_200],
    ]
    assert book["Coalitions"]["cost"] == [24 * 20 * 10, 24 * 50 * 60, 24 * (50 * 10 + 20 * 60)]
    assert book["Tie flows"]["period_start"] == [datetime(2026, 3, 2, hour) for hour in range(24)]
    assert (book["Tie flows"]["flow_mw"], book["Prices"]["lmp"]) == ([30] * 24, [10] * 24 + [60] * 24)
    assert book["Prices"]["bus"] == ["1"] * 48
    assert ".xlsx" in cli("show", "--day", DAYS[0], "--xlsx", "clearing.db", code=2).err


def test_an_invoices_files_agree_and_show_nothing_of_another_area(cli):
    corrected_ledger()
    seller, _ = cli("invoice", "--to", DAYS[1], "--out", "out", "--json").lines
    stem = "out/m-000003-_1_1"
    assert json.loads(Path(f"{stem}.json").read_text()) == seller
    head, lines = read(f"{stem}.xlsx").values()
    assert (head["number"], head["area"], head["amount"]) == ([3], [SELLER], [-25_200])
    assert (lines["day"], lines["amount"], lines["reason"]) == (MIDNIGHTS[:2], [-7_200, -18_000], [REASON, None])
    assert (lines["payment_before"], lines["invoice_before"]) == ([-18_000, None], [1, None])
    rows = list(csv.DictReader(Path(f"{stem}.csv").read_text().splitlines()))
    assert [(row["area"], row["amount"]) for row in rows] == [("'=1+1", "-7200.00"), ("'=1+1", "-18000.00")]
    page = Path(f"{stem}.html").read_text(encoding="utf-8")
    assert "=1+1 receives 25,200.00 USD" in page
    assert "<script>" not in page
    for text in (page.replace(",", ""), json.dumps(seller), str(rows), str(lines)):
        assert not re.search(r"\bb(<|&lt;)i|\b(48000|72000|19200|28800)\b", text)  # the buyer's name and costs

    cli("invoice", "--list", "--out", "again")
    assert Path("again/m-000003-_1_1.html").read_text(encoding="utf-8") == page
    assert len(list(Path("again").iterdir())) == 4 * 4


@pytest.mark.parametrize("name", ["#N/A", "+1", "@a", "007", "1e5", "2026-01-05", "TRUE"])
def test_a_name_stays_text(name):
    write_workbook(Path("book.xlsx"), [Sheet("Names", [name], [[name]])])
    assert read("book.xlsx") == {"Names": {name: [name]}}


def test_a_table_too_long_for_one_sheet_goes_on_in_the_next(monkeypatch):
    monkeypatch.setattr(workbooks, "SHEET_ROWS", 2)
    write_workbook(Path("book.xlsx"), [Sheet("Rows", ["n"], [[1], [2], [3]]), Sheet("None", ["n"], [])])
    assert read("book.xlsx") == {"Rows": {"n": [1, 2]}, "Rows 2": {"n": [3]}, "None": {"n": []}}


def test_a_days_workbook_names_the_limit_that_binds():
    """Of a result that no ledger holds."""
    clear(ROOT / "tests" / "checks" / "loop-congestion").to_xlsx("day.xlsx")
    book = read("day.xlsx")
    assert [book["Congestion"][name] for name in ("line", "flow_mw", "shadow_price")] == [["L13"], [80], [60]]
    assert dict(zip(book["Line flows"]["line"], book["Line flows"]["flow_mw"], strict=True))["L13"] == 80
