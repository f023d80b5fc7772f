"""Networks of two buses, whose flows can be worked out analytically."""

from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from tests.support.markets import one_unit_area, settings, tie


def line(name, ends, limit=None, reactance=0.1, emergency=None):
    own = {"reactance_pu": reactance, "limit_mw": limit, "emergency_limit_mw": emergency}
    return {"line": name, "from_bus": ends[0], "to_bus": ends[1], **own}


def two_buses(lines, load=150, dear=None):
    """A unit at 10 on bus 1 and the load on bus 2, with a unit at `dear` beside it."""
    area = one_unit_area(10, [load], most=300)
    area |= {"buses": [{"bus": "1", "load_share": 0}, {"bus": "2", "load_share": 1}], "lines": lines}
    if dear:
        other = one_unit_area(dear, [load], "local", 300)
        area["units"].append(other["units"][0] | {"bus": "2"})
        area["costs"] += other["costs"]
    return area


def parallel_paths(security):
    """150 MW cross a's two lines (0.1 together) or go round through b (0.05 + 0.1 + 0.05), which takes a third."""
    through = {
        "buses": [{"bus": "1", "load_share": 0}, {"bus": "2", "load_share": 1}],
        "lines": [line(name, "12", 26, 0.2, 51) for name in ("M1", "M2")],
        "series": one_unit_area(0, [0])["series"],
    }
    areas = {"a": two_buses([line(name, "12", 100, 0.2, 150) for name in ("L1", "L2")]), "b": through}
    ties = [tie("weak", "a", "b", 52, ("1", "1"), 0.05), tie("strong", "a", "b", 500, ("2", "2"), 0.05)]
    return read_case(Tables(settings(horizon_hours=1, security=security), ties, areas))
