"""A program written against release 399d9b2: every name in its `__all__`, and every flag of every command.

It passes on that release, and must never be edited to suit a later one.
"""

import csv
import io
import json
from datetime import UTC, date, datetime
from pathlib import Path

import pandas as pd
import pytest
import typer.main

import clearing
from clearing.cli import app

DAY = "2026-03-02"
SEARCH = "--gap --time-limit --workers --scheduler --backend --seed"
FLAGS = {
    "demo": "--out --workers",
    "run": f"--day --to --reason --direct --no-moves --no-reuse --samples --exact-areas {SEARCH}",
    "check": "--area",
    "import": "--out --day --from --to --areas --one-area --controllable-ties --security",
    "register": "",
    "submit": f"--area --day --out --file --signal --state --search --cap --direct --no-moves --no-reuse {SEARCH}",
    "schedule": "--area --day --result --state",
    "signal": f"--day --out --decouple-missing --samples --exact-areas {SEARCH}",
    "clear": f"--day --reason --decouple-missing --samples --exact-areas {SEARCH}",
    "finalize": "--day",
    "show": "--day --revision",
    "submissions": "--day --area --csv",
    "history": "--area --day --from --to --revision --latest --as-of --csv",
    "statement": "--area --day --from --to --by --as-of --csv",
    "diff": "--day --area --old --new --csv",
    "audit": "--day --from --to --case --area --resolve --receipt",
    "compare": f"--day --out --no-moves {SEARCH}",
    "curve": "--area --day --tie --period --out",
    "report": "--out --day --from --to --area",
    "db upgrade": "",
    "db backup": "--out",
    "db receipt": "",
}
TUNING = "--gap 0.001 --time-limit 500 --workers 1 --backend highs --seed 3"
SAMPLING = "--samples 8 --exact-areas 5"
GRID = (
    """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 20 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 100 0; 2 0 0 0 0 1 100 1 100 0];
mpc.branch = [1 2 0 0.1 0 30 30 30 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 40 0];
""".replace("; ", ";\n")
    .replace("[", "[\n")
    .replace("];", ";\n];")
)
PENALTIES = {"unserved_per_mwh": 5000, "surplus_per_mwh": 1000, "reserve_shortfall_per_mwh": 1000}
MARKET = {"name": "m", "currency": "USD", "timezone": "UTC", "period_minutes": 60, "horizon_hours": 1}
TIE = {"tie": "T", "from_area": "a", "from_bus": "1", "to_area": "b", "to_bus": "1", "limit_mw": 30}


def area(price, load):
    """With the tie full, a sells b 30 MW. That saves 30 times the difference in price, and each gets half."""
    return {
        "buses": pd.DataFrame({"bus": ["1"], "load_share": [1]}),
        "units": pd.DataFrame([{"unit": "g", "bus": "1", "min_mw": 0, "max_mw": 100, "initial_status_h": 1}]),
        "costs": pd.DataFrame({"unit": "g", "mw": [0, 100], "cost_per_h": [0, 100 * price]}),
        "series": pd.DataFrame({"time": [f"{DAY}T00:00"], "load_mw": [load]}),
    }


def folder(name, dear):
    for own, frames in {"a": area(10, 20), "b": area(dear, 50)}.items():
        Path(name, "areas", own).mkdir(parents=True)
        for table, frame in frames.items():
            frame.to_csv(f"{name}/areas/{own}/{table}.csv", index=False)
    pd.DataFrame([TIE]).to_csv(f"{name}/ties.csv", index=False)
    keys = [f"{key} = {json.dumps(value)}" for key, value in (MARKET | PENALTIES).items()]
    Path(name, "market.toml").write_text("\n".join([*keys[: len(MARKET)], "[penalties]", *keys[len(MARKET) :]]))
    return name


@pytest.mark.slow
def test_the_python_names():
    options = clearing.Options(1e-3, 500.0, "highs", 3, 8, 5, True, True, ())
    frames = {"a": area(10, 20), "b": area(40, 50)}
    case = clearing.case_from_frames(market=MARKET | {"penalties": PENALTIES}, areas=frames, ties=pd.DataFrame([TIE]))
    assert isinstance(case, clearing.Case)
    assert (case.days, case.warnings, case.market.name) == ((date(2026, 3, 2),), (), "m")

    ledger = clearing.Ledger(db="l.db", market="m", workers=1, scheduler=None)
    (result,) = ledger.run(case=case, day=DAY, to=date(2026, 3, 2), options=options, reason=None)
    assert isinstance(result, clearing.Result)
    assert (result.market, result.day, result.revision, result.warnings) == ("m", case.days[0], 1, [])
    assert (result.total_cost, result.savings) == (1300, 900)
    assert result.lower_bound <= 1300
    assert result.gap < 1e-3
    assert list(result.areas) == [
        *("standalone_cost", "cost", "payoff", "payment", "lmp_payment", "net_import_mwh"),
        *("payment_low", "payment_high"),
    ]
    assert result.areas.payment.to_dict() == {"a": -750, "b": 750}
    assert dict(zip(result.coalitions.members, result.coalitions.cost, strict=True))["b",] == 2000
    assert (list(result.flows["T"]), list(result.prices["b", "1"])) == ([30], [40])
    assert ledger.show(day=DAY, revision=1).to_dict() == result.to_dict()

    dearer = clearing.load_case(folder=folder("dearer", 60), areas=None)
    assert ledger.register(case=dearer) == 1
    asked = ["a", "b"]
    while asked:
        for name in asked:
            assert ledger.submit(case=dearer, area=name, day=DAY, options=options, state=None) >= 1
        asked = ledger.signal(day=DAY, options=options, decouple_missing=False)
    assert ledger.clear(day=DAY, options=options, reason="new offer", decouple_missing=False).savings == 1500
    assert list(ledger.schedule(case=dearer, area="a", day=DAY, state=None).loc["g"].output_mw) == [50]
    assert set(ledger.submissions(day=DAY, area="b").area) == {"b"}
    now = datetime.now(UTC)
    assert list(ledger.history(area="b", first=DAY, last=DAY, revision=None, as_of=now).billed) == [750, 300]
    assert list(ledger.statement(area="b", first=DAY, last=DAY, by="total", as_of=now).payment) == [1050]
    assert ledger.diff(day=DAY, area=None, old=1, new=2).set_index("item").new["area b: payment"] == 1050
    assert ledger.finalize(day=DAY) is None
    report = ledger.audit(first=DAY, last=DAY, case=dearer, resolve=True, receipt=result.to_dict()["receipt"])
    assert isinstance(report, clearing.AuditReport)
    assert (report.clean, report.findings, report.revisions) == (True, [], 2)
    assert report.receipt.startswith(f"{report.entries}:")
    assert ledger.report(out="r.html", first=DAY, last=DAY, area="a") is None
    assert Path("r.html").exists()


def test_the_errors():
    with pytest.raises(clearing.InputError) as refused:
        clearing.case_from_frames(MARKET | {"penalties": PENALTIES}, {"a": area(10, "many")})
    fault = refused.value.faults[0]
    assert (fault.file, fault.row, fault.column) == ("areas/a/series.csv", 2, "load_mw")
    Path("other.db").write_text("no database, and long enough that SQLite looks at its header " * 9)
    with pytest.raises(clearing.StoreError):
        clearing.Ledger("other.db").history()
    kinds = (clearing.InputError, clearing.StoreError, clearing.SolveError)
    assert all(issubclass(kind, clearing.ClearingError) for kind in kinds)


@pytest.mark.parametrize("name", FLAGS)
def test_each_command_has_its_flags(name):
    command = typer.main.get_command(app)
    for word in name.split():
        command = command.commands[word]
    flags = {flag for parameter in command.params for flag in parameter.opts}
    assert flags >= {*FLAGS[name].split(), "--db", "--market", "--json"}


@pytest.fixture
def do(cli):
    """Runs a command with the three flags that all take, and gives its JSON."""

    def run(line, code=0):
        form = [] if "--csv" in line else ["--json"]
        done = cli(*line.split(), "--db", "l.db", "--market", "m", *form, code=code)
        return done.lines if form else list(csv.DictReader(io.StringIO(done.out)))

    return run


@pytest.mark.slow
def test_the_flags_of_a_run_and_its_queries(do):
    case, dearer = folder("case", 40), folder("dearer", 60)
    assert do(f"check {case} --area a")[0]["ok"]
    (first,) = do(f"run {case} --day {DAY} --to {DAY} --no-moves --no-reuse {SAMPLING} {TUNING}")
    chosen = {"gap": 0.001, "time_limit_s": 500, "seed": 3, "samples": 8, "exact_areas": 5, "moves": False}
    assert first["options"].items() >= {**chosen, "reuse": False, "backend": "highs", "direct": []}.items()
    assert do(f"run {dearer} --direct b --reason dearer")[0]["billed"] == {"a": -300, "b": 300}
    assert do(f"show --day {DAY} --revision 1")[0]["savings"] == 900
    assert do(f"submissions --day {DAY} --area b --csv")[-1]["form"] == "direct"
    assert do(f"history --area b --day {DAY} --revision 1 --csv")[0]["payment"] == "750.00"
    assert do(f"history --from {DAY} --to {DAY} --latest --as-of 2199-01-01T00:00Z")[1]["payment"] == 1050
    assert do(f"statement --area b --day {DAY} --by month --csv")[0]["corrections"] == "300.00"
    assert do(f"statement --from {DAY} --to {DAY} --as-of 2020-01-01") == []
    assert {"item": "version", "old": "1", "new": "2"} in do(f"diff --day {DAY} --area b --old 1 --new 2 --csv")
    assert do(f"finalize --day {DAY}") == [{"market": "m", "day": DAY, "revision": 2, "new": True}]
    receipt = do("db receipt")[0]["receipt"]
    assert do(f"audit --day {DAY} --case {dearer} --area a --resolve --receipt {receipt}")[0]["clean"]
    assert do(f"audit {dearer} --from {DAY} --to {DAY}")[0]["revisions"] == 2
    assert do(f"report --out a.html --day {DAY} --area a") == [{"report": "a.html", "days": [DAY]}]
    assert do(f"report --out all.html --from {DAY} --to {DAY}")[0]["days"] == [DAY]
    assert do("db upgrade")[0]["backup"] is None
    assert do("db backup one.db") + do("db backup --out two.db") == [{"backup": "one.db"}, {"backup": "two.db"}]


@pytest.mark.slow
def test_the_flags_of_the_parties(do):
    case = folder("case", 40)
    assert do(f"register {case}") == [{"market": "m", "version": 1, "new": True, "areas": ["a", "b"]}]
    exact = f"--search exact --cap 9 --no-moves --no-reuse {TUNING}"
    assert do(f"submit {case} --area a --day {DAY} --state a --out a.set {exact}")[0]["complete"]
    assert do(f"submit --file a.set --area a --day {DAY}")[0]["version"] == 1
    assert do(f"clear --day {DAY} --decouple-missing {SAMPLING} {TUNING}")[0]["decoupled"] == ["b"]
    assert do(f"submit {case} --area b --day {DAY} --direct")[0]["version"] == 1
    while not do(f"signal --day {DAY} --out mail --decouple-missing {SAMPLING} {TUNING}")[0]["done"]:
        do(f"submit {case} --area a --day {DAY} --state a --signal mail/a.signal --no-moves")
        do(f"submit {case} --area b --day {DAY} --direct")
    (result,) = do(f"clear --day {DAY} --reason late")
    assert result["areas"]["b"]["payment"] == 750
    Path("result.json").write_text(json.dumps(result))
    (schedule,) = do(f"schedule {case} --area a --day {DAY} --state a --result result.json")
    assert schedule["units"]["g"]["output_mw"] == [50]


@pytest.mark.slow
def test_the_flags_of_imports_and_studies(do):
    Path("grid.m").write_text(GRID)
    Path("areas.csv").write_text("bus,area\n1,a\n2,b\n")
    assert len(do(f"import grid.m --out whole --from {DAY} --to {DAY} --one-area --security n-1")[0]["areas"]) == 1
    (made,) = do(f"import grid.m --out cut --day {DAY} --areas areas.csv --controllable-ties --security none")
    assert (made["market"], made["areas"], made["days"]) == ("m", ["a", "b"], [DAY])
    (compared,) = do(f"compare cut --day {DAY} --out methods.html --no-moves {TUNING}")
    costs = {each["method"]: each["cost"] for each in compared["methods"]}
    assert [costs[each] for each in ("Centralized", "Value functions", "Islanded")] == pytest.approx([1300, 1300, 2200])
    (curve,) = do(f"curve {folder('case', 40)} --area b --day {DAY} --tie T --period 1 --out curve.html")
    assert (curve["envelope"][-1]["to_mw"], curve["envelope"][-1]["to_cost"]) == pytest.approx((30, 800))
    assert Path("methods.html").exists()
    assert Path("curve.html").exists()
    assert do("run case --scheduler nowhere://x", code=2) == []
