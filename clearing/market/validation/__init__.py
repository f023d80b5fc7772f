"""Checks an area's submission or the coordinator's requests (a signal) on receipt, before any is stored or solved.

Start with `submission.py` for the operator's checks, and `signal.py` for an area's. `extension.py` compares two
versions of a submission.
"""

from clearing.market.validation.signal import check_signal
from clearing.market.validation.submission import check_submission, check_terms

__all__ = ["check_signal", "check_submission", "check_terms"]
