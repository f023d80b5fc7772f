"""Models the continuous side of the thermal units: output above minimum, its cost, ramps and spinning reserve."""

import numpy as np
from numpy.typing import ArrayLike

from clearing.area.model.availability import UnitAvailability
from clearing.area.model.commitment import CommitmentColumns, shift_periods
from clearing.area.model.fleet import Fleet
from clearing.area.model.offers import Offers
from clearing.market.arrays import Floats, Ints
from clearing.solver import Builder


class ThermalColumns:
    """This adds thermal units' output and spinning reserve to a MIP, with their cost curves and ramp limits.

    The variables' indices are arrays of units by periods. Cost curve variables have an extra first axis for the
    segments.
    """

    def __init__(
        self,
        model: Builder,
        fleet: Fleet,
        offers: Offers,
        availability: UnitAvailability,
        commitment: CommitmentColumns,
        useful_reserve_mw: Floats,
    ) -> None:
        self._model, self._fleet, self._offers, self._x = model, fleet, offers, commitment
        self._availability = availability
        shape, pieces = commitment.on.shape, (len(offers.width_mw), *commitment.on.shape)
        self._flexible = fleet.range_mw > 0
        self.planned_stop = shift_periods(np.where(availability.gives_way, -1, commitment.stop), -1)
        """This gives, by unit and period, the index of the variable for shutting down in the next period.

        It is -1 where an outage or a derate waives the shut-down and ramp-down limits.
        """
        self.stop_cut_mw = np.maximum(availability.room_mw - np.roll(fleet.ramps.stop_with_reserve_mw, -1, axis=1), 0)
        """This is how far the shut-down limit lowers a unit's maximum output if it stops in the next period, in MW."""
        # All output pays the first segment's marginal cost. Only later segments need variables, to pay the difference.
        later = (np.arange(pieces[0]) > 0)[:, None, None] & (offers.width_mw > 0)
        self.output = model.columns(shape, cost=offers.marginal_cost[0], where=self._flexible)
        self.reserve = model.columns(shape, where=self._flexible & (useful_reserve_mw > 0))
        self.most_reserve_mw: Floats = np.minimum(useful_reserve_mw, fleet.range_mw)
        self.segment = model.columns(pieces, cost=offers.marginal_cost - offers.marginal_cost[0], where=later)
        self.past = model.columns(pieces, 0, 1, integer=True, where=offers.falls.any(axis=2, keepdims=True))
        self._add_capacity_rows()
        self._add_cost_curve_rows()
        self._add_ramp_rows()
        floor = availability.floor_mw
        model.rows([(1, self.output), (-floor, commitment.on)], lower=0, where=floor > 0)
        capped = (self.reserve >= 0) & (self.most_reserve_mw < fleet.range_mw)
        model.rows([(1, self.reserve), (-self.most_reserve_mw, commitment.on)], upper=0, where=capped)

    def _add_capacity_rows(self) -> None:
        """Add constraints that keep each unit's output plus spinning reserve under its maximum.

        The start-up, ramp and shut-down limits lower that maximum just after a start and just before a stop.
        """
        fleet, x, room = self._fleet, self._x, self._availability.room_mw
        loaded: list[tuple[ArrayLike, Ints]] = [(1.0, self.output), (1.0, self.reserve), (-room, x.on)]
        start_cut, stop_cut = np.maximum(room - fleet.ramps.start_mw, 0), self.stop_cut_mw
        brief = fleet.min_up == 1  # may start and stop around a single period, and must not lose both cuts then
        surely_on = np.minimum(fleet.min_up - 2, self._availability.since_give_way)
        climb = [
            (
                np.maximum(room - fleet.start_mw - lag * fleet.ramp_up_mw, 0) * (lag <= surely_on),
                shift_periods(x.start, lag),
            )
            for lag in range(1, min(fleet.min_up.max(initial=1) - 1, x.on.shape[1]))
        ]
        after_start = np.where(brief, np.maximum(stop_cut - start_cut, 0), stop_cut)
        self._model.rows(
            [*loaded, (start_cut, x.start), *climb, (after_start, self.planned_stop)], upper=0, where=self._flexible
        )
        before_stop = [(stop_cut, self.planned_stop), (np.maximum(start_cut - stop_cut, 0), x.start)]
        self._model.rows([*loaded, *before_stop], upper=0, where=brief & (start_cut > 0) & (stop_cut > 0))

    def _add_cost_curve_rows(self) -> None:
        """Add constraints that limit the output in each segment of a unit's cost curve to the segment's width.

        Where the marginal cost falls, a segment opens only once all before it are full.
        """
        fleet, offers, x = self._fleet, self._offers, self._x
        curved = (offers.width_mw > 0).sum(axis=0) > 1
        past = np.where(offers.falls, self.past, -1)
        gate, convex = x.on, np.ones_like(curved)
        for k, (width, start) in enumerate(zip(offers.width_mw, offers.segment_start_mw, strict=True)):
            filled = [(1.0, self.segment[k])] if k else [(1.0, self.output), (-1.0, self.segment)]
            gate, convex = np.where(offers.falls[k], past[k], gate), convex & ~offers.falls[k]
            start_cut = (width - np.clip(fleet.start_mw - start, 0, width)) * convex
            stop_cut = (width - np.clip(fleet.stop_mw - start, 0, width)) * convex
            stop_cut = np.where(fleet.min_up == 1, np.maximum(stop_cut - start_cut, 0), stop_cut)
            room = [(-width, gate), (start_cut, x.start), (stop_cut, self.planned_stop)]
            self._model.rows([*filled, *room], upper=0, where=curved & (width > 0))
            next_fall = np.full_like(x.on, -1)
            for later in past[:k:-1]:
                next_fall = np.where(later >= 0, later, next_fall)
            self._model.rows([*filled, (-width, next_fall)], lower=0, where=next_fall >= 0)

    def _add_ramp_rows(self) -> None:
        """Add each unit's ramp-up and ramp-down constraints, except where its maximum output already implies them."""
        fleet, x = self._fleet, self._x
        first = np.arange(x.on.shape[1]) == 0
        before, up, down = shift_periods(self.output), fleet.ramps.up_mw, fleet.ramps.down_mw
        self._model.rows(
            [(1, self.output), (1, self.reserve), (-1, before), (-up, x.on), (up - fleet.ramps.start_mw, x.start)],
            upper=first * fleet.initial_mw,
            where=up < fleet.range_mw,
        )
        limited = self._flexible & ~self._availability.gives_way
        self._model.rows(
            [(-1, self.output), (1, before), (-down, shift_periods(x.on)), (down - fleet.ramps.stop_mw, x.stop)],
            upper=first * (down * fleet.was_on - fleet.initial_mw),
            where=limited & (down < np.where(first, fleet.initial_mw, fleet.range_mw)),
        )
