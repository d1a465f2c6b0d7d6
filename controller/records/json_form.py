"""Between the program's objects and the JSON that is stored.

Fields are stored by name. Reading ignores names that it does not know and fills missing ones from
their defaults, so a field may be added to a stored class as long as it has a default.
"""

import dataclasses
import functools
from collections.abc import Mapping, Set
from datetime import date
from enum import Enum
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter

T = TypeVar("T")


def plain(value: object) -> Any:
    """`value` as JSON types. What has no JSON form is kept as text, so that nothing is lost."""
    if isinstance(value, Enum):
        return value.value
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, Set):
        return sorted((plain(item) for item in value), key=str)
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    return value.isoformat() if isinstance(value, date) else str(value)


def restore(kind: type[T], stored: object) -> T:
    """The inverse of `plain`. Raises ValueError if `stored` is no such thing."""
    restored: T = _adapter(kind).validate_python(stored)  # type: ignore[arg-type]
    return restored


@functools.cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
