"""Small markets whose answers were worked out analytically."""

import json
from functools import reduce

import pytest

from tests.support.paths import CHECKS


@pytest.mark.parametrize("name", sorted(path.parent.name for path in CHECKS.glob("*/expected.json")))
def test_known_answer(cli, name):
    expected = json.loads((CHECKS / name / "expected.json").read_text())
    done = cli("run", CHECKS / name, *expected["args"], "--json", code=2 if "error_mentions" in expected else 0)
    for word in expected.get("error_mentions", ()):
        assert word in done.err
    for word in expected.get("warning_mentions", ()):
        assert word in " ".join(done.json["warnings"])
    for path, value in expected["values"].items():
        assert reduce(dict.get, path.split("/"), done.json) == (
            value if isinstance(value, str) else pytest.approx(value, abs=0.011)
        )
    if not done.code:
        assert cli("audit", "--case", CHECKS / name, "--resolve", "--json").json["findings"] == []
