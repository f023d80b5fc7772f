"""Every budget of a coalition's search, scaled by the size of its problem and by its weight in the payments."""

from dataclasses import dataclass, replace

from clearing.market.options import Options

_FEW_COALITIONS = 15
"""Those of four areas that are all neighbours."""
_MANY_COALITIONS = 255
_LARGE_ROWS = 10_000
"""Of an area's dispatch problem: about 60 units over 24 periods."""
_SMALL_ROWS = 4_000
"""An area of this size solves its whole MIP in seconds."""
_TINY_ROWS = 1_000
"""Of an area of a few units, whose whole MIP proves far more than a tree over them, and as soon."""
_WEIGHED_ROWS = 300_000
"""Solutions times rows, over all the final selections of a day."""


@dataclass(frozen=True)
class Settings:
    """The defaults are for the cleared coalition of a small market. Gaps and gains are shares of the cost."""

    # Column generation
    price_rounds: int = 12
    price_tolerance: float = 5e-5
    """It ends once the master's LP is this close to the bound."""
    kept_columns: int = 20
    """Unused moves that a member sends again, beyond one for each move that the LP uses."""

    # The dive
    dive_rounds: int = 2
    """How often the units that are not yet held answer new prices."""
    dive_share: float = 0.25
    """One step holds this share of the units that the LP still mixes."""
    dear_ratio: float = 4.0
    dear_share: float = 3e-4
    """A step is taken back if it costs this many times the median step, and this share of the whole cost."""
    schedules_tried: int = 4
    """By a single unit whose step is that dear."""
    few_mixed: int = 5
    """So few are not worth another round."""

    # Each MIP over moves
    free_moves: int = 80
    """Its core has the moves that the LP uses, and those with the least reduced costs, up to this number."""
    free_others: int = 300
    """And this many dispatch columns and rows at their bounds, beside those that the moves touch."""
    core_nodes: int = 5
    whole_nodes: int = 200
    whole_others: int = 1_000_000
    """For a MIP over all the moves. By default all the dispatch is free too."""
    whole_rows: int = 6000
    """A larger master problem is searched over its core only, and does not anticipate limits."""
    wide_gap: float = 5e-3
    wide_rows: int = 20_000
    """The limit once the search stalls with a gap wider than `wide_gap`. So much may be left that a slow MIP pays."""

    # Branching on units
    leaves: int = 16
    """Of the tree. A round makes up to a third of them."""
    tree_rounds: int = 8
    splits_tried: int = 3
    """They are solved before one is chosen."""
    first_proved: float = 0.15
    least_proved: float = 0.03
    """The first round, and each later one, must be able to close this share of the gap. So must other bounds."""
    leaf_dives: int = 2
    """From so many of the cheapest leaves."""

    # Crossover, local search and recombination
    crossover_gap: float = 3e-3
    borrowed: int = 0
    """With a gap wider than `crossover_gap`, a coalition weighs so many of each member's solutions in other ones."""
    parents: int = 2
    """Of those, how many a member proposes moves towards."""
    search_rounds: int = 40
    stall_limit: int = 6
    """The local search ends after so many batches of moves in a row that save too little."""
    narrow_gap: float = 1e-3
    narrow_stall_limit: int = 3
    """The limit once the gap is within `narrow_gap`. Such a gap is not worth a tighter bound either."""
    wide_stall_limits: tuple[tuple[float, int], ...] = ((1e-2, 7), (2e-2, 14))
    """The limit past each of these gaps. A wider gap leaves more to be found."""
    least_gain: float = 5e-5
    moving_members: int = 4
    """The most areas that propose moves in one round. A MIP over more finds less in the same time."""
    batches: int = 1
    """Of moves in one round. Each is combined in a job of its own."""

    # Where a member sends no moves
    relaxation_rounds: int = 6
    recent_columns: int = 8
    unprompted_columns: int = 6
    """A master takes so many of a member's latest solutions of each kind, and of those that answer no signal."""
    rounding_penalty: float = 10.0
    """The penalty parameter that keeps the first whole solutions near the relaxation's flows."""
    proximal_rounds: int = 60
    proximal_stall_limit: int = 12

    # Tighter bounds
    bound_gap: float = 5e-3
    """The areas bound their whole integer problems only if the gap is still wider than this."""
    bound_rounds: int = 6
    first_bound_gain: float = 0.2
    """The share of the gap that the first round must close. Less shows that it lies in the trade, not in the areas."""
    branch_rounds: int = 16
    price_step: float = 0.1
    share_of_ties: float = 0.25
    """In a branch, prices move by this share in a round, or by what would close the gap on this share of the ties."""
    branching_gap: float = 5e-3
    """Branches narrow a gap slowly, so they are tried only on a wider one."""

    missed_rounds: int = 3
    """A search stops after so many rounds in a row in which some member did not respond."""
    weighed: int = 8
    """Solutions of each member in the final selection, beside the incumbent's."""


@dataclass(frozen=True)
class Scale:
    """How large one coalition's problem is, and how much it matters."""

    rows: tuple[int, ...]
    """Of each member's dispatch problem."""
    areas: int
    """In the part of the market that the coalition lies in."""
    coalitions: int
    """That the day solves."""
    with_moves: bool
    searching: int
    """How many of them are at work in this round."""


def settings_for(scale: Scale, options: Options) -> Settings:
    settings, members = Settings(), len(scale.rows)
    cleared, many = members == scale.areas, scale.coalitions > _FEW_COALITIONS
    if not cleared:
        settings = replace(
            settings, stall_limit=4, narrow_stall_limit=2, leaves=12, tree_rounds=6, bound_rounds=2, branch_rounds=0
        )
    if many:
        settings = _among_many(settings, scale)
    if members == 1:
        settings = replace(settings, bound_rounds=2, branch_rounds=0, proximal_rounds=12, proximal_stall_limit=1)
    if max(scale.rows) <= _TINY_ROWS:
        settings = replace(settings, leaves=min(settings.leaves, 6), tree_rounds=2)
    if not scale.with_moves or (members == 1 and scale.rows[0] <= _SMALL_ROWS):
        settings = replace(settings, leaves=0, bound_gap=settings.narrow_gap)
    if max(scale.rows) > _LARGE_ROWS * (3 if members == 1 else 1):
        settings = replace(settings, bound_rounds=0, branch_rounds=0)  # an area's whole MIP would take minutes
    if options.gap >= settings.narrow_gap:
        settings = _for_a_loose_gap(settings, options.gap)
    finer = min(1.0, options.gap / Options().gap)
    return replace(
        settings,
        batches=2 if scale.searching == 1 and members > 1 else 1,
        weighed=min(settings.weighed, _WEIGHED_ROWS // (scale.coalitions * sum(scale.rows) + 1)),
        price_tolerance=finer * settings.price_tolerance,
        least_gain=settings.least_gain * options.gap / Options().gap,
        narrow_gap=finer * settings.narrow_gap,
        bound_gap=finer * settings.bound_gap,
        branching_gap=finer * settings.branching_gap,
    )


def _for_a_loose_gap(settings: Settings, gap: float) -> Settings:
    """Within twice such a gap, what is left to find is mostly less than was asked for, so the search ends sooner."""
    wide = ((0.0, settings.stall_limit), *settings.wide_stall_limits)
    return replace(
        settings,
        stall_limit=min(settings.stall_limit, 2),
        whole_nodes=min(settings.whole_nodes, 50),
        wide_gap=settings.wide_gap + 2 * gap,
        wide_stall_limits=tuple((past + 2 * gap, limit) for past, limit in wide),
    )


def _among_many(settings: Settings, scale: Scale) -> Settings:
    """A middling coalition weighs little in any payment. The smallest recur as the parts of very many."""
    members = len(scale.rows)
    borrowed = 5 if members > 1 and max(scale.rows) <= _SMALL_ROWS else 0
    settings = replace(settings, borrowed=borrowed, leaves=0, branch_rounds=0, moving_members=3, wide_stall_limits=())
    settings = replace(settings, wide_rows=settings.whole_rows)
    if members == scale.areas:
        return replace(settings, stall_limit=members + 2, search_rounds=60, bound_rounds=4)
    settings = replace(settings, price_tolerance=3e-4, dive_rounds=int(sum(scale.rows) > _LARGE_ROWS), bound_rounds=0)
    settings = replace(settings, proximal_rounds=15, proximal_stall_limit=3, relaxation_rounds=3)
    if members <= 2:
        return replace(settings, narrow_stall_limit=1, stall_limit=7 if borrowed else 4)
    if scale.coalitions > _MANY_COALITIONS:
        return replace(settings, search_rounds=0)
    settings = replace(settings, narrow_stall_limit=0, least_gain=1e-4)
    if not borrowed:
        return replace(settings, search_rounds=6, stall_limit=3, whole_nodes=50)
    if members == scale.areas - 1:  # it weighs as much in the missing area's payment as the whole market does
        return replace(settings, search_rounds=30, stall_limit=4)
    settings = replace(settings, search_rounds=20, stall_limit=max(7 - members, 2))
    return settings if members == 3 else replace(settings, whole_others=100)
