"""A small ledger with a correction, whose money follows from `pair`.

Each hour the first area sells the second 30 MW, made at 10 in place of `dear`. The two share the savings equally, so
the buyer pays 30 * (10 + dear) / 2 an hour: 18,000 a day at 40, and 25,200 at 60.
"""

import shutil
import tempfile
from datetime import timedelta
from functools import cache
from pathlib import Path

from clearing import Ledger
from clearing.case.reading import read_case
from clearing.store import database
from clearing.store.connection import Server
from tests.support.markets import DAY, pair

SELLER, BUYER = NAMES = ("=1+1", "b<i>")
DAYS = [DAY + timedelta(days=n) for n in range(3)]
REASON = "=2+2 <script>late offer</script>"


@cache
def _made():
    folder = tempfile.TemporaryDirectory()
    ledger = Ledger(Path(folder.name, "ledger.db"), workers=1)
    ledger.run(read_case(pair(40, days=3, names=NAMES)), DAYS[0], DAYS[1])
    ledger.invoice(DAYS[0])
    ledger.run(read_case(pair(60, days=3, names=NAMES)), DAYS[0], reason=REASON)
    ledger.run(read_case(pair(40, days=3, names=NAMES)), DAYS[2])
    return folder


def corrected_ledger(db="clearing.db"):
    """Three days at 40. The first is on invoices 1 and 2, and has since been corrected to 60."""
    source = Path(_made().name, "ledger.db")
    if (target := Server(db)).path:
        shutil.copy(source, target.path)
    else:
        with Server(source).reading() as connection:
            database.copy_ledger(connection, target, database.VERSIONS[-1])
    return Ledger(db, workers=1)
