"""The market operator: takes submissions, publishes signals, clears, and answers from the ledger. It reads no case."""
