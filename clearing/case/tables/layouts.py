"""The tables of a case folder."""

from clearing.case.tables.table import Layout

TIES = Layout("ties", ("tie", "from_area", "from_bus", "to_area", "to_bus", "limit_mw"), ("reactance_pu",))
BUSES = Layout("buses", ("bus", "load_share"))
LINES = Layout("lines", ("line", "from_bus", "to_bus", "reactance_pu"), ("limit_mw", "emergency_limit_mw", "shift_deg"))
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
    ),
)
COSTS = Layout("costs", ("unit", "mw", "cost_per_h"))
STARTUPS = Layout("startups", ("unit", "after_h", "cost"))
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
SERIES = Layout("series", ("time", "load_mw"), ("reserve_mw",))

AREA_TABLES = (BUSES, LINES, UNITS, COSTS, STARTUPS, RENEWABLES, STORAGE, DEMANDS, SERIES)
