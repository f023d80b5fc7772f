"""How long to keep at one coalition. The more coalitions there are, the less a middling one weighs in a payment."""

from collections.abc import Collection
from dataclasses import dataclass

from clearing.market.options import Options
from clearing.market.rules import Coalition, Market
from clearing.market.signal import Standing

_FEW_COALITIONS = 15
_MANY_MEMBERSHIPS = 1000
"""The sizes of all coalitions, added up."""
_BUILT_FROM_PARTS = 4


@dataclass(frozen=True)
class Budget:
    """The most rounds of each stage, and of idle batches of moves in a row."""

    price_rounds: int
    commit_rounds: int
    idle_rounds: int
    proof_rounds: int = 0
    least_gain: float = 0.5
    """A round is idle unless it saves this many times the gap that was asked for."""
    nodes: int = 300
    """For combining one batch of moves."""
    branch_rounds: int = 0
    """Further proof rounds, each on one branch. Many members' duality gaps would need too many."""


def builds_on_parts(coalition: Coalition, coalitions: Collection[Coalition]) -> bool:
    """Whether a coalition waits for the smaller ones within it, and starts from their best schedules."""
    return len(coalitions) > _FEW_COALITIONS and len(coalition) >= _BUILT_FROM_PARTS


def budget_for(
    market: Market, standing: Standing, coalitions: Collection[Coalition], with_moves: bool, options: Options
) -> Budget:
    size, few = len(standing.coalition), len(coalitions) <= _FEW_COALITIONS
    if size == 1:
        return Budget(price_rounds=0, commit_rounds=12, idle_rounds=1, proof_rounds=2)
    cleared = standing.coalition in market.parts(market.areas)
    proofs = (6 if few else 4) if cleared else 2 if few else 0
    branches = 16 if few and cleared else 0
    if not with_moves:
        commits, idle = (60, 12) if few or cleared else (15, 3)
        return Budget(
            price_rounds=6, commit_rounds=commits, idle_rounds=idle, proof_rounds=proofs, branch_rounds=branches
        )
    if few:
        # A gap of over 1% leaves more to be found.
        idle = 6 if cleared or standing.gap > abs(standing.cost) / 100 else 4
        return Budget(price_rounds=6, commit_rounds=40, idle_rounds=idle, proof_rounds=proofs, branch_rounds=branches)
    if cleared:
        return Budget(price_rounds=6, commit_rounds=20, idle_rounds=16, proof_rounds=proofs, least_gain=1.0)
    if sum(map(len, coalitions)) > _MANY_MEMBERSHIPS:
        if size < _BUILT_FROM_PARTS:
            return Budget(price_rounds=3, commit_rounds=6, idle_rounds=1, nodes=100)
        # Prices would serve only for a bound, and sampled payments have no proven range.
        return Budget(price_rounds=0 if len(market.areas) > options.exact_areas else 2, commit_rounds=0, idle_rounds=1)
    if size == 2:
        return Budget(price_rounds=3, commit_rounds=20, idle_rounds=4)
    if size <= _BUILT_FROM_PARTS:
        return Budget(price_rounds=3, commit_rounds=8, idle_rounds=3 if size == 3 else 1, least_gain=3.0)
    return Budget(price_rounds=3, commit_rounds=6, idle_rounds=3, least_gain=5.0, nodes=50)
