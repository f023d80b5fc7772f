"""Adds the dispatch, network and tie equations to optimisation models. Areas and the coordinator use the same ones.

Start with `dispatch.py`, which writes one area's LP into a model, and `ties.py`, which links areas by their ties.
`grid.py` adds the network's rows from the shift factors of `power_flow.py`, and `joined.py` makes one problem of a
whole coalition. A column is a variable of a model, and a row is a constraint.
"""
