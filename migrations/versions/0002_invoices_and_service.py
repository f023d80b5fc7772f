"""Adds invoices, the live market's records, stored inputs, and the columns for ties, look-ahead and stop reasons.

No stored row changes. Each new column is null in the rows that exist, whose entries keep encoding 1 and their hashes.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_REFUSAL = "the ledger is append-only"
_COLUMNS: dict[str, dict[str, Any]] = {
    "market_version": {"lookahead_hours": sa.Double},
    "market_tie": dict.fromkeys(("reverse_limit_mw", "base_mw", "loss_share", "cost_per_mwh"), sa.Double)
    | {"dated_root": sa.Text},
    "area_settlement": {"lookahead_cost": sa.BigInteger, "avoided_penalties": sa.BigInteger},
    "coalition": {"stop_reason": sa.Text},
}
_WIDER_VIEWS = {
    "payment_history": """
        SELECT s.market, s.day, s.revision, b.area, e.recorded_at, s.reason, m.currency, m.minor_digits,
               a.cost, a.standalone_cost, a.payoff, coalesce(a.payment, 0) AS payment, a.payment_low, a.payment_high,
               coalesce(a.lmp_payment, 0) AS lmp_payment, b.amount AS billed, a.net_import_mwh,
               coalesce(a.lookahead_cost, 0) AS lookahead_cost, a.avoided_penalties, l.number AS invoice
        FROM settlement s
        JOIN ledger_entry e ON e.entry = s.entry
        JOIN market_version m ON m.entry = s.market_entry
        JOIN bill b ON b.entry = s.entry
        LEFT JOIN area_settlement a ON a.entry = b.entry AND a.area = b.area
        LEFT JOIN invoice_line l ON l.settlement_entry = b.entry AND l.area = b.area""",
    "current_payment": """
        SELECT s.market, s.day, s.revision, a.area, s.currency, s.minor_digits, a.cost, a.standalone_cost, a.payoff,
               a.payment, a.payment_low, a.payment_high, a.lmp_payment, a.net_import_mwh,
               coalesce(a.lookahead_cost, 0) AS lookahead_cost, a.avoided_penalties
        FROM current_settlement s JOIN area_settlement a ON a.entry = s.entry""",
    "current_coalition": """
        SELECT s.market, s.day, s.revision, c.members, -c.cost AS worth, c.cost, c.lower_bound, s.minor_digits,
               c.stop_reason
        FROM current_settlement s JOIN coalition c ON c.entry = s.entry""",
}


def upgrade() -> None:
    for table, columns in _COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
    _create_invoices()
    _create_live_market()
    _ledger_table("private_input", _entry(), *_text("market day input_digest root"), unique="market day entry")
    for name, query in _WIDER_VIEWS.items():
        if _on_postgresql():  # replacing a view keeps its grants, and the views that users built on it
            op.execute(f"CREATE OR REPLACE VIEW {name} AS {query}")
        else:
            op.execute(f"DROP VIEW IF EXISTS {name}")
            op.execute(f"CREATE VIEW {name} AS {query}")


def downgrade() -> None:
    raise RuntimeError(f"{_REFUSAL}; restore a backup instead")


def _create_invoices() -> None:
    _ledger_table(
        "invoice",
        _entry(),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        *_text("market area last_day"),
        sa.Column("amount", sa.BigInteger, nullable=False),
        *_text("document"),
        unique="market number",
    )
    _ledger_table(
        "invoice_line",
        _entry(),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        _entry("settlement", "settlement_entry"),
        *_text("area"),
        sa.Column("amount", sa.BigInteger, nullable=False),
        unique="settlement_entry area",
    )


def _create_live_market() -> None:
    _ledger_table("admission", _entry(), *_text("market role name key_id public_key"), unique="market key_id")
    _ledger_table("revocation", _entry(), *_text("market key_id"), sa.Column("reason", sa.Text), unique="market key_id")
    _ledger_table(
        "timetable",
        _entry(),
        *_text("market"),
        sa.Column("opens", sa.Text),
        sa.Column("closes", sa.Text),
        sa.Column("days_ahead", sa.Integer),
        sa.Column("clears_early", sa.Integer),
    )
    _ledger_table(
        "gate_opening", _entry(), *_text("market day closes"), sa.Column("clears_early", sa.Integer, nullable=False)
    )
    _ledger_table(
        "gate_closure",
        _entry(),
        *_text("market day"),
        sa.Column("opening_entry", sa.BigInteger, sa.ForeignKey("gate_opening.entry"), nullable=False),
        *_text("decoupled"),
        unique="opening_entry",
    )
    _ledger_table(
        "absence", _entry(), *_text("market day area"), sa.Column("signal", sa.Integer, nullable=False), *_text("cause")
    )
    _ledger_table("submission_signature", _entry("submission"), *_text("key_id signature"))


def _on_postgresql() -> bool:
    return op.get_context().dialect.name == "postgresql"


def _entry(owner: str = "ledger_entry", name: str = "entry") -> sa.Column[Any]:
    return sa.Column(name, sa.BigInteger, sa.ForeignKey(f"{owner}.entry"), primary_key=True, autoincrement=False)


def _text(names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, sa.Text, nullable=False) for name in names.split()]


def _ledger_table(name: str, *columns: sa.Column[Any], unique: str = "") -> None:
    """A table with the same guards as those of the first migration."""
    keys = [[column.name for column in columns if column.primary_key], *([unique.split()] if unique else [])]
    constraints = [sa.UniqueConstraint(*unique.split(), name=f"uq_{name}")] if unique else []
    op.create_table(name, *columns, *constraints, sqlite_with_rowid=False)
    if _on_postgresql():
        op.execute(
            f'CREATE TRIGGER {name}_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON "{name}" '
            "FOR EACH STATEMENT EXECUTE FUNCTION clearing_refuse_change()"
        )
        return
    refuse = f"BEGIN SELECT RAISE(ABORT, '{_REFUSAL}'); END"
    for action in ("update", "delete"):
        op.execute(f'CREATE TRIGGER {name}_no_{action} BEFORE {action} ON "{name}" {refuse}')
    matches = (" AND ".join(f"{column} = NEW.{column}" for column in key) for key in keys)
    taken = " OR ".join(f'EXISTS (SELECT 1 FROM "{name}" WHERE {match})' for match in matches)
    op.execute(f'CREATE TRIGGER {name}_no_replace BEFORE INSERT ON "{name}" WHEN {taken} {refuse}')
