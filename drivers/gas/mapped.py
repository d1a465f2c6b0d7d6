"""Any Modbus gas meter, or an analogue one on an I/O block, by the map in the site file.

Source for the analogue meter: a dealer's data sheets of the Sevenstar D07-7C and D07-7CM.
"""

from collections.abc import Callable, Sequence

from drivers.analog import fraction_of_span
from drivers.api import DeviceInfo
from drivers.errors import GarbledError, RefusedError
from drivers.gas.meter import MeterDriver
from drivers.maps import GasMap, several
from drivers.readings import GasReading, Quality
from drivers.settings.gas_meter import GasMeterSettings
from drivers.transport.bus import Bus
from drivers.transport.map_reader import MapReader, check_status, places_of
from drivers.transport.modbus import DEVICE_FAILURE, Modbus
from drivers.transport.register_numbers import to_number

BLOCK_TRIPPED = "is on an I/O block that hides its inputs, as it does once its watchdog trips"

_ONE_BLOCK_REGISTERS = 32


class MappedMeter(MeterDriver):
    def __init__(
        self, settings: GasMeterSettings, where: GasMap, bus: Bus, on_a_block: Callable[[], bool]
    ) -> None:
        super().__init__(settings, bus)
        self._modbus = Modbus(bus, settings.modbus_id, self._answer_time)
        self._map = where
        self._on_a_block = on_a_block
        self._parts = () if settings.integrates else several(where.total)
        self._statuses = several(where.status)
        places = places_of(where.table, [where.flow, *self._parts], self._statuses)
        self._reader = MapReader(self._modbus, places, _ONE_BLOCK_REGISTERS, self._statuses)

    async def _identify(self) -> DeviceInfo:
        if self._parts and all(part.is_integer for part in self._parts):
            self._set_step(min(part.scale for part in self._parts))
        return DeviceInfo()

    async def _ping(self) -> list[Sequence[int]]:
        return await self._reader.read()

    async def _sample(self) -> GasReading:
        try:
            flow_words, *rest = await self._ping()
        except RefusedError as error:
            # Left so by a controller that was killed. Arming clears it, and comes after connecting.
            if error.code == DEVICE_FAILURE and self._on_a_block():
                return self._bad(Quality.DEVICE_FAULT, BLOCK_TRIPPED)
            raise
        check_status(self._statuses, rest[len(self._parts) :], "has its flow over range")
        total_l = sum(map(to_number, rest, self._parts)) if self._parts else None
        return self._reading(total_l, self._flow_slpm(flow_words))

    def _flow_slpm(self, words: Sequence[int]) -> float:
        flow, full_scale_slpm = self._map.flow, self._settings.full_scale_slpm
        number = to_number(words, flow)
        if flow.raw is not None:
            return full_scale_slpm * fraction_of_span(number, flow.raw, flow.type, flow.fault_bits)
        if abs(number) > 10 * full_scale_slpm:
            raise GarbledError(
                f"gives a flow of {number:.4g} SLPM; check word_order or byte_order, type and "
                "scale in its map"
            )
        return number

    async def _write_setpoint(self, slpm: float) -> None:
        if (setpoint := self._map.setpoint) is None:
            return
        if setpoint.raw is None:
            await self._modbus.write_number(setpoint, slpm)
        else:
            low, high = setpoint.raw
            counts = low + (high - low) * slpm / self._settings.full_scale_slpm
            await self._modbus.write_number(setpoint, counts)
