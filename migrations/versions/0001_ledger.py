"""The first ledger: its tables, the triggers that keep them append-only, and the views."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_REFUSAL = "the ledger is append-only"
_VIEWS = {
    "current_settlement": """
        SELECT s.*, e.recorded_at, m.currency, m.minor_digits, m.allocation,
               CASE WHEN f.entry IS NULL THEN 0 ELSE 1 END AS final
        FROM settlement s
        JOIN ledger_entry e ON e.entry = s.entry
        JOIN market_version m ON m.entry = s.market_entry
        LEFT JOIN finalization f ON f.market = s.market AND f.day = s.day
        WHERE s.revision = (SELECT max(revision) FROM settlement WHERE market = s.market AND day = s.day)""",
    "payment_history": """
        SELECT s.market, s.day, s.revision, b.area, e.recorded_at, s.reason, m.currency, m.minor_digits,
               a.cost, a.standalone_cost, a.payoff, coalesce(a.payment, 0) AS payment, a.payment_low, a.payment_high,
               coalesce(a.lmp_payment, 0) AS lmp_payment, b.amount AS billed, a.net_import_mwh
        FROM settlement s
        JOIN ledger_entry e ON e.entry = s.entry
        JOIN market_version m ON m.entry = s.market_entry
        JOIN bill b ON b.entry = s.entry
        LEFT JOIN area_settlement a ON a.entry = b.entry AND a.area = b.area""",
    "current_payment": """
        SELECT s.market, s.day, s.revision, a.area, s.currency, s.minor_digits, a.cost, a.standalone_cost, a.payoff,
               a.payment, a.payment_low, a.payment_high, a.lmp_payment, a.net_import_mwh
        FROM current_settlement s JOIN area_settlement a ON a.entry = s.entry""",
    "current_coalition": """
        SELECT s.market, s.day, s.revision, c.members, -c.cost AS worth, c.cost, c.lower_bound, s.minor_digits
        FROM current_settlement s JOIN coalition c ON c.entry = s.entry""",
    "current_tie_flow": """
        SELECT s.market, s.day, s.revision, t.tie, t.period_start, t.flow_mw, t.from_price, t.to_price
        FROM current_settlement s JOIN tie_flow t ON t.entry = s.entry""",
    "current_price": """
        SELECT s.market, s.day, s.revision, p.area, p.bus, p.period_start, p.lmp, p.energy, p.congestion
        FROM current_settlement s JOIN price p ON p.entry = s.entry""",
}


def upgrade() -> None:
    if op.get_context().dialect.name == "postgresql":
        op.execute(
            "CREATE FUNCTION clearing_refuse_change() RETURNS trigger LANGUAGE plpgsql "
            f"AS $$ BEGIN RAISE EXCEPTION '{_REFUSAL}'; END $$"
        )
    _create_tables()
    for name, query in _VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")


def downgrade() -> None:
    raise RuntimeError(f"{_REFUSAL}; restore a backup instead")


def _ledger_table(name: str, *columns: sa.Column[Any], unique: tuple[str, ...] = ()) -> None:
    keys = [[column.name for column in columns if column.primary_key], *([list(unique)] if unique else [])]
    constraints = [sa.UniqueConstraint(*unique, name=f"uq_{name}")] if unique else []
    op.create_table(name, *columns, *constraints, sqlite_with_rowid=False)
    if op.get_context().dialect.name == "postgresql":
        op.execute(
            f'CREATE TRIGGER {name}_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON "{name}" '
            "FOR EACH STATEMENT EXECUTE FUNCTION clearing_refuse_change()"
        )
        return
    refuse = f"BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END"
    for action in ("update", "delete"):
        op.execute(f'CREATE TRIGGER {name}_no_{action} BEFORE {action} ON "{name}" {refuse}')
    # INSERT OR REPLACE deletes the row that it meets without firing the trigger above.
    matches = (" AND ".join(f"{column} = NEW.{column}" for column in key) for key in keys)
    taken = " OR ".join(f'EXISTS (SELECT 1 FROM "{name}" WHERE {match})' for match in matches)
    op.execute(f'CREATE TRIGGER {name}_no_replace BEFORE INSERT ON "{name}" WHEN {taken} {refuse}')


def _create_tables() -> None:
    _ledger_table(
        "ledger_entry",
        sa.Column("entry", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("day", sa.Text),
        sa.Column("recorded_at", sa.Text, nullable=False),
        sa.Column("encoding", sa.Integer, nullable=False),
        sa.Column("previous_hash", sa.Text, nullable=False),
        sa.Column("hash", sa.Text, nullable=False),
    )
    _ledger_table(
        "part",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("ledger_entry.entry"), nullable=False),
        sa.Column("address", sa.Text, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_index("ix_part_entry", "part", ["entry"])
    _ledger_table(
        "market_version",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("ledger_entry.entry"), primary_key=True, autoincrement=False),
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("currency", sa.Text, nullable=False),
        sa.Column("timezone", sa.Text, nullable=False),
        sa.Column("allocation", sa.Text, nullable=False),
        sa.Column("security", sa.Text, nullable=False),
        sa.Column("minor_digits", sa.Integer, nullable=False),
        sa.Column("period_minutes", sa.Integer, nullable=False),
        sa.Column("horizon_hours", sa.Double),
        sa.Column("unserved_per_mwh", sa.Double, nullable=False),
        sa.Column("surplus_per_mwh", sa.Double, nullable=False),
        sa.Column("reserve_shortfall_per_mwh", sa.Double, nullable=False),
        unique=("market", "version"),
    )
    _ledger_table(
        "market_area",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("market_version.entry"), primary_key=True, autoincrement=False),
        sa.Column("area", sa.Text, primary_key=True),
    )
    _ledger_table(
        "market_tie",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("market_version.entry"), primary_key=True, autoincrement=False),
        sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("tie", sa.Text, nullable=False),
        sa.Column("from_area", sa.Text, nullable=False),
        sa.Column("from_bus", sa.Text, nullable=False),
        sa.Column("to_area", sa.Text, nullable=False),
        sa.Column("to_bus", sa.Text, nullable=False),
        sa.Column("limit_mw", sa.Double, nullable=False),
        sa.Column("reactance_pu", sa.Double),
    )
    _ledger_table(
        "submission",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("ledger_entry.entry"), primary_key=True, autoincrement=False),
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("day", sa.Text, nullable=False),
        sa.Column("area", sa.Text, nullable=False),
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("solutions", sa.Integer, nullable=False),
        sa.Column("answered", sa.Integer, nullable=False),
        sa.Column("form", sa.Text, nullable=False),
        sa.Column("input_digest", sa.Text, nullable=False),
        sa.Column("root", sa.Text, nullable=False),
        unique=("market", "day", "area", "version"),
    )
    _ledger_table(
        "signal",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("ledger_entry.entry"), primary_key=True, autoincrement=False),
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("day", sa.Text, nullable=False),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("requests", sa.Integer, nullable=False),
        sa.Column("root", sa.Text, nullable=False),
        unique=("market", "day", "number"),
    )
    _ledger_table(
        "settlement",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("ledger_entry.entry"), primary_key=True, autoincrement=False),
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("day", sa.Text, nullable=False),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("predecessor", sa.BigInteger, sa.ForeignKey("settlement.entry")),
        sa.Column("market_entry", sa.BigInteger, sa.ForeignKey("market_version.entry"), nullable=False),
        sa.Column("signal_entry", sa.BigInteger, sa.ForeignKey("signal.entry")),
        sa.Column("reason", sa.Text),
        sa.Column("total_cost", sa.BigInteger, nullable=False),
        sa.Column("lower_bound", sa.BigInteger),
        sa.Column("savings", sa.BigInteger, nullable=False),
        sa.Column("core_excess", sa.BigInteger),
        sa.Column("core_status", sa.Text),
        sa.Column("core_coalition", sa.Text),
        sa.Column("core_proven", sa.Integer),
        sa.Column("stopped_early", sa.Integer, nullable=False),
        sa.Column("sampling", sa.Text),
        sa.Column("decoupled", sa.Text, nullable=False),
        sa.Column("options", sa.Text, nullable=False),
        sa.Column("software", sa.Text, nullable=False),
        sa.Column("warnings", sa.Text, nullable=False),
        unique=("market", "day", "revision"),
    )
    _ledger_table(
        "area_settlement",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("settlement.entry"), primary_key=True, autoincrement=False),
        sa.Column("area", sa.Text, primary_key=True),
        sa.Column("submission_entry", sa.BigInteger, sa.ForeignKey("submission.entry"), nullable=False),
        sa.Column("solution", sa.Text, nullable=False),
        sa.Column("dispatch_root", sa.Text, nullable=False),
        sa.Column("cost", sa.BigInteger, nullable=False),
        sa.Column("standalone_cost", sa.BigInteger, nullable=False),
        sa.Column("payoff", sa.BigInteger, nullable=False),
        sa.Column("payment", sa.BigInteger, nullable=False),
        sa.Column("lmp_payment", sa.BigInteger, nullable=False),
        sa.Column("payment_low", sa.BigInteger),
        sa.Column("payment_high", sa.BigInteger),
        sa.Column("interval_low", sa.BigInteger),
        sa.Column("interval_high", sa.BigInteger),
        sa.Column("net_import_mwh", sa.Double, nullable=False),
    )
    _ledger_table(
        "bill",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("settlement.entry"), primary_key=True, autoincrement=False),
        sa.Column("area", sa.Text, primary_key=True),
        sa.Column("amount", sa.BigInteger, nullable=False),
    )
    _ledger_table(
        "coalition",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("settlement.entry"), primary_key=True, autoincrement=False),
        sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("members", sa.Text, nullable=False),
        sa.Column("solutions", sa.Text, nullable=False),
        sa.Column("cost", sa.BigInteger, nullable=False),
        sa.Column("lower_bound", sa.BigInteger),
    )
    _ledger_table(
        "tie_rent",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("settlement.entry"), primary_key=True, autoincrement=False),
        sa.Column("tie", sa.Text, primary_key=True),
        sa.Column("rent", sa.BigInteger, nullable=False),
    )
    _ledger_table(
        "tie_flow",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("settlement.entry"), primary_key=True, autoincrement=False),
        sa.Column("tie", sa.Text, primary_key=True),
        sa.Column("period_start", sa.Text, primary_key=True),
        sa.Column("flow_mw", sa.Double, nullable=False),
        sa.Column("from_price", sa.Double, nullable=False),
        sa.Column("to_price", sa.Double, nullable=False),
    )
    _ledger_table(
        "price",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("settlement.entry"), primary_key=True, autoincrement=False),
        sa.Column("area", sa.Text, primary_key=True),
        sa.Column("bus", sa.Text, primary_key=True),
        sa.Column("period_start", sa.Text, primary_key=True),
        sa.Column("lmp", sa.Double, nullable=False),
        sa.Column("energy", sa.Double, nullable=False),
        sa.Column("congestion", sa.Double, nullable=False),
    )
    _ledger_table(
        "finalization",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("ledger_entry.entry"), primary_key=True, autoincrement=False),
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("day", sa.Text, nullable=False),
        sa.Column("settlement_entry", sa.BigInteger, sa.ForeignKey("settlement.entry"), nullable=False),
        unique=("market", "day"),
    )
    _ledger_table(
        "private_part",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("ledger_entry.entry"), nullable=False),
        sa.Column("address", sa.Text, primary_key=True),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_index("ix_private_part_entry", "private_part", ["entry"])
    _ledger_table(
        "private_keys",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("ledger_entry.entry"), primary_key=True, autoincrement=False),
        sa.Column("area", sa.Text, primary_key=True),
        sa.Column("market", sa.Text, nullable=False),
        sa.Column("day", sa.Text, nullable=False),
        sa.Column("input_digest", sa.Text, nullable=False),
        sa.Column("root", sa.Text, nullable=False),
        unique=("market", "day", "area", "entry"),
    )
    _ledger_table(
        "private_schedule",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("ledger_entry.entry"), primary_key=True, autoincrement=False),
        sa.Column("area", sa.Text, primary_key=True),
        sa.Column("settlement_entry", sa.BigInteger, sa.ForeignKey("settlement.entry"), nullable=False),
        sa.Column("root", sa.Text, nullable=False),
        unique=("settlement_entry", "area"),
    )
    _ledger_table(
        "private_unit_output",
        sa.Column("entry", sa.BigInteger, sa.ForeignKey("ledger_entry.entry"), primary_key=True, autoincrement=False),
        sa.Column("area", sa.Text, primary_key=True),
        sa.Column("unit", sa.Text, primary_key=True),
        sa.Column("period_start", sa.Text, primary_key=True),
        sa.Column("is_on", sa.Integer, nullable=False),
        sa.Column("output_mw", sa.Double, nullable=False),
        sa.Column("reserve_mw", sa.Double, nullable=False),
    )
