"""This module seeds an area's submission for a corrected day with its schedules from the day's last settlement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from clearing.area.bidder import Bidder
from clearing.area.revision import carry_schedules_over, solve_for_exchange
from clearing.market.award import Award
from clearing.market.options import Options
from clearing.market.private import SolutionKeys
from clearing.market.rules import Coalition
from clearing.market.submission import Submission


@dataclass(frozen=True, eq=False)
class EarlierOutcome:
    """This is what an area was awarded when a day was last settled, used as a warm start if it is cleared again."""

    award: Award
    choices: Mapping[Coalition, str] = field(default_factory=dict)
    """This maps each coalition of areas to the ID of this area's UC solution in the coalition's cheapest schedule.

    It is empty if the area has no access to the operator's database.
    """


def begin_revision(
    bidder: Bidder, outcome: EarlierOutcome, latest: Submission | None, known: Sequence[SolutionKeys], options: Options
) -> Bidder:
    """Add warm-start UC solutions to `bidder` for clearing a settled day again, and return it.

    `bidder` holds an area's data and solutions. It gets the area's solutions from the previous clearing, and the
    cheapest one at that clearing's tie flows.
    """
    award, market, name = outcome.award, bidder.data.market, bidder.data.name
    keys = next((each for each in known if each.input_digest == award.input_digest), None)
    if keys is None or award.solution is None:
        return bidder
    (cleared,) = (part for part in market.connected_parts(market.areas) if name in part)
    responses = latest.responses if latest and latest.input_digest == award.input_digest else ()
    answers = {each.coalition: key for each in responses for key in each.keys if key in keys.commitments}
    bidder = carry_schedules_over(bidder, keys, {**answers, cleared: award.solution, **outcome.choices})
    if len(cleared) == 1:
        return bidder
    start = next((each.keys[0] for each in bidder.submission.responses if each.coalition == cleared), "")
    return solve_for_exchange(bidder, cleared, award.exchange, bidder.keys.commitments.get(start), options)
