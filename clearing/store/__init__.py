"""This package keeps the ledger: an append-only database with a hash chain, in SQLite or PostgreSQL.

Start with `schema.py` for the tables, `chain.py` for how every write becomes an entry, and `connection.py` for
transactions. Most other files write and read one kind of record. No other package imports SQLAlchemy.
"""
