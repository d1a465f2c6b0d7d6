"""The scale drivers. None of them ever sends a zero, a tare or a reset."""

import asyncio
import re
from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from time import monotonic

from drivers.api import DeviceError, DeviceInfo
from drivers.errors import (
    FaultError,
    GarbledError,
    MismatchError,
    NoAnswerError,
    OverRangeError,
    ReadingError,
    RefusedError,
    printable,
)
from drivers.instrument import Instrument
from drivers.maps import MAX_REGISTERS_PER_READ, several
from drivers.readings import Quality, ScaleReading
from drivers.scales.continuity import Continuity
from drivers.scales.frames import KG_PER_UNIT, ScaleFrame
from drivers.scales.listener import StreamListener
from drivers.scales.parsers import recognise, text_parser
from drivers.scales.registers import layout
from drivers.scales.template import poll_bytes
from drivers.settings.scale import ScaleSettings
from drivers.transport.bus import Bus, Question
from drivers.transport.map_reader import MapReader
from drivers.transport.modbus import Modbus
from drivers.transport.seven_bit_text import whole_lines

_OVERLOAD_DIVISIONS = 9
_PACE_FRAMES = 2
_SLOW_POLL, _SLOW_POLL_S = b"Q\r\n", 0.5  # an A&D HV-G wants that long between commands
_POLLS = {
    "and": (b"RW\r\n", b"READ\r\n", _SLOW_POLL),  # A&D's indicators, Dini Argeo, A&D's scales
    "sma": (b"\nW\r",),
    "sartorius": (b"\x1bP\r\n",),
    "ohaus": (b"IP\r\n", b"P\r\n"),  # older series know only the second
}
_ERRORS = {
    Quality.GARBLED: GarbledError,
    Quality.OVER_RANGE: OverRangeError,
    Quality.DEVICE_FAULT: FaultError,
}


def to_kg(weighing: ScaleFrame, settings: ScaleSettings) -> float:
    """Raises a ReadingError for a frame that holds no usable weight."""
    if weighing.quality is not Quality.GOOD:
        raise _ERRORS[weighing.quality](weighing.detail)
    unit = weighing.unit or settings.unit or "kg"
    if unit not in KG_PER_UNIT:
        raise MismatchError(f"weighs in {unit}, which is not known here; set it to kg")
    if settings.unit not in (None, unit.partition(":")[0]):
        raise MismatchError(f'weighs in {unit}, but the site file says unit = "{settings.unit}"')
    kg = round(weighing.value * KG_PER_UNIT[unit], 9) + 0.0
    if abs(kg) > settings.capacity_kg + (_OVERLOAD_DIVISIONS + 0.5) * settings.division_kg:
        raise OverRangeError(f"shows {kg:g} kg, beyond capacity_kg = {settings.capacity_kg:g}")
    return kg


def _make_up(weighing: ScaleFrame) -> tuple[str | None, float | None, float | None]:
    return weighing.unit, weighing.step, weighing.division


class ScaleDriver(Instrument[ScaleReading]):
    period_s = 0.04

    def __init__(self, settings: ScaleSettings, bus: Bus) -> None:
        super().__init__(settings, bus)
        self._settings = settings
        self._first: ScaleFrame | None = None
        self._continuity = Continuity(settings.unit)
        self.period_s = settings.poll_s or self.period_s

    async def connect(self) -> DeviceInfo:
        info = await super().connect()
        unit = self._first.unit if self._first else None
        return replace(info, unit=unit or self._settings.unit or "kg")

    async def _identify(self) -> DeviceInfo:
        return DeviceInfo()

    async def _ping(self) -> object:
        weighing, _ = await self._weigh()
        if weighing.quality is Quality.GARBLED:
            raise GarbledError(weighing.detail)
        return weighing

    async def _sample(self) -> ScaleReading:
        weighing, time_s = await self._weigh()
        weighing = self._continuity.checked(weighing)
        kg = to_kg(weighing, self._settings)
        if self._first is None:
            again = self._continuity.checked((await self._weigh())[0])
            to_kg(again, self._settings)
            if _make_up(again) != _make_up(weighing) or again.width != weighing.width:
                raise GarbledError("changes its unit, decimals or width from frame to frame")
            self._check_division(weighing)
            self._continuity.learn(weighing)
            self._first = weighing
        first = self._first
        if weighing.unit != first.unit:
            raise MismatchError(f"has changed from {first.unit} to {weighing.unit}; change it back")
        if _make_up(weighing) != _make_up(first):
            raise MismatchError("has changed its division or decimals; change them back")
        return ScaleReading(time_s, kg, stable=weighing.stable)

    def _check_division(self, weighing: ScaleFrame) -> None:
        """Most frames show only their last digit, which may be finer than the division."""
        unit, stated_kg = weighing.unit or self._settings.unit or "kg", self._settings.division_kg
        step_kg = (weighing.division or weighing.step or 0.0) * KG_PER_UNIT[unit]
        # No division in pounds or ounces is a round number of kilograms.
        slack = 2.5 if unit in ("lb", "oz", "lb:oz") else 1.001
        too_fine = weighing.division is not None and step_kg < stated_kg / slack
        # A Yaohua sends no unit, and some Toledo compatibles flag tonnes as kilograms.
        tonnes = self._settings.driver in ("toledo", "yaohua") and 0 < step_kg < stated_kg / 900
        if too_fine or tonnes or step_kg > stated_kg * slack:
            raise MismatchError(
                f"has a division of {step_kg:g} kg, but the site file says division_kg = "
                f"{stated_kg:g}; correct one of them, and check that it weighs in {unit}"
            )

    def _bad(self, quality: Quality, detail: str) -> ScaleReading:
        return ScaleReading(monotonic(), 0.0, quality, detail=detail)

    def _likely_cause(self, heard: bytes) -> str:
        if settings := recognise(heard):
            return f"they would make sense with {settings}"
        if lines := [line for line in whole_lines(heard)[1:] if line.isascii() and len(line) > 4]:
            return f"its lines read like {printable(lines[-1])!r}; check `driver` and its keys"
        return super()._likely_cause(heard)

    async def _ask_weight(self, command: bytes) -> tuple[ScaleFrame, float]:
        def find(heard: bytes) -> list[ScaleFrame]:
            return text_parser(self._settings).feed(heard)

        weighing = await self._bus.ask(
            Question(command, find, self._answer_time, 20, shape=command)
        )
        self.round_trip_s = self._bus.round_trip_s
        return weighing, self._bus.wire.arrived_s

    @abstractmethod
    async def _weigh(self) -> tuple[ScaleFrame, float]:
        """A frame and when it arrived."""


class SicsScale(ScaleDriver):
    """Polled with SI, which unlike the SIR stream needs nothing sent again after a reboot."""

    async def _identify(self) -> DeviceInfo:
        await self._ping()
        serial_number = await self._optional("I4", lambda: self._ask_text(b"I4"))
        model = await self._optional("I2", lambda: self._ask_text(b"I2"))
        return DeviceInfo(model.rsplit(None, 2)[0] if model else "", serial_number or "")

    async def _weigh(self) -> tuple[ScaleFrame, float]:
        return await self._ask_weight(b"SI\r\n")

    async def _ask_text(self, command: bytes) -> str:
        reply = re.compile(command + rb' A "(.*)"|' + command + rb" [IL]|E[SL]")

        def find(heard: bytes) -> list[re.Match[bytes]]:
            return [match for line in whole_lines(heard) if (match := reply.fullmatch(line))]

        text = (await self._bus.ask(Question(command + b"\r\n", find, self._answer_time)))[1]
        if text is None:
            raise RefusedError(f"refuses {command.decode()}")
        return printable(text)


class StreamScale(ScaleDriver):
    """Sends nothing at all: a Toledo acts on stray letters by taring or zeroing."""

    period_s = 0.005  # only a flood is ever this fast

    def __init__(self, settings: ScaleSettings, bus: Bus) -> None:
        super().__init__(settings, bus)
        self.period_s = StreamScale.period_s
        self._listener = StreamListener(bus.wire, lambda: text_parser(settings))

    async def _identify(self) -> DeviceInfo:
        if self._first is None:
            for _ in range(_PACE_FRAMES):  # until its rate is known, a fast scale is a backlog
                await self._weigh()
        return DeviceInfo()

    async def _weigh(self) -> tuple[ScaleFrame, float]:
        return await self._listener.next()

    def _device_error(self, error: ReadingError) -> DeviceError:
        if isinstance(error, GarbledError) and (settings := recognise(self._listener.heard)):
            error = GarbledError(f"{error}. Its frames would make sense with {settings}")
        return super()._device_error(error)


class LineScale(StreamScale):
    """Listens. One that is silent from the start may be in command mode, and is asked."""

    def __init__(self, settings: ScaleSettings, bus: Bus) -> None:
        super().__init__(settings, bus)
        usual = _POLLS.get(settings.format or settings.driver, ())
        self._polls = (poll_bytes(settings.poll),) if settings.poll else usual
        self._poll = self._polls[0] if settings.poll else None
        self._asked_s = 0.0

    async def _identify(self) -> DeviceInfo:
        return DeviceInfo() if self._poll else await super()._identify()

    async def _ping(self) -> object:
        return await (self._find_poll() if self._polls else super()._ping())

    async def _weigh(self) -> tuple[ScaleFrame, float]:
        if self._poll:
            return await self._ask(self._poll)
        try:
            return await super()._weigh()
        except NoAnswerError as error:
            if error.heard or self._first is not None or not self._polls:
                raise
        return await self._find_poll()

    async def _find_poll(self) -> tuple[ScaleFrame, float]:
        for poll in self._polls[:-1]:
            with suppress(NoAnswerError):
                answer = await self._ask(poll)
                if self._poll:
                    return answer
        return await self._ask(self._polls[-1])

    async def _ask(self, poll: bytes) -> tuple[ScaleFrame, float]:
        pause_s = self._settings.poll_s or (_SLOW_POLL_S if poll == _SLOW_POLL else 0.0)
        await asyncio.sleep(self._asked_s + pause_s - monotonic())
        self._asked_s = monotonic()
        weighing, time_s = await self._ask_weight(poll)
        if weighing.quality is not Quality.GARBLED:  # as is "unknown command"
            self._poll, self.period_s = poll, self.period_s if pause_s else ScaleDriver.period_s
        return weighing, time_s


class ModbusScale(ScaleDriver):
    def __init__(self, settings: ScaleSettings, bus: Bus) -> None:
        super().__init__(settings, bus)
        places, self._decode = layout(settings)
        modbus = Modbus(bus, settings.modbus_id, self._answer_time)
        statuses = several(settings.map.status) if settings.map else ()
        self._reader = MapReader(modbus, places, MAX_REGISTERS_PER_READ, statuses)

    async def _weigh(self) -> tuple[ScaleFrame, float]:
        parts = await self._reader.read()
        self.round_trip_s = self._bus.round_trip_s
        return self._decode(parts), self._bus.wire.arrived_s
