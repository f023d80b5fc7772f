"""An agent behind a proxy, on a bad network, or with a wrong clock."""

import os
import sys
from datetime import datetime, timedelta

import httpx
import pytest

from clearing import InputError
from clearing.service.agent import client
from clearing.service.agent.client import Client, Contact
from clearing.service.agent.proxies import proxy_for
from clearing.signing.keys import PrivateKey
from tests.support.markets import DAY, pair

PROXY = "http://proxy.example:3128"


@pytest.mark.parametrize("status", [301, 403, 404, 413, 502])
def test_an_agent_outlasts_a_proxys_errors_and_raises_an_alarm_if_they_last(world, status):
    market = world(pair())
    market.open(DAY, 600, clears_early=True)
    market.mishap = lambda area, request: httpx.Response(status) if market.clock.seconds() < 100 else None
    market.start_agents()
    assert market.run_until_settled(DAY).basis.decoupled == ()
    (alarm,) = market.alarms("a")
    assert alarm.startswith("the service cannot be reached")
    assert f"status {status}" in alarm


@pytest.mark.parametrize(
    ("headers", "least_s", "most_s"),
    [
        ({"retry-after": "17"}, 17, 17),
        ({"retry-after": "Mon, 02 Mar 2026 10:00:25 GMT", "date": "Mon, 02 Mar 2026 10:00:00 GMT"}, 25, 25),
        ({"retry-after": "86400"}, 300, 300),
        ({"retry-after": "soon"}, 0, 1),
    ],
)
def test_retry_after_is_honoured(world, headers, least_s, most_s):
    market = world(pair())
    replies = iter([httpx.Response(503, headers=headers)])
    market.mishap = lambda area, request: next(replies, None)
    assert market.client("a").get("/v1/market").status_code == 200
    assert least_s <= market.clock.seconds() <= most_s


@pytest.mark.parametrize("minutes", [-5, 5])
def test_an_agent_with_a_wrong_clock_raises_an_alarm_and_trades(world, monkeypatch, minutes):
    class Wrong(datetime):
        @classmethod
        def now(cls, zone=None):
            return datetime.now(zone) + timedelta(minutes=minutes)

    monkeypatch.setattr(client, "datetime", Wrong)
    market = world(pair())
    market.open(DAY, 60, clears_early=True)
    market.start_agents()
    assert market.run_until_settled(DAY).basis.decoupled == ()
    (alarm,) = market.alarms("b")
    assert alarm.startswith("the clock is wrong")


def test_an_agent_that_comes_too_late_raises_an_alarm(world):
    market = world(pair())
    market.open(DAY, 1)
    market.upload(market.build_first_solutions("a"))
    market.clock.advance(1)
    market.service.gatekeeper.step()
    market.start_agent("b")
    market.step_agent("b")
    assert market.alarms("b", DAY)[0].startswith("left out")


@pytest.fixture
def environment(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    return monkeypatch.setenv


def new_client():
    """It is made, and sends nothing."""
    key = PrivateKey.generate()
    return Client(Contact("https://market.example:8443", key, key.public_key))


@pytest.mark.parametrize(
    ("no_proxy", "address", "proxied"),
    [
        ("[::1]", "https://market.example", True),
        ("[::1], localhost,.example", "https://market.example", False),
        ("ket.example", "https://market.example", True),
        ("market.example:8443", "https://market.example:8443", False),
        ("market.example:8443", "https://market.example", True),
        ("[2001:db8::1]", "https://[2001:db8::1]:8443", False),
        ("2001:db8::1", "https://[2001:db8::1]", False),
        ("*", "https://market.example", False),
        ("", "https://127.0.0.1", False),
    ],
)
def test_no_proxy(environment, no_proxy, address, proxied):
    environment("HTTPS_PROXY", PROXY.removeprefix("http://"))
    environment("NO_PROXY", no_proxy)
    assert proxy_for(httpx.URL(address)) == (PROXY if proxied else None)
    new_client().close()


@pytest.mark.parametrize(("scheme", "cause"), [("socks5", r"httpx\[socks\]"), ("socks4", "socks5://")])
def test_a_proxy_that_cannot_be_used_is_named_without_its_password(environment, monkeypatch, scheme, cause):
    monkeypatch.setitem(sys.modules, "socksio", None)
    environment("ALL_PROXY", f"{scheme}://me:secret@proxy.example:1080")
    with pytest.raises(InputError, match=cause) as refused:
        new_client()
    assert "secret" not in str(refused.value)
    environment("NO_PROXY", "market.example")
    new_client().close()
