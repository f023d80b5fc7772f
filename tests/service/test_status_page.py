"""The status page in headless Chromium, which can reach only the test's own service."""

import os
import re
from datetime import timedelta

import pytest

from tests.support.browser import chromium
from tests.support.live import eventually, in_thread
from tests.support.markets import DAY, pair

MARKUP = ("<img src=x onerror=alert(1)>", "<b>&amp;\"'{{ 7 * 7 }}")
TEXTS = "return [...document.querySelectorAll(arguments[0])].map(each => each.innerText.trim())"


@pytest.mark.slow
def test_the_page_follows_the_market_and_names_stay_text(live_market):
    market = live_market(pair(days=2, names=MARKUP, name="<script>alert(2)</script>"))
    market.serve()
    early, late = MARKUP
    with chromium(reaching="127.0.0.1") as browser:

        def shown(*selectors, width=1000):
            browser.execute_cdp_cmd(
                "Emulation.setDeviceMetricsOverride",
                {"width": width, "height": 700, "deviceScaleFactor": 1, "mobile": False},
            )
            browser.get(market.url)
            texts = [browser.execute_script(TEXTS, each) for each in selectors]
            assert browser.execute_script(TEXTS, "script, img, li b *") == []
            assert browser.execute_script("return document.documentElement.scrollWidth") <= width
            if folder := os.environ.get("CLEARING_SCREENSHOTS"):
                browser.save_screenshot(f"{folder}/status-{len(os.listdir(folder))}.png")  # noqa: PTH208
            return texts

        assert shown("h1", "h2") == [["Market <script>alert(2)</script>"], ["No day has been opened"]]
        market.open(DAY)
        market.trade(DAY)
        headings, figures = shown("h2", "dd b")
        assert (headings, figures[1:]) == ([f"{DAY}: Settled"], ["2 of 2 areas", "0.000%"])

        closes = market.open(tomorrow := DAY + timedelta(days=1))
        trading = in_thread(market.trade, tomorrow, [early])
        eventually(lambda: "1 of 2" in market.get("/").text)
        headings, figures, areas, row = shown("h2", "dd b", "li", "tbody td")
        assert headings == [f"{tomorrow}: Gate open", "Other days"]
        assert figures == [f"{closes:%Y-%m-%d %H:%M} UTC", "1 of 2 areas", "not known"]
        assert areas == [f"{late} awaited", f"{early} submitted"]
        assert row[:2] == [str(DAY), "Settled"]

        market.now = closes
        trading.result(60)
        areas, (everything,) = shown("li", "body", width=360)
        assert areas == [f"{late} decoupled", f"{early} submitted"]
        assert not re.search(r"USD|cheap7|dear9", everything)
        assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
