"""This module sorts a system's lines into those inside an area and the ties between areas."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np

from clearing.case.assets import Line
from clearing.case.importers.rows import Row, asset_row, nonzero_cells
from clearing.case.importers.system import DcLine, System
from clearing.market.arrays import Floats
from clearing.market.interfaces import Interface
from clearing.market.network import BASE_MVA

_PROBE_SHARE = 0.01
"""A line whose flow limit differs by direction is split into two parallel circuits, one with this share of the flow.

That small circuit carries the limit.
"""


class Borders:
    """On creation, this turns an imported system's lines into table rows, as internal lines or as ties between areas.

    Internal lines go into `tables`, which holds rows by area and table name. The ties' rows go into `ties`, and their
    time series into `series`. With `controllable`, AC ties are modelled with a freely chosen flow, like DC lines.
    """

    def __init__(self, system: System, tables: dict[str, dict[str, list[Row]]], controllable: bool) -> None:
        self._system, self._tables = system, tables
        self.ties: list[Row] = []
        self.series: dict[str, Floats] = {}
        for line in system.lines:
            if self._is_internal(line):
                self._add_line(line, system.flow_ranges.get(line.name))
            else:
                self._add_ac_tie(line, controllable)
        for dc_line in system.dc_lines:
            if self._is_internal(dc_line):
                self._add_link(dc_line)
            else:
                losses = nonzero_cells(loss_share=dc_line.loss_share, cost_per_mwh=dc_line.cost_per_mwh)
                self.ties.append(self._build_tie_row(dc_line, dc_line.least_mw, dc_line.most_mw) | losses)
        self.over_ties: dict[str, list[Row]] = defaultdict(list)
        """This holds, by table name, the rows that describe the interfaces (limits on sums of flows) over tie lines."""
        for interface in system.interfaces:
            self._add_interface(interface)

    def _add_interface(self, interface: Interface) -> None:
        """Add the table rows of an interface (a limit on a sum of line flows).

        They go to an area's tables if all the lines are inside that area, and to the market's if all are tie lines.
        An interface that is neither is dropped, with a note in the import's report.
        """
        system, lines = self._system, {line.name: line for line in self._system.lines}
        own = [lines[member.name] for member in interface.members]
        if len(areas := {system.area_of[line.from_bus] if self._is_internal(line) else None for line in own}) > 1:
            text = "an interface that mixes ties and lines, or the lines of several areas, which --one-area would keep"
            system.note("dropped", text, interface.name)
            return
        tables = self.over_ties if (area := areas.pop()) is None else self._tables[area]
        limits = {"limit_mw": interface.limit_mw, "reverse_limit_mw": interface.reverse_limit_mw}
        tables["interfaces"].append(
            {"interface": interface.name} | {name: "inf" if mw == math.inf else mw for name, mw in limits.items()}
        )
        for member in interface.members:
            circuits = [
                member.name,
                *[f"{member.name}-angle"] * (area is not None and member.name in system.flow_ranges),
            ]
            cells = {"interface": interface.name, "coefficient": member.coefficient}
            tables["interface_members"] += [cells | {"asset": name} for name in circuits]

    def _is_internal(self, line: Line | DcLine) -> bool:
        return self._system.area_of[line.from_bus] == self._system.area_of[line.to_bus]

    def _tables_of_line(self, line: Line | DcLine) -> dict[str, list[Row]]:
        """Return the case's input tables, as built so far, for the area that holds the line's from-bus."""
        return self._tables[self._system.area_of[line.from_bus]]

    @cached_property
    def _ample_mw(self) -> int:
        """This is a number of MW above any flow that the system could carry, for use in place of an infinite limit."""
        loads = sum(np.abs(load).max() for load in self._system.load_mw.values())
        demands = sum(mw.max() for _, column, mw in self._system.series if column.endswith(".demand_mw"))
        stores = sum(store.charge_mw for store in self._system.storages)
        return math.ceil(2 * loads + sum(unit.max_mw for unit in self._system.units) + demands + stores)

    def _cap_infinite_limits(self, kind: str, name: str, mw: Floats) -> Floats:
        """Return the limits `mw` with each infinite one replaced by more MW than the system could ever move.

        The change is noted in the import's report, for the asset of this `kind` and `name`.
        """
        if np.isinf(mw).any():
            text = f"a {kind} with no limit got {self._ample_mw} MW, more than the system can move"
            self._system.note("defaulted", text, name)
        return np.where(np.isinf(mw), np.sign(mw) * self._ample_mw, mw) + 0.0

    def _add_line(self, line: Line, flow_range: tuple[float, float] | None = None) -> None:
        """Add an AC line to its area's tables. `flow_range` is its (least, most) MW if limits differ by direction."""
        if flow_range:
            self._add_asymmetric_line(
                line, *self._cap_infinite_limits("line", line.name, np.array(flow_range)).tolist()
            )
            return
        unlimited = math.isinf(line.emergency_limit_mw) and math.isfinite(line.limit_mw)
        self._tables_of_line(line)["lines"].append(
            asset_row("line", line) | ({"emergency_limit_mw": "inf"} if unlimited else {})
        )
        if (limit := self._system.line_limits.get(line.name)) is not None:
            self._system.add_series(
                line.from_bus, f"{line.name}.limit_mw", self._cap_infinite_limits("line", line.name, limit)
            )

    def _add_asymmetric_line(self, line: Line, least: float, most: float) -> None:
        """Add an AC line whose flow limits differ by direction, from `least` to `most` MW.

        The case format allows only symmetric limits, so the line becomes two parallel circuits. The high-reactance
        circuit carries the limit, with a phase shift that centres its range on zero. The other is unlimited, with a
        shift that cancels the first. Together they carry the same flow as the original line.
        """
        middle_deg = math.degrees((least + most) / 2 * line.reactance_pu / BASE_MVA)
        share, rest = _PROBE_SHARE, 1 - _PROBE_SHARE
        main = replace(line, reactance_pu=line.reactance_pu / rest, limit_mw=math.inf)
        self._add_line(replace(main, shift_deg=line.shift_deg - middle_deg * share / rest))
        thin = replace(main, name=f"{line.name}-angle", reactance_pu=line.reactance_pu / share)
        limit, shift = share * (most - least) / 2, line.shift_deg + middle_deg
        self._add_line(replace(thin, limit_mw=limit, emergency_limit_mw=math.inf, shift_deg=shift))
        text = f"uneven angle limits are held by a parallel line NAME-angle, which takes {share:.0%} of the flow"
        self._system.note("approximated", text, line.name)

    def _add_link(self, line: DcLine) -> None:
        """Add a DC line that lies inside one area to that area's table of DC links.

        Limits that vary over time are added to the area's time series.
        """
        limits = [self._cap_infinite_limits("DC line", line.name, mw) for mw in (line.most_mw, -line.least_mw)]
        forward, backward = (float(mw.max()) for mw in limits)
        for quantity, mw in zip(("limit_mw", "reverse_limit_mw"), limits, strict=True):
            self._system.add_series_where_different(line.from_bus, f"{line.name}.{quantity}", mw, float(mw.max()))
        ends = {"link": line.name, "from_bus": line.from_bus, "to_bus": line.to_bus}
        losses = nonzero_cells(loss_share=line.loss_share, cost_per_mwh=line.cost_per_mwh)
        self._tables_of_line(line)["links"].append(ends | {"limit_mw": forward, "reverse_limit_mw": backward} | losses)

    def _add_ac_tie(self, line: Line, controllable: bool) -> None:
        """Add an AC line between two areas to the ties, as a controllable tie if `controllable` is true."""
        system, flow_range = self._system, self._system.flow_ranges.get(line.name)
        most = system.line_limits.get(line.name, system.constant_series(flow_range[1] if flow_range else line.limit_mw))
        least = system.constant_series(flow_range[0]) if flow_range else -most
        forced = least[0] > 0 or most[0] < 0
        if controllable:
            system.note("approximated", "a line between areas was made controllable", line.name)
        elif line.shift_deg or forced:  # a tie can have neither, so they go on a line to a new bus halfway along
            halfway, line = f"{line.name}-shifter", replace(line, reactance_pu=line.reactance_pu / 2)
            system.area_of[halfway] = system.area_of[line.from_bus]
            first_half = Line(halfway, line.from_bus, halfway, line.reactance_pu, shift_deg=line.shift_deg)
            self._add_line(first_half, flow_range if forced else None)
            line = replace(line, from_bus=halfway)
        if system.security == "n-1" or (system.security == "n-1-joint" and controllable):
            system.note("dropped", "the outage and the emergency limit of a line that became a tie", line.name)
        tie = self._build_tie_row(line, np.minimum(least, 0), np.maximum(most, 0))
        if system.security == "n-1-joint" and not controllable and line.emergency_limit_mw != line.limit_mw:
            tie["emergency_limit_mw"] = float(
                self._cap_infinite_limits("tie", line.name, np.array(line.emergency_limit_mw))
            )
        self.ties.append(tie | {"reactance_pu": None if controllable else line.reactance_pu})

    def _build_tie_row(self, line: Line | DcLine, least: Floats, most: Floats) -> Row:
        """Return a line's row of `ties.csv`, given its `least` and `most` flow in MW by period.

        If its limits or its contracted flow vary, they are also added to the ties' time series.
        """
        system = self._system
        least, most = (self._cap_infinite_limits("tie", line.name, mw) for mw in (least, most))
        row: Row = {"tie": line.name}
        for end, bus in (("from", line.from_bus), ("to", line.to_bus)):
            row |= {f"{end}_area": system.area_of[bus], f"{end}_bus": bus}
        columns = {"limit_mw": most} | ({} if np.array_equal(most, -least) else {"reverse_limit_mw": np.abs(least)})
        if (base := system.base_mw.get(line.name)) is not None:
            columns["base_mw"] = np.clip(base, least, most)
            if np.abs(columns["base_mw"] - base).max() > 1e-6:
                text = "the source's dispatch overloads a tie, whose base schedule was cut to its limit"
                system.note("approximated", text, line.name)
        for name, values in columns.items():
            if np.ptp(values) or (name == "base_mw" and any(map(np.ptp, columns.values()))):
                self.series[f"{line.name}.{name}"] = values
            if name != "base_mw" or f"{line.name}.{name}" not in self.series:
                row[name] = float(values.max())
        return row
