"""This package is the market operator: it takes submissions, runs the rounds, clears, and answers queries.

Only its reports and explanations read areas' private data, where the ledger holds them. Start at `steps.py`. Every
submission enters the ledger through `intake.py`, `stored_day.py` reads a day's state back, and `solving.py` works out
the next round's requests or the settlement.
"""
