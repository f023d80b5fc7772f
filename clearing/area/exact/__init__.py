"""Finds an area's exact value function: its least cost as a function of its exchange (tie flows and border angles).

Start with `algorithm.py`, which has Algorithm 1 of the paper (Zheng et al., arXiv 1906.07126). `curve.py` traces the
function along one tie. Both suit small areas only.
"""
