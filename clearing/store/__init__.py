"""Schema, writes and queries. The only importer of SQLAlchemy."""
