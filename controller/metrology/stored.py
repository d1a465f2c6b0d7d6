"""The base of every document that goes on a record or into the register."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from controller.errors import InputError

FORMAT = 1


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    def to_json(self) -> dict[str, Any]:
        return {"format": FORMAT, **self.model_dump(mode="json")}

    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        what = f"a stored {cls.__name__}"
        version = document.get("format")
        if isinstance(version, int) and version > FORMAT:
            raise InputError(
                f"{what} has format {version}, and this fuelctl reads up to {FORMAT}: upgrade it"
            )
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"]))
            raise InputError(
                f"{what} is damaged ({key}: {first['msg']}): restore it from a backup"
            ) from None
