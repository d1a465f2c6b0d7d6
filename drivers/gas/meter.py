"""What every gas meter driver does: guard the total, and carry the setpoint."""

import asyncio
import logging
from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from time import monotonic

from drivers.api import DeviceInfo
from drivers.errors import GarbledError, MismatchError, OverRangeError, ReadingError
from drivers.gas.integrator import Integrator
from drivers.instrument import Instrument
from drivers.readings import GasReading, Quality
from drivers.settings.gas_meter import GasMeterSettings
from drivers.transport.bus import Bus
from drivers.transport.register_numbers import ABSURDLY_SMALL

_REWRITE_S = 1.0
_DEMAND_LASTS_S = 1.0
_CLOSE_S = 1.5
_FLOAT32_STEP = 2.0**-23
_INTEGRATING_PERIOD_S = 0.06
_LONG_STILL_S = 30.0
_UNDECLARED = (
    "has no totaliser, so its flow is integrated; write totaliser = false, so that plans allow "
    "for that"
)

_log = logging.getLogger(__name__)


class MeterDriver(Instrument[GasReading]):
    period_s = 0.12
    _recheck_s = 5.0
    _step_l = 0.0  # the worth of the total's last digit

    def __init__(self, settings: GasMeterSettings, bus: Bus) -> None:
        super().__init__(settings, bus)
        self._settings = settings
        self._drives = settings.mode == "pressure-loop"
        self._small_slpm = settings.full_scale_slpm / 200
        self._integrator = Integrator(settings)
        self._integrating = False
        self._last: GasReading | None = None
        self._checked_s = monotonic()
        self._first_unit: str | None = None
        self._demand_slpm: float | None = None
        self._demanded_s = 0.0
        self._written_slpm: float | None = None
        self._written_s = 0.0

    async def connect(self) -> DeviceInfo:
        info = await super().connect()
        return replace(info, integrated=self._settings.integrates or _UNDECLARED in self.notes)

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
        if self._info is None:
            self._last = await super()._cycle()
            self._checked_s = monotonic()
        else:
            self._last = await self._checked_sample()
        return self._last

    async def _checked_sample(self) -> GasReading:
        """No meter sends its unit with the total, and asking takes time.

        A change of unit makes the total jump, unless that is near zero. So ask after every jump,
        and now and then while no gas flows.
        """
        reading = await self._sample()
        if self._jumps(reading):
            reading = await self._sample()  # a damaged frame does not jump twice
        still = abs(reading.flow_slpm) < self._small_slpm
        if self._integrating and not still:  # nobody watches the flow while it is being asked
            self._checked_s = monotonic()
        due_s = self._checked_s + (_LONG_STILL_S if self._integrating else self._recheck_s)
        jumped = self._jumps(reading)
        if jumped or (still and monotonic() > due_s):
            try:
                await self._recheck()
            except MismatchError:
                self._info = None
                raise
            except ReadingError:
                if jumped:  # a routine check can wait for its next turn
                    raise
            self._checked_s, reading = monotonic(), await self._sample()
        return reading

    def _jumps(self, reading: GasReading) -> bool:
        last = self._last
        if last is None or self._integrating or reading.quality is not Quality.GOOD:
            return False
        fastest_slpm = max(abs(reading.flow_slpm), abs(last.flow_slpm)) + self._small_slpm
        most_l = fastest_slpm * (reading.time_s - last.time_s + 0.5) / 60 + 0.2
        step_l = self._step_l + abs(reading.total_l) * _FLOAT32_STEP
        return not -0.05 - step_l <= reading.total_l - last.total_l <= most_l + step_l

    async def _recheck(self) -> object:
        """Check again what can be changed at the meter's keys."""
        return await self._identify()

    async def _carry_setpoint(self) -> None:
        """The meters have no watchdog, so a setpoint that the scan stops repeating goes to zero."""
        if self._demand_slpm is None:
            return
        now_s = monotonic()
        trusted = self._info is not None and now_s < self._demanded_s + _DEMAND_LASTS_S
        wanted_slpm = self._demand_slpm if trusted else 0.0
        # On an I/O block any write feeds the watchdog, so only a running scan has it repeated.
        if wanted_slpm != self._written_slpm or (trusted and now_s > self._written_s + _REWRITE_S):
            self._written_slpm = None
            await self._write_setpoint(wanted_slpm)
            self._written_slpm, self._written_s = wanted_slpm, now_s

    def _uses_total(self, fitted: bool) -> bool:
        """Whether to read the meter's own total, given whether it has one."""
        if self._settings.totaliser and not fitted:
            raise MismatchError(
                "has no totaliser in its data; switch that option on, or write totaliser = false"
            )
        if not fitted and not self._settings.integrates and _UNDECLARED not in self.notes:
            self.notes.append(_UNDECLARED)
            _log.warning("%s on %s %s", self._link.driver, self._link.port, _UNDECLARED)
        return fitted and not self._settings.integrates

    def _keep_unit(self, label: str) -> None:
        self._first_unit = self._first_unit or label
        if label != self._first_unit:
            raise MismatchError(f"has changed from {self._first_unit} to {label}; change it back")

    def _set_step(self, step_l: float) -> None:
        """A step that outruns the meter's full flow cannot be told from a broken total."""
        if step_l > max(1.0, self._settings.full_scale_slpm / 60) * 1.001:
            raise MismatchError(
                f"counts in steps of {step_l:g} L, which is too coarse to meter by; give its "
                "total a smaller unit or more decimals"
            )
        self._step_l = step_l

    def _reading(self, total_l: float | None, flow_slpm: float) -> GasReading:
        """With no total given, the flow is integrated."""
        for name, number in (("total", total_l or 0.0), ("flow", flow_slpm)):
            if not (number == 0 or ABSURDLY_SMALL < abs(number) < 1e12):  # NaN too
                order = "; the likely cause is word_order or byte_order"
                raise GarbledError(
                    f"gives {number:.4g} for its {name}{order if self._settings.map else ''}"
                )
        self.round_trip_s, time_s = self._bus.round_trip_s, self._bus.wire.arrived_s
        self._integrating = total_l is None
        if total_l is None:
            if abs(flow_slpm) > 2 * self._settings.full_scale_slpm:
                raise OverRangeError(
                    f"gives a flow of {flow_slpm:.4g} SLPM; check its unit and full_scale_slpm"
                )
            self.period_s = _INTEGRATING_PERIOD_S
            total_l = self._integrator.total_l(time_s, flow_slpm)
        return GasReading(time_s, total_l, flow_slpm)

    def _bad(self, quality: Quality, detail: str) -> GasReading:
        return GasReading(monotonic(), 0.0, 0.0, quality, detail)

    @abstractmethod
    async def _write_setpoint(self, slpm: float) -> None: ...
