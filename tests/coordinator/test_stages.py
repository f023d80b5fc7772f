"""The search on the joined network: its bounds, its reasons for stopping, and what it falls back to."""

import gc
import math
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest

import clearing
from clearing import Ledger, Options
from clearing.area.bidder import Bidder, answer_signal
from clearing.audit.certificates import Certificates
from clearing.baselines.joint import solve_centralized
from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from clearing.coordinator import market_day
from clearing.coordinator.gate import clear
from clearing.coordinator.loop import iterate
from clearing.coordinator.master import Master
from clearing.coordinator.signals import next_signal
from clearing.coordinator.stages import STAGES
from clearing.market.options import SolveContext
from clearing.market.physics import power_flow
from clearing.market.physics.network_flow import network_flow
from clearing.market.requests import WINDOWS
from clearing.market.search import Stop
from clearing.market.signal import Task
from clearing.market.validation import check_signal, check_submission
from clearing.solver import SolveLimits
from tests.coordinator.test_bounds import BOTH, block_too_large
from tests.support.brute_force import joint_optimum
from tests.support.markets import DAY, one_unit_area, pair, random_case, random_tables, settings, tie
from tests.support.rounds import rounds
from tests.support.thorough import sample


@pytest.fixture
def only_stages():
    every = list(STAGES)
    yield lambda *names: STAGES.__setitem__(slice(None), [stage for stage in every if stage.name in names])
    STAGES[:] = every


@pytest.fixture(scope="module")
def branched():
    case = block_too_large()
    return case, list(rounds(case, SolveContext()))


def test_the_root_proves_the_convex_hull_and_the_tree_the_optimum(branched):
    """Half of the block would cost 500. With it off the day costs 2,000, and with it on more."""
    case, history = branched
    signal, submissions = history[-1]
    search, certificates = signal.searches[-1], Certificates(case.market, submissions)
    assert certificates.bound(BOTH, search.certificate) == pytest.approx(500)
    assert certificates.bound_of_tree(BOTH, search.tree) == pytest.approx(2000) == search.lower_bound
    assert sorted((leaf.counts[0].count, leaf.counts[0].at_most) for leaf in search.tree) == [(1, False), (1, True)]
    assert search.reason == Stop.GAP


def test_the_audit_takes_no_tree_that_leaves_a_branch_out_or_claims_a_leaf_for_the_root(branched):
    case, history = branched
    signal, submissions = history[-1]
    (off, on), certificates = signal.searches[-1].tree, Certificates(case.market, submissions)
    assert certificates.bound_of_tree(BOTH, [off]) == certificates.bound_of_tree(BOTH, [on, on]) == -math.inf
    assert certificates.bound(BOTH, replace(off, counts=(), count_prices=off.count_prices[:0])) <= 500
    for forged in (replace(off, count_prices=off.count_prices + 1), replace(off, count_prices=-off.count_prices - 1)):
        assert certificates.bound_of_tree(BOTH, [forged, on]) == -math.inf
    skipping = replace(on, counts=(replace(on.counts[0], count=2),))
    assert certificates.bound_of_tree(BOTH, [off, skipping]) == -math.inf


def test_an_area_hears_only_of_its_own_units_and_buses(branched):
    case, history = branched
    requests = [each for signal, _ in history for each in signal.requests if each.task == Task.BRANCH]
    assert {each.area for each in requests for own in each.branches if own.commitment_prices is not None} >= {"a"}
    assert {own.bus_prices.shape for each in requests for own in each.branches} == {(1, 1)}
    for signal, submissions in history:
        for area, submission in submissions.items():
            check_submission(case.market, submission)
            check_signal(own := signal.addressed_to(area), submission, 1)
            assert own.searches == ()


@pytest.mark.parametrize("seed", sample(range(16), 5))
def test_no_bound_at_bus_prices_passes_the_optimum_by_brute_force(seed):
    case = random_case(seed, extras=seed % 2, ac=seed % 3 == 0)
    *_, (signal, submissions) = rounds(case, SolveContext(Options(gap=0)))
    search, optimum = signal.searches[-1], joint_optimum(case, DAY, BOTH)
    certificates = Certificates(case.market, submissions)
    assert -math.inf < certificates.bound(BOTH, search.certificate) <= search.lower_bound + 1e-4
    assert certificates.bound_of_tree(BOTH, search.tree or [search.certificate]) <= optimum + 1e-3
    assert search.lower_bound <= optimum + 1e-3 <= search.cost + 2e-3


@pytest.mark.parametrize("seed", range(4))
def test_a_dive_alone_ends_with_whole_solutions_at_the_cost_that_it_promised(seed, only_stages):
    only_stages("column generation", "dive")
    case = random_case(seed, units=6, periods=6, extras=seed % 2, ac=seed > 1)
    *_, (signal, submissions) = rounds(case, SolveContext())
    found = clear(case.market, DAY, submissions, signal, SolveContext()).coalitions[-1]
    optimum = solve_centralized({area: case.area_day(area, DAY) for area in BOTH}, SolveLimits()).cost
    assert found.lower_bound - 0.01 <= optimum <= found.cost + 0.01 <= signal.searches[-1].cost + 0.02


@pytest.fixture(scope="module")
def ring():
    """Of its ten coalitions, two at a time may be in the local search."""
    case = read_case(random_tables(2, areas=4, units=3, periods=6))
    with patch.object(market_day, "SHORTEST_QUEUE", 1):
        return case, list(rounds(case, SolveContext(Options(gap=1e-5))))


def test_the_smallest_coalitions_have_their_local_search_first(ring):
    def waiting(signal):
        return {each.coalition for each in signal.searches if each.resume_at == "local search" and not each.state}

    sizes = []
    for (before, _), (signal, _) in pairwise(ring[1]):
        assert sum(each.stage == "local search" and bool(each.state) for each in signal.searches) <= 2
        began, passed_over = waiting(before) - waiting(signal), waiting(before) & waiting(signal)
        sizes += [(len(one), len(other)) for one in began for other in passed_over]
    assert all(one <= other for one, other in sizes)
    assert any(one < other for one, other in sizes)


def test_the_cleared_coalition_tries_every_time_window_before_its_local_search_stalls(ring):
    whole = ring[1][-1][0].searches[-1]
    asked = [each for signal, _ in ring[1] for each in signal.requests if each.coalition == whole.coalition]
    windows = {window % WINDOWS for each in asked for window in getattr(each.read(), "windows", ())}
    assert windows == set(range(WINDOWS))


def test_no_bound_is_tightened_before_every_schedule_is_found(ring):
    asked = [{each.stage for each in signal.searches if each.asked == signal.number} for signal, _ in ring[1]]
    first = next(n for n, stages in enumerate(asked) if stages & {"dual bound", "tightening"})
    assert "local search" in set().union(*asked[:first])
    assert set().union(*asked[first:]) == {"dual bound", "tightening"}


def test_a_request_names_only_an_areas_own_solutions(ring):
    for signal, submissions in ring[1]:
        for request in signal.requests:
            assert request.start in (None, *submissions[request.area].keys)
            check_signal(signal.addressed_to(request.area), submissions[request.area], 6)


@pytest.mark.parametrize("options", sample([{}, {"moves": False}, {"gap": 1e-5}, {"direct": ("a",)}], 2))
def test_without_tightening_the_payments_are_the_same_and_the_bound_is_weaker(options):
    whole_solutions_only = "moves" in options or "direct" in options
    case = random_case(4, units=3, periods=4) if whole_solutions_only else random_case(3, areas=3, units=3, periods=6)
    tight, loose = (clearing.clear(case, options=Options(tighten=each, **options)).to_dict() for each in (True, False))
    for area, own in tight["areas"].items():
        assert (own["cost"], own["payment"]) == (loose["areas"][area]["cost"], loose["areas"][area]["payment"])
    assert [each["cost"] for each in tight["coalitions"]] == [each["cost"] for each in loose["coalitions"]]
    assert loose["lower_bound"] < tight["lower_bound"] <= tight["total_cost"]


def swap_of_units():
    """a runs a block of 100 MW for 3,000. b's two units of 50 MW could serve it for 2,400, with a start of 200 each.

    One of them alone saves nothing, since the block cannot turn down.
    """
    a, b = one_unit_area(30, [100]), one_unit_area(20, [0], most=50)
    a["units"][0] |= {"min_mw": 100, "must_run": 0, "initial_mw": 100}
    a["costs"] = a["costs"][1:]
    b["units"] = [b["units"][0] | {"unit": name, "min_mw": 50, "must_run": 0, "initial_status_h": -1} for name in "gh"]
    b["costs"] = [b["costs"][1] | {"unit": name} for name in "gh"]
    b["startups"] = [{"unit": name, "after_h": 1, "cost": 200} for name in "gh"]
    return read_case(Tables(settings(horizon_hours=1), [tie("T", "a", "b", 100)], {"a": a, "b": b}))


@pytest.mark.parametrize(("stages", "cost"), [((), 3000), (("local search",), 2400)])
def test_the_local_search_swaps_one_areas_large_unit_for_anothers_two_small_ones(stages, cost, only_stages):
    only_stages("column generation", *stages)
    *_, (signal, _) = rounds(swap_of_units(), SolveContext())
    assert signal.searches[-1].cost == pytest.approx(cost)


def test_each_coalition_of_a_ring_ends_at_its_joint_optimum(ring):
    case, history = ring
    for found in clear(case.market, DAY, history[-1][1], history[-1][0], SolveContext()).coalitions:
        optimum = solve_centralized({area: case.area_day(area, DAY) for area in found.members}, SolveLimits()).cost
        assert found.cost == pytest.approx(optimum, rel=1e-3)


def test_rounds_end_when_an_area_stops_responding_and_go_on_when_asked_again():
    case, solve_context = swap_of_units(), SolveContext()
    a, b = answer_signal([Bidder.open(case.area_day(area, DAY)) for area in BOTH], None, solve_context)
    signal = None
    while not (
        signal := next_signal(case.market, DAY, {"a": a.submission, "b": b.submission}, signal, solve_context)
    ).is_last:
        (a,) = answer_signal([a], signal, solve_context)
        assert signal.number < 10
    sets = {"a": a.submission, "b": b.submission}
    cleared = clear(case.market, DAY, sets, signal, solve_context).coalitions[-1]
    assert (cleared.cost, cleared.stop_reason) == (3000, "an area did not respond")
    assert next_signal(case.market, DAY, sets, signal, solve_context).requests


@pytest.mark.parametrize("options", [{}, {"moves": False}, {"direct": ("a",)}, {"direct": BOTH}])
def test_a_day_settles_in_every_form_when_the_time_limit_ends_the_search(options):
    case = random_case(3, units=3, periods=4, ac=True)
    (result,) = Ledger().run(case, options=Options(time_limit_s=1e-6, **options))
    grand = result.to_dict()["coalitions"][-1]
    assert grand["stop_reason"] in ("time limit", "no joint schedule")
    assert grand["lower_bound"] is None
    assert any("a+b" in warning for warning in result.warnings)
    assert Ledger().audit(case=case).findings == []


def test_many_parallel_ac_ties_share_the_trade_by_their_reactances():
    """Forty ties join two buses, tie n with reactance n. When the first is full at 5 MW, tie n carries 5 / n."""
    ties = [tie(f"T{n:02}", "a", "b", 5, reactance=float(n)) for n in range(1, 41)]
    tables = pair()
    (result,) = Ledger().run(read_case(Tables(tables.market, ties, tables.by_area)))
    traded = 5 * np.sum(1 / np.arange(1, 41))
    assert result.savings == pytest.approx(traded * (40 - 10), abs=0.01)
    assert result.to_dict()["coalitions"][-1]["stop_reason"] == "gap reached"


def test_a_master_problem_goes_when_its_iteration_ends(branched):
    """A round has a job for every coalition, and the solver's memory is out of the garbage collector's sight."""
    case, history = branched
    gc.collect()
    gc.disable()
    try:
        before, jobs = sum(issubclass(type(each), Master) for each in gc.get_objects()), []
        for (signal, _), (_, submissions) in pairwise(history):
            today = market_day.MarketDay(case.market, DAY, submissions, signal, SolveContext())
            jobs += today.jobs_due()
        assert any([iterate(job)[1] for job in jobs])  # noqa: C419
        assert sum(issubclass(type(each), Master) for each in gc.get_objects()) == before
    finally:
        gc.enable()


def test_a_copy_of_a_network_shares_its_factorisation_and_a_changed_one_does_not():
    problem = Bidder.open(random_case(3).area_day("a", DAY)).submission.dispatch
    network, flow = problem.network, network_flow(problem.network, problem.periods)
    assert network_flow(pickle.loads(pickle.dumps(network)), problem.periods) is flow
    for name in ("from_bus", "to_bus", "reactance_pu", "shift_deg", "limit_mw", "emergency_limit_mw", "outages"):
        assert replace(network, **{name: np.append(getattr(network, name)[1:], 7)}) != network


def test_factors_are_freed_by_the_thread_that_made_them_whichever_drops_their_power_flow():
    """SciPy leaks them otherwise."""
    network, freed_in = Bidder.open(random_case(3).area_day("a", DAY)).submission.dispatch.network, []

    class Factors:
        def __del__(self):
            freed_in.append(threading.current_thread())

    with patch.object(power_flow, "splu", lambda _: Factors()), ThreadPoolExecutor(1) as other:
        other.submit(power_flow.PowerFlow, network).result()
        gc.collect()
        kept, maker = other.submit(lambda: (power_flow.PowerFlow(network), threading.current_thread())).result()
        assert freed_in == [maker]
        del kept
        assert freed_in == [maker]
