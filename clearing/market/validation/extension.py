"""Checks that a new version of an area's submission only adds to the version before it."""

from clearing.market.submission import ConfirmedPoint, Submission, UcSolution
from clearing.market.wire.packing import pack


def find_change(before: Submission, after: Submission) -> str | None:
    """Return a message if the submission `after` alters a cost, limit or input given in `before`, or else None."""
    if after.input_digest != before.input_digest:
        return "it is for other data, or starts from another state"
    if after.form != before.form:
        return f"it has the {after.form} form in place of the {before.form} form"
    if after.initial_flow_mw != before.initial_flow_mw:
        return "its ties start from other flows"
    if (after.coupling, after.network) != (before.coupling, before.network) or not _are_stored_alike(
        before.dispatch, after.dispatch
    ):
        return "its costs, limits or loads differ"
    now = _stated_costs(after)
    changed = (
        key for key, each in _stated_costs(before).items() if key in now and not _are_stored_alike(each, now[key])
    )
    return next((f"the cost or the limits of its solution {solution} differ" for solution, _ in changed), None)


def find_withdrawal(before: Submission, after: Submission) -> str | None:
    """Return a message if the submission `after` withdraws a firm offer made in `before`, or else None.

    A firm offer is an integer-feasible UC solution, or an exact cost at given tie flows.
    """
    now = _stated_costs(after)
    withdrawn = (solution for solution, exchange in _stated_costs(before) if (solution, exchange) not in now)
    return next((f"it withdraws solution {solution}" for solution in withdrawn), None)


def _stated_costs(submission: Submission) -> dict[tuple[str, bytes], UcSolution | ConfirmedPoint]:
    """Return a submission's firm offers: its integer UC solutions, and its exact costs at given tie flows.

    Each dict key is (ID of the UC solution, tie flows as bytes). For a UC solution itself, the bytes are empty.
    """
    whole = {(each.key, b""): each for each in submission.solutions if not each.fractional}
    points = {(each.solution, each.exchange.tobytes()): each for each in reversed(submission.confirmed)}
    return {**whole, **points}


def _are_stored_alike(one: object, other: object) -> bool:
    """Say whether two records would be stored as the same bytes."""
    return one is other or pack(one).root == pack(other).root
