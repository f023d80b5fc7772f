import csv
import math
from pathlib import Path

import pytest

from tests.support import sources
from tests.support.importing import cleared, matpower, notes_of, refusal

FREE = (-360, 360)


def ring(outputs, limit=0, shift=0, more=""):
    """Three areas joined by equal reactances. The third has 90 MW of load and no unit."""
    gens = [(1, outputs[0], 10, 100), (2, outputs[1], 20, 50)]
    lines = [(1, 2, 0.1, 0, 0, FREE), (1, 3, 0.1, limit, shift, FREE), (2, 3, 0.1, 0, 0, FREE)]
    return matpower([(0, 1), (0, 2), (90, 3)], gens, lines, [(10, 0), (30, 0)], more)


def base_mw():
    with Path("case/ties.csv").open() as file:
        return [float(row["base_mw"]) for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("given", "balanced"),
    [
        ((60, 40), (60 - 10 * 50 / 70, 40 - 10 * 20 / 70)),
        ((40, 30), (40 + 20 * 60 / 80, 30 + 20 * 20 / 80)),
        ((40, 70), (40, 50)),
    ],
    ids=["excess", "lack", "past a limit"],
)
def test_the_dispatch_is_balanced_within_the_limits(cli, given, balanced):
    """Two thirds of an injection take the direct way to the load."""
    notes_of(cli, ring(given), "--base-flows")
    one, two = balanced
    assert base_mw() == pytest.approx([(one - two) / 3, (2 * one + two) / 3, (one + 2 * two) / 3])


def test_a_phase_shift_and_a_dc_line_count(cli):
    """The DC line takes 30 of bus 1's 60 MW, and the shift drives a flow around the ring."""
    notes_of(cli, ring((60, 30), shift=1, more="mpc.dcline = [1 3 1 30 0 0 0 1 1 0 50];"), "--base-flows")
    around = math.radians(1) * 100 / 0.3
    assert base_mw() == pytest.approx([around, 30 - around, 30 + around, 30])


def test_savings_are_measured_from_the_dispatch(cli):
    """Alone, the areas run it. Together, 10 MW move from the unit at 30 to the one at 10."""
    result, _ = cleared(cli, ring((60, 30)), "--base-flows")
    assert [area["standalone_cost"] for area in result["areas"].values()] == [600, 900, 0]
    assert result["savings"] == 200


def test_an_overloaded_tie_is_cut_to_its_limit_and_named(cli):
    assert "cut to its limit (branch2)" in notes_of(cli, ring((60, 30), limit=45), "--base-flows")
    assert base_mw() == pytest.approx([10, 45, 40])


@pytest.mark.parametrize(
    ("source", "words"),
    [(ring((0, 0)), "holds no dispatch"), (ring((60, 30), more="mpc.bus(3, 3) = 160;"), "10 MW too little")],
    ids=["none", "too small"],
)
def test_a_dispatch_that_cannot_serve_is_refused(cli, source, words):
    assert words in refusal(cli, source, "--base-flows")


def test_one_area_needs_none(cli):
    assert "one area has no ties" in notes_of(cli, sources.PGLIB_UC, "--base-flows")
