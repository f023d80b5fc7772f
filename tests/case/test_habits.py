"""Habits of the trade in a table: each reads as the clean table does, or is refused with its cause."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from clearing import InputError, load_case
from clearing.case.reading import read_case
from tests.support.markets import DAY, pair

CLEAN = {
    "market.toml": 'name = "m"\ncurrency = "USD"\ntimezone = "America/Chicago"\n'
    "period_minutes = 60\nhorizon_hours = 2\n",
    "buses.csv": "bus,load_share\n1,0.25\n2,0.75",
    "lines.csv": "line,from_bus,to_bus,reactance_pu\nL,1,2,0.1",
    "units.csv": "unit,bus,min_mw,max_mw,initial_status_h,must_run\ng,1,0,150,4,1",
    "costs.csv": "unit,mw,cost_per_h\ng,0,-20\ng,150,3000",
    "startups.csv": "unit,after_h,cost\ng,1,300",
    "renewables.csv": "plant,bus\nwind,2",
    "storage.csv": "storage,bus,charge_mw,discharge_mw,capacity_mwh,initial_mwh,charge_efficiency\ns,1,5,5,9,2,0.57",
    "outages.csv": "asset,from,available_mw\nwind,2026-03-02 01:00,35",
    "series.csv": "time,load_mw,wind.max_mw\n2026-03-02 00:00,100,30\n2026-03-02 01:00,120,40",
}
PENALTIES = "[penalties]\nunserved_per_mwh = 5000\nsurplus_per_mwh = 1000\nreserve_shortfall_per_mwh = 1000\n"


@pytest.fixture
def read(tmp_path_factory):
    def reading(changes):
        folder = tmp_path_factory.mktemp("case")
        (folder / "areas" / "a").mkdir(parents=True)
        for file, text in (CLEAN | changes).items():
            if file == "market.toml":
                (folder / file).write_text(text + PENALTIES, encoding="utf-8")
            elif text is not None:
                (folder / "areas" / "a" / file).write_text(text, encoding="utf-8")
        return load_case(folder)

    return reading


def edited(file, *pairs):
    text = CLEAN[file]
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return {file: text}


def timed(header, first, second):
    return edited("series.csv", "time", header, "2026-03-02 01:00,", f"{second},", "2026-03-02 00:00,", f"{first},")


def added(file, row):
    return {file: f"{CLEAN[file]}\n{row}"}


def renamed(new):
    return {"startups.csv": None, new: CLEAN["startups.csv"]}


TWO_DIGITS = added("market.toml", 'century = 2000\ndate_order = "dmy"\n')
SAME = [
    timed("Date,Hour Ending", "2026-03-02,1", "2026-03-02,2"),
    timed("date,hour_ending", "2 Mar 2026,01:00", "2 Mar 2026,02:00"),
    timed("date,HE", "2026-03-02,HE01", "2026-03-02,HE02"),
    timed("hour_ending", "2026-03-02 01:00", "2026-03-02 02:00"),
    timed("date,hour", "2026-03-02,0", "2026-03-02,1"),
    timed("date,time", "02.03.2026,0:00", "02.03.2026,1:00"),
    timed("date,time", "2026-03-02,00:00-01:00", "2026-03-02,01:00-02:00"),
    timed("time", "2026-03-02 00:00-01:00", "2026-03-02 01:00-02:00"),
    timed("time", "2026-03-02 00:00 – 00:59", "2026-03-02 01:00 – 01:59"),
    timed("time", "2026-03-02T06:00Z/2026-03-02T07:00Z", "2026-03-02T07:00Z/2026-03-02T08:00Z"),
    timed("interval", "02.03.2026 00:00 - 02.03.2026 01:00", "02.03.2026 01:00 to 02.03.2026 02:00"),
    timed("time", "2026-03-02 00:00-06:00", "2026-03-02 01:00-06:00"),
    timed("Timestamp (UTC)", "2026-03-02 06:00", "2026-03-02 07:00"),
    timed("time (CST/CDT)", "2026-03-02 00:00", "2026-03-02 01:00"),
    timed("time (mm/dd/yyyy)", "03/02/2026 12:00 AM", "03/02/2026 1:00 AM"),
    timed("time", "02/03/26 00:00", "02/03/26 01:00") | TWO_DIGITS,
    timed("time", "02-Mar-26 00:00", "02-Mar-26 01:00") | TWO_DIGITS,
    edited("series.csv", "load_mw", "Load (MW)", "wind.max_mw", "Wind.max_mw [MW]"),
    edited("series.csv", "max_mw\n", "max_mw\n,MW,MW\n", ",120,", ",120 MW,"),
    edited("costs.csv", "cost_per_h", "Cost ($/h)"),
    edited("costs.csv", "-20", "($20.00)", "3000", '"$3,000"'),
    edited("costs.csv", "-20", "-$20", "3000", "USD 3000"),
    edited("costs.csv", "-20", "20-", "3000", "３０００"),
    edited("storage.csv", "0.57", "57%"),
    edited("storage.csv", "0.57", "57", "efficiency", "efficiency (%)"),
    edited("units.csv", "g,1,", "g,1.0,", ",4,1", ",4,Yes.", "min_mw", "MinMW"),
    edited("buses.csv", "1,", "1.0,"),
    edited("lines.csv", "1,2,", "1.0,2.0,") | edited("renewables.csv", ",2", ",2.0"),
    edited("startups.csv", "g,", "G,"),
    added("buses.csv", "Total,1"),
    added("buses.csv", ",1.0"),
    added("buses.csv", "Grand total:,100%"),
    added("units.csv", "TOTAL,,0,150,4,1") | added("costs.csv", "g Total,150,2980"),
    added("units.csv", "Total,1,0,150,4,1"),
    added("renewables.csv", "Total,"),
    added("outages.csv", "Sum,,35"),
    added("series.csv", "Total,220,70\nAverage,110,35\nSource: our meters"),
    edited("series.csv", ",30\n", ",30\ntime,load_mw,wind.max_mw\n# second hour\n"),
    *map(renamed, ("startups.csv.txt", "startups.txt", "Startups.CSV.csv", "startups")),
    {"startups (1).csv": "anything", "units.csv.bak": "anything", "notes.md": "anything"},
    edited("market.toml", " = 60\n", '\u00a0= "60"\r'),
]
REFUSED = [
    (timed("time", "26-03-02 00:00", "26-03-02 01:00"), "'26-03-02 00:00' has a year of two digits"),
    (timed("time", "02-Mar-26 00:00", "02-Mar-26 01:00"), "a year of two digits"),
    (timed("time", "13/03/26 00:00", "13/03/26 01:00"), "a year of two digits"),
    (timed("date,hour_ending", "2.3.26,1", "2.3.26,2"), "a year of two digits"),
    (edited("outages.csv", "2026-03-02", "26/03/02"), "a year of two digits"),
    (timed("time", "13/03/2026 00:00", "03/14/2026 00:00"), "has no month where the dates of this column have it"),
    (timed("time", "2026-03-02 23:00", "2026-03-02 24:00"), "use the columns date and hour_ending"),
    (timed("date,hour_ending", "2026-03-02,0", "2026-03-02,1"), "'0' is not an hour from 1 to 24"),
    (timed("date,hour_ending", "2026-03-02,1", "2026-03-02,25"), "'25' is past the end of 2026-03-02"),
    (timed("date,hour", "2026-03-02,1", "2026-03-02,2"), "the starts or the ends of hours"),
    (timed("time", "2026-03-02 00:00 - 00:30", "2026-03-02 01:00 - 02:00"), "lasts 30 minutes"),
    (timed("time (EST)", "2026-03-02 00:00", "2026-03-02 01:00"), "does not identify a time zone"),
    (edited("series.csv", "load_mw", "load_mw (kW)"), "column load_mw: is in 'kW', but this column is in MW"),
    (edited("series.csv", "max_mw\n", "max_mw\n,GW,MW\n"), "is in 'GW'"),
    (edited("series.csv", ",120,", ",$120,"), r"is in '\$', but this column is in MW"),
    (edited("series.csv", ",120,", ",about 120,"), "not a number"),
    (edited("series.csv", "wind.", "wynd."), "wind.max_mw would be zero"),
    (edited("costs.csv", "cost_per_h", "cost_per_h ($/MWh)"), "but this column is in USD/h"),
    (edited("costs.csv", "3000", "€3000"), "the market's currency is USD"),
    (edited("costs.csv", "3000", "$3k"), "not a number"),
    (added("buses.csv", "Total,7"), r"row 4 \(Total\), column bus: looks like a totals row"),
    *(
        (renamed(name), "looks like the table startups")
        for name in ("startup.csv", "start-ups.csv", "Copy of startups (2).csv", "startups.xls", "startups.csv.gz")
    ),
]


def label(changes):
    return ",".join(changes) if isinstance(changes, dict) else ""


@pytest.mark.parametrize("changes", SAME, ids=label)
def test_a_habit_reads_as_the_clean_table(read, changes):
    assert read(changes).area_day("a", DAY).input_digest == read({}).area_day("a", DAY).input_digest


@pytest.mark.parametrize(("changes", "cause"), REFUSED, ids=label)
def test_what_is_ambiguous_or_in_another_unit_is_refused(read, changes, cause):
    with pytest.raises(InputError, match=cause):
        read(changes)


def test_a_totals_row_draws_a_warning_and_an_asset_named_total_stays(read):
    assert read(added("buses.csv", "Total,1")).warnings == (
        "areas/a/buses.csv: row 4 (Total) is a totals row, and is ignored",
    )
    changes = added("buses.csv", "Total,1") | added("lines.csv", "M,2,Total,0.1")
    data = read(changes | added("storage.csv", "Total 2,1,5,5,9,2,0.57")).area_day("a", DAY)
    assert (data.buses, len(data.storages)) == (("1", "2", "Total"), 2)


def test_times_that_look_like_the_ends_of_hours_draw_a_warning(read):
    rows = "".join(f"\n{datetime(2026, 3, 2) + timedelta(hours=n + 1)},1,1" for n in range(48))
    assert "as if they were the ends" in read({"series.csv": "time,load_mw,wind.max_mw" + rows}).warnings[0]


@pytest.mark.parametrize(
    ("day", "labels"),
    [
        (date(2026, 3, 8), range(1, 24)),
        (date(2026, 3, 8), [1, 2, *range(4, 25)]),
        (date(2026, 3, 8), [1, *range(3, 25)]),
        (date(2026, 11, 1), range(1, 26)),
        (date(2026, 11, 1), [1, 2, *range(2, 25)]),
        (date(2026, 11, 1), [1, 2, "02X", *range(3, 25)]),
        (date(2026, 11, 1), [1, 2, 25, *range(3, 25)]),
    ],
)
def test_hours_ending_are_read_in_order_on_a_day_when_the_clocks_change(read, day, labels):
    rows = "".join(f"\n{day},{label},{n},0" for n, label in enumerate(labels))
    series = {"series.csv": "date,hour_ending,load_mw,wind.max_mw" + rows}
    case = read(series | edited("market.toml", "horizon_hours = 2\n", ""))
    assert case.area_day("a", day).load_mw.sum(axis=0).tolist() == list(range(len(labels)))


def long_series(spell, hours=24 * 12):
    """Across the night when the clocks go back. Each hour's load is its number."""
    first, zone = datetime(2026, 10, 26, 5, tzinfo=UTC), ZoneInfo("America/Chicago")
    return ["time,load_mw,wind.max_mw,g.max_mw,g.must_run"] + [
        f"{spell((first + timedelta(hours=n)).astimezone(zone))},{n},{n % 7 or ''},{'' if n % 5 else 99.5},{n % 2}"
        for n in range(hours + 1)
    ]


@pytest.mark.parametrize("spell", [lambda time: f"{time:%Y-%m-%d %H:%M}", datetime.isoformat])
def test_a_long_series_reads_in_one_step_as_it_does_cell_by_cell(read, spell):
    lines = long_series(spell)
    quick = read({"series.csv": "\n".join(lines)}).areas["a"].series
    slow = read({"series.csv": "\n".join(line.replace(",", " , ") for line in lines)}).areas["a"].series
    assert np.diff(quick.minutes).tolist() == [60] * (len(lines) - 2)
    assert quick.columns["load_mw"].tolist() == list(range(len(lines) - 1))
    np.testing.assert_equal(vars(quick), vars(slow))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2026-11-20 00:00,,1,,", "column load_mw: is blank"),
        ("2026-11-20 00:00,1,-1,,", "column wind.max_mw: -1 is below 0"),
        ("2026-11-20 00:00,1,1-1,,", "column wind.max_mw: '1-1' is not a number"),
        ("2026-11-20 00:00,1e99,1,,", "column load_mw: 1e99 is past the limit"),
        ("2026-11-20 00:00,1,1,,2", "column g.must_run: '2' is not 1, 0"),
        ("2026-11-20 00:00,1,1,,,7", ": has 6 cells"),
        ("2026-11-20 00:10,1,1,,", "column time: is not the start of a period"),
        ("2026-10-26 01:00,1,1,,", "column time: this period already stands in row 3"),
        ("2026-03-08 02:00,1,1,,", "column time: does not exist in America/Chicago"),
    ],
)
def test_a_fault_deep_in_a_long_series_is_named(read, row, message):
    lines = long_series(lambda time: f"{time:%Y-%m-%d %H:%M}")
    with pytest.raises(InputError, match=f"series.csv, row 201 .*{message}"):
        read({"series.csv": "\n".join([*lines[:199], "", row, *lines[199:]])})


def test_the_ties_may_spell_an_area_or_a_bus_otherwise_only_where_the_whole_case_is_at_hand():
    tables = pair()
    tables.ties[0] |= {"from_area": "A", "to_bus": "1.0"}
    case = read_case(tables)
    assert (case.market, len(case.warnings)) == (read_case(pair()).market, 2)
    with pytest.raises(InputError, match=r"column to_bus: '1\.0' is not in areas/b/buses"):
        read_case(tables, ["b"])
