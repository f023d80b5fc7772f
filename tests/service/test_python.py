"""A live day from the public Python API."""

import json
from datetime import UTC, datetime, timedelta

import pytest

import clearing
from tests.support.live import LONG_S, in_thread
from tests.support.markets import DAY, pair


@pytest.mark.slow
def test_a_day_with_a_look_ahead_a_lossy_tie_and_an_area_in_the_direct_form(folder_of):
    tables = pair(days=2, lookahead_hours=2)
    tables.ties[0] |= {"loss_share": 0.1, "base_mw": 5, "cost_per_mwh": 2}
    case, options = folder_of(tables), clearing.Options(direct=("b",))
    (expected,) = clearing.Ledger("run.db").run(case, DAY, options=options)
    ledger = clearing.Ledger("live.db")
    ledger.register(case)
    fingerprints = {party: clearing.keygen(party) for party in ("operator", "a", "b")}
    for area in "ab":
        assert ledger.admit(f"{area}.pub", area=area) == fingerprints[area]
    ledger.open(DAY, datetime.now(UTC) + timedelta(hours=1))
    with ledger.serve("operator", port=0) as url:

        def trade(area):
            remote = {"url": url, "key": area, "operator": "operator.pub"}
            return clearing.agent(case, area, "next", **remote, state="state", out=f"{area}.json", options=options)

        trading = {area: in_thread(trade, area) for area in "ab"}
        for area, each in trading.items():
            statement, own = each.result(LONG_S), expected.to_dict()["areas"][area]
            for field in ("cost", "lookahead_cost", "standalone_cost", "payment"):
                assert statement[field] == own[field]
            assert statement["lookahead_cost"] > 0
            assert clearing.verify(f"{area}.json", "operator.pub", case, "state").findings == []
        told = json.loads(clearing.fetch(f"/v1/days/{DAY}", url=url, key="a", operator="operator.pub"))
    assert told["phase"] == "settled"
    assert ledger.revoke(area="a") == [fingerprints["a"]]
    assert [each.form for each in ledger.submissions(DAY, "b").itertuples()][-1] == "direct"
    assert ledger.audit().findings == []
