"""The fields of an RTS-GMLC folder beyond its loads and units."""

from pathlib import Path

import pytest

from clearing import load_case
from tests.support import sources
from tests.support.importing import cleared, notes_of

POINTERS, GENERATORS = "SourceData/timeseries_pointers.csv", "SourceData/gen.csv"
USUAL = 24 * (20 * 21 + 30 * 11)
"""The unit serves 50 MW: 20 at 10 MMBTU a MWh and 30 at 5, with fuel at 2, and 1 a MWh besides."""


def folder(**added):
    """The small source, with text added to the end of some files."""
    files = dict(sources.RTS_GMLC)
    header, unit, hydro = files[GENERATORS].splitlines()
    files[GENERATORS] = f"{header},Category,Fuel\n{unit},Nuclear,Uranium\n{hydro},Hydro,Hydro\n"
    for name in {*files, *added}:
        Path("source", name).parent.mkdir(parents=True, exist_ok=True)
        Path("source", name).write_text(files.get(name, "") + added.get(name, ""))
    return Path("source")


def test_a_fuel_price_in_the_case_moves_the_offers(cli):
    notes_of(cli, folder(), "--day", "2020-01-01")
    series = Path("case/areas/area1/series.csv")
    header, *rows = (line.split(",") for line in series.read_text().splitlines())
    for row in rows:
        row[header.index("Uranium.price")] = "3"
    series.write_text("\n".join(map(",".join, [header, *rows])))
    assert cli("run", "case", "--json").json["total_cost"] == USUAL + 24 * (20 * 10 + 30 * 5)


@pytest.mark.parametrize(
    ("direction", "seconds", "category", "held"),
    [("Up", 300, "Nuclear", 25), ("Up", 1200, "Nuclear", 50), ("Down", 1200, "Nuclear", 30), ("Up", 1200, "Coal", 0)],
)
def test_a_reserve_product(cli, direction, seconds, category, held):
    """The unit ramps 5 MW a minute, and has 50 MW of room above and 30 below. One hour asks for 60, in a row a day."""
    products = (
        "Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,Eligible Device SubCategories,Direction\n"
    )
    hours = ",".join(map(str, range(1, 25)))
    added = {
        "SourceData/reserves.csv": products + f'Flex,{seconds},9,"(1,2)","({category},Wind)",{direction}\n',
        POINTERS: "DAY_AHEAD,Reserve,Flex,Requirement,../series/flex.csv\n",
        "series/flex.csv": f"Year,Month,Day,{hours}\n2020,1,1,0,60{',0' * 22}\n",
    }
    result, _ = cleared(cli, folder(**added), "--day", "2020-01-01")
    hydro_mw = 10 * (direction == "Down")  # it gives way, at 11 a MWh, so that the unit has more room below
    assert result["total_cost"] == USUAL + 1000 * (60 - held - hydro_mw) + 11 * hydro_mw


def test_a_dc_line_inside_an_area_and_the_solar_thermal_plant(cli):
    added = {
        "SourceData/dc_branch.csv": "UID,From Bus,To Bus,MW Load\nDC1,101,102,40\n",
        GENERATORS: "S,102,CSP,8,0,0,0,0,0,0,0,0,0,0,1,0,NA,0,0,1,CSP,Solar\n",
        "SourceData/storage.csv": "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position\nS,tank,0.1,0,head\n",
        POINTERS: "DAY_AHEAD,Generator,tank,Natural_Inflow,../series/sun.csv\nDAY_AHEAD,Generator,N,VOM,../none.csv\n",
        "series/sun.csv": sources.RTS_GMLC["series/hydro.csv"].replace(",H\n", ",S\n"),
    }
    result, notes = cleared(cli, folder(**added), "--day", "2020-01-01")
    assert result["total_cost"] == USUAL - 24 * 8 * (11 - 1)
    assert [link.limit_mw for link in load_case("case").areas["area1"].links] == [40]
    assert "series of 'VOM' (N)" in notes
