"""A liquid flow meter's total over Modbus, given out as a weight that only liquid can change."""

import logging
from collections import deque
from collections.abc import Sequence
from time import monotonic

from drivers.api import DeviceInfo
from drivers.errors import GarbledError, MismatchError
from drivers.instrument import Instrument
from drivers.maps import several
from drivers.readings import Quality, ScaleReading
from drivers.settings.liquid_meter import LiquidMeterSettings
from drivers.transport.bus import Bus
from drivers.transport.map_reader import MapReader, check_status, places_of
from drivers.transport.modbus import Modbus
from drivers.transport.register_numbers import ABSURDLY_SMALL, to_number

_ONE_BLOCK_REGISTERS = 32
_FLOAT32_STEP = 2.0**-23
_OVER_RANGE_RATIO = 1.5
_LATE_S = 1.0  # a meter may renew its registers this seldom
_BACKWARD_DIVISIONS = 3  # a line that relaxes turns a meter back a little
_RATE_S = 2.0
_BRIDGED_GAP_S = 1.0

_log = logging.getLogger(__name__)


class CarriedTotal:
    """Counts on over a rollover, which loses nothing, and a reset, which may lose a little.

    What cannot be known is left out. The load then disagrees with it, which holds the fill.
    """

    def __init__(self, settings: LiquidMeterSettings, last_kg: float | None = None) -> None:
        """`last_kg`: where an earlier process had carried it to."""
        self._settings = settings
        self._rollover_kg = settings.rollover_kg
        self._back_kg = _BACKWARD_DIVISIONS * settings.division_kg
        self._last_kg = last_kg
        self._carried_kg = 0.0
        self._recent: deque[tuple[float, float]] = deque()  # time, and what was shown plus carried

    def breaks(self, time_s: float, shown_kg: float) -> bool:
        """Whether this is no step that liquid could have made, even over a rollover."""
        return bool(self._recent) and self._step_kg(time_s, shown_kg) is None

    def take(self, time_s: float, shown_kg: float) -> float:
        recent = self._recent
        if not recent:
            total_kg = self._first_kg(shown_kg)
        elif (step_kg := self._step_kg(time_s, shown_kg)) is not None:
            total_kg = recent[-1][1] + step_kg
        else:
            total_kg = recent[-1][1] + self._bridged_kg(time_s)
        self._carried_kg = total_kg - shown_kg
        recent.append((time_s, total_kg))
        while time_s - recent[0][0] > _RATE_S:
            recent.popleft()
        return round(total_kg, 9)

    def _first_kg(self, shown_kg: float) -> float:
        last_kg, rollover_kg = self._last_kg, self._rollover_kg
        if last_kg is None or shown_kg >= last_kg - self._back_kg:
            return shown_kg
        # The record may end a few seconds before the valves shut.
        step_kg = self._wrapped(shown_kg - last_kg)
        rolled_over = rollover_kg and step_kg <= min(self._most_kg(5.0), rollover_kg / 2)
        return last_kg + (step_kg if rolled_over else 0.0)

    def _step_kg(self, time_s: float, shown_kg: float) -> float | None:
        then_s, then_kg = self._recent[-1]
        step_kg, most_kg = shown_kg + self._carried_kg - then_kg, self._most_kg(time_s - then_s)
        if -self._back_kg <= step_kg <= most_kg:
            return step_kg
        if self._rollover_kg is None:
            return None
        # After a long silence any reset would pass for a rollover, were it not for this bound.
        most_kg = min(most_kg, self._most_kg(5.0), self._rollover_kg / 2)
        return step_kg if (step_kg := self._wrapped(step_kg)) <= most_kg else None

    def _bridged_kg(self, time_s: float) -> float:
        (from_s, from_kg), (then_s, then_kg) = self._recent[0], self._recent[-1]
        if time_s - then_s <= _BRIDGED_GAP_S and then_s > from_s:
            return (then_kg - from_kg) / (then_s - from_s) * (time_s - then_s)
        return 0.0

    def _wrapped(self, step_kg: float) -> float:
        if self._rollover_kg is None:
            return step_kg
        return (step_kg + self._back_kg) % self._rollover_kg - self._back_kg

    def _most_kg(self, gap_s: float) -> float:
        kg_per_s = _OVER_RANGE_RATIO * self._settings.full_scale_kg_per_s
        return kg_per_s * (gap_s + _LATE_S) + self._back_kg


class LiquidMeter(Instrument[ScaleReading]):
    """It writes nothing to the meter."""

    period_s = 0.12

    def __init__(self, settings: LiquidMeterSettings, bus: Bus, last_kg: float | None) -> None:
        super().__init__(settings, bus)
        self._settings = settings
        self._parts, self._statuses = several(settings.map.total), several(settings.map.status)
        places = places_of(settings.map.table, self._parts, self._statuses)
        modbus = Modbus(bus, settings.modbus_id, self._answer_time)
        self._reader = MapReader(modbus, places, _ONE_BLOCK_REGISTERS, self._statuses)
        self._total = CarriedTotal(settings, last_kg)

    async def _identify(self) -> DeviceInfo:
        return DeviceInfo(unit=self._settings.unit)

    async def _ping(self) -> list[Sequence[int]]:
        return await self._reader.read()

    async def _sample(self) -> ScaleReading:
        time_s, shown_kg = await self._shown()
        if self._total.breaks(time_s, shown_kg):
            (
                time_s,
                shown_kg,
            ) = await self._shown()  # a total caught in mid-carry does not jump twice
        if self._total.breaks(time_s, shown_kg):
            _log.warning("the total on %s jumped to %.6g kg", self._link.port, shown_kg)
            self.notes[:] = [
                "has had its total jump. Unless it was reset, check full_scale_kg_per_s, and type, "
                "scale and word_order in its map"
            ]
        return ScaleReading(time_s, self._total.take(time_s, shown_kg))

    async def _shown(self) -> tuple[float, float]:
        words, parts, settings = await self._ping(), self._parts, self._settings
        check_status(self._statuses, words[len(parts) :], "has its flow over range")
        parts_kg = [
            to_number(*each) * settings.kg_per_unit for each in zip(words, parts, strict=False)
        ]
        for part, kg in zip(parts, parts_kg, strict=True):
            if not (kg == 0 or ABSURDLY_SMALL < abs(kg) < 1e12):  # NaN too
                raise GarbledError(
                    f"gives {kg:.4g} kg for its total; the likely cause is word_order or byte_order"
                )
            if part.type == "float32" and abs(kg) * _FLOAT32_STEP > 2 * settings.division_kg:
                raise MismatchError(
                    f"has a total of {kg:.6g} kg, at which a float32 no longer resolves "
                    "division_kg; reset the total between fills, or check word_order"
                )
        self.round_trip_s = self._bus.round_trip_s
        return self._bus.wire.arrived_s, sum(parts_kg)

    def _bad(self, quality: Quality, detail: str) -> ScaleReading:
        return ScaleReading(monotonic(), 0.0, quality, detail=detail)
