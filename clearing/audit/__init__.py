"""Recomputes stored results, sharing no model or allocation code with what it checks."""
