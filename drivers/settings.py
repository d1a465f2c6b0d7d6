"""The device tables of a site file."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from drivers.maps import (
    BEYOND_SPAN,
    MAX_REGISTERS_PER_READ,
    Address,
    AnyCaseByteOrder,
    GasMap,
    IoMap,
    LiquidMap,
    NumberType,
    OneOrSeveral,
    Positive,
    RegisterTable,
    ScaleMap,
    Span,
    Status,
    StatusBit,
    Table,
    Value,
    WatchdogMap,
    WordOrder,
    several,
)
from drivers.ports import Endpoint, SerialFormat, parse_port
from drivers.scales.frames import KG_PER_UNIT
from drivers.scales.template import compile_pattern, poll_bytes, to_bytes

NO_WATCHDOG = "I accept that valves may stay open if the controller stops"

Bit = Annotated[int, Field(ge=0, le=511, strict=True)]
Baudrate = Annotated[int, Field(ge=300, le=1_000_000, strict=True)]
Flag = Annotated[bool, Field(strict=True)]
ScaleDriverName = Literal[
    "mt-sics", "toledo", "and", "yaohua", "text", "laumas-modbus", "flintec-modbus", "modbus"
]
Checksum = Literal["standard", "none", "sum8"]
YaohuaFrame = Literal["xor", "reversed", "forward", "a12"]
TextFormat = Literal["condec", "sma", "sartorius", "ohaus"]
Words = Annotated[tuple[Annotated[str, Field(strict=True)], ...], Field(max_length=20)]
WeightUnit = Literal["kg", "g", "t", "lb", "oz"]

_TEXT_DRIVERS = ("mt-sics", "toledo", "and", "yaohua", "text", "alicat")
_FACTORY_BAUDRATE = {"alicat": 19200, "alicat-modbus": 19200, "bronkhorst-modbus": 19200}
_FACTORY_PARITY = {"bronkhorst-modbus": "E"}
_CHOICES = ("driver", "checksum", "frame", "format", "unit", "word_order", "gas", "mode", "variant")
_TARE_OR_ZERO = rb"(?i)\W*(?:[TZ]I?|K?TARE|K?ZERO)\W*"
_M3_PER_UNIT = {"ml": 1e-6, "l": 1e-3, "m3": 1.0, "us-gal": 0.003785411784}
_LINK_KEYS = {"port", "unit_id", "baudrate", "parity", "stopbits"}
_CUT_WIRE_MEND = (
    "give the module's `fault_bits` or `status`, or put a 4-20 mA signal on a 0-20 mA input"
)
# Allowances, not measurements of any meter: for sampling, and for an input's gain and zero too.
_SAMPLING_ERROR_PERCENT, _ANALOGUE_ERROR_PERCENT = 0.2, 0.6


class LinkSettings(Table):
    """What every device has. A serial setting that is left out takes the maker's default."""

    _ONLY_FOR: ClassVar[dict[str, tuple[str, ...]]] = {}

    driver: str
    port: str
    baudrate: Baudrate | None = None
    bytesize: Literal[7, 8] | None = None
    parity: Literal["N", "E", "O"] | None = None
    stopbits: Literal[1, 2] | None = None
    unit_id: int | str | None = None
    echo: Flag = False  # the RS-485 adapter hears itself

    @property
    def is_modbus(self) -> bool:
        return self.driver not in _TEXT_DRIVERS

    @property
    def endpoint(self) -> Endpoint:
        return parse_port(self.port)

    @property
    def serial_format(self) -> SerialFormat:
        bytesize = self.bytesize or 8
        parity = self.parity or _FACTORY_PARITY.get(self.driver, "E" if bytesize == 7 else "N")
        baudrate = self.baudrate or _FACTORY_BAUDRATE.get(self.driver, 9600)
        return SerialFormat(baudrate, bytesize, parity, self.stopbits or 1)

    @property
    def modbus_id(self) -> int:
        return self.unit_id if isinstance(self.unit_id, int) else 1

    @property
    def letter(self) -> str:
        """An Alicat's address."""
        return self.unit_id if isinstance(self.unit_id, str) else "A"

    @property
    def address(self) -> int | str | None:
        """None for a device that must have its port to itself."""
        if self.is_modbus:
            return self.modbus_id
        return self.letter if self.driver == "alicat" else None

    def warnings(self) -> list[str]:
        """What is allowed but unwise. Each begins with a key of this table."""
        return []

    @model_validator(mode="before")
    @classmethod
    def _any_letter_case(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        data = dict(data)
        for key in _CHOICES:
            if isinstance(data.get(key), str):
                data[key] = data[key].strip().lower()
        if isinstance(data.get("parity"), str):
            word = data["parity"].upper()
            data["parity"] = word[0] if word in ("NONE", "EVEN", "ODD") else word
        return data

    @field_validator("port")
    @classmethod
    def _is_a_port(cls, port: str) -> str:
        return parse_port(port).name

    @field_validator("unit_id", mode="before")
    @classmethod
    def _is_an_address(cls, unit_id: object) -> object:
        if isinstance(unit_id, str) and re.fullmatch("[A-Za-z]", unit_id):
            return unit_id.upper()
        if unit_id is None or (type(unit_id) is int and 0 <= unit_id <= 255):
            return unit_id
        raise ValueError('give a Modbus address such as 1, or for `alicat` a letter such as "A"')

    @model_validator(mode="after")
    def _suits_the_driver(self) -> Self:
        _refuse([*self._link_problems(), *self._foreign_keys(), *self._role_problems()])
        return self

    def _link_problems(self) -> Iterable[str]:
        kind = self.endpoint.kind
        if self.is_modbus:
            if isinstance(self.unit_id, str):
                yield f"unit_id must be a number for {self.driver}"
            elif kind != "tcp" and not 1 <= self.modbus_id <= 247:
                yield "unit_id must be 1 to 247 for Modbus RTU"
            if self.bytesize == 7:
                yield "bytesize must be 8 for Modbus RTU"
            return
        if kind == "tcp":
            yield f"port: tcp:// means Modbus TCP; reach {self.driver} with socket://HOST:PORT"
        if self.driver == "alicat" and isinstance(self.unit_id, int):
            yield 'unit_id must be a letter for alicat, such as "A"'
        if self.driver != "alicat" and self.unit_id is not None:
            yield f"unit_id means nothing to {self.driver}; remove it"

    def _foreign_keys(self) -> Iterable[str]:
        for key, drivers in self._ONLY_FOR.items():
            if getattr(self, key) is not None and self.driver not in drivers:
                yield f"{key} is for driver {' or '.join(drivers)}, not {self.driver}; remove it"

    def _role_problems(self) -> Iterable[str]:
        return ()


class ScaleSettings(LinkSettings):
    _ONLY_FOR: ClassVar = {
        "checksum": ("toledo",),
        "frame": ("yaohua",),
        "word_order": ("flintec-modbus",),
        "decimals": ("flintec-modbus", "text"),
        "format": ("text",),
        "pattern": ("text",),
        "poll": ("text", "and"),
        "poll_s": ("text", "and", "mt-sics", "laumas-modbus", "flintec-modbus", "modbus"),
        **dict.fromkeys(("line_end", "stable", "motion", "over_range"), ("text",)),
        "stable_bit": ("laumas-modbus",),
        "map": ("modbus",),
    }

    driver: ScaleDriverName
    capacity_kg: Positive
    division_kg: Positive
    unit: WeightUnit | None = None  # left out: whatever the device says, else kg
    checksum: Checksum | None = None
    frame: YaohuaFrame | None = None
    word_order: WordOrder | None = None
    decimals: Annotated[int, Field(ge=0, le=6, strict=True)] | None = None
    stable_bit: StatusBit | None = None
    map: ScaleMap | None = None
    format: TextFormat | None = None
    pattern: str | None = None
    line_end: str | None = None  # besides CR and LF
    stable: Words | None = None  # what the pattern's {status} may hold, here and below
    motion: Words | None = None
    over_range: Words | None = None
    poll: str | None = None
    poll_s: Annotated[float, Field(ge=0.02, le=1, strict=True)] | None = None

    @property
    def only_listens(self) -> bool:
        """Whether nothing is ever sent to it."""
        unasked = self.format == "condec" or self.pattern is not None
        return self.driver in ("toledo", "yaohua") or (unasked and self.poll is None)

    def warnings(self) -> list[str]:
        found = []
        if self.poll and re.fullmatch(_TARE_OR_ZERO, poll_bytes(self.poll)):
            found.append("poll: on many scales that is the command to tare or zero")
        if self.pattern and "{status" not in self.pattern:
            found.append("pattern: with no {status}, an overload shows only by capacity_kg")
        if self.map and not self.map.status:
            found.append("map: with no `status`, a weight that is stale or faulty reads as good")
        return found

    @field_validator("format", mode="before")
    @classmethod
    def _by_either_name(cls, name: object) -> object:
        return "condec" if name in ("rice-lake", "rice lake", "ricelake") else name

    @field_validator("pattern", "poll", "line_end")
    @classmethod
    def _is_well_written(cls, text: str | None, info: ValidationInfo) -> str | None:
        if text is not None and info.field_name == "pattern":
            compile_pattern(text)
        elif text is not None and len(to_bytes(text)) > 1 and info.field_name == "line_end":
            raise ValueError('give one character, such as "<ETX>"')
        return text

    def _text_problems(self) -> Iterable[str]:
        if (self.format is None) == (self.pattern is None):
            formats = ", ".join(get_args(TextFormat))
            yield f"driver text needs either `format` ({formats}) or `pattern`"
        has_status = "{status" in (self.pattern or "")
        if has_status and not (self.stable or self.motion):
            yield 'say what {status} holds for a weight, as in stable = ["ST"], motion = ["US"]'
        if not has_status and (self.stable or self.motion or self.over_range):
            yield "stable, motion and over_range are for a `pattern` with {status}"
        if self.pattern is None and (self.line_end or self.decimals is not None):
            yield "line_end and decimals are for a `pattern`"

    def _role_problems(self) -> Iterable[str]:
        if self.driver == "text":
            yield from self._text_problems()
        if self.division_kg * 100 > self.capacity_kg:
            yield "division_kg must be at most a hundredth of capacity_kg"
        if self.driver == "modbus" and self.map is None:
            yield 'driver modbus needs a `map`, such as map.weight = {address = 0, type = "int32"}'
        if self.driver == "flintec-modbus" and self.decimals is None and self.unit in ("lb", "oz"):
            yield f"decimals must be given for a flintec-modbus that weighs in {self.unit}"


class GasMeterSettings(LinkSettings):
    _ONLY_FOR: ClassVar = {
        "map": ("modbus",),
        "variant": ("alicat", "alicat-modbus"),
        "reference_confirmed": ("alicat",),
    }

    driver: Literal["alicat", "alicat-modbus", "bronkhorst-modbus", "modbus"]
    gas: Literal["nitrogen", "air", "helium", "argon"]
    reference_c: Annotated[float, Field(ge=-10, le=40, strict=True)]
    beta: Annotated[float, Field(ge=0.5, le=2, strict=True)] = 1.0
    full_scale_slpm: Positive
    mode: Literal["meter", "pressure-loop"] = "meter"
    variant: Literal["meter", "controller"] | None = None  # for an Alicat that does not tell
    reference_confirmed: Flag | None = None  # reference_c is from the calibration sheet
    totaliser: Flag | None = None  # false: integrate the flow. Left out: as the meter or map says
    cutoff_slpm: Positive | None = None  # a smaller flow is not integrated
    map: GasMap | None = None

    @property
    def integrates(self) -> bool:
        """Whether the site file shows that the total is made from the flow."""
        return self.totaliser is False or (self.map is not None and self.map.total is None)

    @property
    def integration_error_percent(self) -> float:
        """What making the total adds to the meter's own error, as a share of the gas."""
        if not self.integrates:
            return 0.0
        analogue = self.map is not None and self.map.flow.raw is not None
        return _ANALOGUE_ERROR_PERCENT if analogue else _SAMPLING_ERROR_PERCENT

    def warnings(self) -> list[str]:
        found = []
        if self.driver == "alicat-modbus" and self.mode == "pressure-loop":
            found.append(
                "mode: over Modbus an Alicat does not tell what its loop controls; see on its "
                "display that it is mass flow, or it will take the setpoint as a pressure"
            )
        flow, statuses = (self.map.flow, several(self.map.status)) if self.map else (None, ())
        if flow and flow.raw and not _shows_a_cut_wire(flow.raw, flow.fault_bits, statuses):
            found.append(f"map.flow: a cut wire would read as no flow; {_CUT_WIRE_MEND}")
        return found

    def _role_problems(self) -> Iterable[str]:
        if self.driver == "modbus" and self.map is None:
            yield "driver modbus needs a `map` with `flow`, and `total` if the meter has one"
        if self.map and self.totaliser and self.map.total is None:
            yield "totaliser = true needs map.total"
        if (self.cutoff_slpm or 0) > self.full_scale_slpm / 20:
            yield "cutoff_slpm must be at most a twentieth of full_scale_slpm"
        if self.map and self.mode == "pressure-loop" and self.map.setpoint is None:
            yield 'mode "pressure-loop" needs map.setpoint'


class LiquidMeterSettings(LinkSettings):
    """A flow meter at the stage's inlet. Only its total is read."""

    driver: Literal["modbus"]
    unit: Literal[WeightUnit, "ml", "l", "m3", "us-gal"]
    density_kg_per_m3: Annotated[float, Field(ge=50, le=20_000, strict=True)] | None = None
    division_kg: Positive  # the least step of its total
    full_scale_kg_per_s: Positive
    rollover: Positive | None = None  # in `unit`. Left out: where an integer's registers are full
    map: LiquidMap

    @property
    def counts_volume(self) -> bool:
        return self.unit in _M3_PER_UNIT

    @property
    def kg_per_unit(self) -> float:
        if self.counts_volume:
            return _M3_PER_UNIT[self.unit] * (self.density_kg_per_m3 or 0.0)
        return KG_PER_UNIT[self.unit]

    @property
    def rollover_kg(self) -> float | None:
        largest = max(several(self.map.total), key=lambda part: part.scale)
        full = largest.scale * 2.0 ** (16 * largest.words) if largest.is_integer else None
        units = self.rollover or full
        return units and units * self.kg_per_unit

    def _role_problems(self) -> Iterable[str]:
        if self.counts_volume and self.density_kg_per_m3 is None:
            yield f"a total in {self.unit} needs density_kg_per_m3, at the liquid's temperature"
            return
        if not self.counts_volume and self.density_kg_per_m3 is not None:
            yield f"density_kg_per_m3 is for a total by volume, not in {self.unit}; remove it"
        parts = several(self.map.total)
        step_kg = min(part.scale for part in parts) * self.kg_per_unit
        if all(part.is_integer for part in parts) and step_kg > self.division_kg * 1.01:
            yield f"division_kg must be at least {step_kg:.3g}, which is one count of map.total"
        rollover_kg = self.rollover_kg
        if rollover_kg and rollover_kg < 10 * self.full_scale_kg_per_s:
            yield (
                f"its total rolls over at {rollover_kg:.3g} kg, in under 10 s of full flow; check "
                "rollover, and the type and scale of map.total"
            )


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
        return _shows_a_cut_wire(self.raw, self.fault_bits, self.statuses)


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
                f"pressure: a cut wire may read as {pressure.kpa_gauge[0]:g} kPa; {_CUT_WIRE_MEND}"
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


DeviceSettings = ScaleSettings | GasMeterSettings | IoSettings | LiquidMeterSettings


def _bits_used_twice(table: str, bits: dict[str, int]) -> Iterable[str]:
    owners: dict[int, str] = {}
    for name, bit in bits.items():
        if owners.setdefault(bit, name) != name:
            yield f"{table}: {owners[bit]} and {name} are both bit {bit}; give each its own"


def _shows_a_cut_wire(
    raw: tuple[float, float], fault_bits: Sequence[int], statuses: Sequence[Status]
) -> bool:
    """With no signal a module reads 0, which must lie well below the span or come with a flag."""
    low, high = raw
    flagged = any(each.valid or each.fault or each.over_range for each in statuses)
    return bool(fault_bits) or flagged or low > BEYOND_SPAN * (high - low)


def _refuse(problems: list[str]) -> None:
    if problems:
        raise ValueError(". Also, ".join(problems))
