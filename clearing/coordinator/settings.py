"""Every budget of a coalition's search, scaled by the size of its problem and by its weight in the payments."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Settings:
    """The defaults are those of a small market's cleared coalition. Counts of rounds are upper limits."""

    price_rounds: int = 12
    price_tolerance: float = 5e-5
    """Column generation ends once the master's LP is within this share of the bound."""
    kept_columns: int = 20
    dive_nodes: int = 1
    dive_rounds: int = 3
    dive_share: float = 0.25
    """Of the units that are still mixed, a step of the dive holds this share."""
    mip_rows: int = 30_000
    """A master problem with more rows is too large for a MIP."""
    search_rounds: int = 40
    stall_limit: int = 5
    """The local search ends after so many batches of moves in a row that save too little."""
    narrow_stall_limit: int = 1
    least_gain: float = 0.5
    """A batch must save this many times the gap that was asked for."""
    few_mixed: int = 5
    free_moves: int = 80
    free_others: int = 300
    emphasis: str = "search"
    nodes: int = 20
    """For combining one batch of moves."""
    moving_members: int = 4
    """The most areas whose moves one MIP combines well."""
    batches: int = 1
    narrow_gap: float = 1e-3
    """A gap within this share of the cost is worth one stalled round, and no integer bound."""
    relaxation_rounds: int = 6
    proximal_rounds: int = 60
    proximal_stall_limit: int = 12
    bound_rounds: int = 6
    branch_rounds: int = 16
    branching_gap: float = 5e-3
    """Branches narrow a gap slowly, so they are tried only on one wider than this."""
    borrowed: int = 3
    weighed: int = 8


def settings_for(members: int, rows: int, cleared: bool, coalitions: int, open_now: int, gap: float) -> Settings:
    settings = Settings(weighed=min(8, 40_000 // (rows * coalitions // 7 + 1)))
    finer = min(1.0, gap / 1e-4)
    settings = replace(settings, narrow_gap=finer * settings.narrow_gap, branching_gap=finer * settings.branching_gap)
    if not cleared:
        settings = replace(settings, bound_rounds=2, branch_rounds=0, stall_limit=4)
    if members == 1:
        settings = replace(settings, bound_rounds=2, branch_rounds=0, proximal_rounds=12, proximal_stall_limit=1)
    return settings
