"""Reads and writes the tables of a case folder, however they were saved."""
