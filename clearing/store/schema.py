"""This module declares the ledger's tables. Each row belongs to one entry of the hash chain, and never changes.

No row is ever deleted either. Money is in integer minor units. Days are YYYY-MM-DD and times are UTC in ISO 8601, as
text, which sorts as it should and reads the same from both databases.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Column,
    Double,
    ForeignKey,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData(naming_convention={"uq": "uq_%(table_name)s", "ix": "ix_%(table_name)s_%(column_0_name)s"})


def _columns(kind: Any, names: str, **options: Any) -> list[Column[Any]]:
    """Declare columns of one type, from names that are separated by spaces. A name that ends in ? may be null."""
    return [Column(name.rstrip("?"), kind, nullable=name.endswith("?"), **options) for name in names.split()]


def _key_columns(kind: Any, names: str) -> list[Column[Any]]:
    """Declare columns of one type that are part of the primary key."""
    return _columns(kind, names, primary_key=True, autoincrement=False)


def _foreign_key(name: str, target: str, **options: Any) -> Column[int]:
    """Declare a column that is a foreign key to the `entry` column of the table `target`.

    If `name` ends in "?", the column is nullable.
    """
    return Column(name.rstrip("?"), BigInteger, ForeignKey(f"{target}.entry"), nullable=name.endswith("?"), **options)


def _table(name: str, owner: str, *columns: Any) -> Table:
    """Declare a database table whose primary key begins with `entry`, a foreign key to the table `owner`.

    An entry is one numbered write to the settlement database.
    """
    return Table(name, metadata, _foreign_key("entry", owner, primary_key=True, autoincrement=False), *columns)


def _blob_table(name: str) -> Table:
    """Declare a table of serialised blobs, keyed by the hashes of their content."""
    return Table(
        name,
        metadata,
        _foreign_key("entry", "ledger_entry", index=True),
        *_key_columns(Text, "address"),
        *_columns(LargeBinary, "data"),
    )


ledger_entry = Table(
    "ledger_entry",
    metadata,
    *_key_columns(BigInteger, "entry"),
    *_columns(Text, "kind market day? recorded_at"),
    *_columns(Integer, "encoding"),
    *_columns(Text, "previous_hash hash recorded_by?"),
)
part = _blob_table("part")

market_version = _table(
    "market_version",
    "ledger_entry",
    *_columns(Text, "market"),
    *_columns(Integer, "version"),
    *_columns(Text, "currency timezone allocation security"),
    *_columns(Integer, "minor_digits period_minutes"),
    *_columns(Double, "horizon_hours? unserved_per_mwh surplus_per_mwh reserve_shortfall_per_mwh"),
    *_columns(Double, "lookahead_hours?"),
    *_columns(Text, "interfaces_root?"),
    UniqueConstraint("market", "version"),
)
market_area = _table("market_area", "market_version", *_key_columns(Text, "area"), *_columns(Text, "joins? leaves?"))
market_tie = _table(
    "market_tie",
    "market_version",
    *_key_columns(Integer, "position"),
    *_columns(Text, "tie from_area from_bus to_area to_bus"),
    *_columns(Double, "limit_mw reactance_pu? reverse_limit_mw? base_mw? loss_share? cost_per_mwh?"),
    *_columns(Text, "dated_root?"),
    *_columns(Double, "ramp_mw_per_h? initial_mw? emergency_limit_mw? shared_reserve_mw?"),
)

submission = _table(
    "submission",
    "ledger_entry",
    *_columns(Text, "market day area"),
    *_columns(Integer, "version solutions answered"),
    *_columns(Text, "form input_digest root"),
    UniqueConstraint("market", "day", "area", "version"),
)
signal = _table(
    "signal",
    "ledger_entry",
    *_columns(Text, "market day"),
    *_columns(Integer, "number requests"),
    *_columns(Text, "root"),
    UniqueConstraint("market", "day", "number"),
)

settlement = _table(
    "settlement",
    "ledger_entry",
    *_columns(Text, "market day"),
    *_columns(Integer, "revision"),
    _foreign_key("predecessor?", "settlement"),
    _foreign_key("market_entry", "market_version"),
    _foreign_key("signal_entry?", "signal"),
    *_columns(Text, "reason?"),
    *_columns(BigInteger, "total_cost lower_bound? savings core_excess?"),
    *_columns(Text, "core_status? core_coalition?"),
    *_columns(Integer, "core_proven? stopped_early"),
    *_columns(Text, "sampling? decoupled options software warnings"),
    UniqueConstraint("market", "day", "revision"),
)
area_settlement = _table(
    "area_settlement",
    "settlement",
    *_key_columns(Text, "area"),
    _foreign_key("submission_entry", "submission"),
    *_columns(Text, "solution dispatch_root"),
    *_columns(BigInteger, "cost standalone_cost payoff payment lmp_payment"),
    *_columns(BigInteger, "payment_low? payment_high? interval_low? interval_high?"),
    *_columns(Double, "net_import_mwh"),
    *_columns(BigInteger, "lookahead_cost? avoided_penalties?"),
)
bill = _table("bill", "settlement", *_key_columns(Text, "area"), *_columns(BigInteger, "amount"))
coalition = _table(
    "coalition",
    "settlement",
    *_key_columns(Integer, "position"),
    *_columns(Text, "members solutions"),
    *_columns(BigInteger, "cost lower_bound?"),
    *_columns(Text, "stop_reason?"),
)
tie_rent = _table("tie_rent", "settlement", *_key_columns(Text, "tie"), *_columns(BigInteger, "rent"))
tie_flow = _table(
    "tie_flow", "settlement", *_key_columns(Text, "tie period_start"), *_columns(Double, "flow_mw from_price to_price")
)
tie_limit = _table(
    "tie_limit", "settlement", *_key_columns(Text, "tie period_start"), *_columns(Double, "limit_mw reverse_limit_mw")
)
price = _table(
    "price", "settlement", *_key_columns(Text, "area bus period_start"), *_columns(Double, "lmp energy congestion")
)
finalization = _table(
    "finalization",
    "ledger_entry",
    *_columns(Text, "market day"),
    _foreign_key("settlement_entry", "settlement"),
    UniqueConstraint("market", "day"),
)

# A meter file makes a revision of its day's deviations, and so does each later revision of the day's settlement.
deviation_settlement = _table(
    "deviation_settlement",
    "ledger_entry",
    *_columns(Text, "market day"),
    *_columns(Integer, "revision"),
    _foreign_key("settlement_entry", "settlement"),
    _foreign_key("meter_entry", "ledger_entry"),
    *_columns(Text, "reason?"),
    UniqueConstraint("market", "day", "revision"),
)
area_deviation = _table(
    "area_deviation",
    "deviation_settlement",
    *_key_columns(Text, "area"),
    *_columns(Double, "deviation_mwh"),
    *_columns(BigInteger, "payment billed"),
)
metered_flow = _table(
    "metered_flow", "deviation_settlement", *_key_columns(Text, "tie period_start"), *_columns(Double, "flow_mw")
)
deviation_price = _table(
    "deviation_price", "deviation_settlement", *_key_columns(Text, "period_start"), *_columns(Double, "price")
)

invoice = _table(
    "invoice",
    "ledger_entry",
    *_key_columns(Integer, "number"),
    *_columns(Text, "market area last_day"),
    *_columns(BigInteger, "amount"),
    *_columns(Text, "document"),
    UniqueConstraint("market", "number"),
)
invoice_line = _table(
    "invoice_line",
    "ledger_entry",
    *_key_columns(Integer, "number"),
    _foreign_key("settlement_entry", "settlement", primary_key=True, autoincrement=False),
    *_columns(Text, "area"),
    *_columns(BigInteger, "amount"),
    UniqueConstraint("settlement_entry", "area"),
)
deviation_invoice_line = _table(
    "deviation_invoice_line",
    "ledger_entry",
    *_key_columns(Integer, "number"),
    _foreign_key("deviation_entry", "deviation_settlement", primary_key=True, autoincrement=False),
    *_columns(Text, "area"),
    *_columns(BigInteger, "amount"),
    UniqueConstraint("deviation_entry", "area"),
)

# The live market: who may take part, when each day's gate closes, and who signed what.
admission = _table(
    "admission",
    "ledger_entry",
    *_columns(Text, "market role name key_id public_key"),
    UniqueConstraint("market", "key_id"),
)
revocation = _table(
    "revocation", "ledger_entry", *_columns(Text, "market key_id reason?"), UniqueConstraint("market", "key_id")
)
timetable = _table(
    "timetable",
    "ledger_entry",
    *_columns(Text, "market opens? closes?"),
    *_columns(Integer, "days_ahead? clears_early?"),
)
gate_opening = _table(
    "gate_opening", "ledger_entry", *_columns(Text, "market day closes"), *_columns(Integer, "clears_early")
)
gate_closure = _table(
    "gate_closure",
    "ledger_entry",
    *_columns(Text, "market day"),
    _foreign_key("opening_entry", "gate_opening"),
    *_columns(Text, "decoupled"),
    UniqueConstraint("opening_entry"),
)
absence = _table(
    "absence",
    "ledger_entry",
    *_columns(Text, "market day area"),
    *_columns(Integer, "signal"),
    *_columns(Text, "cause"),
)
submission_signature = _table("submission_signature", "submission", *_columns(Text, "key_id signature"))

# What an area keeps to itself. Only `run`, and commands that act for an area, touch these.
private_part = _blob_table("private_part")
private_keys = _table(
    "private_keys", "ledger_entry", *_key_columns(Text, "area"), *_columns(Text, "market day input_digest root")
)
private_keys.append_constraint(UniqueConstraint("market", "day", "area", "entry"))
private_input = _table(
    "private_input",
    "ledger_entry",
    *_columns(Text, "market day input_digest root"),
    UniqueConstraint("market", "day", "entry"),
)
private_schedule = _table(
    "private_schedule",
    "ledger_entry",
    *_key_columns(Text, "area"),
    _foreign_key("settlement_entry", "settlement"),
    *_columns(Text, "root"),
    UniqueConstraint("settlement_entry", "area"),
)
private_unit_output = _table(
    "private_unit_output",
    "ledger_entry",
    *_key_columns(Text, "area unit period_start"),
    *_columns(Integer, "is_on"),
    *_columns(Double, "output_mw reserve_mw"),
)
