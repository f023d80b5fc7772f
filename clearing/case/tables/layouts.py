"""The tables of a case folder."""

from clearing.case.tables.table import Layout

_WINDOW = ("from", "to")
_CONTROLLABLE = ("loss_share", "cost_per_mwh")
_TIME = (
    *("timestamp", "datetime", "date_time", "period_start", "interval_start", "start", "interval"),
    *("date", "hour_ending", "he", "hour"),
)
"""What a series may have in place of `time`."""

TIES = Layout(
    "ties",
    ("tie", "from_area", "from_bus", "to_area", "to_bus", "limit_mw"),
    ("reactance_pu", "reverse_limit_mw", "base_mw", *_CONTROLLABLE),
)
TIE_SERIES = Layout("series", ("time",), stand_ins=_TIME)
OUTAGES = Layout("outages", ("asset",), ("kind", *_WINDOW, "available_mw"))
BUSES = Layout("buses", ("bus", "load_share"))
LINES = Layout("lines", ("line", "from_bus", "to_bus", "reactance_pu"), ("limit_mw", "emergency_limit_mw", "shift_deg"))
LINKS = Layout("links", ("link", "from_bus", "to_bus", "limit_mw"), ("reverse_limit_mw", *_CONTROLLABLE))
UNITS = Layout(
    "units",
    ("unit", "bus", "min_mw", "max_mw", "initial_status_h"),
    (
        "initial_mw",
        "ramp_up_mw_per_h",
        "ramp_down_mw_per_h",
        "startup_limit_mw",
        "shutdown_limit_mw",
        "min_up_h",
        "min_down_h",
        "must_run",
        "fuel",
    ),
)
COSTS = Layout("costs", ("unit", "mw", "cost_per_h"), ("fuel_per_h", *_WINDOW))
STARTUPS = Layout("startups", ("unit", "after_h", "cost"), ("fuel", *_WINDOW))
RENEWABLES = Layout("renewables", ("plant", "bus"), ("cost_per_mwh",))
STORAGE = Layout(
    "storage",
    ("storage", "bus", "charge_mw", "discharge_mw", "capacity_mwh", "initial_mwh"),
    (
        "charge_efficiency",
        "discharge_efficiency",
        "final_mwh",
        "min_mwh",
        "loss_per_h",
        "charge_cost_per_mwh",
        "discharge_cost_per_mwh",
    ),
)
DEMANDS = Layout("demands", ("demand", "bus", "value_per_mwh"))
RESERVES = Layout(
    "reserves", ("reserve", "direction"), ("response_minutes", "offline", "shortfall_per_mwh", "within_ramps")
)
RESERVE_OFFERS = Layout("reserve_offers", ("reserve", "asset"), ("kind", "max_mw", "cost_per_mwh"))
SERIES = Layout("series", ("time", "load_mw"), ("reserve_mw",), stand_ins=_TIME)

MARKET_TABLES = (TIES, TIE_SERIES, OUTAGES)
"""Beside `market.toml`."""
AREA_TABLES = (
    *(BUSES, LINES, LINKS, UNITS, COSTS, STARTUPS, RENEWABLES, STORAGE, DEMANDS),
    *(RESERVES, RESERVE_OFFERS, OUTAGES, SERIES),
)
