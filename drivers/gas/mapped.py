"""Any Modbus gas meter, by the map in the site file."""

from drivers.api import DeviceInfo
from drivers.gas.meter import MeterDriver
from drivers.link.bus import Bus
from drivers.link.modbus import Modbus, pick, to_number
from drivers.maps import GasMap, Value
from drivers.readings import GasReading
from drivers.settings import GasMeterSettings
from drivers.trouble import FaultError, GarbledError, OverRangeError, RefusedError

_ONE_BLOCK_REGISTERS = 32


class MappedMeter(MeterDriver):
    def __init__(self, settings: GasMeterSettings, where: GasMap, bus: Bus) -> None:
        super().__init__(settings, bus)
        self._modbus = Modbus(bus, settings.modbus_id)
        self._map = where
        self._values = [where.flow, where.total]
        if where.status:
            self._values.insert(0, Value(address=where.status.address, type="uint16"))
        first = min(value.address for value in self._values)
        block = range(first, max(value.address + value.words for value in self._values))
        self._block = block if len(block) <= _ONE_BLOCK_REGISTERS else None

    async def _identify(self) -> DeviceInfo:
        if self._map.total.type != "float32":
            self._set_step(self._map.total.scale)
        return DeviceInfo()

    async def _ping(self) -> list[float]:
        """Values that lie close come in one request, unless the meter refuses the gaps."""
        table, block = self._map.table, self._block
        if block is not None:
            try:
                words = await self._modbus.registers(block.start, len(block), table)
                return [to_number(pick(words, block.start, each), each) for each in self._values]
            except RefusedError as error:
                if error.code not in (2, 3):
                    raise
                self._block = None
        return [await self._modbus.number(value, table) for value in self._values]

    async def _sample(self) -> GasReading:
        *status, flow_slpm, total_l = await self._ping()
        if bits := self._map.status:
            on = {bit for bit in range(16) if int(status[0]) >> bit & 1}
            if on.intersection(bits.over_range):
                raise OverRangeError("has its flow over range")
            if on.intersection(bits.fault) or not on.issuperset(bits.valid):
                raise FaultError(f"reports a fault (status {int(status[0]):#06x})")
        if abs(flow_slpm) > 10 * self._settings.full_scale_slpm:
            raise GarbledError(
                f"gives a flow of {flow_slpm:.4g} SLPM; check word_order, type and scale in its map"
            )
        return self._reading(total_l, flow_slpm)

    async def _write_setpoint(self, slpm: float) -> None:
        if self._map.setpoint is not None:
            await self._modbus.write_number(self._map.setpoint, slpm)
