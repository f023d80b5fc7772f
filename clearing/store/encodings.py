"""The tables and columns that each version of the chain's encoding covers.

A version is fixed for good, so that old entries stay valid whatever a migration adds. New columns need a new version.
"""

CURRENT = 1
COLUMNS = {
    1: {
        "part": "entry address data",
        "market_version": (
            "entry market version currency timezone allocation security minor_digits period_minutes "
            "horizon_hours unserved_per_mwh surplus_per_mwh reserve_shortfall_per_mwh"
        ),
        "market_area": "entry area",
        "market_tie": "entry position tie from_area from_bus to_area to_bus limit_mw reactance_pu",
        "submission": "entry market day area version solutions answered form input_digest root",
        "signal": "entry market day number requests root",
        "settlement": (
            "entry market day revision predecessor market_entry signal_entry reason total_cost lower_bound "
            "savings core_excess core_status core_coalition core_proven stopped_early sampling decoupled "
            "options software warnings"
        ),
        "area_settlement": (
            "entry area submission_entry solution dispatch_root cost standalone_cost payoff payment "
            "lmp_payment payment_low payment_high interval_low interval_high net_import_mwh"
        ),
        "bill": "entry area amount",
        "coalition": "entry position members solutions cost lower_bound",
        "tie_rent": "entry tie rent",
        "tie_flow": "entry tie period_start flow_mw from_price to_price",
        "price": "entry area bus period_start lmp energy congestion",
        "finalization": "entry market day settlement_entry",
        "private_part": "entry address data",
        "private_keys": "entry area market day input_digest root",
        "private_schedule": "entry area settlement_entry root",
        "private_unit_output": "entry area unit period_start is_on output_mw reserve_mw",
    },
}
