"""The search on the joined network: its bounds, its reasons for stopping, and what it falls back to."""

import gc
import math
import pickle
from dataclasses import replace
from itertools import pairwise
from unittest.mock import Mock

import numpy as np
import pytest

from clearing import Ledger, Options
from clearing.area.bidder import Bidder, extend_sets
from clearing.audit.certificates import Certificates
from clearing.baselines.joint import centralized
from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from clearing.coordinator import market_day
from clearing.coordinator.gate import clear
from clearing.coordinator.loop import iterate
from clearing.coordinator.master import Master
from clearing.coordinator.signals import next_signal
from clearing.market.options import SolveContext
from clearing.market.physics.network_flow import network_flow
from clearing.market.signal import Stop, Task
from clearing.market.validation import check_signal, check_submission
from clearing.solver import Limits
from tests.coordinator.test_bounds import BOTH, block_too_large
from tests.support.brute_force import joint_optimum
from tests.support.markets import DAY, pair, random_case, random_tables, tie
from tests.support.rounds import rounds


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
    assert sorted(leaf.path.tolist() for leaf in search.tree) == [[[0, 0, 0, 0]], [[0, 0, 0, 1]]]
    assert search.reason == Stop.GAP


def test_the_audit_takes_no_tree_that_leaves_a_branch_out_or_claims_a_leaf_for_the_root(branched):
    case, history = branched
    signal, submissions = history[-1]
    (off, on), certificates = signal.searches[-1].tree, Certificates(case.market, submissions)
    assert certificates.bound_of_tree(BOTH, [off]) == certificates.bound_of_tree(BOTH, [on, on]) == -math.inf
    assert certificates.bound(BOTH, replace(off, path=off.path[:0])) <= 500


def test_an_area_hears_only_of_its_own_units_and_buses(branched):
    case, history = branched
    requests = [each for signal, _ in history for each in signal.requests if each.task == Task.BRANCH]
    assert {(each.area, len(branch.states)) for each in requests for branch in each.branches} == {("a", 1), ("b", 0)}
    for signal, submissions in history:
        for area, submission in submissions.items():
            check_submission(case.market, submission)
            check_signal(own := signal.addressed_to(area), submission, 1)
            assert own.searches == ()


@pytest.mark.parametrize("seed", range(16))
def test_no_bound_at_bus_prices_passes_the_optimum_by_brute_force(seed):
    case = random_case(seed, extras=seed % 2, ac=seed % 3 == 0)
    *_, (signal, submissions) = rounds(case, SolveContext(Options(gap=0)))
    search, optimum = signal.searches[-1], joint_optimum(case, DAY, BOTH)
    certificates = Certificates(case.market, submissions)
    assert -math.inf < certificates.bound(BOTH, search.certificate) <= search.lower_bound + 1e-4
    assert search.lower_bound <= optimum + 1e-3 <= search.cost + 2e-3


@pytest.mark.parametrize("seed", range(4))
def test_a_dive_over_several_rounds_ends_with_whole_solutions_at_the_cost_that_it_promised(seed, monkeypatch):
    usual = market_day.settings_for
    stepwise = {"few_mixed": 0, "dive_share": 0.0, "leaves": 0, "search_rounds": 0, "bound_rounds": 0}
    monkeypatch.setattr(market_day, "settings_for", lambda *given: replace(usual(*given), **stepwise, weighed=0))
    case = random_case(seed, units=6, periods=6, extras=seed % 2, ac=seed > 1)
    *_, (signal, submissions) = rounds(case, SolveContext())
    found = clear(case.market, DAY, submissions, signal, SolveContext()).coalitions[-1]
    optimum = centralized({area: case.area_day(area, DAY) for area in BOTH}, Limits()).cost
    assert found.lower_bound - 0.01 <= optimum <= found.cost + 0.01 <= signal.searches[-1].cost + 0.02


@pytest.fixture(scope="module")
def ring():
    tables = random_tables(1, areas=5, units=2, periods=3)
    case = read_case(replace(tables, ties=[*tables.ties, tie("Tea", "e", "a", 25, ("1", "3"))]))
    return case, list(rounds(case, SolveContext()))


def test_a_coalition_of_many_small_areas_waits_for_the_pairs_within_it(ring):
    waited = set()
    for signal, _ in ring[1]:
        searching = [each.coalition for each in signal.searches if each.stage == "local search"]
        waited |= {each.coalition for each in signal.searches if each.stage == "crossover" and each.waiting}
        pairs = [set(members) for members in searching if len(members) == 2]
        assert not any(pair < set(whole) for whole in waited.intersection(searching) for pair in pairs)
    assert waited


def test_the_last_recombination_waits_for_every_local_search_and_names_an_areas_own_solutions(ring):
    recombined = 0
    for signal, submissions in ring[1]:
        begun = [each for each in signal.searches if each.stage == "recombination" and each.rounds]
        assert not (begun and any(each.stage in ("crossover", "local search") for each in signal.searches))
        recombined += len(begun)
        for request in signal.requests:
            assert set(request.parents) <= set(submissions[request.area].keys)
            check_signal(signal.addressed_to(request.area), submissions[request.area], 3)
    assert recombined


def test_each_coalition_of_a_ring_ends_at_its_joint_optimum(ring):
    case, history = ring
    for found in clear(case.market, DAY, history[-1][1], history[-1][0], SolveContext()).coalitions:
        optimum = centralized({area: case.area_day(area, DAY) for area in found.members}, Limits()).cost
        assert found.cost == pytest.approx(optimum, rel=1e-3)


def test_rounds_end_when_an_area_stops_responding_and_go_on_when_asked_again():
    case, solve_context = read_case(pair()), SolveContext()
    a, b = extend_sets([Bidder.open(case.area_day(area, DAY)) for area in BOTH], None, solve_context)
    signal = None
    while not (
        signal := next_signal(case.market, DAY, {"a": a.submission, "b": b.submission}, signal, solve_context)
    ).is_last:
        (a,) = extend_sets([a], signal, solve_context)
        assert signal.number < 10
    sets = {"a": a.submission, "b": b.submission}
    cleared = clear(case.market, DAY, sets, signal, solve_context).coalitions[-1]
    assert (cleared.cost, cleared.stop_reason) == (50 * 10 + 20 * 40, "an area did not respond")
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
            jobs += today.iterations(today.due())
        assert any([iterate(job).requests for job in jobs])  # noqa: C419
        assert sum(issubclass(type(each), Master) for each in gc.get_objects()) == before
    finally:
        gc.enable()


def test_a_copy_of_a_network_shares_its_factorisation_and_a_changed_one_does_not():
    problem = Bidder.open(random_case(3).area_day("a", DAY)).submission.dispatch
    network, flow = problem.network, network_flow(problem.network, problem.periods)
    assert network_flow(pickle.loads(pickle.dumps(network)), problem.periods) is flow
    for name in ("from_bus", "to_bus", "reactance_pu", "shift_deg", "limit_mw", "emergency_limit_mw", "outages"):
        assert replace(network, **{name: np.append(getattr(network, name)[1:], 7)}) != network


@pytest.mark.parametrize(
    ("rows", "gap", "stalled", "all_free"),
    [
        (5_000, 0.003, 1, True),
        (10_000, 0.003, 1, False),
        (10_000, 0.01, 1, True),
        (10_000, 0.01, 0, False),
        (100_000, 0.01, 1, False),
    ],
)
def test_a_larger_master_frees_all_its_moves_once_it_stalls_at_a_wide_gap(branched, rows, gap, stalled, all_free):
    """Reserve products give RTS-GMLC 10,000 rows. Its core can miss a swap of large units that saves 0.9%."""
    case, history = branched
    today = market_day.MarketDay(case.market, DAY, history[1][1], history[0][0], SolveContext())
    *_, job = today.iterations(today.due())
    job = replace(job, search=replace(job.search, cost=1000.0, lower_bound=1000 * (1 - gap), stalled=stalled))
    master = Mock(row_count=rows, x=range(500))
    job.improved(master, Mock())
    assert (master.improve.call_args.args[2] == 500) == all_free
