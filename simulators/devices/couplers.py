"""Remote I/O: WAGO 750-352, Beckhoff BK9000, and a block with a map of its own."""

from collections.abc import Sequence
from typing import Any, ClassVar

from simulators.devices.analog import Signal, clamped
from simulators.devices.base import Options
from simulators.devices.io_block import Coupler, WatchdogPhase
from simulators.devices.modbus import (
    BUSY,
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    READ_COILS,
    WRITE_COILS,
    WRITES,
    Client,
    ModbusError,
    flags,
)

_STATE_CODES = {WatchdogPhase.STOPPED: 0, WatchdogPhase.RUNNING: 1, WatchdogPhase.TRIPPED: 2}


class Wago(Coupler):
    DRIVER = "wago-750"
    OPTIONS: ClassVar[Options] = {**Coupler.OPTIONS, "older": bool, "status_bits": bool}
    OUTPUT_WORD = 0
    _READ_BACK = 512
    _TIME, _MASK, _TRIGGER, _STOP_IN_TWO, _STATE, _STOP = (
        0x1000 + offset for offset in (0, 1, 3, 5, 6, 8)
    )

    older = False  # the mask does not start the watchdog; a write to the trigger must follow
    status_bits = True  # its inputs are 753-466s; otherwise 750-471s as delivered

    _tenths = 100
    _mask = 0xFFFF
    _trigger = 0
    _stop_key = 0

    @property
    def _watchdog_s(self) -> float:
        return self._tenths / 10

    def _lose_power(self) -> None:
        self._tenths, self._mask, self._trigger = 100, 0xFFFF, 0
        super()._lose_power()

    def _admit(self, function: int) -> None:
        if self._mask >> function - 1 & 1:
            self._feed()

    def _read_bits(self, function: int, addresses: range) -> list[bool]:
        if addresses.start >= self._READ_BACK:
            return self._outputs(addresses.start - self._READ_BACK, len(addresses))
        return self._inputs(addresses.start, len(addresses))

    def _write_bits(self, address: int, values: Sequence[bool]) -> None:
        self._set_outputs(address - (self._READ_BACK if address >= self._READ_BACK else 0), values)

    def _read_registers(self, function: int, addresses: range) -> list[int]:
        if addresses.start < self._TIME:
            return self._input_words(addresses)
        if len(addresses) > 1:
            raise ModbusError(ILLEGAL_ADDRESS)
        return super()._read_registers(function, addresses)

    def _registers(self) -> dict[int, int]:
        return dict.fromkeys(range(0x1000, 0x100C), 0) | {
            self._TIME: self._tenths,
            self._MASK: self._mask,
            self._TRIGGER: self._trigger,
            self._STATE: _STATE_CODES[self.watchdog_state],
        }

    def _write_registers(self, address: int, values: Sequence[int]) -> None:
        if self._set_output_word(address, values):
            return
        if len(values) > 1 or not 0x1000 <= address <= 0x100B:
            self._check_not_tripped()
            raise ModbusError(ILLEGAL_ADDRESS)
        value = values[0]
        if address in (self._TIME, self._MASK):
            self._set_up(address, value)
        elif address == self._TRIGGER:
            self._pull_trigger(value)
        elif address == self._STOP_IN_TWO:
            if (self._stop_key, value) == (0xAAAA, 0x5555):
                self._set_watchdog(WatchdogPhase.STOPPED)
            self._stop_key = value
        elif address == self._STOP and value in (0x55AA, 0xAA55):
            self._set_watchdog(WatchdogPhase.STOPPED)
        elif value:  # the other modes are not simulated, so they are not pretended
            raise ModbusError(ILLEGAL_VALUE)

    def _channel(self, number: int, signal: Signal) -> dict[int, int]:
        """4 to 20 mA fill the whole range, so without its status bits a cut wire is a plain 0."""
        if not self.status_bits:
            return {number: clamped(signal)}
        if signal is None:
            return {number: 0x0003}
        return {number: 0x7FF9 if signal > 1 else clamped(signal, 0xFFF) << 3}

    def _channel_keys(self, number: int) -> dict[str, Any]:
        if not self.status_bits:
            return {"address": number, "raw": [0, 0x7FFF]}
        return {"address": number, "raw": [0, 0x7FF8], "fault_bits": [0, 1]}

    def _set_up(self, address: int, value: int) -> None:
        if self.watchdog_state is not WatchdogPhase.STOPPED:
            raise ModbusError(ILLEGAL_VALUE)
        if address == self._TIME:
            self._tenths = value
            return
        self._mask = value
        if value and self._tenths and not self.older:
            self._set_watchdog(WatchdogPhase.RUNNING)

    def _pull_trigger(self, value: int) -> None:
        """Only a change counts, so the value that cleared the first trip fails on the second."""
        if value == self._trigger:
            if self.watchdog_state is WatchdogPhase.TRIPPED:
                raise ModbusError(ILLEGAL_VALUE)
            return
        self._trigger = value
        if (
            self._mask
            and self._tenths
            and (value or self.watchdog_state is not WatchdogPhase.STOPPED)
        ):
            self._set_watchdog(WatchdogPhase.RUNNING)


class Beckhoff(Coupler):
    DRIVER = "beckhoff-bk9000"
    OUTPUT_WORD = 0x0801
    _TIMER, _TIME, _RESET, _KIND = 0x1020, 0x1120, 0x1121, 0x1122

    _time_ms = 1000  # kept through a power cut
    _any_request_feeds = True
    _reset_key = 0
    _owner: Client | None = None

    @property
    def _watchdog_s(self) -> float:
        return self._time_ms / 1000

    def _admit(self, function: int) -> None:
        if self.client == self._owner and (function in WRITES or self._any_request_feeds):
            self._feed()

    def _read_bits(self, function: int, addresses: range) -> list[bool]:
        read = self._outputs if function == READ_COILS else self._inputs
        return read(addresses.start, len(addresses))

    def _write_bits(self, address: int, values: Sequence[bool]) -> None:
        running = self.watchdog_state is WatchdogPhase.RUNNING
        if running and self._owner and self._owner.host != self.client.host:
            raise ModbusError(BUSY)
        self._set_outputs(address, values)
        self._owner = self.client
        if self._time_ms:
            self._set_watchdog(WatchdogPhase.RUNNING)

    def _read_registers(self, function: int, addresses: range) -> list[int]:
        if addresses.start < 0x1000:
            return self._input_words(addresses)
        return super()._read_registers(function, addresses)

    def _registers(self) -> dict[int, int]:
        unfed_ms = round((self.field.clock() - self._fed_s) * 1000)
        stopped = self.watchdog_state is WatchdogPhase.STOPPED
        return {
            self._TIMER: 0 if stopped else min(unfed_ms, self._time_ms),
            self._TIME: self._time_ms,
            self._RESET: self._reset_key,
            self._KIND: int(self._any_request_feeds),
        }

    def _write_registers(self, address: int, values: Sequence[int]) -> None:
        if self._set_output_word(address, values):
            return
        for register, value in enumerate(values, address):
            running = self.watchdog_state is WatchdogPhase.RUNNING
            if register == self._TIME:
                if running and value:
                    raise ModbusError(ILLEGAL_VALUE)
                self._time_ms = value
                if running:
                    self._set_watchdog(WatchdogPhase.STOPPED)
            elif register == self._RESET:
                if (self._reset_key, value) == (0xBECF, 0xAFFE):
                    self._set_watchdog(WatchdogPhase.STOPPED)
                self._reset_key = value
            elif register == self._KIND:
                self._any_request_feeds = bool(value)
            else:
                raise ModbusError(ILLEGAL_ADDRESS)

    def _channel(self, number: int, signal: Signal) -> dict[int, int]:
        """Each value follows its status: bit 0 under range, bit 1 over range, bit 6 error."""
        status = 0x41 if signal is None else 0x42 if signal > 1 else 0
        return {2 * number: status, 2 * number + 1: clamped(signal)}

    def _channel_keys(self, number: int) -> dict[str, Any]:
        status = {"address": 2 * number, "fault": [6], "over_range": [1]}
        return {"address": 2 * number + 1, "raw": [0, 0x7FFF], "status": status}


class GenericBlock(Coupler):
    """No real product: outputs from coil 16, a watchdog in milliseconds that writes feed."""

    DRIVER = "modbus"
    OPTIONS: ClassVar[Options] = {**Coupler.OPTIONS, "image": ("bits", "registers", "relays")}
    OUTPUT_WORD = 30
    _INPUT_BITS_WORD, _OUTPUT_BITS_WORD = 100, 110
    _OUTPUTS, _INPUTS, _CLEAR_COIL, _TIME, _STATE = 16, 8, 4144, 300, 301

    # "relays" is a cheap module: it takes every read as from its first channel, in whole bytes
    # only, and writes one coil at a time. "registers" keeps its bits in words.
    image = "bits"

    _time_ms = 0

    @property
    def _watchdog_s(self) -> float:
        return self._time_ms / 1000

    def site_keys(self) -> dict[str, Any]:
        keys = super().site_keys()
        keys["map"] = {"outputs_address": self._OUTPUTS, "inputs_address": self._INPUTS}
        if self.image == "registers":
            keys["map"] = {
                "outputs_table": "holding",
                "outputs_address": self._OUTPUT_BITS_WORD,
                "inputs_table": "input",
                "inputs_address": self._INPUT_BITS_WORD,
            }
        keys["watchdog"] = {
            "arm": [{"address": self._TIME, "value": round(keys["watchdog_s"] * 1000)}],
            "clear": [{"address": self._CLEAR_COIL, "value": 1, "table": "coil"}],
            "state": {"address": self._STATE, "running": _STATE_CODES[WatchdogPhase.RUNNING]},
        }
        return keys

    def _lose_power(self) -> None:
        self._time_ms = 0
        super()._lose_power()

    def _admit(self, function: int) -> None:
        if self.image == "relays" and function == WRITE_COILS:
            raise ModbusError(ILLEGAL_FUNCTION)
        if function in WRITES:
            self._feed()

    def _read_bits(self, function: int, addresses: range) -> list[bool]:
        if self.image == "registers":
            raise ModbusError(ILLEGAL_FUNCTION)
        if self.image == "relays":
            if len(addresses) % 8:
                raise ModbusError(ILLEGAL_VALUE)
            return (self._outputs if function == READ_COILS else self._inputs)(0, len(addresses))
        if function == READ_COILS:
            return self._outputs(addresses.start - self._OUTPUTS, len(addresses))
        return self._inputs(addresses.start - self._INPUTS, len(addresses))

    def _write_bits(self, address: int, values: Sequence[bool]) -> None:
        if address != self._CLEAR_COIL:
            self._set_outputs(address - self._OUTPUTS, values)
        elif values[0] and self.watchdog_state is WatchdogPhase.TRIPPED:
            self._set_watchdog(WatchdogPhase.STOPPED)

    def _read_registers(self, function: int, addresses: range) -> list[int]:
        packed = {self._INPUT_BITS_WORD: self._inputs, self._OUTPUT_BITS_WORD: self._outputs}
        if self.image == "registers" and addresses.start in packed and len(addresses) == 1:
            return [flags(dict(enumerate(packed[addresses.start](0, 16))))]
        if addresses.start < self._TIME:
            return self._input_words(addresses)
        return super()._read_registers(function, addresses)

    def _channel(self, number: int, signal: Signal) -> dict[int, int]:
        """4 to 20 mA on a 0 to 20 mA input, so that a broken loop is not an empty tank."""
        return {3 + number: 0 if signal is None else clamped(0.2 + 0.8 * signal)}

    def _channel_keys(self, number: int) -> dict[str, Any]:
        return {"address": 3 + number, "raw": [6553, 0x7FFF]}

    def _registers(self) -> dict[int, int]:
        return {self._TIME: self._time_ms, self._STATE: _STATE_CODES[self.watchdog_state]}

    def _write_registers(self, address: int, values: Sequence[int]) -> None:
        if self._set_output_word(address, values):
            return
        if self.image == "registers" and address == self._OUTPUT_BITS_WORD and len(values) == 1:
            self._set_outputs(0, [bool(values[0] >> bit & 1) for bit in range(16)])
            return
        if address != self._TIME:
            raise ModbusError(ILLEGAL_ADDRESS)
        self._check_not_tripped()
        self._time_ms = values[0]
        self._set_watchdog(WatchdogPhase.RUNNING if self._time_ms else WatchdogPhase.STOPPED)
