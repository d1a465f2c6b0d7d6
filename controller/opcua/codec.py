"""Messages to bytes and back, with a pause between the elements of their arrays."""

import dataclasses
import functools
import struct
from collections.abc import AsyncIterator
from typing import Any, NamedTuple, get_args, get_origin

from asyncua import ua

from controller.opcua.standard import Codes, ServiceError
from controller.opcua.time_slices import Pause
from controller.opcua.upstream import Buffer, binary

COUNT = struct.Struct("<i")
_MOST_ELEMENTS = 10_000
# A number outside one of these enumerations has a status of its own.
_ENUMERATIONS = {
    "TimestampsToReturn": Codes.BadTimestampsToReturnInvalid,
    "MonitoringMode": Codes.BadMonitoringModeInvalid,
    "BrowseDirection": Codes.BadBrowseDirectionInvalid,
    "FilterOperator": Codes.BadFilterOperatorInvalid,
    "DataChangeTrigger": Codes.BadMonitoredItemFilterInvalid,
}


class _Field(NamedTuple):
    name: str
    kind: Any
    element: Any  # None unless it is an array


@functools.cache
def _layout(kind: Any) -> list[_Field]:
    hints = binary.get_safe_type_hints(kind, {"ua": ua})
    kinds = {field.name: hints[field.name] for field in dataclasses.fields(kind)}
    return [
        _Field(name, each, get_args(each)[0] if get_origin(each) is list else None)
        for name, each in kinds.items()
    ]


async def decode_parameters(request: type, body: Buffer, pause: Pause) -> Any:
    """What follows the header in a request of that type."""
    kind: Any = _layout(request)[-1].kind
    try:
        if kind is ua.Boolean:  # CloseSession has this one and no structure
            return binary.from_binary(kind, body)
        values = {field.name: await _decode(field, body, pause) for field in _layout(kind)}
        return kind(**values)
    except ServiceError:
        raise
    except Exception as error:
        code = _ENUMERATIONS.get(str(error).rpartition(" ")[2], Codes.BadDecodingError)
        raise ServiceError(code) from error


async def _decode(field: _Field, body: Buffer, pause: Pause) -> Any:
    if field.element is None:
        return binary.from_binary(field.kind, body)
    (count,) = COUNT.unpack(body.read(COUNT.size))
    if count > _MOST_ELEMENTS:
        raise ServiceError(Codes.BadTooManyOperations)
    elements = []
    for _ in range(count):
        await pause()
        elements.append(binary.from_binary(field.element, body))
    return elements


async def encode(message: Any, most_bytes: int, pause: Pause) -> bytes:
    encoded = bytearray()
    async for part in _parts(message, pause):
        encoded += part
        if len(encoded) > most_bytes:
            raise ServiceError(Codes.BadResponseTooLarge)
    return bytes(encoded)


async def _parts(message: Any, pause: Pause) -> AsyncIterator[bytes]:
    for name, kind, element in _layout(message.__class__):
        value = getattr(message, name)
        if name == "Parameters":
            async for part in _parts(value, pause):
                yield part
        elif element and value:
            yield COUNT.pack(len(value))
            serialize = binary.create_type_serializer(element)
            for each in value:
                await pause()
                yield serialize(each)
        else:
            yield binary.create_type_serializer(kind)(value)
