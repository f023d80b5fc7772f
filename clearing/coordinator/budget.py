"""How long to keep at one coalition. The more coalitions there are, the less a middling one weighs in a payment."""

from dataclasses import dataclass

from clearing.market.rules import Market
from clearing.market.signal import Standing

_FEW_COALITIONS, _MANY_COALITIONS = 15, 100
_LARGE_ROWS = 4000


@dataclass(frozen=True)
class Budget:
    """The most rounds of each stage, and of idle commit rounds in a row."""

    price_rounds: int
    commit_rounds: int
    idle_rounds: int
    proof_rounds: int
    least_gain: float = 0.5
    """A round is idle unless it saves this many times the gap that was asked for."""


def budget_for(market: Market, standing: Standing, coalitions: int, rows: int, with_moves: bool) -> Budget:
    """`rows` is the size of the members' dispatch LPs together."""
    size = len(standing.coalition)
    if size == 1:
        return Budget(price_rounds=0, commit_rounds=12, idle_rounds=1, proof_rounds=2)
    proofs = 6 if standing.coalition in market.parts(market.areas) else 2 if coalitions <= _FEW_COALITIONS else 0
    if not with_moves:
        return Budget(price_rounds=6, commit_rounds=60, idle_rounds=12, proof_rounds=proofs)
    if proofs:
        # A round sees a smaller part of a large problem, and a gap of over 1% leaves more to be found.
        stubborn = rows > _LARGE_ROWS and standing.gap > abs(standing.cost) / 100
        return Budget(price_rounds=6, commit_rounds=40, idle_rounds=12 if stubborn else 6, proof_rounds=proofs)
    if coalitions > _MANY_COALITIONS:
        return Budget(price_rounds=2, commit_rounds=2, idle_rounds=1, proof_rounds=0)
    if size == 2:
        return Budget(price_rounds=3, commit_rounds=20, idle_rounds=6, proof_rounds=0)
    return Budget(price_rounds=3, commit_rounds=8, idle_rounds=2 if size == 3 else 1, proof_rounds=0, least_gain=3.0)
