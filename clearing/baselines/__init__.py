"""Solves a day by the benchmark methods of Zheng et al. (arXiv 1906.07126), which read the areas' private data.

Start with `joint.py`, which has Centralized (one joint model) and Islanded (no trade). `admm.py` has ADMM-AOP, which
alternates ADMM with each area's own unit commitment. Each method returns the type in `outcome.py`.
"""
