"""This module marks a settled day as final in the ledger, so that it can no longer be corrected."""

from datetime import date

from sqlalchemy import Connection, select

from clearing.market.errors import InputError
from clearing.store import chain, schema


def is_final(connection: Connection, market: str, day: date) -> bool:
    """Say whether a settled day has been marked as final, so that it can no longer be corrected."""
    return (
        connection.scalar(select(schema.finalization.c.entry).filter_by(market=market, day=day.isoformat())) is not None
    )


def refuse_if_final(connection: Connection, market: str, day: date) -> None:
    if is_final(connection, market, day):
        raise InputError(f"{day} is final in market {market}, and takes no further submission, signal or revision")


def finalize(connection: Connection, market: str, day: date, settlement_entry: int) -> bool:
    """Mark a stored settlement as final, which bars corrections. Return False if the day was already final."""
    if is_final(connection, market, day):
        return False
    row = {"market": market, "day": day.isoformat(), "settlement_entry": settlement_entry}
    chain.append(connection, "finalization", market, day, {schema.finalization: [row]})
    return True
