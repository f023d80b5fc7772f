import csv
import importlib.metadata
import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import clearing
from clearing.cli import app
from tests.support.markets import DAY, pair
from tests.support.paths import CASES


def commands(group=None):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        yield from commands(command) if hasattr(command, "commands") else [(name, command)]


def test_help_loads_no_solver():
    script = (
        "import sys; from clearing.cli import app; app(['--help'], standalone_mode=False); "
        "print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "demo" in done.stdout
    assert not {"ortools", "scipy", "sqlalchemy", "pandas"} & set(done.stderr.split())


def test_every_command_takes_the_common_options():
    for name, command in commands():
        assert {"--db", "--market", "--json"} <= {
            option for parameter in command.params for option in parameter.opts
        }, name


def test_the_help_lists_every_command_under_its_user(cli):
    sections = {part.split(":")[0]: part for part in cli("--help").out.split("\n\n") if part.startswith("For ")}
    listed = {user: re.findall(r"^  (\S+)", part, re.M) for user, part in sections.items()}
    assert sorted(name for names in listed.values() for name in names) == sorted(typer.main.get_command(app).commands)
    assert ("clear" in listed["For the operator"], "schedule" in listed["For an area"]) == (True, True)


def test_each_commands_help_has_examples_that_parse(cli):
    for name, command in commands():
        examples = [shlex.split(line) for line in command.epilog.splitlines()[2:]]
        assert examples, name
        for words in examples:
            path, arguments = words[1 : words.index(name, 1) + 1], words[words.index(name, 1) + 1 :]
            assert shlex.join(words[:2]) in cli(*path, "--help").out
            command.make_context(name, arguments)


def test_version_and_quiet(cli, folder_of):
    assert cli("--version").out == f"clearing {importlib.metadata.version('clearing')}\n"
    folder = folder_of(pair())
    assert "round 1" in cli("run", folder, "--db", "loud.db").err
    for done in (cli("--quiet", "run", folder, "--db", "one.db"), cli("run", folder, "--quiet", "--db", "two.db")):
        assert (done.err, "Savings 900.00" in done.out) == ("", True)


def test_every_public_name_resolves():
    assert all(getattr(clearing, name).__name__ == name for name in clearing.__all__)


def test_json_is_alone_on_standard_output(folder_of):
    words = [
        sys.executable,
        "-m",
        "clearing",
        "run",
        folder_of(pair(days=2)),
        "--to",
        "2026-03-03",
        "--json",
        "--workers",
        "2",
    ]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert [json.loads(line)["savings"] for line in done.stdout.splitlines()] == [24 * 900] * 2
    assert "clearing" in done.stderr


@pytest.mark.parametrize("name", ["=1+1", "[bold]x", "'; drop table bill; --", "<img src=x onerror=alert(1)>"])
def test_names_stay_text(cli, folder_of, db, name):
    tables = pair(names=(name, "b"), name=name)
    tables.ties[0]["tie"] = name
    assert cli("run", folder_of(tables), "--db", db).out.count(name) == 3  # as the market, an area and the full tie
    for command in ("history", "statement", "submissions"):
        assert name in cli(command, "--db", db, "--area", name).out
        rows = csv.DictReader(io.StringIO(cli(command, "--db", db, "--area", name, "--csv").out))
        assert {row["area"] for row in rows} == {"'=1+1" if name == "=1+1" else name}
    assert "-750.00" in cli("history", "--db", db, "--csv").out.split(",")
    assert cli("show", "--db", db, "--day", DAY, "--market", name, "--json").json["ties"][name]["flow_mw"] == [30]
    cli("audit", "--db", db)


@pytest.mark.parametrize(
    "words",
    [
        "run nowhere",
        "run CASE --gap -1",
        "run CASE --gap nan",
        "run CASE --time-limit 0",
        "run CASE --day 2026-13-01",
        "run CASE --direct z",
        "run CASE --market other",
        "run CASE --db no/such/folder.db",
        "submit CASE --area a",
        "submit CASE --area z --day 2026-03-02 --out f",
        "submit CASE --area a --day 2026-03-02 --out f --direct --search exact",
        "curve CASE --period 2",
        "show --day 2026-03-02",
        "import nowhere --out x",
    ],
)
def test_bad_usage_exits_2_and_stores_nothing(cli, folder_of, words):
    assert cli(*words.replace("CASE", str(folder_of(pair()))).split(), code=2).err
    assert not Path("clearing.db").exists()


@pytest.mark.parametrize(
    ("module", "words", "extra"),
    [
        ("plotly", "report --out r.html", "report"),
        ("distributed", "run CASE --scheduler x", "dask"),
        ("psycopg", "history --db postgresql:///x", "postgres"),
    ],
)
def test_a_missing_extra_is_named_with_its_command(cli, folder_of, monkeypatch, module, words, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install '.[{extra}]'" in cli(*words.replace("CASE", str(folder_of(pair()))).split(), code=2).err


def test_compare_orders_the_methods(cli):
    methods = {
        each["method"]: each for each in cli("compare", CASES / "tiny", "--json", "--out", "plots.html").json["methods"]
    }
    assert list(methods) == ["Centralized", "Value functions", "ADMM-AOP", "Islanded"]
    assert all(each["cost"] >= methods["Centralized"]["lower_bound"] - 0.01 for each in methods.values())
    assert methods["Value functions"]["gap"] < 1e-3
    assert methods["ADMM-AOP"]["cost"] < methods["Islanded"]["cost"]
    assert Path("plots.html").exists()
    assert not Path("clearing.db").exists()
