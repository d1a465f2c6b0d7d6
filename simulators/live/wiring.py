"""Puts each stand-in on its port, and says how a site file reaches it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol, TypeVar

from controller.errors import InputError
from simulators.devices.analog import AnalogMeter, ModbusTransmitter
from simulators.devices.base import StandIn
from simulators.devices.catalog import STAND_INS, WITNESSES
from simulators.devices.endpoints import PortLink, PtyLink, SerialLink, SocketLink
from simulators.devices.io_block import Coupler, WatchdogPhase
from simulators.devices.modbus import ModbusStandIn
from simulators.devices.port import Drop, Port
from simulators.devices.quirks import Distortion, Quirk
from simulators.devices.realtime import RealTimePlant
from simulators.live.setup import DeviceSetup

T = TypeVar("T")


class Caller(Protocol):
    """Runs an action on the stand's thread, and waits for its result."""

    def __call__(self, action: Callable[[], T], /) -> T: ...


class LiveDevice:
    """The hands that can reach one stand-in: its keys, its plug and its power switch."""

    def __init__(self, port: Port, drop: Drop, setup: DeviceSetup, call: Caller) -> None:
        self._port = port
        self._drop = drop
        self._device = drop.device
        self._setup = setup
        self._call = call
        self.carrier: Coupler | None = None  # of an analogue meter
        self.transmitter: LiveDevice | None = None  # of a block, if it has a port of its own

    @property
    def tampered(self) -> list[str]:
        return list(self._device.tampered)

    @property
    def watchdog(self) -> WatchdogPhase | None:
        return self._device.watchdog_state if isinstance(self._device, Coupler) else None

    def quirk(self, quirk: Quirk, on: bool = True) -> None:
        quirks = self._drop.line.quirks
        self._call(lambda: quirks.add(quirk) if on else quirks.discard(quirk))

    def configure(self, **options: object) -> None:
        self._call(lambda: self._device.configure(**options))

    def lose_frame(self) -> None:
        self._drop.loses_next_frame = True

    def reboot(self) -> None:
        self._call(self._device.reboot)
        self._call(self._port.link.reset_connections)

    def unplug(self) -> None:
        self._call(self._port.close)

    def replug(self) -> None:
        self._call(self._port.open)

    def site_table(self) -> dict[str, Any]:
        link = self._port.link
        table: dict[str, Any] = {"driver": self._device.DRIVER, "port": link.address}
        if not isinstance(link, SocketLink):
            table |= {"baudrate": self._device.baudrate, "parity": "N"}
        if Quirk.ECHO in self._setup.quirks:
            table["echo"] = True
        table |= self._device.site_keys()
        if self.carrier:
            table |= self.carrier.meter_keys()
        if self.carrier and "baudrate" in table:
            table["baudrate"] = self.carrier.baudrate
        if self.transmitter:
            table["pressure"] = self.transmitter.site_table()
            del table["pressure"]["driver"]
        return {**table, **self._setup.settings}


class Wiring:
    def __init__(self, ports_dir: Path, call: Caller) -> None:
        self.ports: dict[str, Port] = {}
        self._ports_dir = ports_dir
        self._call = call
        self._blocks: dict[str, tuple[Coupler, Port]] = {}

    def connect(self, line: str, role: str, setup: DeviceSetup, field: RealTimePlant) -> LiveDevice:
        """An analogue meter goes on its line's I/O block, which must be connected first."""
        device = _make(role, setup, field)
        if isinstance(device, AnalogMeter):
            return self._put_on_the_block(line, device, setup)
        live = self._put_on_a_port(line, role, device, setup)
        if isinstance(device, Coupler):
            self._blocks[line] = device, self.ports[setup.bus or f"{line}-{role}"]
            if device.transmitter_module and field.plant.spec.has_transmitter:
                module, plain = ModbusTransmitter(field), DeviceSetup("modbus")
                live.transmitter = self._put_on_a_port(line, "transmitter", module, plain)
        return live

    def _put_on_the_block(self, line: str, meter: AnalogMeter, setup: DeviceSetup) -> LiveDevice:
        if line not in self._blocks:
            raise InputError("gas_meter: an analog stand-in needs a simulated I/O block")
        if setup.link or setup.bus:
            raise InputError("gas_meter: an analog meter has no link or bus; set those of io")
        block, port = self._blocks[line]
        block.meter = meter
        live = LiveDevice(port, Drop(meter, Distortion(set(), seed=0)), setup, self._call)
        live.carrier = block
        return live

    def _put_on_a_port(
        self, line: str, role: str, device: StandIn, setup: DeviceSetup
    ) -> LiveDevice:
        name = setup.bus or f"{line}-{role}"
        if name not in self.ports:
            kind = setup.link or ("tcp" if role == "io" and not setup.bus else "pty")
            link = self._link(name, kind, setup, device.baudrate)
            self.ports[name] = Port(link, modbus_tcp=kind == "tcp")
        port = self.ports[name]
        if port.drops and "baudrate" not in setup.options:
            device.baudrate = port.drops[0].device.baudrate
        if isinstance(device, ModbusStandIn):
            device.over_tcp = port.modbus_tcp
            if any(getattr(drop.device, "unit_id", None) == device.unit_id for drop in port.drops):
                raise InputError(
                    f"{role}: unit_id {device.unit_id} is taken on its bus; set another"
                )
        elif port.modbus_tcp:
            raise InputError(f"{role}: {setup.driver} is not Modbus; use link socket, not tcp")
        drop = Drop(device, Distortion(set(setup.quirks), seed=len(self.ports)))
        port.drops.append(drop)
        return LiveDevice(port, drop, setup, self._call)

    def _link(self, name: str, kind: str, setup: DeviceSetup, baudrate: int) -> PortLink:
        if kind == "pty":
            return PtyLink(self._ports_dir / name, baudrate)
        if kind in ("socket", "tcp"):
            return SocketLink(kind)
        if not kind.startswith("/"):
            raise InputError(f"{name}: link is {kind!r}; use pty, socket, tcp or a port's path")
        if "port" not in setup.settings:
            raise InputError(f"{name}: also set port, the controller's end of the cable to {kind}")
        return SerialLink(kind, setup.settings["port"], baudrate)


def _make(role: str, setup: DeviceSetup, field: RealTimePlant) -> StandIn:
    kinds = (STAND_INS | WITNESSES)[role]
    if setup.driver not in kinds:
        raise InputError(f"{role}: no driver {setup.driver!r}; use one of {', '.join(kinds)}")
    device = kinds[setup.driver](field)
    device.at_the_stage = role in WITNESSES
    obeyed = {
        key: value
        for key, value in setup.settings.items()
        # A site file's `watchdog` is a register map, and the option of that name a switch.
        if key == "baudrate" or (key in device.OPTIONS and key != "watchdog")
    }
    device.configure(**{**obeyed, **setup.options})
    return device
