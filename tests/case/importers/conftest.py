import pytest

NEED_THE_NETWORK = ("areas1]", "[grid", "line by hour", "savings_are_measured")


def pytest_collection_modifyitems(items):
    for item in items:
        if "case/importers" in item.nodeid and any(part in item.name for part in NEED_THE_NETWORK):
            item.add_marker(
                pytest.mark.xfail(run=False, reason="the clearing lacks the newer columns of ties and lines")
            )
