"""The `scale` and `stage_scale` tables of a line."""

import re
from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal, get_args

from pydantic import Field, ValidationInfo, field_validator

from drivers.maps import Positive, ScaleMap, StatusBit, WordOrder
from drivers.scales.template import compile_pattern, poll_bytes, to_bytes
from drivers.settings.link import LinkSettings

ScaleDriverName = Literal[
    "mt-sics", "toledo", "and", "yaohua", "text", "laumas-modbus", "flintec-modbus", "modbus"
]
Checksum = Literal["standard", "none", "sum8"]
YaohuaFrame = Literal["xor", "reversed", "forward", "a12"]
TextFormat = Literal["condec", "sma", "sartorius", "ohaus"]
Words = Annotated[tuple[Annotated[str, Field(strict=True)], ...], Field(max_length=20)]
WeightUnit = Literal["kg", "g", "t", "lb", "oz"]

_TARE_OR_ZERO = rb"(?i)\W*(?:[TZ]I?|K?TARE|K?ZERO)\W*"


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
