"""Who may call what, and how much."""

import json
import re
import select
import shutil
import socket
import zlib
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from ipaddress import ip_address
from urllib.parse import quote

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from clearing import InputError
from clearing.api import live
from clearing.market.options import SolveContext
from clearing.market.signal import Signal
from clearing.market.submission import Submission
from clearing.market.wire.files import archive_bytes, open_archive
from clearing.market.wire.packing import Packed, pack
from clearing.market.wire.unpacking import unpack
from clearing.service.agent import bid
from clearing.service.agent.client import AccessError, Client
from clearing.service.protocol import SUBMISSION_SIGNATURE_HEADER, Refusal
from clearing.service.server.guard import Nonces, RateLimit
from clearing.service.settings import Address, RequestLimits
from clearing.signing.documents import submission_bytes
from clearing.signing.keys import PrivateKey
from tests.support.live import LONG_S, in_thread, proxy
from tests.support.markets import DAY, pair

PUBLIC = {"/", "/health"}


def routes(market, area):
    """Every method and path of the OpenAPI description, filled in for the day and the area."""
    for template, methods in market.get("/openapi.json").json()["paths"].items():
        for method in methods:
            yield method.upper(), template, template.format(day=DAY, area=area, version=1, number=1)


def readable(reply):
    """All the bytes that a reply holds, with the parts of a file unpacked."""
    if reply.headers.get("content-type") != "application/zip":
        return reply.content
    kind = Signal if "signals" in reply.url.path else Submission
    return b"".join(map(zlib.decompress, open_archive(reply.content, kind).parts.values()))


def build_first_solutions(market, area):
    """As the area's agent would send it first."""
    return bid.build_first_solutions(market.participant(area), DAY, SolveContext()).submission


def upload(market, sender, packed, area=None, signer=None, day=DAY):
    key, area = market.key(sender) if isinstance(sender, str) else sender, area or sender
    signature = (signer or key).sign(submission_bytes(market.name, day, area, packed.root)) if signer or key else ""
    path, headers = f"/v1/days/{day}/areas/{area}/submissions", {SUBMISSION_SIGNATURE_HEADER: signature}
    return market.send(market.request(key, "POST", path, archive_bytes(Submission, packed), headers))


def refusal(reply):
    return reply.status_code, reply.json()["error"]


@pytest.fixture
def opened(live_market, three):
    def start(**given):
        market = live_market(three())
        market.open(DAY)
        market.serve(**given)
        return market

    return start


def test_every_route_as_everyone_else(settled):
    """The day after is open, so the upload that each one tries would be stored, were it the area's own."""
    market, tomorrow = settled, DAY + timedelta(days=1)
    market.open(tomorrow)
    live.keygen(market.root / "old" / "key")
    live.admit(market.context, market.public_file("old"), area="c")
    live.revoke(market.context, market.public_file("old"), None, None, "lost")
    today = build_first_solutions(market, "c")
    valid = pack(replace(today, day=tomorrow, day_start=today.day_start + timedelta(days=1)))
    callers = {
        "unsigned": None,
        "unknown_key": PrivateKey.generate(),
        "revoked_key": market.key("old"),
        "another area": market.key("a"),
        "auditor": market.key("audrey"),
    }
    own = market.done["c"].statement
    secrets = ["inside-c", "unit-of-c", "line-of-c", own["solution"], own["submission"]["root"], "3010", "1610"]
    assert (own["standalone_cost"], own["cost"]) == (43 * 70, 23 * 70)
    before, listed, shown = market.receipt(), list(routes(market, "c")), set()
    assert len(listed) == 14

    for method, template, path in listed:
        for caller, key in callers.items():
            if method == "GET":
                reply = market.get(path, key)
            else:
                reply = upload(market, key, valid, "c", signer=market.key("c"), day=tomorrow)
            found = {secret for secret in secrets if re.search(rf"\b{secret}\b".encode(), readable(reply))}
            if caller == "auditor":
                assert reply.status_code in ((200, 204) if method == "GET" else (403,)), path
                shown |= found
                continue
            assert not found, (path, caller)
            if path in PUBLIC:
                assert reply.status_code == 200
            elif caller != "another area":
                assert refusal(reply) == (401, caller), path
            elif template in ("/v1/market", "/v1/days", "/v1/days/{day}"):
                assert reply.status_code == 200
            else:
                assert refusal(reply) == (403, "forbidden"), path
    assert market.receipt() == before
    assert shown == set(secrets) - {"unit-of-c"}  # the search would have found a leak; unit names are never sent
    assert upload(market, "c", valid, day=tomorrow).status_code == 201


def test_an_areas_own_records_show_nothing_of_the_others(settled):
    market, key = settled, settled.key("a")
    for method, template, path in routes(market, "a"):
        if method == "GET" and "{area}" in template:
            reply = market.get(path, key)
            assert reply.is_success
            assert not re.search(rb"(inside|unit-of|line-of)-[bc]|\b(2000|3010|1610)\b", readable(reply)), path
    rounds = market.get(f"/v1/days/{DAY}", key).json()["round"]
    asked = set()
    for number in range(1, rounds + 1):
        packed = open_archive(market.get(f"/v1/days/{DAY}/areas/a/signals/{number}", key).content, Signal)
        signal = unpack(Signal, packed.root, packed.parts.get)
        assert (list(signal.input_digests), signal.searches) == (["a"], ())
        asked |= {request.area for request in signal.requests}
    assert asked == {"a"}
    statement = market.done["a"].statement
    assert statement["ties"].keys() == {"ab"}
    assert statement["ties"]["ab"]["price"] == [10]
    assert statement["prices"] == {"1": [10], "inside-a": [10]}


def test_a_request_counts_once_and_only_as_it_was_signed(opened):
    market = opened()
    key, now = market.key("a"), datetime.now(UTC)
    request = market.request(key, "GET", "/v1/market")
    assert market.send(request).status_code == 200
    assert refusal(market.send(request)) == (401, "replayed")
    for minutes in (-2, 2):
        stale = market.request(key, "GET", "/v1/market", created=now + timedelta(minutes=minutes))
        assert refusal(market.send(stale)) == (401, "outdated")
    for other in ("/v1/days", "/v1/market?a=1"):
        moved = market.request(None, "GET", other, headers=market.request(key, "GET", "/v1/market").headers)
        assert refusal(market.send(moved)) == (401, "bad_signature")
    path = f"/v1/days/{DAY}/areas/a/submissions"
    swapped = market.request(None, "POST", path, b"two", market.request(key, "POST", path, b"one").headers)
    assert refusal(market.send(swapped)) == (401, "bad_signature")
    for garbage in ("", "x", 'a=("@method");keyid=1', "\\"):
        headers = {"signature": garbage, "signature-input": garbage}
        assert refusal(market.send(market.request(None, "GET", "/v1/market", headers=headers)))[0] == 401

    market.serve()  # a second start, which remembers no nonce
    again = market.request(None, "GET", "/v1/market", headers=request.headers)
    assert refusal(market.send(again)) == (401, "other_instance")


def test_a_nonce_is_remembered_for_as_long_as_it_could_be_used():
    nonces = Nonces(60)
    nonces.use("key", "n", created=1050, now=1000)
    for now, cause in ((1000, "made before"), (1110, "made before"), (1111, "check the clock"), (1050, "the clock")):
        with pytest.raises(Refusal, match=cause):
            nonces.use("key", "n", created=1050, now=now)


def test_a_waiting_request_does_not_outlive_its_key(opened):
    market = opened()
    waiting = in_thread(market.get, f"/v1/days/{DAY}?leaves=open&wait=20", market.key("a"))
    live.revoke(market.context, None, "a", None, None)
    market.now = market.clock() + timedelta(hours=2)
    assert refusal(waiting.result(LONG_S)) == (401, "revoked_key")


def test_bad_uploads_are_refused_and_store_nothing(opened):
    market = opened()
    own, other = build_first_solutions(market, "a"), build_first_solutions(market, "b")
    assert upload(market, "b", pack(other)).status_code == 201
    before, path = market.receipt(), f"/v1/days/{DAY}/areas/a/submissions"
    borrowed = pack(replace(own, dispatch=other.dispatch))
    left_out = {address: part for address, part in borrowed.parts.items() if address not in pack(other.dispatch).parts}
    for reply, expected, words in (
        (market.send(market.request(market.key("a"), "POST", path, b"junk")), (422, "invalid"), "is damaged"),
        (upload(market, "a", pack(other)), (403, "forbidden"), "the submission is not"),
        (upload(market, "a", pack(own), signer=market.key("b")), (422, "invalid"), "own signature"),
        (upload(market, "a", pack(replace(own, solutions=()))), (422, "invalid"), "field solutions"),
        (upload(market, "a", pack(replace(own, terms_digest="x"))), (422, "invalid"), "other market rules"),
        (upload(market, "a", pack(own), day=DAY + timedelta(days=1)), (409, "gate"), "has not been opened"),
        (upload(market, "a", Packed(borrowed.root, left_out)), (409, "missing_parts"), "left out"),
        (market.get("/v1/days/soon", market.key("a")), (422, "invalid"), "day"),
        (market.get("/v1/nothing", market.key("a")), (404, "not_found"), "openapi"),
    ):
        assert refusal(reply) == expected
        assert words in reply.json()["message"]
    assert market.receipt() == before
    first, again = upload(market, "a", pack(own)), upload(market, "a", pack(own))
    assert (first.status_code, again.status_code, first.json()) == (201, 200, again.json())
    assert market.receipt().length == before.length + 1


def test_limits(opened):
    market = opened(limits=RequestLimits(body_bytes=2**20, unpacked_bytes=2**22, versions_a_day=2))
    own, key, path = build_first_solutions(market, "a"), market.key("a"), f"/v1/days/{DAY}/areas/a/submissions"
    for sender in (key, None):
        assert refusal(market.send(market.request(sender, "POST", path, bytes(2**20 + 1)))) == (413, "too_large")
    headers = {**market.request(key, "POST", path).headers}
    del headers["content-length"]
    endless = market.request(None, "POST", path, (bytes(2**16) for _ in range(20)), headers)
    assert refusal(market.send(endless)) == (413, "too_large")
    bomb = bytes(2**23)
    packed = Packed(root := sha256(bomb).hexdigest(), {root: zlib.compress(bomb)})
    assert refusal(upload(market, "a", packed)) == (413, "too_large")
    versions = [upload(market, "a", pack(replace(own, warnings=(f"note {n}",)))) for n in range(3)]
    assert [each.status_code for each in versions] == [201, 201, 429]
    assert "2 versions a day" in versions[2].json()["message"]


def test_no_one_uses_up_anothers_rate(opened):
    market = opened(limits=RequestLimits(requests_a_second=0.001, burst=3))
    assert [market.get("/v1/market").status_code for _ in range(4)] == [401, 401, 401, 429]
    assert [market.get("/v1/market", market.key("a")).status_code for _ in range(4)] == [200, 200, 200, 429]
    assert market.get("/v1/market", market.key("b")).status_code == 200
    assert market.get("/health").status_code == 200


def test_a_bucket_refills_at_its_rate():
    limit = RateLimit(per_second=2, burst=1)
    limit.take("a", 10.0)
    with pytest.raises(Refusal, match="2 requests a second"):
        limit.take("a", 10.4)
    limit.take("a", 10.5)
    assert limit.tokens_left("a", 99.0) == 1


def test_a_client_believes_only_the_operator(settled):
    market = settled
    with pytest.raises(AccessError, match="--operator names key"):
        Client(replace(market.contact("a"), operator=market.key("b").public_key)).get("/v1/market")

    def forge(request, forward):
        reply = forward(request)
        reply._content = reply.content.replace(b'"settled"', b'"settles"')
        return reply

    with proxy(market.url, forge) as url, pytest.raises(InputError, match="lacks the operator's signature"):
        Client(market.contact("a", url), attempts=3).get(f"/v1/days/{DAY}")


def test_an_agent_that_is_refused_exits_with_2(cli, opened):
    market = opened()
    live.keygen(market.key_file("stranger"))
    live.revoke(market.context, None, "c", None, None)
    own = ("--area", "a", "--state", "state", "--url", market.url, "--operator", market.public_file("operator"))
    for party, cause in (
        ("stranger", "the key is not admitted"),
        ("c", "the key has been revoked"),
        ("b", "admitted for area b, not for area a"),
        ("audrey", "admitted for auditor audrey"),
    ):
        assert cause in cli("agent", market.root / "a", *own, "--key", market.key_file(party), code=2).err


def self_signed(folder, name):
    """Returns the files of a new certificate for 127.0.0.1, and of its key."""
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")
    now, own_address = datetime.now(UTC), x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    certificate = builder.add_extension(own_address, critical=False).sign(key, hashes.SHA256())
    (pem := folder / f"{name}.pem").write_bytes(certificate.public_bytes(Encoding.PEM))
    (secret := folder / f"{name}.key").write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    return pem, secret


def test_tls_and_a_certificate_that_is_renewed(opened, tmp_path):
    (old, old_key), (new, new_key) = self_signed(tmp_path, "old"), self_signed(tmp_path, "new")
    pem, secret = shutil.copy(old, tmp_path / "tls.pem"), shutil.copy(old_key, tmp_path / "tls.key")
    market = opened(address=Address(port=0, certificate=pem, certificate_key=secret))

    def name_when_trusting(authority):
        return Client(replace(market.contact("a"), authority=authority), 3).get("/v1/market").json()["name"]

    assert market.url.startswith("https://")
    with pytest.raises(AccessError, match="certificate is not trusted"):
        name_when_trusting(new)
    shutil.copy(new, pem)
    assert name_when_trusting(old) == "a"  # the new key has yet to be written
    shutil.copy(new_key, secret)
    assert name_when_trusting(new) == "a"
    with pytest.raises(InputError, match="cannot be used"):
        market.serve(address=Address(port=0, certificate=pem))


def test_an_upload_that_a_proxy_held_back_is_taken_once(opened):
    market, now = opened(), datetime.now(UTC)
    key, path, packed = market.key("a"), f"/v1/days/{DAY}/areas/a/submissions", pack(build_first_solutions(market, "a"))
    headers = {SUBMISSION_SIGNATURE_HEADER: key.sign(submission_bytes(market.name, DAY, "a", packed.root))}

    def signed(minutes_ago):
        created = now - timedelta(minutes=minutes_ago)
        return market.request(key, "POST", path, archive_bytes(Submission, packed), headers, created)

    assert [refusal(market.send(signed(minutes))) for minutes in (61, -2)] == [(401, "outdated")] * 2
    assert market.send(request := signed(20)).status_code == 201
    assert refusal(market.send(request)) == (401, "replayed")


def test_a_signature_covers_the_path_as_it_was_sent(live_market):
    """These characters may stand in a path as they are or encoded, and RFC 9421 keeps the two apart."""
    market = live_market(pair(names=(area := "a+b,c=d@e", "z")))
    market.serve()
    plain, encoded = (f"/v1/days/{DAY}/areas/{name}/submissions" for name in (area, quote(area, safe="")))
    assert [market.get(path, market.key(area)).status_code for path in (plain, encoded)] == [200, 200]
    moved = market.request(None, "GET", plain, headers=market.request(market.key(area), "GET", encoded).headers)
    assert refusal(market.send(moved)) == (401, "bad_signature")


def stall(market, area):
    """Begins an upload and stops in the middle of its body. Returns the connection."""
    request = market.request(market.key(area), "POST", f"/v1/days/{DAY}/areas/{area}/submissions", bytes(1000))
    head = "".join(f"{name}: {value}\r\n" for name, value in request.headers.items())
    connection = market.enter_context(socket.create_connection((request.url.host, request.url.port), LONG_S))
    connection.sendall(f"POST {request.url.path} HTTP/1.1\r\n{head}\r\n".encode() + bytes(100))
    return connection


def test_stalled_uploads_give_way_to_a_new_one(opened):
    market = opened(limits=RequestLimits(uploads_at_once=2, stalled_s=10 * LONG_S))
    stalled = [stall(market, "a") for _ in range(3)]
    (dropped, *_), _, _ = select.select(stalled, [], [], LONG_S)  # so the other two are in
    assert dropped.recv(100).startswith(b"HTTP/1.1 503")
    assert upload(market, "a", pack(build_first_solutions(market, "a"))).status_code == 201


def test_a_stalled_upload_is_dropped(opened):
    connection = stall(opened(limits=RequestLimits(stalled_s=0.1)), "a")
    assert b"the body stopped coming" in b"".join(iter(lambda: connection.recv(4096), b""))


def test_an_auditor_fetches_the_result(cli, settled):
    market = settled
    remote = ("--url", market.url, "--operator", market.public_file("operator"))
    path = f"/v1/days/{DAY}/result"
    fetched = cli("fetch", path, "--key", market.key_file("audrey"), *remote)
    assert json.loads(fetched.out)["savings"] == 900 + 600
    assert "only an auditor" in cli("fetch", path, "--key", market.key_file("a"), *remote, code=2).err


def test_listening_beyond_loopback_without_tls_is_warned_of(tmp_path):
    assert [Address(host).warning for host in ("127.0.0.1", "::1", "localhost")] == [None] * 3
    assert "without TLS" in Address("0.0.0.0").warning
    assert Address("0.0.0.0", certificate=tmp_path).warning is None
