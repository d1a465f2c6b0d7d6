"""What every gas meter driver does: guard the total, and carry the setpoint."""

import asyncio
import math
from abc import abstractmethod
from contextlib import suppress
from time import monotonic

from drivers.instrument import Instrument
from drivers.link.bus import Bus
from drivers.readings import GasReading, Quality
from drivers.settings import GasMeterSettings
from drivers.trouble import GarbledError, MismatchError, ReadingError

_RECHECK_S = 5.0
_REWRITE_S = 1.0
_DEMAND_LASTS_S = 1.0
_CLOSE_S = 1.5


class MeterDriver(Instrument[GasReading]):
    period_s = 0.12

    def __init__(self, settings: GasMeterSettings, bus: Bus) -> None:
        super().__init__(settings, bus)
        self._settings = settings
        self._drives = settings.mode == "pressure-loop"
        self._last: GasReading | None = None
        self._checked_s = monotonic()
        self._first_unit: str | None = None
        self._demand_slpm: float | None = None
        self._demanded_s = 0.0
        self._written_slpm: float | None = None
        self._written_s = 0.0

    def demand(self, setpoint_slpm: float) -> None:
        if self._drives:
            wanted_slpm = setpoint_slpm if setpoint_slpm > 0 else 0.0  # NaN is not above zero
            self._demand_slpm = min(wanted_slpm, self._settings.full_scale_slpm)
            self._demanded_s = monotonic()

    async def close(self) -> None:
        if self._demand_slpm is not None:
            self._demand_slpm = None
            with suppress(TimeoutError):
                async with asyncio.timeout(_CLOSE_S):
                    await self._zero_setpoint()
        await super().close()

    async def _zero_setpoint(self) -> None:
        for _ in range(3):
            with suppress(ReadingError):
                await self._write_setpoint(0.0)
                return

    async def _cycle(self) -> GasReading:
        await self._carry_setpoint()
        if self._info is not None:
            reading = await self._sample()
            if not self._calls_for_a_check(reading):
                self._last = reading
                return reading
            self._info = None
        reading = self._last = await super()._cycle()
        self._checked_s = monotonic()
        return reading

    def _calls_for_a_check(self, reading: GasReading) -> bool:
        """No meter sends its unit with the total, and asking takes time.

        A change of unit makes the total jump, unless that is near zero. So ask after every jump,
        and now and then while no gas flows.
        """
        small_slpm = self._settings.full_scale_slpm / 200
        if self._last is not None:
            fastest_slpm = max(abs(reading.flow_slpm), abs(self._last.flow_slpm)) + small_slpm
            most_l = fastest_slpm * (reading.time_s - self._last.time_s + 0.5) / 60 + 0.2
            if not -0.05 <= reading.total_l - self._last.total_l <= most_l:
                return True
        return abs(reading.flow_slpm) < small_slpm and monotonic() > self._checked_s + _RECHECK_S

    async def _carry_setpoint(self) -> None:
        """The meters have no watchdog, so a setpoint that the scan stops repeating goes to zero."""
        if self._demand_slpm is None:
            return
        now_s = monotonic()
        trusted = self._info is not None and now_s < self._demanded_s + _DEMAND_LASTS_S
        wanted_slpm = self._demand_slpm if trusted else 0.0
        if wanted_slpm != self._written_slpm or now_s > self._written_s + _REWRITE_S:
            self._written_slpm = None
            await self._write_setpoint(wanted_slpm)
            self._written_slpm, self._written_s = wanted_slpm, now_s

    def _keep_unit(self, label: str) -> None:
        self._first_unit = self._first_unit or label
        if label != self._first_unit:
            raise MismatchError(f"has changed from {self._first_unit} to {label}; change it back")

    def _reading(self, total_l: float, flow_slpm: float) -> GasReading:
        for name, number in (("total", total_l), ("flow", flow_slpm)):
            if not math.isfinite(number) or not (number == 0 or 1e-20 < abs(number) < 1e12):
                order = "; the likely cause is word_order" if self._settings.map else ""
                raise GarbledError(f"gives {number:.4g} for its {name}{order}")
        self.round_trip_s = self._bus.round_trip_s
        return GasReading(self._bus.wire.arrived_s, total_l, flow_slpm)

    def _bad(self, quality: Quality, detail: str) -> GasReading:
        return GasReading(monotonic(), 0.0, 0.0, quality, detail)

    @abstractmethod
    async def _write_setpoint(self, slpm: float) -> None: ...
