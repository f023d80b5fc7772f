import gzip
import json
import random
import shutil
from pathlib import Path

import pytest

from clearing import InputError, load_case
from clearing.case.importers import import_case
from tests.support import sources
from tests.support.fuzz import damaged
from tests.support.thorough import every

PYPSA = Path(__file__).parents[2] / "fixtures" / "pypsa" / "links-and-storage"
FILES = {
    "matpower": {"source": sources.MATPOWER},
    "pglib": {"source": json.dumps(sources.PGLIB_UC)},
    "jl": {"source": json.dumps(sources.UNITCOMMITMENT_JL)},
    "pypsa": {f"source/{file.name}": file.read_text() for file in sorted(PYPSA.glob("*.csv"))},
    "rts": {f"source/{name}": text for name, text in sources.RTS_GMLC.items()},
}


def write(kind):
    for name, text in FILES[kind].items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def imported(cli, *options):
    notes = cli("import", "source", "--out", "case", "--json", *options).json["notes"]
    return cli("run", "case", "--json").json, " | ".join(note["text"] for note in notes)


@pytest.mark.parametrize("options", [[], ["--one-area"], ["--areas", "areas.csv"]])
def test_matpower(cli, options):
    """Three equal reactances, once the tap counts. Line 1-3 carries (2 g1 + g2) / 3 <= 80 of 150 MW, so g1 is 90."""
    write("matpower")
    Path("areas.csv").write_text("bus;area\n1;x\n2;y\n3;z\n")
    result, notes = imported(cli, *options)
    assert result["total_cost"] == 90 * 10 + 60 * 30
    assert len(result["areas"]) == {"": 2, "--one-area": 1, "--areas": 3}["".join(options[:1])]
    assert all(word in notes for word in ("shunt", "isolated", "out of service (branch4, gen3)", "extended"))


def test_a_phase_shifter_between_areas_keeps_its_effect(cli):
    Path("source").write_text(sources.MATPOWER.replace("1 3 0 0.1 0 80 0 0 0 0 1", "1 3 0 0.1 0 80 0 0 0 1 1"))
    shifted_mw = 50 * 3.14159265 / 180 / 0.3
    assert imported(cli)[0]["total_cost"] == pytest.approx(2700 - 20 * 3 * shifted_mw, abs=0.01)


def test_pglib_uc(cli):
    write("pglib")
    result, notes = imported(cli)
    assert result["total_cost"] == 300 + 2 * 500 + (20 + 40) * 10
    assert "shutdown_limit_mw below the minimum output was raised to it (g)" in notes
    assert "not an empty folder" in cli("import", "source", "--out", "case", code=2).err


def test_unitcommitment_jl_gzipped(cli):
    """Costs are for a step. The store shifts 10 MW to the second, where the line's 30 MW leave 10 to the dear plant."""
    Path("source").write_bytes(gzip.compress(FILES["jl"]["source"].encode()))
    result, notes = imported(cli)
    assert result["total_cost"] == (20 + 30) * 10 + 10 * 40 + 2 * 4 * (10 - 15)
    assert "'Maximum daily starts' (g)" in notes


def test_rts_gmlc(cli):
    write("rts")
    result, _ = imported(cli, "--from", "2020-01-02")
    case = load_case("case")
    (unit,) = case.area_day("area1", case.days[0]).units
    assert (result["day"], result["total_cost"]) == ("2020-01-02", 24 * (20 * 21 + 30 * 11))
    assert (unit.startups, unit.min_up_h) == (((4.5, 1400),), 2.2)
    assert "does not cover" in cli("import", "source", "--out", "other", "--to", "2020-02-01", code=2).err


@pytest.mark.parametrize("kind", FILES)
def test_damaged_sources_give_a_case_or_a_clear_error(kind):
    write(kind)
    draw, tries, refused = random.Random(0), 300 // every(3), 0
    for name in draw.choices(list(FILES[kind]), k=tries):
        Path(name).write_bytes(damaged(FILES[kind][name].encode(), draw))
        try:
            import_case(Path("source"), Path("case"))
            shutil.rmtree("case")
        except InputError:
            refused += 1
        Path(name).write_text(FILES[kind][name])
    assert 0 < refused < tries


@pytest.mark.parametrize(
    ("change", "cost"),
    [
        ({"startup": [{"lag": 1, "cost": 5_000_000}]}, 5_000_000),
        ({"startup": [{"lag": 1, "cost": 900}, {"lag": 9, "cost": 300}]}, 300),
    ],
)
def test_pglib_uc_sheds_no_load_to_save_a_start_and_may_always_take_the_coldest(cli, change, cost):
    units = {"g": sources.PGLIB_UC["thermal_generators"]["g"] | change}
    Path("source").write_text(json.dumps(sources.PGLIB_UC | {"thermal_generators": units}))
    assert imported(cli)[0]["total_cost"] == cost + 2 * 500 + (20 + 40) * 10
