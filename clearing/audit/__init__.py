"""This package audits stored results by recomputing them. It shares no model or allocation code with what it checks.

Start with `ledger.py`, which calls the checks of the hash chain, the schedules, the prices and the money. Each check
reports through the `Checker` in `findings.py`. `statement.py` has what an area can check without the ledger.
"""
