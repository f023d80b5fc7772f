"""Checks a signal on behalf of the area that receives it."""

from clearing.market import limits
from clearing.market.signal import Signal, StoredRequest, Task
from clearing.market.submission import Submission
from clearing.market.validation.fields import check_numbers, require


def check_signal(signal: Signal, submission: Submission, periods: int) -> None:
    """Check that the coordinator's requests (`signal`) are well formed and match an area's submission.

    `periods` is the number of periods in the market day, without the look-ahead.
    """
    require(
        (signal.market, signal.day) == (submission.market, submission.day),
        "day",
        f"is {signal.day} of {signal.market[:60]!r}, not {submission.day} of {submission.market!r}",
    )
    require(
        submission.area in signal.input_digests, "input_digests", f"shows that it is not addressed to {submission.area}"
    )
    if signal.input_digests[submission.area] != submission.input_digest:
        return  # it will not be answered
    shape = (len(submission.coupling), periods)
    for n, request in enumerate(signal.requests):
        if request.area == submission.area:
            if request.task in (Task.PRICE, Task.BRANCH) or request.bus_prices is not None:
                _check_bus_prices(f"requests[{n}]", request, submission)
            else:
                check_numbers(f"requests[{n}].exchange", request.exchange, shape)
                check_numbers(f"requests[{n}].prices", request.prices, shape)
            require(0 <= request.depth <= 20 and signal.number > 0, f"requests[{n}].depth", "is not from 0 to 20")
            require(0 <= request.batches <= 8, f"requests[{n}].batches", "is not from 0 to 8")
            for term in request.pulls:
                require(
                    term.rows and all(0 <= row < shape[0] for row in term.rows),
                    f"requests[{n}].pulls",
                    "names no row of the exchange",
                )
                check_numbers(f"requests[{n}].pulls", term.width, (len(term.width), periods))
                check_numbers(f"requests[{n}].pulls", term.premium, term.width.shape)


def _check_bus_prices(field: str, request: StoredRequest, submission: Submission) -> None:
    """Check the bus and reserve prices that the coordinator sends an area against that area's submission.

    The submission must allow bus pricing, and it sets the prices' shapes. `field` names the request in error messages.
    """
    problem, buses = submission.dispatch, submission.priced_buses
    require(request.task in (Task.PRICE, Task.VARY, Task.BRANCH), f"{field}.task", "takes no bus prices")
    require(problem and buses is not None, f"{field}.task", "asks for moves, which this area does not send")
    assert problem is not None
    assert buses is not None
    require(len(request.branches) <= limits.BRANCH_LEAVES, f"{field}.branches", "are too many")
    for priced in request.branches if request.task == Task.BRANCH else (request,):
        for name, rows in (("bus_prices", buses.size), ("reserve_prices", len(problem.reserve_rows))):
            require(getattr(priced, name) is not None, f"{field}.{name}", "is missing")
            check_numbers(f"{field}.{name}", getattr(priced, name), (rows, problem.periods))
    for prices in (branch.commitment_prices for branch in request.branches):
        if prices is not None:
            check_numbers(f"{field}.branches.commitment_prices", prices, (len(prices), problem.periods))
