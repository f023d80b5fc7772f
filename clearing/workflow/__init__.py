"""Joins the packages into the daily steps. The commands and the Python API are thin wrappers over it."""
