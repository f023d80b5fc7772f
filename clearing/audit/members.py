"""This module checks that a stored settlement has the areas and ties that the input data give for its day."""

from datetime import date

from clearing.audit.findings import Checker
from clearing.case.reading import Case
from clearing.market.rules import Market
from clearing.store.revisions import Revision


def check_members(check: Checker, revision: Revision, case: Case) -> list[str]:
    """Check that a stored settlement has the same areas and ties as the input data, `case`.

    Return the areas that can be audited further against `case`: those whose files are there and whose ties match.
    """
    day = revision.settlement.day
    stored = revision.basis.rules.market.on(day)
    for area in sorted(case.areas.keys() - set(stored.areas)):
        if day in case.days_of(area):
            check.within(f"area {area}").fail("membership", f"no member on {day}", "the case gives it no later `joins`")
    areas = revision.settlement.areas
    return [area for area in areas if _check_member(check.within(f"area {area}"), area, day, stored, case)]


def _check_member(check: Checker, area: str, day: date, stored: Market, case: Case) -> bool:
    """Check that the input data (`case`) list an area as a member of the market on this day.

    Return True if the area's schedule can be audited. That needs `case` to hold the area's files, and to give the area
    the same ties as the market that was settled (`stored`).
    """
    own, unread = case.market.on(day), set(case.market.areas) - case.areas.keys()
    former = {each for each in unread if case.market.membership(each).leaves}
    lost_ties = {tie.name for each in former if not own.ties_of(each) for tie in stored.ties_of(each)}
    were, are = ({tie.name for tie in market.ties_of(area)} for market in (stored, own))
    if area not in case.market.areas and case.areas.keys() & stored.neighbours_of([area]):
        check.fail("membership", f"a member on {day}", "the case has no such area, and no `leaves` for it")
    elif not (membership := case.market.membership(area)).covers(day):
        check.fail("membership", f"a member on {day}", membership.explain_absence(day))
    elif area not in case.areas:
        if area in former or area not in unread:
            check.note("not checked against the case: its files are not there")
    elif were != are and were - lost_ties == are:
        check.note("not checked against the case: it no longer has the ties of a member that has left")
    else:
        return check.equal("ties in the case", sorted(were), sorted(are))
    return False
