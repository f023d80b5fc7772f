"""This module carries an area's submissions to the operator's HTTP service, and fetches requests and results."""

from dataclasses import fields
from datetime import date, datetime
from typing import Any

from clearing.market import limits
from clearing.market.award import Award
from clearing.market.errors import InputError
from clearing.market.options import Options
from clearing.market.protocol import LEVEL
from clearing.market.signal import Signal
from clearing.market.submission import Submission
from clearing.market.wire.files import archive_bytes, open_archive
from clearing.market.wire.packing import Packed, pack
from clearing.market.wire.unpacking import unpack
from clearing.roles.channel import Submitted
from clearing.service.agent.client import AccessError, Client
from clearing.service.agent.records import AgentRecords, award_from_statement
from clearing.service.protocol import (
    FILE_TYPE,
    LONGEST_WAIT_S,
    SUBMISSION_SIGNATURE_HEADER,
    Cause,
    DayFacts,
    Phase,
    Refusal,
    area_path,
)
from clearing.signing.documents import signature_fault, submission_bytes


class HttpChannel:
    """This HTTP client sends an area's submissions, and fetches the coordinator's requests and results.

    It can also long-poll for changes. It saves the operator's signed receipt for each upload.
    It implements the interface `roles.channel.Channel`.
    """

    def __init__(self, client: Client, market: str, area: str, records: AgentRecords) -> None:
        self._client, self._market, self._area, self._records = client, market, area, records
        self._latest: dict[date, tuple[int, set[str]]] = {}
        """This maps each day to the version number of the area's latest stored submission, and its parts' hashes."""

    @property
    def name(self) -> str:
        """This is the URL of the operator's HTTP server, used to name the connection in messages."""
        return self._client.contact.url

    @property
    def bytes_sent(self) -> int:
        return self._client.bytes_sent

    def terms(self) -> tuple[Options, float]:
        """Fetch the market's solver options, and the interval in seconds at which the area must send heartbeats.

        Raise `AccessError` if the operator's server runs another market or an older release, or if the signing key is
        not this area's.
        """
        told = self._client.get("/v1/market").json()
        if told["market"] != self._market:
            raise AccessError(f"the service runs market {told['market']}, and the case is of market {self._market}")
        if (told["role"], told["name"]) != ("area", self._area):
            raise AccessError(f"the key is admitted for {told['role']} {told['name']}, not for area {self._area}")
        if told.get("protocol", 1) < LEVEL:
            raise AccessError("the service runs an older release than this agent; the operator must upgrade first")
        known = {field.name for field in fields(Options)}
        return Options(**{name: value for name, value in told["options"].items() if name in known}), told["heartbeat_s"]

    def rules(self) -> None:
        """Return None: the area needs no copy of the market rules, since the HTTP service checks each submission."""

    def look_up_versions(self, own: Submission) -> int | None:
        """Check whether someone else has submitted for this area and day, before this agent uploads `own`.

        Return the latest version number on the operator's server if this agent did not send that version, and otherwise
        None. Either way, cache the number for the next upload.
        """
        told = self._client.get(f"{area_path(own.day, self._area)}/submissions").json()
        self._latest[own.day] = len(told["receipts"]), set(told["parts"])
        if not told["receipts"] or (latest := told["receipts"][-1]) in self._records.receipts(own.day):
            return None
        kept = self._records.state.submission(own.day)
        if latest["root"] not in (pack(each).root for each in (own, kept) if each):
            return len(told["receipts"])
        self._records.keep_receipt(own.day, latest)  # the agent was stopped before the reply came
        return None

    def forget(self, day: date) -> None:
        """Drop what is cached about the area's latest upload for a day."""
        self._latest.pop(day, None)

    def send(self, submission: Submission) -> Submitted:
        """Upload the area's submission as its next version, save the signed receipt, and return what was stored.

        The service refuses it if another sender has uploaded a version for the area meanwhile.
        """
        day, packed = submission.day, pack(submission)
        if day not in self._latest:
            self.look_up_versions(submission)
        path, (after, stored) = f"{area_path(day, self._area)}/submissions", self._latest[day]
        signature = self._client.contact.key.sign(submission_bytes(self._market, day, self._area, packed.root))
        headers = {"content-type": FILE_TYPE, SUBMISSION_SIGNATURE_HEADER: signature}
        new = {address: part for address, part in packed.parts.items() if address not in stored}
        try:
            reply = self._client.post(path, archive_bytes(Submission, Packed(packed.root, new)), headers, after=after)
        except Refusal as refusal:
            if refusal.cause != Cause.MISSING_PARTS:
                raise
            reply = self._client.post(path, archive_bytes(Submission, packed), headers, after=after)
        receipt = reply.json()
        fault = signature_fault(receipt, "receipt", self._client.contact.operator)
        if fault or receipt["root"] != packed.root:
            raise InputError(f"the service's receipt for {day} has {fault or 'another submission in it'}")
        self._latest[day] = receipt["version"], set(packed.parts)
        self._records.keep_receipt(day, receipt)
        return Submitted.of(submission, receipt["version"], reply.status_code == 201)

    def signal(self, day: date, after: int = 0) -> Signal | None:
        """Fetch the coordinator's latest requests to this area, or None if there is no round later than `after`."""
        reply = self._client.get(f"{area_path(day, self._area)}/signals/next", after=after)
        if not reply.content:
            return None
        packed = open_archive(reply.content, Signal)
        return unpack(Signal, packed.root, packed.parts.get, limits.EXCHANGE_BYTES)

    def award(self, day: date) -> Award | None:
        """Return the area's cleared UC solution and tie flows in the day's latest settlement, or None if unsettled."""
        facts = self.facts(day)
        if facts.revision is None:
            return None
        return award_from_statement(day, facts.revision, self.statement(day, facts.revision))

    def statement(self, day: date, revision: int | None = None) -> dict[str, Any] | None:
        """Fetch the area's signed settlement statement for a day (by default its latest revision), or None if none."""
        try:
            reply = self._client.get(
                f"{area_path(day, self._area)}/statement", **({"revision": revision} if revision else {})
            )
        except Refusal as refusal:
            if refusal.cause == Cause.NOT_FOUND:
                return None
            raise
        statement: dict[str, Any] = reply.json()
        return statement

    def facts(self, day: date) -> DayFacts:
        """Fetch a market day's public status, such as whether bidding is open, when it closes and who has bid."""
        return _parse_facts(self._client.get(f"/v1/days/{day}").json())

    def days(self, seen: str) -> tuple[str, list[DayFacts]]:
        """Fetch each current market day's public status from the operator's server, as (change token, statuses).

        Pass the previous token as `seen` to long-poll: the request then waits a while for something to change.
        """
        told = self._client.get("/v1/days", seen=seen, wait=LONGEST_WAIT_S if seen else 0, rounds=1).json()
        return told["mark"], [_parse_facts(each) for each in told["days"]]


def _parse_facts(told: dict[str, Any]) -> DayFacts:
    return DayFacts(
        day=date.fromisoformat(told["day"]),
        phase=Phase(told["phase"]),
        closes=told["closes"] and datetime.fromisoformat(told["closes"]),
        submitted=tuple(told["submitted"]),
        decoupled=tuple(told["decoupled"]),
        absent=tuple(told["absent"]),
        round=told["round"],
        gap=told["gap"],
        revision=told["revision"],
    )
