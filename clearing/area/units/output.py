"""Works out a unit's cost less revenue, at given energy and reserve prices, over each interval on or off."""

from functools import lru_cache

import numpy as np

from clearing.area.model.reserves import ReserveOfferTables
from clearing.area.model.scuc import Scuc
from clearing.market.arrays import Bools, Floats
from clearing.market.physics.power_flow import AREAS_KEPT


class RunCosts:
    """This computes each unit's cost less revenue, at given prices, for every possible on or off interval.

    Start-up costs are not included.
    """

    def __init__(self, scuc: Scuc) -> None:
        self._scuc, fleet, offers = scuc, scuc.fleet, scuc.offers
        ramps_bind = (np.minimum(fleet.ramps.up_mw, fleet.ramps.down_mw) < fleet.range_mw).any(axis=1)
        within_ramps = np.array([product.within_ramps for product in scuc.data.reserves], bool)
        self.exact: Bools = ~(scuc.reserves.online_offers.most_mw[within_ramps].any(axis=(0, 2)) & ramps_bind)
        """This marks the units whose cost less revenue this class computes exactly, so that it is valid in a bound.

        The others offer reserve that counts against a ramp limit, and their costs here are only a heuristic guide.
        """
        self._curve = _corners(offers.width_mw, offers.marginal_cost, scuc.data.periods)
        self._curve[:, :, 1] += offers.no_load_cost[..., None]
        for unit, period in np.argwhere(np.broadcast_to(offers.falls.any(axis=0), self._curve.shape[:2])):
            self._curve[unit, period] = _convex_envelope(self._curve[unit, period])

    def on_run_costs(self, energy_price: Floats, spinning_price: Floats, product_prices: Floats) -> Floats:
        """Return each unit's least cost, net of revenue at the given prices, for every possible unbroken run.

        Entry [u, a, b] is for unit u running in periods a to b - 1. Non-convex cost curves are replaced by their convex
        envelopes. `energy_price` is units by periods, and `product_prices` is reserve products by periods.
        """
        from clearing.area.units.piecewise import RunLimits, cost_all_runs  # importing numba takes half a second

        scuc, fleet, availability = self._scuc, self._scuc.fleet, self._scuc.availability
        output_cost = self._curve.copy()
        output_cost[:, :, 1] -= energy_price[..., None] * (fleet.min_mw[..., None] + output_cost[:, :, 0])
        room, floor, up = availability.room_mw, availability.floor_mw, scuc.reserves.is_upward
        upward_value = _reserve_profit(scuc.reserves.online_offers, up, product_prices, room)
        downward_cost = _reserve_profit(scuc.reserves.online_offers, ~up, product_prices, room - floor)
        downward_cost[:, :, 0] += floor[..., None]
        downward_cost[:, :, 1] *= -1
        ramps, stops_freely = fleet.ramps, scuc.thermal.planned_stop < 0
        stop_mw, with_reserve_mw = (np.roll(mw, -1, axis=1) for mw in (ramps.stop_mw, ramps.stop_with_reserve_mw))
        unlimited = availability.gives_way | (fleet.range_mw == 0)
        tables = RunLimits(
            ramp_up=ramps.up_mw,
            ramp_down=np.where(unlimited, np.maximum(fleet.range_mw, fleet.initial_mw), ramps.down_mw),
            initial=np.where(fleet.was_on, fleet.initial_mw, np.nan)[:, 0],
            spinning=scuc.thermal.most_reserve_mw,
            room=room,
            start_with_spinning=np.maximum(ramps.start_mw, 0),
            start_with_products=np.maximum(ramps.startup_limit_mw, 0),
            stop=np.where(stops_freely | (stop_mw >= fleet.range_mw), np.inf, np.maximum(stop_mw, 0)),
            stop_with_reserve=np.where(stops_freely, np.inf, np.maximum(with_reserve_mw, 0)),
        )
        limits = RunLimits(*(np.array(table, np.float64, order="C") for table in tables))  # one compiled signature
        return cost_all_runs(limits, output_cost, downward_cost, upward_value, np.array(spinning_price))

    def off_run_costs(self, product_prices: Floats) -> Floats | float:
        """Return each unit's cost of staying off over each time interval: minus its profit from offline reserve.

        Entry [u, s, e] is for unit u being off in periods s to e - 1. If no unit offers offline reserve, return 0.
        """
        fleet, reserves = self._scuc.fleet, self._scuc.reserves
        if not reserves.offline_offers.most_mw.any():
            return 0.0
        every_product = np.ones(len(product_prices), bool)
        earned = _reserve_profit(reserves.offline_offers, every_product, product_prices, reserves.start_mw)[:, :, 1, -1]
        so_far, edge = np.pad(np.cumsum(earned, axis=1), ((0, 0), (1, 0))), np.arange(earned.shape[1] + 1)
        ready = np.minimum(edge + fleet.restart_wait * (fleet.was_on | (edge > 0)), edge[-1])
        return -np.maximum(so_far[:, None, :] - np.take_along_axis(so_far, ready, axis=1)[:, :, None], 0.0)


@lru_cache(maxsize=AREAS_KEPT)
def run_costs(scuc: Scuc) -> RunCosts:
    """Return an area's cached calculator of what each unit would lose or earn at given prices.

    It covers any interval of periods in which the unit stays on or stays off.
    """
    return RunCosts(scuc)


def _corners(widths: Floats, slopes: Floats, periods: int) -> Floats:
    """Return the breakpoints of piecewise-linear functions from (0, 0), given their segments' widths and slopes.

    The inputs are segments by units by periods. The result is indexed by unit, period, (MW, value) and breakpoint.
    """
    corners = np.zeros((widths.shape[1], periods, 2, len(widths) + 1))
    corners[:, :, :, 1:] = np.cumsum([widths, widths * slopes], axis=1).transpose(2, 3, 0, 1)
    return corners


def _convex_envelope(corners: Floats) -> Floats:
    """Return the lower convex envelope of a piecewise-linear cost curve, given as a row of MW above a row of costs."""
    mw, cost = corners
    left, right = np.nonzero(mw[:, None] < mw)
    share = (mw[:, None] - mw[left]) / (mw[right] - mw[left])
    chords = np.where((share >= 0) & (share <= 1), cost[left] + share * (cost[right] - cost[left]), np.inf)
    return np.array([mw, chords.min(axis=1)])


def _reserve_profit(offers: ReserveOfferTables, products: Bools, prices: Floats, room_mw: Floats) -> Floats:
    """Return each unit's greatest profit from selling reserve, as a function of the MW that it sets aside.

    The function is piecewise linear from 0 to `room_mw`, and is given as breakpoints for each unit and period. The mask
    `products` selects the reserve products that count.
    """
    # The limits on response time are nested, so it is best to fill the products in the order of their margins.
    if not products.any():
        return _corners(room_mw[None], np.zeros(1), room_mw.shape[1])
    margins = (prices[:, None, :] - offers.price)[products]
    most, limits = offers.most_mw[products], [(within[products], mw) for within, mw in offers.response_limits]
    left, limits_left = room_mw, [mw for _, mw in limits]
    widths, slopes = np.zeros((2, len(margins) + 1, *room_mw.shape))
    for rank, product in enumerate(np.argsort(-margins, axis=0, kind="stable")):
        slopes[rank] = np.take_along_axis(margins, product[None], axis=0)[0]
        held = np.minimum(np.take_along_axis(most, product[None], axis=0)[0], left) * (slopes[rank] > 0)
        for (within, _), mw in zip(limits, limits_left, strict=True):
            held = np.where(within[product], np.minimum(held, mw), held)
        limits_left = [mw - held * within[product] for (within, _), mw in zip(limits, limits_left, strict=True)]
        widths[rank], left = held, left - held
    widths[-1] = left
    return _corners(widths, slopes, room_mw.shape[1])
