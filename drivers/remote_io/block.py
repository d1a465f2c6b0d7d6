"""One I/O block, and each line's share of it."""

import asyncio
import math
from collections.abc import Awaitable, Callable
from contextlib import suppress
from time import monotonic
from typing import NamedTuple

from drivers.api import DeviceError, DeviceInfo
from drivers.errors import MismatchError, NoAnswerError, ReadingError, RefusedError
from drivers.instrument import Instrument
from drivers.readings import IoReading, Quality
from drivers.remote_io.image import ProcessImage
from drivers.remote_io.outputs import TRIPPED, OutputWriter
from drivers.remote_io.transmitter import PRESSURE_PERIOD_S, Pressure, PressureInput, PressureModule
from drivers.remote_io.watchdogs import watchdog_for
from drivers.settings.io_block import IoSettings, Transmitter
from drivers.transport.answer_time import AnswerTime
from drivers.transport.bus import Bus
from drivers.transport.modbus import Modbus

_POLL_S, _POLL_ALL_SHUT_S = 0.02, 0.04
_READ_BACK_S, _WATCHDOG_S = 0.15, 0.5
_SLOW_MARGIN = 1.25
_PRESSURE_LASTS_S = 1.0  # from a module of its own


class _Bits(NamedTuple):
    time_s: float
    inputs: frozenset[int] = frozenset()
    outputs: frozenset[int] = frozenset()
    quality: Quality = Quality.GOOD
    detail: str = ""


class _Chore:
    """A read that is needed less often than the emergency stop."""

    def __init__(self, read: Callable[[], Awaitable[None]], period_s: float) -> None:
        self.read = read
        self.period_s = period_s
        self.due_s = 0.0
        self.misses = 0


class SharedBlock(Instrument[_Bits]):
    period_s = _POLL_S

    def __init__(self, settings: IoSettings, bus: Bus) -> None:
        super().__init__(settings, bus)
        # A lost frame and its repeat must fit well inside the watchdog's time.
        self._prompt_s = min(settings.watchdog_s / 3, 0.12)
        self._answer_time = AnswerTime(self._prompt_s, most_s=settings.watchdog_s / 3)
        modbus = Modbus(bus, settings.modbus_id, self._answer_time, 1.5 * self._prompt_s)
        self._settings, self._modbus = settings, modbus
        self._timed = False
        self._image = ProcessImage(settings, modbus)
        self._watchdog = watchdog_for(settings, modbus)
        self.writer = OutputWriter(bus, self._image, self._watchdog, settings.watchdog_s)
        self._pressures: dict[Transmitter, PressureInput] = {}
        self._read_back = _Chore(self._read_outputs, _READ_BACK_S)
        self._chores = [self._read_back, _Chore(self._read_watchdog, _WATCHDOG_S)]
        self._outputs: frozenset[int] = frozenset()
        self._changes_seen = 0
        self._listeners: dict[object, Callable[[_Bits], None]] = {}
        self._lines: set[object] = set()
        self._polling = asyncio.Lock()
        self._connecting = asyncio.Lock()

    def add(self, settings: IoSettings) -> None:
        self._image.add(settings)

    def pressure_input(self, transmitter: Transmitter) -> PressureInput:
        """From now on it is read along with the bits."""
        if transmitter not in self._pressures:
            on_a_wago = self._settings.driver == "wago-750"
            new = PressureInput(transmitter, self._modbus, on_a_wago=on_a_wago)
            self._pressures[transmitter] = new
            self._chores.append(_Chore(new.read, PRESSURE_PERIOD_S))
        return self._pressures[transmitter]

    async def connect_line(self, line: object) -> DeviceInfo:
        self._lines.add(line)
        async with self._connecting:
            return await self.connect()

    async def arm_line(self, line: object) -> None:
        self._lines.add(line)
        self._bus.wire.attach(self)
        try:
            await self.writer.join(line)
        except ReadingError as error:
            raise self._device_error(error) from None

    async def run_line(self, line: object, deliver: Callable[[_Bits], None]) -> None:
        """One line polls for all; if it is cancelled, the next takes over."""
        self._lines.add(line)
        self._listeners[line] = deliver
        try:
            async with self._polling:
                await self.run(self._tell_all)
        finally:
            del self._listeners[line]

    async def close_line(self, line: object) -> None:
        await self.writer.leave(line)
        self._lines.discard(line)
        if not self._lines:
            await self.close()

    def _tell_all(self, bits: _Bits) -> None:
        for deliver in list(self._listeners.values()):
            deliver(bits)

    async def _identify(self) -> DeviceInfo:
        if not self._timed:
            await self._check_speed()
        for chore in self._chores:
            chore.due_s = 0.0
        return DeviceInfo()

    async def _check_speed(self) -> None:
        """Between two looks at the emergency stop come one other read and two rounds of writes."""
        self._answer_time.forget()
        for _ in range(2):
            with suppress(RefusedError):
                await self._ping()
        settings, takes_s = self._settings, self._answer_time.fastest_s
        feeds = len(settings.watchdog.feed) if settings.watchdog else 0
        requests = 2 + 2 * (self._image.requests_per_write + feeds)
        needed_s = _SLOW_MARGIN * requests * takes_s
        if takes_s > self._prompt_s and needed_s > settings.watchdog_s:
            raise MismatchError(
                f"takes {round(takes_s * 1000, -1):.0f} ms to answer, which is too slow: "
                f"{requests} requests must fit well inside watchdog_s = {settings.watchdog_s:g}. "
                f"Make it faster, or set watchdog_s = {math.ceil(needed_s * 11) / 10:g} and accept "
                "that valves shut that much later after a fault"
            )
        self._timed = True

    async def _ping(self) -> frozenset[int]:
        return await self._image.inputs()

    async def _sample(self) -> _Bits:
        """A trip is no error: the last controller may have been killed, and arming clears it."""
        self.writer.raise_if_failed()
        self.period_s = _POLL_S if self._outputs else _POLL_ALL_SHUT_S
        async with self.writer.arming:
            pass
        try:
            await self._do_chores()
            inputs = await self._ping()
        except RefusedError as error:
            if not await self._watchdog.explains(error):
                raise
            await self._identify()
            if not self.writer.arming.locked() and self._changes_seen == self.writer.changes:
                self.writer.trip(TRIPPED)
            return self._bad(Quality.DEVICE_FAULT, TRIPPED)
        self.round_trip_s = self._bus.round_trip_s
        self.writer.check_link()
        if self.writer.tripped:
            return self._bad(Quality.DEVICE_FAULT, self.writer.tripped)
        return _Bits(self._bus.wire.arrived_s, inputs, self._outputs)

    async def _do_chores(self) -> None:
        """All that were never done, or else the one most overdue: the inputs must not wait."""
        if self._changes_seen != self.writer.changes:
            self._changes_seen, self._read_back.due_s = self.writer.changes, 0.0
        never_done = [chore for chore in self._chores if not chore.due_s]
        for chore in never_done or [min(self._chores, key=lambda chore: chore.due_s)]:
            if chore.due_s > monotonic():
                return
            try:
                began_s = monotonic()
                await chore.read()
                chore.due_s, chore.misses = began_s + chore.period_s, 0
            except NoAnswerError:
                chore.misses += 1
                if chore.misses > 1 or not chore.due_s:
                    raise

    async def _read_outputs(self) -> None:
        self._outputs = await self._image.outputs()

    async def _read_watchdog(self) -> None:
        writer, changes = self.writer, self.writer.changes
        if not writer.armed or writer.tripped or await self._watchdog.is_running():
            return
        if not writer.arming.locked() and changes == writer.changes:  # else the answer is old
            writer.trip("has a watchdog that is stopped or tripped")

    def _bad(self, quality: Quality, detail: str) -> _Bits:
        return _Bits(monotonic(), quality=quality, detail=detail)


class LineIo:
    """A block as one line sees it: by the names in its own table."""

    def __init__(
        self, settings: IoSettings, block: SharedBlock, module: PressureModule | None
    ) -> None:
        block.add(settings)
        self._block = block
        self._inputs, self._outputs = settings.input_bits, settings.output_bits
        self._module = module
        self._pressure_input = module.input if module else None
        if settings.pressure and module is None:
            self._pressure_input = block.pressure_input(settings.pressure)

    @property
    def notes(self) -> list[str]:
        return self._block.notes

    @property
    def pressure(self) -> Pressure:
        newest = self._pressure_input.newest if self._pressure_input else Pressure(0.0)
        if self._module and monotonic() > newest.time_s + _PRESSURE_LASTS_S:
            return Pressure(newest.time_s, problem="gives no reading; check its cable and power")
        return newest

    @property
    def round_trip_s(self) -> float | None:
        return self._block.round_trip_s

    @property
    def written_s(self) -> float:
        return self._block.writer.changed_s

    async def connect(self) -> DeviceInfo:
        info = await self._block.connect_line(self)
        if self._module:
            try:
                await self._module.connect()
            except DeviceError as error:
                raise DeviceError(f"pressure: {error}") from None
        return info

    async def answers(self) -> bool:
        return await self._block.answers()

    async def arm(self) -> None:
        await self._block.arm_line(self)

    def demand(self, outputs_on: frozenset[str]) -> None:
        bits = frozenset(bit for name, bit in self._outputs.items() if name in outputs_on)
        self._block.writer.demand(self, bits)

    async def run(self, deliver: Callable[[IoReading], None]) -> None:
        polling = self._block.run_line(self, lambda bits: deliver(self._named(bits)))
        if self._module is None:
            await polling
            return
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(polling)
            tasks.create_task(self._module.run(lambda _: None))

    async def close(self) -> None:
        await self._block.close_line(self)
        if self._module:
            await self._module.close()

    def _named(self, bits: _Bits) -> IoReading:
        return IoReading(
            bits.time_s,
            frozenset(name for name, bit in self._inputs.items() if bit in bits.inputs),
            frozenset(name for name, bit in self._outputs.items() if bit in bits.outputs),
            self.pressure.kpa_gauge if bits.quality is Quality.GOOD else None,
            bits.quality,
            bits.detail,
        )
