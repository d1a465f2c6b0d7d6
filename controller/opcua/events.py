"""Events, and the filter with which a client picks them and their fields."""

import secrets
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from controller.opcua import limits
from controller.opcua.filter_operators import OPERATORS, FilterOp, Op, plain, truth
from controller.opcua.node_store import Store
from controller.opcua.ranges import cut, parse_range
from controller.opcua.standard import Attribute, Codes, Ids, ServiceError, standard, status

Type = ua.VariantType
Event = Mapping[str, ua.Variant]  # by browse path, such as "ActiveState/Id"
_Field = Callable[[Event], ua.Variant]
_Operand = Callable[[Event, dict[int, Any]], Any]

CONDITION_ID = ""  # its browse path is empty
_NULL = ua.Variant()
_BASE = standard(Ids.BaseEventType)
_ALARM = standard(Ids.AlarmConditionType)


def text(words: str) -> ua.Variant:
    return ua.Variant(ua.LocalizedText(words, "en"), Type.LocalizedText)


def server_event(kind: int, message: str) -> dict[str, ua.Variant]:
    now = ua.Variant(datetime.now(UTC), Type.DateTime)
    return {
        "EventId": ua.Variant(secrets.token_bytes(16), Type.ByteString),
        "EventType": ua.Variant(standard(kind), Type.NodeId),
        "SourceNode": ua.Variant(standard(Ids.Server), Type.NodeId),
        "SourceName": ua.Variant("Server"),
        "Time": now,
        "ReceiveTime": now,
        "Message": text(message),
        "Severity": ua.Variant(1, Type.UInt16),
    }


def is_marker(event: Event) -> bool:
    """The start or end of a refresh, or an overflow. These pass every filter."""
    return CONDITION_ID not in event


class EventFilter:
    """`refusal` is the status of an item that cannot have it, and `result` tells the client why."""

    def __init__(self, space: Store, asked: ua.EventFilter) -> None:
        self._space = space
        self._fields: list[_Field] = []
        self._elements: dict[int, tuple[FilterOp, list[_Operand]]] = {}
        self.result: ua.EventFilterResult | None = None
        self.refusal: int | None = Codes.BadEventFilterInvalid
        clauses, elements = asked.SelectClauses, asked.WhereClause.Elements
        operands = sum(len(element.FilterOperands or ()) for element in elements)
        if max(len(clauses), len(elements)) > limits.FILTER_CLAUSES:
            return
        if operands > limits.FILTER_OPERANDS:
            return
        selected = [self._select(clause) for clause in clauses]
        tested = [self._element(place, elements) for place in range(len(elements))]
        faults = {each.StatusCode.value for each in tested} - {Codes.Good}
        if faults or any(selected):
            self.result = ua.EventFilterResult(list(map(status, selected)))
            self.result.WhereClauseResult.ElementResults = tested
        if faults == {Codes.BadFilterOperatorUnsupported}:
            self.refusal = Codes.BadMonitoredItemFilterUnsupported
        elif not faults and Codes.Good in selected:
            self.refusal = None

    def passes(self, event: Event) -> bool:
        if is_marker(event) or not self._elements:
            return True
        # An element refers only to later ones, so each is worked out once.
        values: dict[int, Any] = {}
        for place, (operator, operands) in reversed(self._elements.items()):
            values[place] = operator.apply(*(operand(event, values) for operand in operands))
        return bool(truth(values[0]))

    def fields(self, event: Event) -> list[ua.Variant]:
        return [field(event) for field in self._fields]

    def _select(self, clause: ua.SimpleAttributeOperand) -> int:
        try:
            self._fields.append(self._field(clause))
        except ServiceError as error:
            self._fields.append(lambda _: _NULL)
            return int(error.code)
        return Codes.Good

    def _field(self, operand: ua.SimpleAttributeOperand) -> _Field:
        kind = _BASE if operand.TypeDefinitionId.is_null() else operand.TypeDefinitionId
        names, part = operand.BrowsePath or [], parse_range(operand.IndexRange)
        if kind not in self._space.family(_BASE):
            known = kind in self._space
            raise ServiceError(Codes.BadTypeDefinitionInvalid if known else Codes.BadNodeIdUnknown)
        if not all(name.Name for name in names):
            raise ServiceError(Codes.BadBrowseNameInvalid)
        if operand.AttributeId != (Attribute.Value if names else Attribute.NodeId):
            raise ServiceError(Codes.BadAttributeIdInvalid)
        # Under the base type a client may name any field, and gets null where an event lacks it.
        if kind != _BASE and not self._is_declared(kind, names):
            raise ServiceError(Codes.BadNodeIdUnknown)
        path = "/".join(name.to_string().removeprefix("0:") for name in names)
        family = self._space.family(kind)

        def field(event: Event) -> ua.Variant:
            if not (is_marker(event) or event["EventType"].Value in family):
                return _NULL
            value = event.get(path, _NULL)
            return (cut(value, part) or _NULL) if part else value

        return field

    def _is_declared(self, kind: ua.NodeId, names: list[ua.QualifiedName]) -> bool:
        nodes = {*self._space.lineage(kind), *self._space.lineage(_ALARM)}
        for name in names:
            members = (member for node in nodes for member in self._space.references(node))
            nodes = {each.NodeId for each in members if each.IsForward and each.BrowseName == name}
        return bool(nodes)

    def _element(
        self, place: int, elements: list[ua.ContentFilterElement]
    ) -> ua.ContentFilterElementResult:
        asked, given = elements[place].FilterOperator, elements[place].FilterOperands or []
        operator = FilterOp(1, 1, bool) if asked is Op.OfType else OPERATORS.get(asked)
        if operator is None:
            return ua.ContentFilterElementResult(status(Codes.BadFilterOperatorUnsupported))
        if not operator.fewest <= len(given) <= (operator.most or len(given)):
            return ua.ContentFilterElementResult(status(Codes.BadFilterOperandCountMismatch))
        operands, codes, later = [], [], range(place + 1, len(elements))
        for each in given:
            try:
                is_type = asked is Op.OfType
                operands.append(self._of_type(each) if is_type else self._operand(each, later))
                codes.append(Codes.Good)
            except ServiceError as error:
                codes.append(error.code)
        if any(codes):
            invalid = status(Codes.BadFilterOperandInvalid)
            return ua.ContentFilterElementResult(invalid, list(map(status, codes)))
        self._elements[place] = (operator, operands)
        return ua.ContentFilterElementResult()

    def _operand(self, asked: object, later: range) -> _Operand:
        if isinstance(asked, ua.ElementOperand):
            if asked.Index not in later:
                raise ServiceError(Codes.BadFilterElementInvalid)
            return lambda _, values: values[asked.Index]
        if isinstance(asked, ua.LiteralOperand):
            value = plain(asked.Value)
            too_long = isinstance(value, str) and len(value) > limits.TEXT_CHARACTERS
            if too_long or isinstance(value, list):
                raise ServiceError(Codes.BadFilterLiteralInvalid)
            return lambda *_: value
        if isinstance(asked, ua.SimpleAttributeOperand):
            field = self._field(asked)
            return lambda event, _: plain(field(event))
        raise ServiceError(Codes.BadFilterOperandInvalid)  # Part 4 bars an AttributeOperand here

    def _of_type(self, asked: object) -> _Operand:
        kind = asked.Value.Value if isinstance(asked, ua.LiteralOperand) else None
        if not isinstance(kind, ua.NodeId) or kind not in self._space.family(_BASE):
            raise ServiceError(Codes.BadFilterOperandInvalid)
        family = self._space.family(kind)
        return lambda event, _: event["EventType"].Value in family
