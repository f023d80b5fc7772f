"""Runs the migrations in one transaction, on the caller's connection or on the database that the user names."""

from alembic import context
from sqlalchemy import Connection

from clearing.store.connection import VERSION_TABLE, Server


def migrate(connection: Connection) -> None:
    context.configure(connection=connection, version_table=VERSION_TABLE, transactional_ddl=True)
    context.run_migrations()


if (given := context.config.attributes.get("connection")) is not None:
    migrate(given)
else:
    with Server(context.get_x_argument(as_dictionary=True).get("db")).writing() as own:
        migrate(own)
