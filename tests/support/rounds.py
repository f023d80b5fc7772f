"""Plays a day's rounds in memory."""

from clearing.area.bidder import Bidder, extend_sets
from clearing.coordinator.signals import next_signal
from clearing.roles.participant.steps import form_of
from tests.support.markets import DAY


def rounds(case, solve_context):
    """Each signal, with the submissions that answer it."""
    forms = {area: form_of(area, solve_context.options) for area in case.areas}
    bidders, signal = [Bidder.open(case.area_day(area, DAY), form) for area, form in forms.items()], None
    while True:
        bidders = extend_sets(bidders, signal, solve_context)
        submissions = {bidder.data.name: bidder.submission for bidder in bidders}
        if signal:
            yield signal, submissions
            if signal.is_last:
                return
        signal = next_signal(case.market, DAY, submissions, signal, solve_context)
