"""One I/O block, and each line's share of it."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from time import monotonic
from typing import NamedTuple

from drivers.api import DeviceInfo
from drivers.instrument import Instrument
from drivers.link.bus import Bus
from drivers.link.modbus import Modbus
from drivers.readings import IoReading, Quality
from drivers.remote_io.image import ProcessImage
from drivers.remote_io.outputs import TRIPPED, OutputWriter
from drivers.remote_io.watchdogs import watchdog_for
from drivers.settings import IoSettings, Transmitter
from drivers.trouble import NoAnswerError, ReadingError, RefusedError

_POLL_S, _POLL_ALL_SHUT_S = 0.02, 0.04
_READ_BACK_S, _PRESSURE_S, _WATCHDOG_S = 0.15, 0.07, 0.5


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


class Block(Instrument[_Bits]):
    period_s = _POLL_S

    def __init__(self, settings: IoSettings, bus: Bus) -> None:
        super().__init__(settings, bus)
        # A lost frame and its repeat must fit well inside the watchdog's time.
        timeout_s = min(settings.watchdog_s / 3, 0.12)
        modbus = Modbus(bus, settings.modbus_id, timeout_s, hold_back_s=1.5 * timeout_s)
        self._image = ProcessImage(settings, modbus)
        self._watchdog = watchdog_for(settings, modbus)
        self.writer = OutputWriter(bus, self._image, self._watchdog, settings.watchdog_s)
        self.pressures: dict[Transmitter, float | None] = {}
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
        if settings.pressure and settings.pressure not in self.pressures:
            self.pressures[settings.pressure] = None
            self._chores.append(
                _Chore(partial(self._read_pressure, settings.pressure), _PRESSURE_S)
            )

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
        for chore in self._chores:
            chore.due_s = 0.0
        return DeviceInfo()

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

    async def _read_pressure(self, transmitter: Transmitter) -> None:
        self.pressures[transmitter] = await self._image.pressure_kpa_gauge(transmitter)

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

    def __init__(self, settings: IoSettings, block: Block) -> None:
        block.add(settings)
        self._block = block
        self._inputs, self._outputs = settings.input_bits, settings.output_bits
        self._transmitter = settings.pressure

    @property
    def round_trip_s(self) -> float | None:
        return self._block.round_trip_s

    @property
    def written_s(self) -> float:
        return self._block.writer.changed_s

    async def connect(self) -> DeviceInfo:
        return await self._block.connect_line(self)

    async def answers(self) -> bool:
        return await self._block.answers()

    async def arm(self) -> None:
        await self._block.arm_line(self)

    def demand(self, outputs_on: frozenset[str]) -> None:
        bits = frozenset(bit for name, bit in self._outputs.items() if name in outputs_on)
        self._block.writer.demand(self, bits)

    async def run(self, deliver: Callable[[IoReading], None]) -> None:
        await self._block.run_line(self, lambda bits: deliver(self._named(bits)))

    async def close(self) -> None:
        await self._block.close_line(self)

    def _named(self, bits: _Bits) -> IoReading:
        measured = self._transmitter if bits.quality is Quality.GOOD else None
        return IoReading(
            bits.time_s,
            frozenset(name for name, bit in self._inputs.items() if bit in bits.inputs),
            frozenset(name for name, bit in self._outputs.items() if bit in bits.outputs),
            self._block.pressures[measured] if measured else None,
            bits.quality,
            bits.detail,
        )
