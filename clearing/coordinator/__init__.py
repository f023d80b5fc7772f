"""Finds the schedule, cost and lower bound of each coalition (group of areas), from what the areas submit alone.

The work goes in rounds: the coordinator sends requests and prices, and the areas answer with schedules and bounds.
Start with `signals.py`, which runs one round of the algorithm in `stages`, and `gate.py`, which picks the final
schedules at gate closure. `master` has the optimisation problems that both solve.
"""
