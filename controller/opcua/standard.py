"""Short ways to write what the OPC UA standard defines."""

from datetime import datetime
from typing import Any, cast

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds as Attribute
from asyncua.ua.object_ids import ObjectIds as Ids
from asyncua.ua.status_codes import StatusCodes as Codes

__all__ = ["Attribute", "Codes", "Ids", "data_value", "standard", "status"]


def standard(identifier: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(identifier))


def status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


def data_value(
    value: ua.Variant, quality: ua.StatusCode | None, source: datetime | None, server: datetime
) -> ua.DataValue:
    return ua.DataValue(value, quality, cast(Any, source), cast(Any, server))
