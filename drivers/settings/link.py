"""What the table of every device has: its driver, and how it is reached."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.maps import Table
from drivers.ports import Endpoint, SerialFormat, parse_port

Baudrate = Annotated[int, Field(ge=300, le=1_000_000, strict=True)]
Flag = Annotated[bool, Field(strict=True)]

_TEXT_DRIVERS = ("mt-sics", "toledo", "and", "yaohua", "text", "alicat")
_FACTORY_BAUDRATE = {"alicat": 19200, "alicat-modbus": 19200, "bronkhorst-modbus": 19200}
_FACTORY_PARITY = {"bronkhorst-modbus": "E"}
_CHOICES = ("driver", "checksum", "frame", "format", "unit", "word_order", "gas", "mode", "variant")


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
        if problems := [*self._link_problems(), *self._foreign_keys(), *self._role_problems()]:
            raise ValueError(". Also, ".join(problems))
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
