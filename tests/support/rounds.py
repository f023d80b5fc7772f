"""Plays a day's rounds in memory."""

from clearing.area.bidder import Bidder, answer_signal
from clearing.coordinator.signals import next_signal
from clearing.roles.participant.steps import form_of
from tests.support.markets import DAY, pair


def rounds(case, solve_context):
    """Each signal, with the submissions that answer it."""
    forms = {area: form_of(area, solve_context.options) for area in case.areas}
    bidders, signal = [Bidder.open(case.area_day(area, DAY), form) for area, form in forms.items()], None
    while True:
        bidders = answer_signal(bidders, signal, solve_context)
        submissions = {bidder.data.name: bidder.submission for bidder in bidders}
        if signal:
            yield signal, submissions
            if signal.is_last:
                return
        signal = next_signal(case.market, DAY, submissions, signal, solve_context)


def with_a_commitment(dear=40):
    """A pair whose one hour needs rounds. Alone, b must start a peaker for 20 of its 120 MW, at 1,800 in all.

    With 30 MW from a at 10 the peaker stays off, and b makes 10 MW less at `dear`: at 40, that saves 1,900.
    """
    tables = pair(dear)
    area = tables.by_area["b"]
    area["series"][0]["load_mw"] = 120
    area["units"].append({"unit": "peaker", "bus": "1", "min_mw": 20, "max_mw": 50, "initial_status_h": -5})
    area["costs"] += [{"unit": "peaker", "mw": mw, "cost_per_h": 80 * mw} for mw in (20, 50)]
    area["startups"] = [{"unit": "peaker", "after_h": 1, "cost": 200}]
    return tables
