"""The tank's pressure transmitter: on an input of the block, or on a module of its own.

Sources: WAGO 753-466, p. 27; 750-471, pp. 44-45. Beckhoff KL304x and KL305x, p. 17.
"""

from collections import deque
from time import monotonic
from typing import NamedTuple

from drivers.analog import fraction_of_span
from drivers.api import DeviceInfo
from drivers.errors import FaultError, OverRangeError
from drivers.instrument import Instrument
from drivers.readings import Quality
from drivers.settings.io_block import Transmitter
from drivers.settings.link import LinkSettings
from drivers.transport.bus import Bus
from drivers.transport.map_reader import MapReader, check_status, places_of
from drivers.transport.modbus import Modbus
from drivers.transport.register_numbers import to_number

PRESSURE_PERIOD_S = 0.07
_ONE_BLOCK_REGISTERS = 16
_WAGO_STATUS_BITS, _WAGO_CUT_WIRE = 0b111, 0b011
# No tank goes from steady to empty between two readings. These are shares of the span.
_FLOOR, _WELL_ABOVE_FLOOR, _STEADY = 0.0005, 0.05, 0.02
_FASTEST_FALL_PER_S, _SUDDEN_S = 0.16, 1.0


class Pressure(NamedTuple):
    time_s: float
    kpa_gauge: float | None = None
    problem: str = ""


class PressureInput:
    """Besides what the site file tells it to look at, it knows two other signs of a cut wire."""

    def __init__(self, settings: Transmitter, modbus: Modbus, *, on_a_wago: bool = False) -> None:
        self.newest = Pressure(0.0)
        self._settings = settings
        self._value = settings.value
        places = places_of(settings.table, [self._value], settings.statuses)
        self._reader = MapReader(modbus, places, _ONE_BLOCK_REGISTERS, settings.statuses)
        # Until a reading shows that they count.
        self._low_bits_are_status = on_a_wago and not settings.shows_a_cut_wire
        self._recent: deque[tuple[float, float]] = deque(maxlen=2)
        self._fell_to: float | None = None

    async def read(self) -> None:
        """Raises only for the link. A module that says "broken" has answered."""
        words, *statuses = await self._reader.read()
        settings, counts = self._settings, to_number(words, self._value)
        try:
            check_status(settings.statuses, statuses, "is out of range; check its wires")
            fraction = fraction_of_span(counts, settings.raw, self._value.type, settings.fault_bits)
            self._check_wago_bits(words[-1])
            self._check_fall(counts, fraction)
        except (FaultError, OverRangeError) as error:
            self.newest = Pressure(monotonic(), problem=str(error))
        else:
            low_kpa, high_kpa = settings.kpa_gauge
            self.newest = Pressure(monotonic(), low_kpa + fraction * (high_kpa - low_kpa))

    def _check_wago_bits(self, word: int) -> None:
        if word == _WAGO_CUT_WIRE and self._low_bits_are_status:
            raise FaultError("reads 0x0003, a WAGO module's sign of a cut wire")
        self._low_bits_are_status &= not word & _WAGO_STATUS_BITS

    def _check_fall(self, counts: float, fraction: float) -> None:
        now_s = monotonic()
        if fraction < _FLOOR and len(self._recent) == 2:
            (_, earlier), (last_s, last) = self._recent
            steady = last > _WELL_ABOVE_FLOOR and earlier - last < _STEADY * last
            if steady and now_s - last_s < min(last / _FASTEST_FALL_PER_S, _SUDDEN_S):
                self._fell_to = counts
        self._recent.append((now_s, fraction))
        if counts == self._fell_to:
            raise FaultError("fell to zero in one step, as with a cut wire; check its wires")
        self._fell_to = None


class PressureModule(Instrument[Pressure]):
    """A transmitter with a Modbus address of its own. Its silence does not stop the block."""

    period_s = PRESSURE_PERIOD_S

    def __init__(self, settings: Transmitter, link: LinkSettings, bus: Bus) -> None:
        super().__init__(link, bus)
        self.input = PressureInput(settings, Modbus(bus, link.modbus_id, self._answer_time))

    async def _identify(self) -> DeviceInfo:
        return DeviceInfo()

    async def _ping(self) -> Pressure:
        return await self._sample()

    async def _sample(self) -> Pressure:
        await self.input.read()
        return self.input.newest

    def _bad(self, quality: Quality, detail: str) -> Pressure:
        return Pressure(monotonic(), problem=detail)
