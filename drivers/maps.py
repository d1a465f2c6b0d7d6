"""Register maps, as a site file gives them for the generic `modbus` drivers."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

MAX_REGISTERS_PER_READ = 125

Address = Annotated[int, Field(ge=0, le=0xFFFF, strict=True)]
StatusBit = Annotated[int, Field(ge=0, le=15, strict=True)]
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
RegisterTable = Literal["holding", "input"]
BitTable = Literal["coil", "discrete"]
WordOrder = Literal["high-first", "low-first"]
NumberType = Literal["int16", "uint16", "int32", "uint32", "float32"]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Value(Table):
    """A number in one or two registers. It means raw × `scale`."""

    address: Address
    type: NumberType
    word_order: WordOrder = "high-first"
    scale: Positive = 1.0

    @property
    def words(self) -> int:
        return 1 if self.type.endswith("16") else 2

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.address + self.words > 0x10000:
            raise ValueError(f"a {self.type} needs two registers; 65535 is the last address")
        return self


class Status(Table):
    """A status word. Each key lists bit numbers."""

    address: Address
    valid: tuple[StatusBit, ...] = ()  # all must be set
    fault: tuple[StatusBit, ...] = ()  # any one is enough, here and below
    over_range: tuple[StatusBit, ...] = ()


class ScaleStatus(Status):
    stable: StatusBit | None = None
    motion: StatusBit | None = None
    negative: StatusBit | None = None  # for a weight sent as a magnitude


class ScaleMap(Table):
    table: RegisterTable = "holding"
    weight: Value
    status: ScaleStatus | None = None

    @property
    def span(self) -> range:
        """The one block that holds both weight and status, so that they belong together."""
        addresses = [self.weight.address, self.weight.address + self.weight.words - 1]
        if self.status:
            addresses.append(self.status.address)
        return range(min(addresses), max(addresses) + 1)

    @model_validator(mode="after")
    def _one_request(self) -> Self:
        if len(self.span) > MAX_REGISTERS_PER_READ:
            raise ValueError(
                "weight and status are read in one request, so their addresses must lie within "
                f"{MAX_REGISTERS_PER_READ} registers"
            )
        return self


class GasMap(Table):
    table: RegisterTable = "holding"
    total: Value  # in standard litres
    flow: Value  # in standard litres a minute, as is the setpoint
    setpoint: Value | None = None
    status: Status | None = None


class Write(Table):
    address: Address
    value: Annotated[int, Field(ge=0, le=0xFFFF, strict=True)]
    table: Literal["holding", "coil"] = "holding"


class WatchdogState(Table):
    """Where the block tells of its watchdog, and the value there while it runs untripped."""

    address: Address
    running: Annotated[int, Field(ge=0, le=0xFFFF, strict=True)]
    table: RegisterTable | BitTable = "holding"


class WatchdogMap(Table):
    arm: Annotated[tuple[Write, ...], Field(min_length=1)] | None = None
    clear: tuple[Write, ...] = ()  # sent before `arm`, and after every trip
    feed: tuple[Write, ...] = ()  # for a block that the output write alone does not feed
    state: WatchdogState | None = None

    @model_validator(mode="after")
    def _shows_a_watchdog(self) -> Self:
        if self.arm is None and self.state is None:
            raise ValueError(
                "give `arm`, the writes that start the watchdog, or `state`, where it can be seen "
                "to run, or both"
            )
        return self


class IoMap(Table):
    """Bit n of the site file is at each address + n."""

    outputs_address: Address = 0
    read_back_address: Address | None = None  # the same as outputs_address unless given
    read_back_table: BitTable = "coil"
    inputs_address: Address = 0
    inputs_table: BitTable = "discrete"
