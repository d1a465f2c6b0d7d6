"""Makes the drivers of a site, so that those on one port share it."""

from drivers.gas.alicat import Alicat
from drivers.gas.alicat_modbus import AlicatModbus
from drivers.gas.bronkhorst import Bronkhorst
from drivers.gas.mapped import MappedMeter
from drivers.gas.meter import MeterDriver
from drivers.liquid_meter import LiquidMeter
from drivers.ports import Endpoint, SerialFormat
from drivers.remote_io.block import LineIo, SharedBlock
from drivers.remote_io.transmitter import PressureModule
from drivers.scales.indicators import LineScale, ModbusScale, ScaleDriver, SicsScale, StreamScale
from drivers.settings.any_device import DeviceSettings
from drivers.settings.gas_meter import GasMeterSettings
from drivers.settings.io_block import IoSettings
from drivers.settings.link import LinkSettings
from drivers.settings.liquid_meter import LiquidMeterSettings
from drivers.settings.scale import ScaleSettings
from drivers.transport.bus import Bus
from drivers.transport.serial_wire import SerialWire
from drivers.transport.socket_wire import SocketWire
from drivers.transport.wire import Wire

_SCALES: dict[str, type[ScaleDriver]] = {
    "mt-sics": SicsScale,
    "toledo": StreamScale,
    "yaohua": StreamScale,
    "and": LineScale,
    "text": LineScale,
}
_METERS: dict[str, type[MeterDriver]] = {
    "alicat": Alicat,
    "alicat-modbus": AlicatModbus,
    "bronkhorst-modbus": Bronkhorst,
}


def wire_to(endpoint: Endpoint, form: SerialFormat) -> Wire:
    return (SerialWire if endpoint.kind == "serial" else SocketWire)(endpoint, form)


class DriverFactory:
    """Nothing is opened until a device connects. Make every device before the first does."""

    def __init__(self) -> None:
        self._buses: dict[str, Bus] = {}
        self._blocks: dict[tuple[str, int], SharedBlock] = {}

    def scale(self, settings: ScaleSettings) -> ScaleDriver:
        return _SCALES.get(settings.driver, ModbusScale)(settings, self._bus(settings))

    def gas_meter(self, settings: GasMeterSettings) -> MeterDriver:
        if settings.map is not None:
            key = (settings.port, settings.modbus_id)
            bus = self._bus(settings)
            return MappedMeter(settings, settings.map, bus, lambda: key in self._blocks)
        return _METERS[settings.driver](settings, self._bus(settings))

    def liquid_meter(self, settings: LiquidMeterSettings, last_kg: float | None) -> LiquidMeter:
        return LiquidMeter(settings, self._bus(settings), last_kg)

    def io(self, settings: IoSettings) -> LineIo:
        key = (settings.port, settings.modbus_id)
        if key not in self._blocks:
            self._blocks[key] = SharedBlock(settings, self._bus(settings))
        pressure, link = settings.pressure, settings.transmitter_link
        module = PressureModule(pressure, link, self._bus(link)) if pressure and link else None
        return LineIo(settings, self._blocks[key], module)

    def device(self, settings: DeviceSettings) -> ScaleDriver | MeterDriver | LiquidMeter | LineIo:
        if isinstance(settings, LiquidMeterSettings):
            return self.liquid_meter(settings, None)
        if isinstance(settings, ScaleSettings):
            return self.scale(settings)
        return self.io(settings) if isinstance(settings, IoSettings) else self.gas_meter(settings)

    def _bus(self, settings: LinkSettings) -> Bus:
        if settings.port not in self._buses:
            form = settings.serial_format
            # On a port that only listens the parsers check parity, whatever the adapter does.
            listens = isinstance(settings, ScaleSettings) and settings.only_listens
            if listens and form.bytesize == 7 and form.parity != "N":
                form = form._replace(bytesize=8, parity="N")
            self._buses[settings.port] = Bus(wire_to(settings.endpoint, form))
        bus = self._buses[settings.port]
        bus.echoes |= settings.echo
        return bus
