"""Puts what a release stored into the test's folder, or into a database of either kind."""

import lzma
import shutil
from pathlib import Path

from clearing.store import database
from clearing.store.connection import Server
from tests.support.paths import ROOT

RELEASE = ROOT / "tests" / "fixtures" / "399d9b2"


def unpack_release(name):
    shutil.copytree(RELEASE / name, ".", dirs_exist_ok=True)
    for packed in Path().glob("*.db.xz"):
        packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))


def move_ledger(file, db):
    """`db` gets the file's rows, in the schema of the release."""
    if (target := Server(db)).path:
        shutil.move(file, target.path)
    else:
        with Server(file).reading() as source:
            database.copy_ledger(source, target, "0001")
