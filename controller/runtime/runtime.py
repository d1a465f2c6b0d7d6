"""A site's lines, running: what `fuelctl fill` and `fuelctl serve` are both built on."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import AsyncExitStack, closing
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, Self, TypeVar

import structlog

from controller import __version__
from controller.config.recipe import RecipeFile
from controller.config.site import Site
from controller.core.alarm_table import ALARMS, AlarmCode, Clears
from controller.core.messages import Command, Outcome
from controller.core.settings import Valve
from controller.core.states import State, Verb
from controller.errors import InputError
from controller.records.entry import Draft, Kind, caution
from controller.records.journal import Journal
from controller.records.lock import FolderHeldError, hold_folder
from controller.records.recorded_fill import Fill
from controller.records.recorder import Setting, command_body
from controller.records.scans import on_tick
from controller.records.writer import Writer
from controller.runtime import startup
from controller.runtime.arming import check_ledger_unchanged, prepare_load
from controller.runtime.assessor import ArmRequest
from controller.runtime.changes import device_change, site_change
from controller.runtime.clock import PERIOD_S, ticks
from controller.runtime.instruments import Instruments, release
from controller.runtime.line_view import LineView
from controller.runtime.missing_devices import Awaited, Needs, may_start
from controller.runtime.neighbour import Neighbour
from controller.runtime.ownership import RivalCheck, claim_blocks
from controller.runtime.process import shorten_pauses
from controller.runtime.runner import STOPPING, LineRunner, Request
from controller.runtime.scanner import Listener, ScannedLine, Scanner
from controller.runtime.statistics import ScanStatistics
from controller.runtime.supervisor import Supervisor
from controller.runtime.weighing_wait import last_weighing_s
from controller.stages.forms import NO_LABEL, LoadLabel, MoveRequest
from controller.wording.phrase import Phrase, as_one
from drivers.api import DeviceInfo
from drivers.factory import DriverFactory

_PRE_ARM_S = 10.0
_STAND_IN = "Simulated"  # how the model of one of fuelsim's devices begins

Found = TypeVar("Found")

log = structlog.get_logger()


class Runtime:
    """Use it as `async with`, and only from its own event loop.

    Entering takes the data folder and the I/O blocks, connects the devices and starts the scan, or
    raises InputError with every fault found, `known_faults` first, and nothing moved. Leaving shuts
    the valves and keeps fills resumable.
    """

    def __init__(
        self,
        site: Site,
        data_dir: Path,
        lines: Sequence[str] | None = None,
        after_scan: Callable[[float], None] | None = None,
        known_faults: Sequence[str] = (),
        needs: Needs = Needs.EVERY_DEVICE,
    ) -> None:
        self.site, self.data_dir = site, data_dir
        self.lines = tuple(site.lines if lines is None else lines)
        self.devices: dict[str, dict[str, DeviceInfo]] = {}
        self.warnings: list[str] = []  # from start-up, for the operator
        self.cautions: dict[str, list[str]] = {}  # of each fill that was taken up, by line
        self.statistics = ScanStatistics()
        self.stopping = asyncio.Event()
        self.all_recorded = True  # once left: whether everything reached the disk
        self._after_scan = after_scan
        self._known_faults, self._needs = known_faults, needs
        self._unfinished: dict[str, Fill] = {}  # as found at the start
        self._totals_kg: dict[str, float | None] = {}
        self._listeners: list[Listener] = []
        self._supervisor = Supervisor(self._note)
        self._lines: dict[str, ScannedLine] = {}
        self._journal: Journal | None = None
        self._scanner: Scanner | None = None
        self._tickets = count(1)
        self._holds: Counter[str] = Counter()
        self._hurry = False
        self._exits = AsyncExitStack()

    async def __aenter__(self) -> Self:
        try:
            await self._start(self._exits)
        except BaseException:
            await self._exits.aclose()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        async with self._exits:
            if not self.stopping.is_set():
                self.stop()
            await self._await_weighing()

    def stop(self) -> None:
        """Shut every valve in the next scan. A second call gives up the last weighing."""
        self._hurry = self.stopping.is_set()
        self.stopping.set()
        if self._scanner and not self._scanner.all_off:
            self._scanner.all_off = True
            for line in self._lines.values():
                line.runner.wind_down()

    def view(self, line: str) -> LineView:
        return self._lines[line].runner.view

    @property
    def last_scan_s(self) -> float | None:
        return self._scanner.last_scan_s if self._scanner else None

    @property
    def disk_fault(self) -> str | None:
        return self._journal.fault if self._journal else None

    async def command(
        self,
        line: str,
        verb: Verb,
        user: str,
        *,
        recipe: RecipeFile | None = None,
        target_kg: float = 0.0,
        alarm: AlarmCode | None = None,
        override_reason: str | None = None,
        ramp_only: bool = False,
        label: LoadLabel = NO_LABEL,
        move: MoveRequest | None = None,
        valve: Valve | None = None,
    ) -> str | None:
        """Check, queue, answer and journal a command. Returns why it was refused, if it was."""
        order = clearance = intent = None
        try:
            self._check(line, verb)
            if verb is Verb.ARM:
                if recipe is None:
                    raise InputError("Arm needs a recipe")
                arm = ArmRequest(line, user, recipe, target_kg, override_reason, ramp_only)
                prepare = partial(prepare_load, self.site, self.data_dir, arm, label, move)
                order, clearance, intent = await self._from_disk(prepare)
                self._check(line, verb)
            elif verb is Verb.HOLD:
                self._holds[line] += 1
            elif verb is Verb.START:
                await self._check_plan(line)
        except Exception as error:
            reason = self._reason(line, error)
            given = {"target_kg": target_kg, "alarm": alarm, "override_reason": override_reason}
            given |= {"stage": label.stage}
            self.record_refusal(line, verb, user, reason, recipe=recipe and recipe.name, **given)
            return reason
        answer: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        command = Command(verb, user, next(self._tickets), order, alarm, valve)
        self._lines[line].runner.submit(Request(command, answer.set_result, clearance, intent))
        return await asyncio.shield(answer)

    def approve(self, line: str, user: str, target_kg: float) -> str | None:
        """A second person reads back the armed plan's whole target. Returns any refusal."""
        return self._lines[line].runner.approve(user, target_kg)

    async def acknowledge_only(self, line: str, user: str, alarm: AlarmCode) -> str | None:
        """Acknowledge, without vouching for a mend that the controller cannot see."""
        if ALARMS[alarm].clears is Clears.ON_ACKNOWLEDGE:
            return self._lines[line].runner.notice(user, alarm)
        return await self.command(line, Verb.ACKNOWLEDGE, user, alarm=alarm)

    async def book(self, line: str, entry: Callable[[Path], object]) -> str | None:
        """Make an entry in the ledger of the data folder. Returns why it was refused, if it was."""
        try:
            await self._from_disk(partial(entry, self.data_dir))
        except Exception as error:
            return self._reason(line, error)
        return None

    def record_refusal(
        self, line: str, verb: str, user: str, reason: str | None, **arguments: object
    ) -> None:
        """Journal a command that never reached the core. With no reason, it was served."""
        if line not in self._lines:
            arguments["asked_line"] = line
        body = command_body(str(verb), user, reason, **arguments)
        log.info("command", line=line[:100], **body)
        self.annotate(Kind.COMMAND, body, line=line)

    def annotate(
        self, kind: str, body: Mapping[str, object], *, line: str | None = None, user: str = ""
    ) -> None:
        """Journal anything else; it belongs to the line's open fill, if there is one."""
        body = {"user": user, **body} if user else dict(body)
        if line in self._lines:
            self._lines[line].runner.recorder.annotate(kind, body)
        elif self._journal:
            self._journal.submit(Draft(kind, body))

    def end_move(self, line: str, why: str) -> None:
        self._lines[line].runner.end_move(why)

    def set_operator_lost(self, line: str, lost: bool) -> None:
        self._lines[line].operator_lost = lost

    def subscribe(self, listener: Listener) -> None:
        """`listener` is called inside the scan, so it may only queue what it is given."""
        self._listeners.append(listener)

    async def _start(self, exits: AsyncExitStack) -> None:
        site, writer = self.site, Writer(self.data_dir)
        faults = [*self._known_faults, *self._take_possession(exits, writer)]
        factory, rivals = DriverFactory(), RivalCheck(self._warn)
        instruments, devices = startup.make_instruments(
            site, self.lines, factory, rivals, self._unfinished, self._totals_kg
        )
        others = [name for name in site.lines if name not in self.lines]
        neighbours = [Neighbour(name, factory.io(site.lines[name].io)) for name in others]
        exits.callback(self._close_record)
        exits.push_async_callback(self._close_devices, list(instruments.values()), neighbours)
        self._refuse_unless_able(faults + await startup.connect(instruments.values()), devices)
        await startup.refuse_rivals(devices)

        self.devices = {name: line.info for name, line in instruments.items()}
        journal = self._journal = Journal(writer)
        self.annotate(Kind.STARTED, {"software": __version__, "lines": self.lines})
        for name, line in instruments.items():
            self._lines[name] = self._make_line(name, line, journal, self._unfinished.get(name))
        self._note_changes(devices)
        shorten_pauses()
        loop = asyncio.get_running_loop()
        exits.callback(loop.set_exception_handler, loop.get_exception_handler())
        loop.set_exception_handler(self._supervisor.on_loop_error)
        for name, why in (await startup.watch(neighbours, self._supervisor)).items():
            self._warn(f"Make sure that line {name} is shut: it cannot be watched. {why}")
        self._refuse_unless_able(await startup.arm(instruments.values()), devices)
        for device in devices:
            if device.fault:
                device.on_arrival = self._on_arrival
                self._warn(f"Going on without this device until it answers. {device.fault}")
        await startup.go_live(instruments.values(), self._supervisor)
        self._scanner = Scanner(
            self._lines,
            neighbours,
            journal,
            self._supervisor,
            self.statistics,
            self._listeners,
            self._after_scan,
        )
        self._scanner.scan(time.monotonic())
        self._supervisor.start("scan", self._scanner.run)

    def _take_possession(self, exits: AsyncExitStack, writer: Writer) -> list[str]:
        """Of the data folder and the I/O blocks. Returns what is wrong with the record."""
        faults: list[str] = []
        try:
            exits.enter_context(hold_folder(self.data_dir))
            # First, for even opening a damaged record to write may change what is left of it.
            self._unfinished = startup.unfinished_fills(self.site, self.data_dir, self.lines)
            self._totals_kg = startup.liquid_totals_kg(self.data_dir, self._unfinished)
            with closing(writer):
                writer.open()
        except FolderHeldError as error:  # its holder may be using the devices, so touch none
            raise InputError(*self._known_faults, *error.problems) from None
        except InputError as error:
            faults += error.problems
        try:
            exits.enter_context(claim_blocks({n: self.site.lines[n].io for n in self.lines}))
        except InputError as error:
            raise InputError(*self._known_faults, *faults, *error.problems) from None
        return faults

    def _refuse_unless_able(self, faults: Sequence[str], devices: Sequence[Awaited[Any]]) -> None:
        if faults or not may_start(self._needs, devices, self._unfinished):
            raise InputError(*faults, *(device.fault for device in devices if device.fault))

    def _note_changes(self, devices: Sequence[Awaited[Any]]) -> None:
        for name, fill in self._unfinished.items():
            self.cautions[name] = fill.cautions()
            self._caution(name, site_change(fill, self.site))
        for device in devices:
            if not device.fault:
                self._note_device(device)

    def _note_device(self, device: Awaited[Any]) -> None:
        fill = self._unfinished.get(device.line)
        if fill and self._lines[device.line].runner.recorder.fill_id == fill.id:
            self._caution(device.line, device_change(fill, device.role, device.info))

    def _on_arrival(self, device: Awaited[Any]) -> None:
        log.info("device has come", line=device.line, device=device.role)
        self.devices[device.line][device.role] = device.info
        self._note(device.line, f"lines.{device.line}.{device.role} answers now.")
        self._note_device(device)

    def _caution(self, line: str, text: str | None) -> None:
        if text:
            log.warning("caution", line=line, text=text)
            self.cautions[line].append(text)
            self.annotate(Kind.NOTE, caution(text), line=line)

    def _warn(self, text: str) -> None:
        log.warning("start-up", text=text)
        self.warnings.append(text)

    def _make_line(
        self, name: str, instruments: Instruments, journal: Journal, unfinished: Fill | None
    ) -> ScannedLine:
        site = self.site
        meter = instruments.info.get("gas_meter")
        stand = site.stand(name, no_totaliser=bool(meter and meter.integrated))
        stand_in = any(info.model.startswith(_STAND_IN) for info in instruments.info.values())
        setting = Setting(stand, site, site.simulated or stand_in, instruments.info)
        on_failure = partial(self._supervisor.report, line=name)
        errors, one_vent = site.lines[name].uncertainty, site.one_vent_at_a_time
        runner = LineRunner(setting, errors, journal, on_failure, one_vent=one_vent)
        if unfinished:
            runner.take_over(unfinished, on_tick(time.monotonic()))
        return ScannedLine(name, instruments, runner)

    def last_weighing_s(self, line: str) -> float:
        return last_weighing_s(self.site.stand(line), self.view(line).snapshot.metered)

    async def _await_weighing(self) -> None:
        """A load that is booked at rest stays known, whatever is done to the tank afterwards."""
        deadline_s = time.monotonic() + max(map(self.last_weighing_s, self.lines))
        async for tick in ticks(5 * PERIOD_S):
            weighing = any(_is_weighing(self.view(name)) for name in self.lines)
            if self._hurry or not weighing or tick.time_s > deadline_s:
                return

    async def _close_devices(
        self, instruments: Sequence[Instruments], neighbours: Sequence[Neighbour]
    ) -> None:
        await self._supervisor.close()
        for line in self._lines.values():
            line.runner.refuse_all(STOPPING)
        await asyncio.gather(*(line.close() for line in instruments))
        await asyncio.gather(*(release(other.name, "io", other.io) for other in neighbours))

    def _close_record(self) -> None:
        if self._journal:
            for line in self._lines.values():
                line.runner.recorder.flush()
            self.annotate(Kind.STOPPED, {"scan": self.statistics.summary()})
            self.all_recorded = self._journal.close()
            if not self.all_recorded:
                log.error("the last entries did not reach the record", cause=self.disk_fault)

    def _check(self, line: str, verb: Verb) -> None:
        if line not in self._lines or self._scanner is None:
            raise InputError("no such line is running")
        if self.stopping.is_set():
            raise InputError(STOPPING)
        view = self.view(line)
        if verb is Verb.ARM and view.unfinished and (order := view.snapshot.order):
            if view.snapshot.outcome is Outcome.ABORTED:
                raise InputError(Phrase("still_weighing", fill=order.fill_id))
            raise InputError(Phrase("fill_unfinished", fill=order.fill_id))

    async def _from_disk(self, read: Callable[[], Found]) -> Found:
        """Off the scan's thread, once the record holds all that has happened so far."""
        async with asyncio.timeout(_PRE_ARM_S):
            if journal := self._journal:
                ticket = journal.last_ticket
                async for _ in ticks():
                    if journal.synced_ticket >= ticket or journal.fault:
                        break
            return await asyncio.to_thread(read)

    async def _check_plan(self, line: str) -> None:
        view, holds = self.view(line), self._holds[line]
        if view.snapshot.state is State.ARMED and view.intent and view.intent.key:
            await self._from_disk(partial(check_ledger_unchanged, self.data_dir, line, view.intent))
            self._check(line, Verb.START)
            # A Hold that was given after this Start must not be overtaken by it.
            if self.view(line).snapshot.order != view.snapshot.order or self._holds[line] != holds:
                raise InputError(Phrase("plan_gone"))

    def _reason(self, line: str, error: Exception) -> str:
        if isinstance(error, InputError):
            return as_one(error.problems)
        if isinstance(error, TimeoutError):
            return Phrase("disk_slow")
        self._supervisor.report("check before arming", error, line)
        return Phrase("check_failed")

    def _note(self, line: str | None, text: str) -> None:
        for name in [line] if line else self.lines:
            self.annotate(Kind.NOTE, {"text": text}, line=name)


def _is_weighing(view: LineView) -> bool:
    now = view.snapshot
    ended = now.state in (State.ABORTED, State.MANUAL)
    return view.unfinished and now.scale.good and (ended or not now.at_rest)
