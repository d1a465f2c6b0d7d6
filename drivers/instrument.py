"""What all devices have in common: identify, then sample until cancelled."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable
from time import monotonic
from typing import Generic, TypeVar

from drivers.api import DeviceError, DeviceInfo
from drivers.errors import (
    GarbledError,
    MismatchError,
    NoAnswerError,
    PortError,
    ReadingError,
    RefusedError,
)
from drivers.readings import Quality
from drivers.settings.link import LinkSettings
from drivers.transport.answer_time import AnswerTime
from drivers.transport.bus import Bus
from drivers.transport.modbus import DEVICE_BUSY, DEVICE_FAILURE

Reading = TypeVar("Reading")
T = TypeVar("T")

CONNECT_S = 2.0
_RETRY_S = 0.1
_LEAST_TIMEOUT_S = 0.2
_SEARCH_TIMEOUT_S = 0.35  # many settings are tried, and most meet silence
_EARLY_S = 0.002  # a timer may fire a little before its time
_GONE_S = 1.0
_GONE_PAUSE_S = 0.25  # leaves a shared bus to the devices that do answer

_log = logging.getLogger(__name__)


class Instrument(ABC, Generic[Reading]):
    period_s: float

    def __init__(self, link: LinkSettings, bus: Bus) -> None:
        self.round_trip_s: float | None = None  # of the newest reading; None if it came unasked
        self.notes: list[str] = []  # what its owner should know, though it works
        self._answer_time = AnswerTime(_LEAST_TIMEOUT_S)
        self._link = link
        self._bus = bus
        self._info: DeviceInfo | None = None  # None: it must be identified before it is believed
        self._answers: dict[str, bool] = {}
        self._serial_number = ""

    async def connect(self) -> DeviceInfo:
        self._bus.wire.attach(self)
        deadline_s, complaint = monotonic() + CONNECT_S, ""
        while True:
            self._answers.clear()
            try:
                info = self._info = await self._identify()
                await self._sample()
            except ReadingError as error:
                self._info = None
                # One damaged frame can look like any fault, so the first complaint never counts.
                certain = isinstance(error, MismatchError) and str(error) == complaint
                if certain or (complaint and monotonic() > deadline_s):
                    raise self._device_error(error) from None
                complaint = str(error)
                await asyncio.sleep(_RETRY_S)
            else:
                self._serial_number = info.serial_number
                return info

    async def answers(self) -> bool:
        """Whether one harmless question gets a sound frame. A refusal is one."""
        self._bus.wire.attach(self)
        self._answer_time.first_s = _SEARCH_TIMEOUT_S
        try:
            await self._ping()
        except ReadingError as error:
            return isinstance(error, RefusedError) and 0 < error.code <= DEVICE_BUSY
        return True

    async def run(self, deliver: Callable[[Reading], None]) -> None:
        self._bus.wire.attach(self)
        good_s, gone = monotonic(), False
        while True:
            began_s, pause_s = monotonic(), 0.0
            try:
                reading = await self._cycle()
            except ReadingError as error:
                if error.quality is not None:
                    deliver(self._bad(error.quality, str(error)))
                if isinstance(error, PortError | NoAnswerError):
                    pause_s = _RETRY_S if isinstance(error, PortError) else 0.0
                    if monotonic() - good_s > _GONE_S:
                        if not gone:
                            _log.warning("%s", self._device_error(error))
                        # It may come back rebooted, set otherwise, or as another device.
                        self._info, gone, pause_s = None, True, _GONE_PAUSE_S
            else:
                good_s, gone = monotonic(), False
                deliver(reading)
            # On a grid that all devices share, so that the process wakes once for several.
            next_s = ((began_s + _EARLY_S) // self.period_s + 1) * self.period_s
            await asyncio.sleep(max(pause_s, next_s - monotonic()))

    async def close(self) -> None:
        await self._bus.wire.release(self)

    async def _cycle(self) -> Reading:
        if self._info is None:
            info = await self._identify()
            if self._serial_number not in ("", info.serial_number):
                raise MismatchError(
                    f"has serial number {info.serial_number}, not {self._serial_number}; put its "
                    "cable back where it was, or start again if the instrument was replaced"
                )
            self._info = info
        return await self._sample()

    async def _optional(self, name: str, ask: Callable[[], Awaitable[T]]) -> T | None:
        """Ask what not every model answers. What it has once answered, it must answer again."""
        if self._answers.get(name) is False:
            return None
        for last_try in (False, True):
            try:
                answer = await ask()
            except NoAnswerError:
                if name not in self._answers:
                    await self._ping()  # silence is a refusal only from one that is still there
                elif last_try:
                    raise
            except RefusedError as error:  # it may have misheard, so it is asked again
                if error.code > DEVICE_FAILURE or (last_try and name in self._answers):
                    raise
            else:
                self._answers[name] = True
                return answer
        self._answers[name] = False
        return None

    def _device_error(self, error: ReadingError) -> DeviceError:
        text = f"{self._link.driver} on {self._link.port} {error}"
        if isinstance(error, NoAnswerError):
            text += f"; {self._likely_cause(error.heard)}"
        return DeviceError(text, unheard=isinstance(error, NoAnswerError | GarbledError))

    def _likely_cause(self, heard: bytes) -> str:
        link = self._link
        address = "" if link.address is None else f"unit_id ({link.address}), "
        if link.endpoint.kind == "tcp":
            return f"check {address}and that it speaks Modbus TCP (for RTU, write socket://)"
        framing = f"baud rate and parity ({link.serial_format})"
        if link.endpoint.kind == "socket":
            framing = "the serial server's baud rate and parity"
            framing += " (for Modbus TCP, write tcp://)" if link.is_modbus else ""
        if heard:
            return f"the likely cause is a wrong setting: check {framing}, and `driver`"
        return f"check its power and cable, {address}{framing}, and that its output is switched on"

    @abstractmethod
    async def _identify(self) -> DeviceInfo:
        """Check the device against the site file."""

    @abstractmethod
    async def _sample(self) -> Reading:
        """One good reading, or a ReadingError."""

    @abstractmethod
    async def _ping(self) -> object:
        """Ask something that every model answers."""

    @abstractmethod
    def _bad(self, quality: Quality, detail: str) -> Reading: ...
