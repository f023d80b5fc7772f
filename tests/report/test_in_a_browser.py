"""Opens reports in headless Chromium, with its network switched off."""

import sqlite3
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import pytest

from tests.support.billing import BUYER, DAYS, REASON, corrected_ledger
from tests.support.browser import chromium
from tests.support.ledgers import forge
from tests.support.markets import DAY, pair
from tests.support.paths import CASES
from tests.support.seasons import chain, new_line, study
from tests.support.thorough import THOROUGH

OPEN_ALL = "document.querySelectorAll('details').forEach(each => each.open = true); drawVisible()"
CHARTS = """return [...document.querySelectorAll('.chart')].map(chart => ({
    title: chart.ariaLabel, data: chart.data, axes: chart.querySelectorAll('.xtitle, .ytitle').length,
    marks: chart.querySelectorAll('.subplot .js-line, .subplot .point, .subplot image').length}))"""
TABLE = (
    "return [...document.querySelector(`[data-key='${arguments[0]}']`).tBodies[0].rows].map(row "
    "=> [...row.cells].map(cell => cell.textContent))"
)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        started.set_network_conditions(offline=True, latency=0, throughput=0)
        yield started


def opened(browser, path, width=1200):
    """The page's charts by title, each of them drawn, with both axes named, and nothing wider than the screen."""
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    )
    browser.get(Path(path).resolve().as_uri())
    browser.execute_script(OPEN_ALL)
    charts = browser.execute_script(CHARTS)
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    assert charts
    assert [chart["title"] for chart in charts if not chart["marks"] or chart["axes"] != 2] == []
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    return {chart["title"]: chart["data"] for chart in charts}


def query(sql):
    with closing(sqlite3.connect("clearing.db")) as connection:
        return connection.execute(sql).fetchall()


def cents(text):
    return 100 * Decimal(text.split()[0].replace(",", ""))


def test_a_range_and_a_day_show_the_databases_figures(cli, browser):
    cli("run", CASES / "tiny", "--to", "2026-01-07")
    cli("report", "--out", "range.html")
    charts = opened(browser, "range.html", width=380)
    totals = query("SELECT area, sum(standalone_cost), sum(cost), sum(payment) FROM current_payment GROUP BY area")
    assert [
        (row[0], cents(row[3]), cents(row[4]), cents(row[1])) for row in browser.execute_script(TABLE, "totals")
    ] == totals
    assert charts["Running total of payments"][0]["y"][-1] == pytest.approx(totals[0][3] / 100)
    assert [(cents(browser.find_element("id", "savings").text),)] == query(
        "SELECT sum(savings) FROM current_settlement"
    )

    cli("report", "--out", "day.html", "--day", "2026-01-06")
    charts, today = opened(browser, "day.html"), "WHERE day = '2026-01-06'"
    shown = [(row[0], *map(cents, row[4:])) for row in browser.execute_script(TABLE, "payments-2026-01-06")]
    assert shown == query(f"SELECT area, payment, payment_low, payment_high FROM current_payment {today} ORDER BY area")
    flows = [flow for (flow,) in query(f"SELECT flow_mw FROM current_tie_flow {today} ORDER BY period_start")]
    assert charts["link: north to south"][0]["y"][:-1] == pytest.approx(flows, abs=1e-4)
    assert browser.find_element("class name", "lead").text == f"south pays north {shown[1][1] / 100:,.2f} EUR."
    assert browser.find_element("id", "audit").text == "No findings"


def test_names_stay_text_and_a_finding_leads_the_page(cli, browser, folder_of):
    name = "<img src=x onerror=alert(1)><b>"
    tables = pair(names=(name, "b"), name="</script><script>alert(1)</script>")
    tables.by_area["b"]["buses"].append({"bus": '<a href="x">y</a>', "load_share": 0})
    cli("run", folder_of(tables))
    forge("clearing.db", "UPDATE settlement SET savings = 1")
    cli("report", "--out", "report.html")
    assert f"Payment of {name}" in opened(browser, "report.html")
    assert browser.execute_script("return document.querySelectorAll('img, a').length") == 0
    assert name in [tick.get_attribute("textContent") for tick in browser.find_elements("css selector", ".ytick text")]
    assert browser.find_element("id", "audit").text == "1 finding"


def test_a_statement_holds_nothing_of_another_areas_units_or_buses(cli, folder_of):
    tables = pair()
    tables.by_area["a"]["buses"].append({"bus": "inner5", "load_share": 1})
    cli("run", folder_of(tables))
    for area, own, other in (("b", ["dear9"], ["cheap7", "inner5"]), ("a", ["cheap7", "inner5"], ["dear9"])):
        cli("report", "--out", "statement.html", "--area", area, "--day", DAY)
        html = Path("statement.html").read_text(encoding="utf-8")
        assert [name for name in own + other if name in html] == own


@pytest.mark.skipif(not THOROUGH, reason="solves a day by every method, and then for a whole curve")
def test_the_papers_figures_are_drawn(cli, browser):
    cli("curve", CASES / "tiny", "--period", 19, "--out", "curve.html")
    cli("compare", CASES / "tiny", "--out", "compare.html")
    assert len(opened(browser, "curve.html")) == 2
    assert {"ADMM-AOP", "link", "north: Islanded", "Payment by rule"} <= opened(browser, "compare.html").keys()


def test_an_invoice_fits_a_phone_and_keeps_names_as_text(browser):
    corrected_ledger().invoice(DAYS[1], out="out")
    metrics = {"width": 360, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(next(Path("out").glob("*4*.html")).resolve().as_uri())
    text = " ".join(browser.execute_script("return document.body.innerText").split())
    assert f"{BUYER} pays 25,200.00 USD" in text
    assert f"2026-03-02, revision 2: {REASON} It replaces revision 1, which is billed on invoice 2." in text
    assert "Cost 19,200.00 28,800.00 +9,600.00 Payment 18,000.00 25,200.00 +7,200.00" in text
    assert browser.execute_script(
        "return [...document.querySelectorAll('html, .scroll')].every(e => e.scrollWidth <= e.clientWidth)"
    )


def test_a_studys_report(browser):
    """The figures are those of `tests/roles/test_studies.py`, where they are derived."""
    study(chain(**{"<b>line": new_line()}), DAY, DAY, out="study.html")
    browser.get(Path("study.html").resolve().as_uri())
    browser.execute_script(OPEN_ALL)
    charts = {chart["title"]: chart for chart in browser.execute_script(CHARTS)}
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    assert all(chart["marks"] for chart in charts.values())
    assert charts["Gain, by area"]["data"][0]["x"] == [50_000, 30_000, 20_000]
    ties = [trace["text"] for trace in charts["Flows, <b>line"]["data"] if "text" in trace]
    assert ties[1] == "ac: 5,000 MWh net, at a limit in 100% of hours"
    assert browser.execute_script(TABLE, "scenarios")[1][::6] == ["<b>line", "b"]
