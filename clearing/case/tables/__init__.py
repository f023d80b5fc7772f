"""This package reads and writes the tables of a case folder, however they were saved.

Start at `layouts.py`, which declares every table. `sources.py` finds a table's file, `sheets.py` turns it into rows of
text, `table.py` finds its columns, and `row.py` checks its cells. `market_files.py` and `area_tables.py` build the
market and the areas from those tables, and `records.py` and `writing.py` go the other way.
"""
