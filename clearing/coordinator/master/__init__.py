"""Builds the master problem, which picks one UC solution for each area of a coalition and dispatches them jointly.

That is the paper's (13). Start with `base.py`, which has what both forms share. `joined.py` merges the areas' networks
into one, and `exchange.py` links the areas only at their ties. `blocks.py` has each area's part.
"""

from collections.abc import Mapping
from datetime import date

from clearing.coordinator.master.base import Master
from clearing.coordinator.master.blocks import Block, SolutionBlock
from clearing.coordinator.master.exchange import ExchangeMaster
from clearing.coordinator.master.joined import JoinedMaster
from clearing.market.network import Monitored
from clearing.market.rules import Market

__all__ = ["Master", "master_for"]


def master_for(market: Market, day: date, blocks: Mapping[str, Block], ties: Monitored = Monitored()) -> Master:
    """Build the master problem that picks one commitment for each area and dispatches the areas jointly.

    `blocks` has the commitments that each area submitted. If all areas disclose their networks, the model merges those
    networks and starts with the AC tie limits in `ties`.
    """
    shown = {area: block for area, block in blocks.items() if isinstance(block, SolutionBlock)}
    return JoinedMaster(market, day, shown, ties) if len(shown) == len(blocks) else ExchangeMaster(market, day, blocks)
