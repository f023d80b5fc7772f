"""Shapley value, core, nucleolus, the LMP comparison, and money."""
