"""Imports a source through the command line, and clears what it gives."""

import json
from pathlib import Path


def notes_of(cli, source, *options):
    """`source` is a path, the text of a file, or what a JSON file holds."""
    if not isinstance(source, Path):
        Path("source").write_text(source if isinstance(source, str) else json.dumps(source))
        source = "source"
    notes = cli("import", source, "--out", "case", "--json", *options).json["notes"]
    return " | ".join(note["text"] for note in notes)


def cleared(cli, source, *options):
    """The result, and the import's notes."""
    notes = notes_of(cli, source, *options)
    return cli("run", "case", "--gap", 0, "--json").json, notes


def refusal(cli, source, *options):
    if not isinstance(source, Path):
        Path("source").write_text(source if isinstance(source, str) else json.dumps(source))
        source = "source"
    message = " ".join(cli("import", source, "--out", "case", *options, code=2).err.split())
    assert not Path("case").exists()
    return message


def matpower(buses, gens, branches, costs, more=""):
    """Rows are (load, area), (bus, output, least, most), (from, to, x, limit, shift, angles) and coefficients."""

    def matrix(name, rows):
        return f"mpc.{name} = [\n" + "".join(f"  {' '.join(map(str, row))};\n" for row in rows) + "];\n"

    bus = [(n, 3 if n == 1 else 1, mw, 0, 0, 0, area, 1, 0, 230, 1, 1.1, 0.9) for n, (mw, area) in enumerate(buses, 1)]
    gen = [(at, mw, 0, 0, 0, 1, 100, 1, most, least) for at, mw, least, most in gens]
    branch = [(a, b, 0, x, 0, limit, 0, 0, 0, shift, 1, *angles) for a, b, x, limit, shift, angles in branches]
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": [(2, 0, 0, len(row), *row) for row in costs]}
    head = "function mpc = small\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    return head + "".join(matrix(name, rows) for name, rows in tables.items()) + more
