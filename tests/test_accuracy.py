"""The search at real size, against the costs of joint solves in cases/reference.csv."""

import csv
from dataclasses import replace

import pytest

import clearing
from benchmarks.accuracy import costs_of, payoff_error
from benchmarks.markets import tables_of
from clearing.case.reading import read_case
from tests.support.paths import CASES

DAY = "2026-01-05"


def reference(name):
    with (CASES / "reference.csv").open() as file:
        rows = [each for each in csv.DictReader(file) if each["case"] == name]
    return {tuple(each["coalition"].split("+")): (float(each["cost"]), float(each["lower_bound"])) for each in rows}


def part_of_the_ring(areas):
    tables = tables_of(CASES / "ring-8", DAY)
    ties = [tie for tie in tables.ties if {tie["from_area"], tie["to_area"]} <= set(areas)]
    return read_case(replace(tables, ties=ties, by_area={area: tables.by_area[area] for area in areas}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "areas", "gap"), [("three-area", None, 1e-3), ("ring-8", ("a03", "a04", "a05"), 1e-2)]
)
def test_costs_payoffs_and_bounds_agree_with_the_joint_solves(name, areas, gap):
    case = part_of_the_ring(areas) if areas else clearing.load_case(CASES / name)
    result = clearing.clear(case, workers=1)
    found = costs_of(result.to_dict())
    known = {members: reference(name)[members] for members in found}
    for members, (cost, bound) in found.items():
        best, floor = known[members]
        assert floor * (1 - 1e-6) <= cost <= best * 1.001, members
        assert bound <= best * (1 + 1e-6), members
    assert payoff_error(found, known) <= 0.001
    assert result.gap <= gap
