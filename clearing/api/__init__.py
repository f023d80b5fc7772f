"""The one way in. Each module holds the functions behind one group of commands, and `Ledger` offers them as methods.

A function takes a `Context` and plain arguments, and returns records. Only `ledger` and `result` load pandas, and this
file imports nothing, so that a command loads no more than it needs.
"""
