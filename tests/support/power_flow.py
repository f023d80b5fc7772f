"""Checks a cleared day with PYPOWER's DC power flow."""

import numpy as np
from pypower.api import ppoption, rundcpf
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

FLOW_COLUMN = 13


def dc_flows(injection_mw, branches):
    """`injection_mw` is by bus name, and a branch is (from, to, reactance, shift). None if the network is split."""
    index = {bus: n for n, bus in enumerate(injection_mw)}
    ends = np.array([(index[sending], index[receiving]) for sending, receiving, *_ in branches])
    if connected_components(csr_array((np.ones(len(ends)), ends.T), (len(index),) * 2), directed=False)[0] > 1:
        return None
    bus, branch, slack = np.zeros((len(index), 13)), np.zeros((len(ends), 13)), np.zeros((1, 21))
    bus[:, 0], bus[:, 1], bus[:, 2], bus[:, 7], bus[0, 1] = (
        range(len(index)),
        1,
        [-mw for mw in injection_mw.values()],
        1,
        3,
    )
    branch[:, :2], branch[:, [3, 9]], branch[:, 10], slack[0, 7] = ends, [each[2:] for each in branches], 1, 1
    solved, _ = rundcpf(
        {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": slack, "branch": branch}, ppoption(VERBOSE=0, OUT_ALL=0)
    )
    assert abs(solved["gen"][0, 1]) < 1e-3
    return solved["branch"][:, FLOW_COLUMN]


def _injections(data, schedule, t):
    mw = dict(zip(data.buses, -data.load_mw[:, t], strict=True))
    outputs = {name: unit["output_mw"] for name, unit in schedule["units"].items()}
    for assets, series, sign in (
        (data.units, outputs, 1),
        (data.renewables, schedule["renewable_mw"], 1),
        (data.storages, schedule["storage_mw"], 1),
        (data.demands, schedule["demand_mw"], -1),
    ):
        for asset in assets:
            mw[asset.bus] += sign * series[asset.name][t]
    for field, sign in (("shed_mw", 1), ("spill_mw", -1)):
        for bus, values in schedule[field].items():
            mw[bus] += sign * values[t]
    return {(data.name, bus): value for bus, value in mw.items()}


def _branches(data, lost=None):
    return [
        ((data.name, line.from_bus), (data.name, line.to_bus), line.reactance_pu, line.shift_deg)
        for line in data.lines
        if line is not lost
    ]


def check_day(case, day, result, schedules):
    """Returns the number of power flows solved. The arguments are the JSON of `show` and, by area, of `schedule`."""
    inputs, ties, solved = [case.area_day(area, day) for area in case.market.areas], case.market.ties, 0
    alternating = [tie for tie in ties if tie.reactance_pu is not None]
    for t in range(inputs[0].periods):
        own = {bus: mw for data in inputs for bus, mw in _injections(data, schedules[data.name], t).items()}
        with_all_ties = dict(own)
        for tie in ties:
            for end, sign in (((tie.from_area, tie.from_bus), -1), ((tie.to_area, tie.to_bus), 1)):
                with_all_ties[end] += sign * result["ties"][tie.name]["flow_mw"][t]
                own[end] += sign * result["ties"][tie.name]["flow_mw"][t] * (tie not in alternating)
        links = [((tie.from_area, tie.from_bus), (tie.to_area, tie.to_bus), tie.reactance_pu, 0) for tie in alternating]
        flows = dc_flows(own, links + [branch for data in inputs for branch in _branches(data)])
        assert np.allclose(
            flows[: len(links)], [result["ties"][tie.name]["flow_mw"][t] for tie in alternating], atol=1e-3
        )
        assert np.all(
            np.abs(flows)
            <= np.array([each.limit_mw for each in (*alternating, *(line for data in inputs for line in data.lines))])
            + 1e-3
        )
        solved += 1
        for data in inputs if case.market.security == "n-1" else ():
            for lost in data.lines:
                after = dc_flows(
                    {bus: mw for bus, mw in with_all_ties.items() if bus[0] == data.name}, _branches(data, lost)
                )
                assert after is None or np.all(
                    np.abs(after)
                    <= np.array([line.emergency_limit_mw for line in data.lines if line is not lost]) + 1e-3
                )
                solved += after is not None
    return solved
