"""The `io` table of a line: its bits, its transmitter and its watchdog."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Annotated, ClassVar, Literal

from pydantic import Field, ValidationError

from drivers.maps import (
    MAX_REGISTERS_PER_READ,
    Address,
    AnyCaseByteOrder,
    IoMap,
    NumberType,
    OneOrSeveral,
    RegisterTable,
    Span,
    Status,
    StatusBit,
    Table,
    Value,
    WatchdogMap,
    WordOrder,
    several,
)
from drivers.settings.cut_wire import CUT_WIRE_MEND, shows_a_cut_wire
from drivers.settings.link import Baudrate, LinkSettings

NO_WATCHDOG = "I accept that valves may stay open if the controller stops"

Bit = Annotated[int, Field(ge=0, le=511, strict=True)]

_LINK_KEYS = {"port", "unit_id", "baudrate", "parity", "stopbits"}


class OutputBits(Table):
    coarse: Bit  # with no `fine` or `isolation`, the one fill valve
    fine: Bit | None = None
    isolation: Bit | None = None
    gas: Bit | None = None
    vent: Bit | None = None


class Inputs(Table):
    estop_ok: Bit
    coarse_open: Bit | None = None
    coarse_shut: Bit | None = None
    fine_open: Bit | None = None
    fine_shut: Bit | None = None
    isolation_open: Bit | None = None
    isolation_shut: Bit | None = None
    gas_open: Bit | None = None
    gas_shut: Bit | None = None
    vent_open: Bit | None = None
    vent_shut: Bit | None = None


class Transmitter(Table):
    address: Address
    raw: Span
    kpa_gauge: Span
    table: RegisterTable = "input"
    type: NumberType | None = None  # left out: one word, signed unless `raw` needs all 16 bits
    word_order: WordOrder = "high-first"
    byte_order: AnyCaseByteOrder | None = None
    fault_bits: tuple[StatusBit, ...] = ()  # among the counts themselves
    status: OneOrSeveral[Status] | None = None
    # For a transmitter on a module of its own. With no `port`, it is on the block's.
    port: str | None = None
    unit_id: Annotated[int, Field(ge=0, le=255, strict=True)] | None = None
    baudrate: Baudrate | None = None
    parity: str | None = None
    stopbits: Literal[1, 2] | None = None

    @property
    def value(self) -> Value:
        kind = self.type or ("uint16" if self.raw[1] > 0x7FFF else "int16")
        return Value(
            address=self.address, type=kind, word_order=self.word_order, byte_order=self.byte_order
        )

    @property
    def statuses(self) -> tuple[Status, ...]:
        return several(self.status)

    @property
    def shows_a_cut_wire(self) -> bool:
        return shows_a_cut_wire(self.raw, self.fault_bits, self.statuses)


class IoSettings(LinkSettings):
    _ONLY_FOR: ClassVar = {"map": ("modbus",), "watchdog": ("modbus",), "no_watchdog": ("modbus",)}

    driver: Literal["wago-750", "beckhoff-bk9000", "modbus"]
    watchdog_s: Annotated[float, Field(ge=0.1, le=5, strict=True)] = 0.5
    outputs: OutputBits
    inputs: Inputs
    permissives: dict[str, Bit] = Field(default_factory=dict)
    pressure: Transmitter | None = None
    map: IoMap | None = None
    watchdog: WatchdogMap | None = None
    no_watchdog: str | None = None

    @property
    def output_bits(self) -> dict[str, int]:
        return self.outputs.model_dump(exclude_none=True)

    @property
    def input_bits(self) -> dict[str, int]:
        """The emergency stop, limit switches and permissives."""
        return {**self.inputs.model_dump(exclude_none=True), **self.permissives}

    @property
    def limit_switches(self) -> frozenset[str]:
        return frozenset(self.inputs.model_dump(exclude_none=True)) - {"estop_ok"}

    @property
    def transmitter_link(self) -> LinkSettings | None:
        """None unless the transmitter has a module of its own."""
        if self.pressure is None or (self.pressure.port is None and self.pressure.unit_id is None):
            return None
        shared = {} if self.pressure.port else self.model_dump(include=_LINK_KEYS)
        own = self.pressure.model_dump(include=_LINK_KEYS, exclude_none=True)
        return LinkSettings(driver="modbus", **shared | own)

    def warnings(self) -> list[str]:
        found = []
        pressure = self.pressure
        on_a_beckhoff = self.driver == "beckhoff-bk9000" and self.transmitter_link is None
        if pressure and on_a_beckhoff and pressure.address % 2 == 0:
            found.append(
                f"pressure.address: on a BK9000, word {pressure.address} is a status; the value "
                "of channel n is word 2n + 1"
            )
        if pressure and not pressure.shows_a_cut_wire:
            found.append(
                f"pressure: a cut wire may read as {pressure.kpa_gauge[0]:g} kPa; {CUT_WIRE_MEND}"
            )
        if self.map and self.map.outputs_table == "holding" and self.map.bits_per_register > 1:
            found.append(
                "map.outputs_table: a register is written whole, so its bits that no line names "
                "are held at 0"
            )
        return found

    def _role_problems(self) -> Iterable[str]:
        yield from self._transmitter_problems()
        if self.map and self.map.bits_per_register < 8:
            for name, bits in (("inputs", self.input_bits), ("outputs", self.output_bits)):
                if max(bits.values()) >= MAX_REGISTERS_PER_READ - 2:
                    yield f"{name}: with one bit to a register, the highest is 122"
        yield from _bits_used_twice("outputs", self.output_bits)
        yield from _bits_used_twice("inputs", self.input_bits)
        for switch in sorted(self.limit_switches):
            if switch.rpartition("_")[0] not in self.output_bits:
                yield f"inputs.{switch} is the switch of a valve that outputs does not list"
        for name in self.permissives:
            if name in Inputs.model_fields:
                yield f"permissives.{name} belongs in `inputs`"
            elif not re.fullmatch(r"\w[\w -]{0,39}", name):
                yield f"permissives: name {name!r} with up to 40 letters, digits, _ or -"
        if self.driver == "wago-750" and Decimal(str(self.watchdog_s)) * 10 % 1:
            yield "watchdog_s must be a multiple of 0.1 for wago-750"
        if self.driver == "modbus":
            yield from self._watchdog_problems()

    def _transmitter_problems(self) -> Iterable[str]:
        if (pressure := self.pressure) is None:
            return
        if pressure.port is None and (pressure.baudrate or pressure.parity or pressure.stopbits):
            yield "pressure: baudrate, parity and stopbits are for a `port` of its own"
        try:
            words, _ = pressure.value.words, self.transmitter_link
        except ValidationError as failure:
            for error in failure.errors():
                where = ".".join(["pressure", *map(str, error["loc"])])
                yield f"{where}: {error['msg'].removeprefix('Value error, ')}"
        else:
            if pressure.fault_bits and words > 1:
                yield "pressure.fault_bits is for a 16-bit type; give `status` instead"

    def _watchdog_problems(self) -> Iterable[str]:
        if self.watchdog and self.no_watchdog is not None:
            yield "give `watchdog` or `no_watchdog`, not both"
        if not self.watchdog and (self.no_watchdog or "").casefold() != NO_WATCHDOG.casefold():
            yield (
                "without a watchdog the valves stay open if the controller stops. Add a "
                f'`watchdog` table, or write no_watchdog = "{NO_WATCHDOG}"'
            )


def _bits_used_twice(table: str, bits: dict[str, int]) -> Iterable[str]:
    owners: dict[int, str] = {}
    for name, bit in bits.items():
        if owners.setdefault(bit, name) != name:
            yield f"{table}: {owners[bit]} and {name} are both bit {bit}; give each its own"
