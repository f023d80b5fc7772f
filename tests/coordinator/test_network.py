"""Ties and lines that change with time, base schedules, losses and charges, in every form of submission.

Unless a case says otherwise, area a makes power at 10 for a load of 20 MW, and area b at 40 for a load of 50 MW.
"""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from clearing import Ledger, Options
from clearing.area.bidder import Bidder, answer_signal
from clearing.area.exact.algorithm import complete_set
from clearing.area.exact.curve import value_curve
from clearing.baselines.admm import admm_aop
from clearing.baselines.joint import solve_centralized, solve_islanded
from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from clearing.coordinator import gate
from clearing.market.errors import InputError, SolveError
from clearing.market.options import InProcess, SolveContext
from clearing.market.validation import check_submission
from clearing.solver import SolveLimits
from tests.support.markets import DAY, one_unit_area, series, settings, tie, with_a_ramp

FORMS = {"moves": Options(), "whole": Options(moves=False), "direct": Options(direct=("b",))}


def hour(n):
    return datetime(2026, 3, 2) + timedelta(hours=n - 1)


def out(asset, first, last=None):
    return {"asset": asset, "from": hour(first), "to": hour((last or first) + 1)}


def line(name, limit=None):
    return {"line": name, "from_bus": "1", "to_bus": "2", "reactance_pu": 0.1, "limit_mw": limit}


def market(ties, hours=1, a=None, b=None, tie_series=(), tie_outages=(), **more):
    areas = {"a": one_unit_area(10, [20] * hours) | (a or {}), "b": one_unit_area(40, [50] * hours) | (b or {})}
    return read_case(Tables(settings(horizon_hours=hours, **more), ties, areas, list(tie_series), list(tie_outages)))


def behind_lines(lines, outages, hours):
    """Area b, with its load and its unit at a second bus."""
    area = one_unit_area(40, [50] * hours)
    buses = [{"bus": "1", "load_share": 0}, {"bus": "2", "load_share": 1}]
    return {"buses": buses, "units": [area["units"][0] | {"bus": "2"}], "lines": lines, "outages": outages}


def contract():
    """Alone, a sends 10 MW, b gets 9, and each pays 20 of the charge. Together 30 are sent and 27 arrive."""
    case = market([tie("T", "a", "b") | {"base_mw": 10, "loss_share": 0.1, "cost_per_mwh": 4}])
    return case, 500 + 23 * 40 + 120, (300 + 20, 41 * 40 + 20), {"T": [30]}


def limits_by_hour():
    """The tie is written against the flow, so its reverse limit binds. In hour 3 it is out, and its contract lapses."""
    ties = [tie("T", "b", "a", limit=0) | {"reverse_limit_mw": 30, "base_mw": -5}]
    case = market(ties, 3, tie_series=[{"time": hour(2), "T.reverse_limit_mw": 10}], tie_outages=[out("T", 3)])
    return case, 1300 + 1900 + 2200, (250 + 250 + 200, 1800 + 1800 + 2000), {"T": [-30, -10, 0]}


def surplus():
    """Each area spills 5 MW at 1,000. Sending 5 MW burns 0.5 of them. Sending 15 each way would burn 3."""
    a, b = (
        {"renewables": [{"plant": "w", "bus": "1"}], "series": series([load], **{"w.min_mw": [mw], "w.max_mw": [mw]})}
        for load, mw in ((20, 25), (50, 55))
    )
    return market([tie("T", "a", "b") | {"loss_share": 0.1}], a=a, b=b), 9500, (5000, 5000), {}


def ac_tie_out():
    """Twin ties share the flow until the small one is out. The large one charges 5."""
    ties = [tie("L", "a", "b", 100, reactance=0.1) | {"cost_per_mwh": 5}, tie("S", "a", "b", 10, reactance=0.1)]
    case = market(ties, 2, tie_outages=[out("S", 2)])
    return case, (400 + 1200 + 50) + (700 + 250), (400, 4000), {"L": [10, 50], "S": [10, 0]}


def ends_parted():
    """A third of the import goes round by b's line, until that is out and leaves the far tie with nowhere to go."""
    ties = [tie("far", "a", "b", 100, reactance=0.1), tie("near", "a", "b", 20, ("1", "2"), 0.1)]
    case = market(ties, 2, b=behind_lines([line("x")], [out("x", 2)], 2))
    return case, 1300 + 1600, (400, 4000), {"far": [10, 0], "near": [20, 20]}


def secure_lines():
    """Three lines of 20 MW are secure up to 40 MW, and two up to 20. The last is a bridge, whose loss is skipped."""
    b = behind_lines([line(name, 20) for name in "xyz"], [out("x", 2, 3), out("y", 3)], 3)
    return (
        market([tie("T", "a", "b", 100)], 3, b=b, security="n-1"),
        1000 + 1600 + 1600,
        (600, 6000),
        {"T": [40, 20, 20]},
    )


def lookahead():
    """After the day the AC tie carries its contract of 10 MW: for two hours in a, and for b's one hour of data."""
    ties = [tie("T", "a", "b", reactance=0.1) | {"base_mw": 10, "cost_per_mwh": 4}]
    case = market(ties, a={"series": series([20] * 3)}, b={"series": series([50] * 2)}, lookahead_hours=2)
    return case, 1300 + 120 + 2 * 320 + 1620, (3 * 320, 2 * 1620), {"T": [30]}


CASES = [contract, limits_by_hour, surplus, ac_tie_out, ends_parted, secure_lines, lookahead]


def inputs_of(case):
    return {area: case.area_day(area, DAY) for area in case.market.areas}


def alone(case, area):
    return answer_signal([Bidder.open(case.area_day(area, DAY))], None, SolveContext())[0]


@pytest.mark.parametrize(
    ("worked_out", "form"),
    [
        *((each, "moves") for each in CASES),
        *((each, "whole") for each in (contract, ac_tie_out, ends_parted, lookahead)),
        *((each, "direct") for each in (contract, ac_tie_out, secure_lines, lookahead)),
    ],
)
def test_each_form_settles_at_the_costs_worked_out(worked_out, form):
    case, cost, standalone, flows = worked_out()
    (result,) = Ledger().run(case, DAY, options=FORMS[form])
    assert result.total_cost == pytest.approx(cost, abs=0.011)
    assert result.areas.standalone_cost.tolist() == pytest.approx(standalone, abs=0.011)
    for name, flow in flows.items():
        assert result.flows[name].tolist() == pytest.approx(flow, abs=1e-4)
    if worked_out is not surplus:  # the one case that is not convex
        assert result.lower_bound == pytest.approx(cost, rel=1e-3)
    assert not [warning for warning in result.warnings if "bounds submitted" in warning]
    assert Ledger().audit(case=case, resolve=True).findings == []


@pytest.mark.parametrize("worked_out", CASES)
def test_the_baselines_reach_the_same_costs(worked_out):
    case, cost, standalone, flows = worked_out()
    inputs = inputs_of(case)
    joint = solve_centralized(inputs, SolveLimits())
    assert (joint.cost, solve_islanded(inputs, SolveLimits()).cost) == pytest.approx((cost, sum(standalone)))
    for name, flow in flows.items():
        assert joint.flow_mw[name] == pytest.approx(flow, abs=1e-4)


@pytest.mark.parametrize("worked_out", [contract, limits_by_hour, surplus, ac_tie_out, lookahead])
def test_admm_comes_near_them(worked_out):
    case, cost, _, _ = worked_out()
    assert admm_aop(inputs_of(case), SolveLimits(), InProcess()).cost == pytest.approx(cost, rel=0.01)


def test_each_end_bears_half_of_a_charge_and_its_own_lookahead():
    (result,) = Ledger().run(lookahead()[0], DAY)
    assert result.areas.cost.tolist() == [500 + 60 + 640, 800 + 60 + 1620]
    assert [area["lookahead_cost"] for area in result.to_dict()["areas"].values()] == [640, 1620]


def test_shedding_in_the_lookahead_is_a_cost_but_not_the_days():
    """After the day b is alone with 120 MW of load and a unit of 100 MW."""
    case = market(
        [tie("T", "a", "b")], a={"series": series([20] * 2)}, b={"series": series([50, 120])}, lookahead_hours=1
    )
    (result,) = Ledger().run(case, DAY)
    assert result.total_cost == 1300 + 200 + 4000 + 20 * 5000
    assert [each for each in result.warnings if "sheds" in each] == [
        "area b sheds 20 MWh of load at bus 1 in its plan for the look-ahead, "
        "where its ties are at their base schedules"
    ]
    assert Ledger().status().shed_mwh.tolist() == [0]


@pytest.mark.slow
def test_a_cascade_keeps_the_next_days_lookahead_when_the_case_has_lost_it():
    """An hour of trade costs 1,300, one of look-ahead 1,900, and hour 50, in which the tie is out, 2,200."""

    def case(loads):
        areas = {"a": one_unit_area(10, loads), "b": one_unit_area(40, [50] * len(loads))}
        ties = [tie("T", "a", "b") | {"base_mw": 10}]
        return read_case(with_a_ramp(Tables(settings(lookahead_hours=2), ties, areas, [], [out("T", 50)])))

    ledger, costs = Ledger(workers=1), [24 * 1300 + 2 * 1900, 24 * 1300 + 1900 + 2200]
    assert [each.total_cost for each in ledger.run(case([20] * 50), DAY, DAY + timedelta(days=1))] == costs
    again = ledger.run(case([20] * 23 + [25, 20, 20]), DAY, reason="metering", cascade=True)
    assert [(each.revision, each.total_cost) for each in again] == [(2, costs[0] + 50), (2, costs[1])]
    assert ledger.audit().findings == []


def test_a_tie_to_a_decoupled_area_carries_its_base_schedule():
    case, _, standalone, _ = contract()
    cleared = gate.clear(case.market.without_areas("a"), DAY, {"b": alone(case, "b").submission}, None, SolveContext())
    assert cleared.areas["b"].exchange == pytest.approx(np.array([[9]]))
    assert (cleared.areas["b"].cost, cleared.coalitions[0].lower_bound) == pytest.approx((standalone[1],) * 2)


def test_a_coalition_with_no_joint_schedule_settles_as_its_parts():
    """The contracts on twin AC ties differ, so the one point that b has confirmed in time breaks the voltage law.

    That leaves b alone, and a to sell 30 MW to c.
    """
    twins = [tie("L", "a", "b", reactance=0.1) | {"base_mw": 10, "cost_per_mwh": 4}, tie("S", "a", "b", reactance=0.1)]
    areas = {"a": one_unit_area(10, [20]), "b": one_unit_area(40, [50]), "c": one_unit_area(40, [50])}
    case = read_case(Tables(settings(horizon_hours=1), [*twins, tie("T", "a", "c")], areas))
    (result,) = Ledger().run(case, DAY, options=Options(direct=("b",), time_limit_s=1e-9))
    assert result.coalitions.stop_reason.tolist().count("no joint schedule") == 2
    assert result.areas.cost.tolist() == [600 + 20, 1600 + 20, 800]
    assert result.areas.payment.tolist() == [-300 - 450, 0, 1200 - 450]
    assert result.flows[["L", "S", "T"]].to_numpy().tolist() == [[10, 0, 30]]
    assert Ledger().audit(case=case, resolve=True).findings == []


def test_a_base_schedule_that_cannot_be_served_is_named():
    with pytest.raises(SolveError, match=r"area a has no schedule on its own.*\(base_mw\) on T"):
        alone(market([tie("T", "a", "b", 500) | {"base_mw": 200}]), "a")


@pytest.mark.parametrize("worked_out", [contract, limits_by_hour, secure_lines, lookahead])
def test_exact_sets_clear_at_the_optimum_with_no_rounds(worked_out):
    case, cost, _, _ = worked_out()
    sets = {area: complete_set(alone(case, area), 5, SolveContext(), lambda _: None).submission for area in "ab"}
    assert all(each.complete for each in sets.values())
    assert gate.clear(case.market, DAY, sets, None, SolveContext()).coalitions[-1].cost == pytest.approx(cost)


def test_an_exact_search_refuses_an_outage_that_frees_a_boundary_angle():
    with pytest.raises(InputError, match="line outage that parts the ends of its AC ties"):
        complete_set(alone(ends_parted()[0], "b"), 5, SolveContext(), lambda _: None)


def test_a_curve_spans_its_period_with_the_others_at_base():
    (stretch,) = value_curve(limits_by_hour()[0].area_day("b", DAY), "T", 2).envelope
    assert (stretch.from_mw, stretch.to_mw, stretch.from_cost, stretch.to_cost) == pytest.approx((0, 10, 5800, 5400))


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        ("limit_mw", np.negative, "by_period.limit_mw.*negative"),
        ("in_service", lambda table: table[:, :2], "by_period.in_service.*shape"),
        ("secured", np.ones_like, "outages.*splits the network"),
    ],
)
def test_lines_by_period_are_checked_in_a_submission(table, change, cause):
    case = secure_lines()[0]
    submission = alone(case, "b").submission
    check_submission(case.market, submission)
    network = submission.dispatch.network
    lines = replace(network.by_period, **{table: change(getattr(network.by_period, table))})
    problem = replace(submission.dispatch, network=replace(network, by_period=lines))
    with pytest.raises(InputError, match=cause):
        check_submission(case.market, replace(submission, dispatch=problem))
