"""This module reads a PyPSA network's lines, transformers and links."""

import math
from pathlib import Path

import numpy as np

from clearing.case.assets import Line
from clearing.case.importers.pypsa.files import read_table
from clearing.case.importers.pypsa.network import Component, PypsaNetwork
from clearing.case.importers.system import DcLine, System
from clearing.market.arrays import Floats
from clearing.market.network import BASE_MVA

_LEAST_REACTANCE = 1e-8


def bus_of(system: System, component: Component, attribute: str = "bus") -> str:
    """Return the bus that a component's attribute names, or raise `InputError` if there is no such bus."""
    if (bus := component.text(attribute)) not in system.area_of:
        component.fail(attribute, f"there is no bus '{bus[:60]}'")
    return bus


def scale_by_rating(component: Component, rating: str, share: Floats) -> Floats:
    """Return per-unit values times a component's rating, such as `p_nom`. Zero times an infinite rating is zero."""
    return np.where(share == 0, 0.0, component.number(rating, 0.0, unlimited=True)) * share


def apply_p_set(component: Component, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """Return the MW limits `least` and `most`, both fixed at PyPSA's set point `p_set` in periods that have one."""
    fixed = component.series("p_set", math.nan)
    if ((fixed < least - 1e-6) | (fixed > most + 1e-6)).any():
        component.fail("p_set", "is outside the range that p_min_pu and p_max_pu allow")
    return np.where(np.isnan(fixed), least, fixed), np.where(np.isnan(fixed), most, fixed)


class BranchReader:
    """On creation, this adds a PyPSA network's lines, transformers and links to the system being imported."""

    def __init__(self, system: System, network: PypsaNetwork) -> None:
        self._system, self._names = system, set[str]()
        self._buses = {bus.name: bus for bus in network["buses"]}
        self._types = {
            kind: {row.name: row for row in (*read_table(Path(__file__).with_name(f"{kind}.csv")), *network[kind])}
            for kind in ("line_types", "transformer_types")
        }
        for line in filter(self._has_circuits, network["lines"]):
            self._add_line(line)
        for transformer in filter(self._has_circuits, network["transformers"]):
            self._add_transformer(transformer)
        for link in network["links"]:
            self._add_link(link)

    def _has_circuits(self, branch: Component) -> bool:
        """Say whether a PyPSA line or transformer has at least one circuit. If not, report it as dropped.

        No circuits shows as a `num_parallel` of zero or, in a solved network, as the infinite reactance that results.
        """
        if self._find_type(branch):
            is_open = branch.number("num_parallel", 1.0) == 0
        else:
            is_open = math.isinf(branch.number("x", 0.0, unlimited=True))
        if is_open:
            self._system.note("dropped", "a branch with no circuits, which carries nothing", branch.name)
        return not is_open

    def _take_unique_name(self, branch: Component) -> str:
        """Return a unique name for a branch, and mark it as taken. A link `A` becomes `link A` if `A` is already taken.

        PyPSA lets a line, a transformer and a link share a name, and a case does not.
        """
        name = branch.name
        if name in self._names:
            name = f"{branch.kind[:-1]} {name}"
            self._system.note(
                "defaulted", "a transformer or link with another branch's name got its kind in front", name
            )
        self._names.add(name)
        return name

    def _find_type(self, branch: Component) -> Component | None:
        """Return the line or transformer type that a branch names, or None if it names none."""
        types, name = self._types[f"{branch.kind[:-1]}_types"], branch.text("type")
        if name and name not in types:
            branch.fail("type", f"'{name[:60]}' is neither a standard type nor one of the network's own")
        return types.get(name)

    def _add_line(self, line: Component) -> None:
        """Add a line, with its ohms turned into per unit at the first bus's voltage.

        Between DC buses, resistance takes the place of reactance in sharing out the flow.
        """
        bus = self._buses[bus_of(self._system, line, "bus0")]
        is_ac = bus.text("carrier", "AC") == "AC"
        impedance = "x" if is_ac else "r"
        ohms = line.number(impedance, 0.0)
        if standard := self._find_type(line):
            ohms = standard.number(f"{impedance}_per_length", 0.0) * line.number("length", 0.0)
            ohms /= _read_positive(line, "num_parallel")
        limit = scale_by_rating(line, "s_nom", line.series("s_max_pu", 1.0))
        angle = line.number("v_ang_max", math.inf) if is_ac and line.text("carrier", "AC") == "AC" else math.inf
        self._add_branch(line, ohms / _read_positive(bus, "v_nom") ** 2, limit, 0.0, angle)

    def _add_transformer(self, transformer: Component) -> None:
        """Add a PyPSA transformer to the system as an AC line. PyPSA gives its reactance per unit of its own rating.

        If it names a standard transformer type, the reactance, rating, tap ratio and phase shift come from that type.
        """
        rated, reactance, tap = transformer, transformer.number("x", 0.0), transformer.number("tap_ratio", 1.0)
        if standard := self._find_type(transformer):
            rated, squared = standard, standard.number("vsc", 0.0) ** 2 - standard.number("vscr", 0.0) ** 2
            reactance = math.sqrt(max(squared, 0.0)) / 100 / _read_positive(transformer, "num_parallel")
            steps = transformer.number("tap_position", 0.0) - standard.number("tap_neutral", 0.0)
            tap = 1 + steps * standard.number("tap_step", 0.0) / 100
        rating, shift = _read_positive(rated, "s_nom", 0.0), float(rated.series("phase_shift", 0.0)[0])
        limit, angle = rating * transformer.series("s_max_pu", 1.0), transformer.number("v_ang_max", math.inf)
        self._add_branch(transformer, reactance * tap / rating, limit, shift, angle)

    def _add_branch(
        self, branch: Component, reactance_on_1_mva: float, limit: Floats, shift: float, angle: float
    ) -> None:
        """Add a PyPSA line or transformer to the system as an AC line.

        `limit` is its flow limit in MW by period. `shift` is its phase shift, and `angle` its limit on the voltage
        angle difference, both in degrees.
        """
        system, name, reactance = self._system, self._take_unique_name(branch), BASE_MVA * reactance_on_1_mva
        if abs(reactance) < _LEAST_REACTANCE:
            reactance = _LEAST_REACTANCE
            system.note("approximated", f"a reactance of about zero became {reactance:g}", name)
        ends, most = (bus_of(system, branch, "bus0"), bus_of(system, branch, "bus1")), float(limit.max())
        carriers = {self._buses[bus].text("carrier", "AC") for bus in ends}
        if carriers != {"AC"} and ("AC" in carriers or branch.kind == "transformers"):
            text = "a transformer, or a line from an AC bus, to one that is not AC keeps its x, where PyPSA may take r"
            system.note("approximated", text, name)
        if not system.add_line(Line(name, *ends, reactance, most, most, shift), -angle, angle, limit):
            branch.fail("v_ang_max", "no flow is within both this and s_nom")

    def _add_link(self, link: Component) -> None:
        """Add a PyPSA link to the imported system as a DC line."""
        ranges = (
            scale_by_rating(link, "p_nom", link.series("p_min_pu", 0.0)),
            scale_by_rating(link, "p_nom", link.series("p_max_pu", 1.0)),
        )
        least, most = apply_p_set(link, *ranges)
        if (least > most).any() or np.isposinf(least).any() or np.isneginf(most).any():
            link.fail("p_min_pu", "leaves no flow that p_max_pu allows")
        ends = bus_of(self._system, link, "bus0"), bus_of(self._system, link, "bus1")
        loss, cost = 1 - float(link.series("efficiency", 1.0)[0]), float(link.series("marginal_cost", 0.0)[0])
        flow = link.series("p0", 0.0)
        self._system.add_dc_line(DcLine(self._take_unique_name(link), *ends, least, most, round(loss, 12), cost, flow))


def _read_positive(component: Component, attribute: str, default: float = 1.0) -> float:
    """Return a component's attribute as a number, or raise `InputError` unless it is above zero."""
    if (value := component.number(attribute, default)) < 1e-9:
        component.fail(attribute, f"is {value:g}, and must be above zero")
    return value
