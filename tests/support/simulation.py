"""Plays a live market for many days in one thread, on a fake clock, with accidents drawn from a seed.

The service, its routes and the agents are the real ones. Only the clock and the network are the simulation's.
"""

import asyncio
import logging
import random
import shutil
from collections import Counter, defaultdict
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from pathlib import Path
from urllib.parse import unquote

import httpx

from clearing import Ledger, Options
from clearing.area.bidder import answer_signal
from clearing.case.reading import read_case
from clearing.case.tables.sources import Tables
from clearing.market.options import InProcess, SolveContext
from clearing.market.submission import Submission
from clearing.market.wire.files import archive_bytes
from clearing.market.wire.packing import pack
from clearing.roles.executors import Work
from clearing.roles.operator.queries import Queries
from clearing.roles.participant.opening import create_bidder
from clearing.roles.participant.state import FolderState
from clearing.service import administration
from clearing.service.agent.agent import Agent, AgentSetup
from clearing.service.agent.client import Client, Contact
from clearing.service.clock import Clock
from clearing.service.protocol import SUBMISSION_SIGNATURE_HEADER, area_path
from clearing.service.server.serving import Service, Setup
from clearing.service.settings import RequestLimits
from clearing.signing.documents import submission_bytes
from clearing.signing.keys import PrivateKey
from clearing.store.database import open_ledger
from tests.support.markets import DAY, one_unit_area, settings, tie

ONE_DAY = timedelta(days=1)
OPTIONS = Options(gap=0.01)
TICK_S = 2.0


class FakeClock(Clock):
    def __init__(self, start, on_pause=None):
        self.time, self._start, self._on_pause = start, start, on_pause

    def now(self):
        return self.time

    def seconds(self):
        return (self.time - self._start).total_seconds()

    def advance(self, seconds):
        self.time += timedelta(seconds=seconds)

    def pause(self, seconds, stop):
        self.advance(seconds)
        if self._on_pause:
            self._on_pause()


class Killed(BaseException):
    """Ends an agent in the middle of a request."""


def small_market(loads, commitments, **more):
    """A chain of areas with energy at 10, 40 and 70. A ramp limit makes each day depend on how the one before ended.

    With `commitments`, the second area also has a unit with a minimum output and a start cost, so days need rounds.
    """
    areas = {}
    for (name, own), price in zip(loads.items(), (10, 40, 70), strict=False):
        areas[name] = one_unit_area(price, own, most=120)
        areas[name]["units"][0] |= {"initial_mw": 40, "ramp_up_mw_per_h": 45, "ramp_down_mw_per_h": 45}
    if commitments:
        second = areas[list(areas)[1]]
        second["units"].append({"unit": "block", "bus": "1", "min_mw": 25, "max_mw": 30, "initial_status_h": -5})
        second["costs"] += [{"unit": "block", "mw": mw, "cost_per_h": 30 * mw} for mw in (25, 30)]
        second["startups"] = [{"unit": "block", "after_h": 1, "cost": 200}]
    names = list(areas)
    ties = [tie(one + other, one, other, 20) for one, other in zip(names, names[1:], strict=False)]  # noqa: RUF007
    return Tables(settings(**more), ties, areas)


class World(ExitStack):
    """A service, an agent for each area, and the network between them. Nothing happens until `tick` is called.

    `mishap(area, request)` may name what befalls a request. `logs` has (party, level, event, fields) of all parties.
    """

    def __init__(self, root, tables, options=OPTIONS, start=None):
        super().__init__()
        self.root, self.tables, self.options = Path(root), tables, options
        self.clock = FakeClock(start or datetime.combine(DAY - ONE_DAY, time(7), UTC), self._while_an_agent_waits)
        self.ledger, self.case = Ledger(self.root / "ledger.db", workers=1), read_case(tables)
        self.ledger.register(self.case)
        self.areas, self.name = self.case.market.areas, self.case.market.name
        self.server = self.enter_context(open_ledger(self.root / "ledger.db").connection_pool())
        self.keys = {party: PrivateKey.generate() for party in ("operator", *self.areas)}
        for area in self.areas:
            administration.admit(self.server, self.name, "area", area, self.keys[area].public_key)
        self.service, self.back_at, self.agents, self.done = None, None, {}, defaultdict(list)
        self.mishap, self.in_the_post, self.logs, self._party = lambda area, request: None, [], [], "operator"
        self._loop, self._kills = asyncio.new_event_loop(), 0
        self.callback(self._loop.close)
        self.callback(lambda: [self.stop_agent(name) for name in list(self.agents)])
        self._listen_to_logs()
        self.start_service()

    # The parties

    def start_service(self):
        setup = Setup(work=Work(self.options), limits=RequestLimits(requests_a_second=1e6), clock=self.clock)
        self.service, self.back_at = Service(self.server, self.name, self.keys["operator"], setup, InProcess()), None

    def stop_service(self, back_at=None):
        self.service, self.back_at = None, back_at

    def start_agent(self, area, name=None, case=None):
        """`name` tells a second agent of an area from the first, and gives it a state folder of its own."""
        self.stop_agent(name := name or area)
        setup = AgentSetup(area, lambda: case or self.case, self.root / name)
        agent = Agent(setup, self.client(area), InProcess())
        self.agents[name] = agent, (area, name, case)

    def stop_agent(self, name):
        if name in self.agents:
            self.agents.pop(name)[0].close()

    def client(self, area, attempts=None):
        contact = Contact("http://localhost", self.keys[area], self.keys["operator"].public_key)
        return Client(contact, attempts, self.clock, httpx.MockTransport(lambda request: self._carry(area, request)))

    def folder(self, area):
        return FolderState(self.root / area, self.case.market, area)

    def build_first_solutions(self, area, day=DAY):
        """The area's stand-alone set, as its agent would first send it."""
        return answer_signal([create_bidder(self.case.area_day(area, day), self.options)], None, SolveContext())[
            0
        ].submission

    def upload(self, submission, **query):
        """Send a set as any client may. A refusal is raised."""
        area, packed = submission.area, pack(submission)
        signature = self.keys[area].sign(submission_bytes(self.name, submission.day, area, packed.root))
        path, headers = f"{area_path(submission.day, area)}/submissions", {SUBMISSION_SIGNATURE_HEADER: signature}
        return self.client(area).post(path, archive_bytes(Submission, packed), headers, **query).json()["version"]

    def start_agents(self):
        for area in self.areas:
            if area not in self.agents:
                self.start_agent(area)

    def open(self, day, seconds, clears_early=False):
        closes = self.clock.now() + timedelta(seconds=seconds)
        administration.open_day(self.server, self.name, day, closes, clears_early)
        return closes

    def change_load(self, area, day, hour, by):
        """Edit the area's data. A running agent reads them only when it next begins a set or takes a schedule."""
        self.tables.by_area[area]["series"][24 * (day - DAY).days + hour]["load_mw"] += by
        self.case = read_case(self.tables)

    def correct(self, day, areas, reason):
        """Settle a day again by files, as the manual says."""
        away = Ledger(self.root / "no.db", workers=1)
        for area in areas:
            away.submit(self.case, area, day, state=self.root / area, out=(file := self.root / "set"))
            self.ledger.accept(file, revert=True)
        return self.ledger.clear(day, reason=reason, decouple_missing=True)

    # Time

    def step_agent(self, name):
        agent, started_with = self.agents[name]
        self._party = name
        try:
            agent.step(self.done[name].append)
        except Killed:
            self._kills += 1
            self.start_agent(*started_with)
        finally:
            self._party = "operator"

    def step_service(self):
        if self.service is None and self.back_at and self.back_at <= self.clock.now():
            self.start_service()
        if self.service:
            party, self._party = self._party, "operator"
            self.service.gatekeeper.step()
            self.service.rounds.step()
            self._party = party

    def tick(self, seconds=TICK_S):
        self.clock.advance(seconds)
        for name in list(self.agents):
            self.step_agent(name)
        self.step_service()

    def run_until(self, condition, most_s=6000):
        """Tick faster and faster while the ledger stands still, but never so slowly that an agent seems silent."""
        until, seconds = self.clock.seconds() + most_s, TICK_S
        while not condition():
            assert self.clock.seconds() < until, self.logs[-5:]
            head = self.service and self.service.board.head
            self.tick(seconds)
            seconds = min(2 * seconds, 16) if head == (self.service and self.service.board.head) else TICK_S

    def run_until_quiet(self):
        """Tick until the ledger has stood still for two ticks in which no agent was killed."""
        seen = []

        def quiet():
            seen.append((self.service and self.service.board.head, self._kills))
            return seen[-3:] == seen[-1:] * 3

        self.run_until(quiet)

    def run_until_settled(self, day):
        self.run_until(lambda: self.service and self.service.board.day(day).settlements)
        return self.revision(day, 1)

    def jump_to(self, moment):
        self.clock.time = max(self.clock.time, moment)

    # What there is to see

    def revision(self, day, number=None):
        return Queries(self.server).show(day, number)

    def facts(self, day):
        self.service.board.refresh()
        return self.service.board.facts(day)

    def health(self):
        return self.deliver(httpx.Request("GET", "http://localhost/health"))

    def alarms(self, party, day=None):
        """The events of level error that a party has logged, with their details."""
        own = (each for each in self.logs if each[:2] == (party, "ERROR") and day in (None, each[3].get("day")))
        return [f"{event}: {fields}" for _, _, event, fields in own]

    # The network

    def deliver(self, request):
        if self.service is None:
            raise httpx.ConnectError("the service is down")
        path, _, query = request.url.raw_path.partition(b"?")
        headers = [(name.lower(), value) for name, value in request.headers.raw]
        scope = {"type": "http", "method": request.method, "path": unquote(path), "raw_path": path, "headers": headers}
        sent = []

        async def receive():
            return {"type": "http.request", "body": request.content}

        async def send(message):
            sent.append(message)

        party, self._party = self._party, "operator"
        self._loop.run_until_complete(self.service.app(scope | {"query_string": query}, receive, send))
        self._party = party
        return httpx.Response(sent[0]["status"], headers=sent[0]["headers"], content=sent[1]["body"])

    def _carry(self, area, request):
        mishap = self.mishap(area, request)
        if isinstance(mishap, httpx.Response):
            return mishap
        if mishap in ("late", "killed, and late"):
            self.in_the_post.append(request)
        if mishap == "restart" and self.service:
            self.start_service()
        reply = None if mishap in ("lost", "late", "killed, and late") else self.deliver(request)
        if mishap == "doubled":
            reply = self.deliver(request)
        if mishap in ("killed", "killed, and late"):
            raise Killed
        if reply is None or mishap == "reply lost":
            raise httpx.ReadTimeout("no reply")
        return reply

    def _while_an_agent_waits(self):
        """An agent that retries through an outage comes back a moment after the service has taken its first step."""
        if self.service is None:
            assert self.back_at, "the agent would retry for ever"
            self.jump_to(self.back_at)
        self.step_service()

    def _listen_to_logs(self):
        logger, handler = logging.getLogger("clearing.service"), logging.Handler()
        handler.emit = lambda each: self.logs.append((self._party, each.levelname, each.msg, each.fields))
        self.callback(vars(logger).update, {"handlers": logger.handlers, "propagate": logger.propagate})
        self.callback(logger.setLevel, logger.level)
        logger.handlers, logger.propagate = [handler], False
        logger.setLevel(logging.WARNING)


MISHAPS = ("lost", "reply lost", "doubled", "late", "killed", "killed, and late", "restart", "proxy error")
ACCIDENTS = ("new data", "outage", "correction", "lost folder", "down at first", "down later", "new data too late")
WEIGHTS = (2, 2, 3, 1, 1, 1, 1)
EXCUSES = {"down at first", "down later", "new data too late"}
"""The accidents that are an area's own doing. After any other, it must be cleared on its newest input."""


class Simulation(World):
    """Days by the timetable, or two at once as before a weekend, each with up to two accidents.

    `counts` says what happened. Each day is checked as it ends, and the whole ledger by `audit`.
    """

    def __init__(self, root, seed, days):
        self.draw, self.days, self.counts = random.Random(seed), days, Counter()
        names = "abc"[: 2 + (seed % 10 == 4)]
        loads = {name: [self.draw.randint(30, 60) for _ in range(24 * (days + 1))] for name in names}
        self._clears_early = seed % 4 == 3
        timetable = {"opens": "08:00", "closes": "12:00", "clears_early": self._clears_early}
        super().__init__(root, small_market(loads, commitments=seed % 10 == 1, timetable=timetable))
        self.mishap, self.revisions, self.excused = self._draw_mishap, Counter(), set()

    def play(self):
        day = DAY
        while day < DAY + self.days * ONE_DAY:
            days = [day, day + ONE_DAY] if self.draw.random() < 0.25 else [day]
            self._trade(days)
            day = days[-1] + ONE_DAY
        report = self.ledger.audit()
        assert report.findings == []
        assert report.revisions == self.revisions.total()
        assert not [each for own in self.done.values() for each in own if each.checked.findings]
        return self.counts

    def tick(self, seconds=TICK_S):
        super().tick(seconds)
        if self.in_the_post and self.service and self.draw.random() < 0.3:
            self.deliver(self.in_the_post.pop(self.draw.randrange(len(self.in_the_post))))

    def _draw_mishap(self, area, request):
        if self.draw.random() > (0.3 if request.method == "POST" else 0.04):
            return None
        self.counts[mishap := self.draw.choice(MISHAPS)] += 1
        if mishap == "proxy error":
            return httpx.Response(self.draw.choice([404, 429, 502]), headers={"retry-after": "1"})
        return mishap

    def _trade(self, days):
        first, area = days[0], self.draw.choice(self.areas)
        accidents = set(self.draw.choices(ACCIDENTS, WEIGHTS, k=self.draw.choice([0, 1, 2, 2])))
        accidents -= {"correction"} if first == DAY or "new data too late" in accidents else set()
        self.counts.update([*accidents, *["two open days"] * (len(days) - 1)])
        self.excused = {area} if accidents & EXCUSES else set()
        self.start_agents()
        if "down at first" in accidents:
            self.stop_agent(area)
        self.jump_to(datetime.combine(first - ONE_DAY, time(8), UTC))
        closes = datetime.combine(first - ONE_DAY, time(12), UTC)
        for day in days if len(days) > 1 else ():
            self.open(day, (closes - self.clock.now()).total_seconds())
        for _ in range(self.draw.randint(1, 6)):
            self.tick()
        self._have_accidents(accidents, area, first, closes)
        if self.service:
            self.run_until_quiet()
        self.jump_to(closes - timedelta(seconds=1))
        for day in days:
            self.run_until_settled(day)
        self.start_agents()
        self.run_until_quiet()
        outdated = [self._check(day) for day in days]  # a correction of the first day changes the second's inputs
        for day, areas in zip(days, outdated, strict=True):
            if areas or self.ledger.show(day).stale:
                self._correct(day, self.revision(day, 1).settlement.areas)
                self.run_until_quiet()

    def _have_accidents(self, accidents, area, day, closes):
        """Data change only while the gate is open. They come too late if the agent is down until after its closure."""
        if "down later" in accidents or "new data too late" in accidents:
            self.stop_agent(area)
        if (facts := self.facts(day)).phase != "open":
            return
        if self._clears_early and accidents & {"new data", "correction"} and len(facts.submitted) == len(self.areas):
            self.excused.add(area)  # the gate may close at the service's next step
        if "new data too late" in accidents:
            self.change_load(area, day, 23, 3)
        if "correction" in accidents and area in self.revision(day - ONE_DAY).settlement.areas:
            self.change_load(area, day - ONE_DAY, 23, self.draw.choice([-7, 4]))
            self._correct(day - ONE_DAY, [area])
        if "lost folder" in accidents and area in self.agents:
            self.stop_agent(area)
            shutil.rmtree(self.folder(area).day_folder(day), ignore_errors=True)
            self.start_agent(area)
        if "new data" in accidents and area in self.agents:
            self.change_load(area, day, self.draw.randrange(24), 2)
            self.start_agent(area)
        if "outage" in accidents:
            self.stop_service(back_at=closes + timedelta(seconds=self.draw.choice([-3, 1, 40, 5000])))

    def _correct(self, day, areas):
        before = self.revision(day).number
        self.revisions[day] += self.correct(day, areas, "corrected").revision - before

    def _check(self, day):
        """Check the service's settlement against the areas' newest inputs. Return the areas cleared on older ones."""
        first, outdated = self.revision(day, 1), []
        self.revisions[day] += 1
        self.counts["days"] += 1
        assert self.revision(day).number == self.revisions[day]
        for area in self.areas:
            cleared = first.basis.submissions.get(area)
            if cleared and cleared.input_digest == self._newest_input(area, day, cleared).input_digest:
                self.counts["areas on their newest input"] += 1
                continue
            warned = any(f"area {area} " in each for each in first.settlement.warnings) or self.alarms(area, day)
            assert warned, (day, area, first.settlement.warnings)
            assert area in self.excused, (day, area, first.settlement.warnings, self.logs[-10:])
            self.counts["areas with a warning"] += 1
            outdated += [area] * bool(cleared)
        return outdated

    def _newest_input(self, area, day, cleared):
        """The area's latest data, from the end of its schedule in the latest revision of the day before.

        The block unit has no ramp limit, no minimum times and one start cost, so only whether it is on carries over.
        Where that is right in the `cleared` submission, its output and hours there stand.
        """
        data = self.case.area_day(area, day)
        if day == DAY:
            return data
        eve, award = self.revision(day - ONE_DAY), self.folder(area).award(day - ONE_DAY)
        assert award.revision == (eve.number if area in eve.settlement.areas else 0), (day, area)
        end = self.folder(area).schedule(day - ONE_DAY, award).end
        for keys in self.folder(area).keys(day):
            begun = keys.input_digest == cleared.input_digest and keys.start.units.get("block")
            if begun and (begun.status_h > 0) == (end.units["block"].status_h > 0):
                end = replace(end, units=end.units | {"block": begun})
        return data.with_initial_state(end)
