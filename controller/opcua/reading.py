"""Read and HistoryRead."""

from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from controller.opcua import codec, limits
from controller.opcua.declaration import split
from controller.opcua.history import Row, as_data_value
from controller.opcua.model import Model
from controller.opcua.node_store import Stamps, stamped
from controller.opcua.nodes import HISTORIZED
from controller.opcua.ranges import cut_value, parse_range
from controller.opcua.session import Session
from controller.opcua.space import CONDITION_METHODS
from controller.opcua.standard import (
    Attribute,
    Codes,
    Ids,
    ServiceError,
    data_value,
    is_absent,
    standard,
    status,
)
from controller.opcua.time_slices import each, within

_BINARY = ua.QualifiedName("Default Binary")
_STRUCTURE = standard(Ids.Structure)
_HISTORY_DATA = standard(Ids.HistoryData_Encoding_DefaultBinary)


def require_stamps(stamps: Stamps) -> None:
    if stamps is Stamps.Invalid:
        raise ServiceError(Codes.BadTimestampsToReturnInvalid)


class ReadServices:
    def __init__(self, model: Model) -> None:
        self._model, self._space = model, model.space

    async def read(self, session: Session, asked: ua.ReadParameters) -> ua.ReadResponse:
        nodes = within(asked.NodesToRead, limits.NODES_PER_READ)
        require_stamps(asked.TimestampsToReturn)
        if not asked.MaxAge >= 0:  # any other age is met, for a value is always the newest
            raise ServiceError(Codes.BadMaxAgeInvalid)
        self._model.check_age()
        now = datetime.now(UTC)

        def read_one(wanted: ua.ReadValueId) -> ua.DataValue:
            try:
                value = cut_value(self.attribute(session, wanted), parse_range(wanted.IndexRange))
            except ServiceError as error:
                return data_value(None, status(error.code), None, None)
            value = data_value(value.Value, value.StatusCode, value.SourceTimestamp, now)
            return stamped(value, asked.TimestampsToReturn)

        # One screen's values come from one scan; only a longer request is read in slices.
        if len(nodes) <= limits.ITEMS_ASSURED:
            return ua.ReadResponse(Results=list(map(read_one, nodes)))
        return ua.ReadResponse(Results=await each(nodes, read_one, session.pause))

    def attribute(self, session: Session, wanted: ua.ReadValueId) -> ua.DataValue:
        """All of it, as this user sees it. Raises ServiceError if there is no such thing."""
        node, attribute = wanted.NodeId, wanted.AttributeId
        if unknown := self._space.objection(node, attribute):
            raise ServiceError(unknown)
        value = self._space.read(node, attribute)
        self._check_encoding(node, attribute, wanted.DataEncoding)
        if attribute == Attribute.Value:
            return value
        variant: Any = value.Value
        if not session.can_command:
            is_command = split(node)[0] in self._model.site.lines or node in CONDITION_METHODS
            if attribute == Attribute.UserAccessLevel:
                access = variant.Value & ~ua.AccessLevel.CurrentWrite.mask
                variant = ua.Variant(access, ua.VariantType.Byte)
            elif attribute == Attribute.UserExecutable and is_command:
                variant = ua.Variant(False)
        if attribute == Attribute.ArrayDimensions and not variant.Value:
            variant = ua.Variant()  # null, as Part 3 has it for a scalar; some PLCs insist
        return data_value(variant, value.StatusCode, None, None)

    def _check_encoding(self, node: ua.NodeId, attribute: int, encoding: ua.QualifiedName) -> None:
        if encoding.Name:
            kind: Any = self._space.read(node, Attribute.DataType).Value
            if attribute != Attribute.Value or kind.Value not in self._space.family(_STRUCTURE):
                raise ServiceError(Codes.BadDataEncodingInvalid)
            if encoding != _BINARY:
                raise ServiceError(Codes.BadDataEncodingUnsupported)

    async def read_history(
        self, session: Session, asked: ua.HistoryReadParameters
    ) -> ua.HistoryReadResponse:
        nodes = within(asked.NodesToRead, limits.NODES_PER_HISTORY_READ)
        if not asked.ReleaseContinuationPoints:
            if asked.TimestampsToReturn in (Stamps.Neither, Stamps.Invalid):
                raise ServiceError(Codes.BadTimestampsToReturnInvalid)
            if is_absent(asked.HistoryReadDetails):
                raise ServiceError(Codes.BadHistoryOperationInvalid)
        results = []
        for wanted in nodes:
            try:
                results.append(await self._history_of(session, asked, wanted))
            except ServiceError as error:
                results.append(ua.HistoryReadResult(status(error.code)))
        return ua.HistoryReadResponse(Results=results)

    async def _history_of(
        self, session: Session, asked: ua.HistoryReadParameters, wanted: ua.HistoryReadValueId
    ) -> ua.HistoryReadResult:
        node, details, resume_us = wanted.NodeId, asked.HistoryReadDetails, None
        if wanted.ContinuationPoint:
            place = session.history_points.take(wanted.ContinuationPoint)
            if place is None or place[0] != node:
                raise ServiceError(Codes.BadContinuationPointInvalid)
            _, details, resume_us = place
        if asked.ReleaseContinuationPoints:
            return ua.HistoryReadResult()
        if node not in self._space:
            raise ServiceError(Codes.BadNodeIdUnknown)
        line, name = split(node)
        is_kept = line in self._model.site.lines and name in HISTORIZED
        if not is_kept or not isinstance(details, ua.ReadRawModifiedDetails):
            raise ServiceError(Codes.BadHistoryOperationUnsupported)
        if details.IsReadModified:
            raise ServiceError(Codes.BadHistoryOperationUnsupported)
        self._check_encoding(node, Attribute.Value, wanted.DataEncoding)
        part = parse_range(wanted.IndexRange)
        if len(part) > (name == "State"):  # the one string
            raise ServiceError(Codes.BadIndexRangeNoData)
        most = limits.HISTORY_VALUES_PER_REPLY // len(asked.NodesToRead)
        rows, next_us = await self._model.history.read(f"{line}.{name}", details, resume_us, most)

        def shown(row: Row) -> ua.DataValue:
            return stamped(cut_value(as_data_value(row), part), asked.TimestampsToReturn)

        data = ua.HistoryData(await each(rows, shown, session.pause))
        body = await codec.encode(data, limits.MESSAGE_BYTES, session.pause)
        result = ua.HistoryReadResult(status(Codes.Good if rows else Codes.GoodNoData))
        result.HistoryData = ua.ExtensionObject(_HISTORY_DATA, ua.ByteString(body))
        if next_us is not None:
            result.ContinuationPoint = session.history_points.put((node, details, next_us))
        return result
