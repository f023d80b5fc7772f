import math
from dataclasses import replace
from itertools import pairwise

import pytest

from clearing import Ledger, Options
from clearing.baselines.joint import centralized
from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from clearing.coordinator import budget
from clearing.coordinator.agenda import Agenda
from clearing.coordinator.gate import clear
from clearing.coordinator.seams import patchwork
from clearing.coordinator.shortlists import Catalogue
from clearing.market.options import Effort
from clearing.market.signal import MOVING_MEMBERS, Standing, Task
from clearing.solver import Limits
from tests.support.markets import DAY, one_unit_area, random_tables, settings, tie
from tests.support.rounds import rounds


def ring_of_five(seed):
    tables = random_tables(seed, areas=5, units=2, periods=3)
    return read_case(replace(tables, ties=[*tables.ties, tie("Tea", "e", "a", 25, ("1", "3"))]))


@pytest.fixture(scope="module")
def played():
    case = ring_of_five(1)
    return case, list(rounds(case, Effort()))


@pytest.mark.parametrize(("seed", "options"), [(2, Options()), (3, Options(direct=("c",)))])
def test_many_areas_bracket_each_joint_optimum(seed, options):
    case, effort = ring_of_five(seed), Effort(options)
    *_, (signal, submissions) = rounds(case, effort)
    for found in clear(case.market, DAY, submissions, signal, effort).coalitions:
        optimum = centralized({area: case.area_day(area, DAY) for area in found.members}, Limits()).cost
        assert found.lower_bound - 0.01 <= optimum <= found.cost + 0.01


def test_a_large_sampled_market_settles_without_bounds_on_its_middling_coalitions(monkeypatch):
    monkeypatch.setattr(budget, "_MANY_MEMBERSHIPS", 10)
    case = ring_of_five(4)
    (result,) = Ledger().run(case, options=Options(exact_areas=3, samples=12))
    coalitions = result.to_dict()["coalitions"]
    assert {len(each["members"]) for each in coalitions if each["lower_bound"] is None} == {4}
    alone = result.areas.standalone_cost
    for each in coalitions:
        optimum = centralized({area: case.area_day(area, DAY) for area in each["members"]}, Limits()).cost
        assert optimum - 0.03 <= each["cost"] <= alone[each["members"]].sum() + 0.03
    assert Ledger().audit(case=case).findings == []


def test_a_patchwork_takes_the_largest_parts_and_frees_the_members_at_their_seam():
    names = tuple("abcdefghijklmn")
    tables = Tables(
        settings(horizon_hours=1),
        [tie(one + other, one, other) for one, other in pairwise(names)],
        {name: one_unit_area(10, [5]) for name in names},
    )
    solved = {"left": names[:6], "overlapping": names[4:9], "right": names[6:]}
    standings = [Standing(members, (key,) * len(members), 1.0) for key, members in solved.items()]
    unsolved = Standing(names[1:], ("unsolved",) * 13, math.inf)
    keys, free = patchwork(read_case(tables).market, names, [*standings, unsolved])
    assert [keys[name] for name in names] == ["left"] * 6 + ["right"] * 8
    assert free == set("cdefghij")


def test_no_round_makes_a_coalition_dearer_or_its_bound_weaker(played):
    _, history = played
    for standings in zip(*(signal.standings for signal, _ in history), strict=True):
        costs, bounds = [each.cost for each in standings], [each.lower_bound for each in standings]
        assert all(after <= before + 1e-6 for before, after in pairwise(costs))
        assert (proved := [bound for bound in bounds if bound is not None]) == sorted(proved)


def test_a_large_coalition_starts_its_search_after_its_parts_end_theirs(played):
    _, history = played
    varied = {
        (signal.number, each.coalition) for signal, _ in history for each in signal.requests if each.task == Task.VARY
    }
    large = {coalition for _, coalition in varied if len(coalition) >= 4}
    assert large
    for whole in large:
        first = min(number for number, coalition in varied if coalition == whole)
        assert all(number < first for number, part in varied if set(part) < set(whole))


def test_the_members_that_move_together_are_neighbours(played):
    case, history = played
    seen = set()
    for signal, submissions in history:
        catalogues = {area: Catalogue(each, 3) for area, each in submissions.items()}
        agenda = Agenda(case.market, catalogues, {s.coalition: s for s in signal.standings}, signal.number, Effort())
        for turn in (turn for turns in agenda.turns() for turn in turns if turn.moves and turn.alone):
            if len(turn.moves) > MOVING_MEMBERS:
                seen.add(tuple(area for area, menu in turn.moves_in_focus().items() if menu.moves))
    assert len(seen) > 1
    assert all(len(focus) == MOVING_MEMBERS and case.market.parts(focus) == (focus,) for focus in seen)
