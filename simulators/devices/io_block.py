"""What every remote I/O block does: a process image, wired to the plant, under a watchdog."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Any, ClassVar

from controller.errors import InputError
from simulators.devices.analog import AnalogMeter, Signal, pressure_signal
from simulators.devices.base import Options
from simulators.devices.modbus import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    READ_COILS,
    READ_HOLDING,
    READ_INPUT_REGISTERS,
    READ_INPUTS,
    WRITES,
    ModbusError,
    ModbusStandIn,
)
from simulators.plant.faults import FaultKind

OUTPUT_BITS = ("coarse", "fine", "isolation", "gas", "vent")
INPUT_BITS = (
    "estop_ok",
    "permissive",
    *(f"{valve}_{end}" for valve in OUTPUT_BITS for end in ("open", "shut")),
)
IMAGE_BITS = 256
IMAGE_WORDS = 64


class WatchdogPhase(StrEnum):
    STOPPED = "stopped"
    RUNNING = "running"
    TRIPPED = "tripped"


class Coupler(ModbusStandIn):
    SILENCED_BY = FaultKind.IO_LINK_LOST
    OPTIONS: ClassVar[Options] = {
        "unit_id": int,
        "watchdog": bool,
        "crossed": tuple,
        "limit_switches": bool,
        "outputs_return": bool,
        "transmitter_module": bool,
    }
    FUNCTIONS = WRITES | {READ_COILS, READ_INPUTS, READ_HOLDING, READ_INPUT_REGISTERS}
    OUTPUT_WORD: ClassVar[int]

    baudrate = 115_200
    watchdog = True  # False: it takes the settings and says that it runs, but never trips
    crossed: tuple[str, ...] = ()  # two valves on each other's terminals
    limit_switches = False
    outputs_return = False  # clearing a trip brings the old outputs back; makers do not say
    transmitter_module = False  # the transmitter has a Modbus port of its own
    meter: AnalogMeter | None = None  # on the second analogue input, and the analogue output

    watchdog_state = WatchdogPhase.STOPPED
    _fed_s = 0.0
    _image: frozenset[int] = frozenset()

    @property
    def _watchdog_s(self) -> float:
        raise NotImplementedError

    def configure(self, **options: object) -> None:
        crossed = options.get("crossed")
        pair = isinstance(crossed, tuple) and len(crossed) == len({*crossed} & {*OUTPUT_BITS}) == 2
        if crossed and not pair:
            raise InputError(f"{self.DRIVER}: crossed takes two of {', '.join(OUTPUT_BITS)}")
        super().configure(**options)

    def site_keys(self) -> dict[str, Any]:
        spec = self.plant.spec
        fitted = set(spec.valves) if spec.has_fine else set(spec.valves) - {"fine"}
        valves = [name for name in OUTPUT_BITS if name in fitted]
        switches = [name for name in INPUT_BITS if name.rpartition("_")[0] in valves]
        inputs = ["estop_ok", *(switches if self.limit_switches else [])]
        keys = {
            "watchdog_s": 0.5,
            "outputs": {name: OUTPUT_BITS.index(name) for name in valves},
            "inputs": {name: INPUT_BITS.index(name) for name in inputs},
            "permissives": {"permissive": INPUT_BITS.index("permissive")},
        }
        if spec.has_transmitter:
            span_kpa = [0, spec.transmitter_span_kpa]
            keys["pressure"] = {**self._channel_keys(0), "kpa_gauge": span_kpa}
        return keys

    def meter_keys(self) -> dict[str, Any]:
        """How a site file reaches the analogue meter through this block."""
        flow = {"type": "int16", **self._channel_keys(1)}
        status = {"status": flow.pop("status")} if "status" in flow else {}
        setpoint = {"address": self.OUTPUT_WORD, "type": "int16", "raw": [0, 0x7FFF]}
        where = {"table": "input", "flow": flow, "setpoint": setpoint, **status}
        return {"driver": "modbus", "unit_id": self.unit_id, "map": where}

    def _run(self) -> bytes:
        starved = self.field.clock() - self._fed_s > self._watchdog_s
        if self.watchdog and self.watchdog_state is WatchdogPhase.RUNNING and starved:
            if not self.outputs_return:
                self._image = frozenset()
            self._set_watchdog(WatchdogPhase.TRIPPED)
        return b""

    def _lose_power(self) -> None:
        self._image = frozenset()
        self._set_watchdog(WatchdogPhase.STOPPED)

    def _set_watchdog(self, state: WatchdogPhase) -> None:
        self.watchdog_state = state
        if self.meter and state is WatchdogPhase.TRIPPED:
            self.meter.steer(0.0)
        self._feed()
        self._drive()

    def _feed(self) -> None:
        self._fed_s = self.field.clock()

    def _check_not_tripped(self) -> None:
        if self.watchdog_state is WatchdogPhase.TRIPPED:
            raise ModbusError(DEVICE_FAILURE)

    def _check_in_image(self, channels: range, size: int) -> None:
        if channels.start < 0 or channels.stop > size:
            raise ModbusError(ILLEGAL_ADDRESS)
        self._check_not_tripped()

    def _valve_on(self, bit: int) -> str | None:
        name = OUTPUT_BITS[bit] if bit < len(OUTPUT_BITS) else None
        return self.crossed[self.crossed.index(name) - 1] if name in self.crossed else name

    def _drive(self) -> None:
        bits = () if self.watchdog_state is WatchdogPhase.TRIPPED else self._image
        self.field.drive(frozenset(filter(None, map(self._valve_on, bits))))

    def _set_outputs(self, first: int, values: Sequence[bool]) -> None:
        bits = range(first, first + len(values))
        self._check_in_image(bits, IMAGE_BITS)
        self._image = self._image.difference(bits).union(b for b in bits if values[b - first])
        self._drive()

    def _outputs(self, first: int, count: int) -> list[bool]:
        bits = range(first, first + count)
        self._check_in_image(bits, IMAGE_BITS)
        return [
            valve in self.plant.outputs_on if (valve := self._valve_on(bit)) else bit in self._image
            for bit in bits
        ]

    def _inputs(self, first: int, count: int) -> list[bool]:
        bits = range(first, first + count)
        self._check_in_image(bits, IMAGE_BITS)
        inputs_on = self.plant.inputs_on
        return [bit < len(INPUT_BITS) and INPUT_BITS[bit] in inputs_on for bit in bits]

    def _input_words(self, addresses: range) -> list[int]:
        self._check_in_image(addresses, IMAGE_WORDS)
        words = {} if self.transmitter_module else self._channel(0, pressure_signal(self.plant))
        if self.meter:
            words |= self._channel(1, self.meter.signal)
        return [words.get(address, 0) for address in addresses]

    def _set_output_word(self, address: int, values: Sequence[int]) -> bool:
        """False if that is not the address of the one analogue output."""
        if address != self.OUTPUT_WORD or len(values) > 1:
            return False
        self._check_not_tripped()
        if self.meter:
            self.meter.steer(values[0] / 0x7FFF)
        return True

    def _channel(self, number: int, signal: Signal) -> dict[int, int]:
        """The input words of an analogue channel."""
        raise NotImplementedError

    def _channel_keys(self, number: int) -> dict[str, Any]:
        """How a site file describes it."""
        raise NotImplementedError
