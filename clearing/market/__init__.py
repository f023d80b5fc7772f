"""Defines the immutable data that all parties share: rules, ties, submissions, the coordinator's requests and results.

Start with `rules.py`, and then follow a day through `submission.py`, `signal.py` and `result.py`. `physics` adds the
dispatch and network equations to a model, `validation` checks what another party sent, and `wire` serialises it all.
"""
