"""Plays every role for one day, with no ledger and no file."""

from dataclasses import replace
from datetime import UTC, date, datetime

from clearing.area.bidder import Bidder
from clearing.case.reading import Case
from clearing.market.options import Options
from clearing.market.submission import Submission
from clearing.roles.executors import Work, solve_context_for
from clearing.roles.operator.steps import settled, software_versions
from clearing.roles.participant.steps import form_of
from clearing.roles.rounds import run_rounds
from clearing.roles.running import days_to_run
from clearing.store.chain import GENESIS, Receipt, timestamp
from clearing.store.markets import MarketVersion
from clearing.store.revisions import Basis, Revision
from clearing.store.submissions import SubmissionVersion


def clear_in_memory(case: Case, day: date | None, work: Work) -> Revision:
    """The settlement that an empty ledger would get. The day starts from the state in the case's tables."""
    options, now = work.options or Options(), timestamp(datetime.now(UTC))
    (day,) = days_to_run(case, day, None, options, None)
    bidders = [Bidder.open(case.area_day(area, day), form_of(area, options), ()) for area in case.market.areas]
    with work.executor() as executor:
        solve_context = solve_context_for(options, executor)
        bidders, signal = run_rounds(case.market.on(day), bidders, None, solve_context, work.progress)
        submissions = {each.data.name: each.submission for each in bidders}
        versions = {area: _only_version(each, now) for area, each in submissions.items()}
        basis = Basis(MarketVersion(0, 1, case.market), versions, None, options)
        settlement = settled(basis, day, submissions, signal, solve_context)
    return Revision(
        entry=0,
        number=1,
        predecessor=None,
        reason=None,
        recorded_at=now,
        receipt=Receipt(0, GENESIS),
        final=False,
        basis=basis,
        software=software_versions(),
        settlement=replace(settlement, warnings=(*case.warnings, *settlement.warnings)),
        billed={area: own.payment for area, own in settlement.areas.items()},
    )


def _only_version(each: Submission, now: str) -> SubmissionVersion:
    held = (len(each.keys), each.answered, each.form, each.input_digest)
    return SubmissionVersion(0, each.market, each.day, each.area, 1, *held, "", now)
