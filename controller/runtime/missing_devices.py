"""Devices that may be missing at the start. One that is, is tried until it comes."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Sequence
from enum import Enum, auto
from typing import Any, Generic, TypeVar

from controller.errors import InputError
from controller.runtime.instruments import fault_of
from drivers.api import Device, DeviceInfo, GasMeter, IoBlock
from drivers.readings import GasReading, IoReading

Reading = TypeVar("Reading")

_RETRY_S = 2.0  # leaves a shared bus to the devices that do answer


class Needs(Enum):
    """What must answer for a controller to start."""

    EVERY_DEVICE = auto()
    SCALE_AND_IO = auto()  # enough to weigh an unfinished fill
    IO = auto()  # enough to vent
    ANY_LINE = auto()  # one that is whole, or one whose unfinished fill must be shown


_ROLES = {Needs.SCALE_AND_IO: ("scale", "io"), Needs.IO: ("io",), Needs.ANY_LINE: ()}


class Awaited(Generic[Reading]):
    """A device whose failure to start is kept in `fault`. The core sees it as silent."""

    def __init__(self, line: str, role: str, device: Device[Reading]) -> None:
        self.line, self.role = line, role
        self.fault: str | None = None
        self.info = DeviceInfo()
        self.on_arrival: Callable[[Awaited[Reading]], None] = lambda _: None
        self._device = device

    async def connect(self) -> DeviceInfo:
        async def connect() -> None:
            self.info = await self._device.connect()

        self.fault = await fault_of(self.line, self.role, connect())
        return self.info

    async def run(self, deliver: Callable[[Reading], None]) -> None:
        while self.fault:
            await asyncio.sleep(_RETRY_S)
            await self._join()
            if not self.fault:
                self.on_arrival(self)
        await self._device.run(deliver)

    async def close(self) -> None:
        await self._device.close()

    async def _join(self) -> None:
        await self.connect()


class AwaitedMeter(Awaited[GasReading]):
    def __init__(self, line: str, meter: GasMeter) -> None:
        super().__init__(line, "gas_meter", meter)
        self._meter = meter

    def demand(self, setpoint_slpm: float) -> None:
        if not self.fault:
            self._meter.demand(setpoint_slpm)


class AwaitedIo(Awaited[IoReading]):
    def __init__(self, line: str, io: IoBlock, require_free: Callable[[], Awaitable[None]]) -> None:
        super().__init__(line, "io", io)
        self._io = io
        self.require_free = require_free

    @property
    def written_s(self) -> float:
        return self._io.written_s

    async def arm(self) -> None:
        if not self.fault:
            self.fault = await fault_of(self.line, self.role, self._io.arm())

    def demand(self, outputs_on: frozenset[str]) -> None:
        self._io.demand(outputs_on)

    async def _join(self) -> None:
        await self.connect()
        if not self.fault:
            try:
                await self.require_free()
            except InputError as error:
                self.fault = str(error)
        await self.arm()


def may_start(needs: Needs, devices: Sequence[Awaited[Any]], unfinished: Collection[str]) -> bool:
    missing = [device for device in devices if device.fault]
    if not missing or needs is Needs.EVERY_DEVICE:
        return not missing
    if needs is Needs.ANY_LINE and not unfinished:
        return bool({device.line for device in devices} - {device.line for device in missing})
    return not any(device.role in _ROLES[needs] for device in missing)
