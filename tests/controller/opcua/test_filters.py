"""Event filters, index ranges and the queues of items, with no socket."""

import asyncio

import pytest
from asyncua import Server, ua

from controller.opcua import limits
from controller.opcua.events import CONDITION_ID, EventFilter, server_event
from controller.opcua.items import EventItem, Tray
from controller.opcua.node_store import Store
from controller.opcua.ranges import cut, parse_range
from controller.opcua.standard import ServiceError

Op, Ids, Codes = ua.FilterOperator, ua.ObjectIds, ua.StatusCodes
ALARM = server_event(Ids.AlarmConditionType, "Stop at 100% [main]") | {
    CONDITION_ID: ua.Variant(ua.NodeId("fuel.stop", 2)),
    "SourceName": ua.Variant("fuel"),
    "Severity": ua.Variant(900, ua.VariantType.UInt16),
    "ActiveState/Id": ua.Variant(True),
}


@pytest.fixture(scope="module")
def space():
    server = Server()
    asyncio.run(server.init())
    return Store(server.iserver.aspace)


def field(path, kind=Ids.BaseEventType, attribute=ua.AttributeIds.Value, part=None):
    names = [ua.QualifiedName(name) for name in path.split("/") if name]
    return ua.SimpleAttributeOperand(ua.NodeId(kind), names, attribute, part)


def asking(*elements, select=None):
    def operand(each):
        is_operand = type(each).__name__.endswith("Operand")
        return each if is_operand else ua.LiteralOperand(ua.Variant(each))

    where = [ua.ContentFilterElement(op, list(map(operand, given))) for op, *given in elements]
    return ua.EventFilter(select or [field("Severity")], ua.ContentFilter(where))


SEVERITY, SOURCE, MESSAGE, ABSENT = map(field, ("Severity", "SourceName", "Message", "Absent"))
SECOND, THIRD = ua.ElementOperand(1), ua.ElementOperand(2)


@pytest.mark.parametrize(
    ("passes", "elements"),
    [
        (True, [(Op.Equals, SEVERITY, 900.0)]),
        (True, [(Op.Equals, SEVERITY, "900")]),
        (False, [(Op.Equals, SEVERITY, "many")]),
        (True, [(Op.Equals, field("EventType"), ua.NodeId(Ids.AlarmConditionType))]),
        (True, [(Op.Equals, field("ActiveState/Id", Ids.AlarmConditionType), True)]),
        (False, [(Op.Equals, field("Severity", Ids.AuditEventType), 900)]),
        (True, [(Op.Equals, field("SourceName", part="0:1"), "fu")]),
        (True, [(Op.IsNull, ABSENT)]),
        (False, [(Op.IsNull, SOURCE)]),
        (False, [(Op.GreaterThan, SEVERITY, 900)]),
        (True, [(Op.GreaterThanOrEqual, SEVERITY, 900)]),
        (False, [(Op.LessThan, SEVERITY, 900)]),
        (True, [(Op.LessThanOrEqual, SEVERITY, 900)]),
        (False, [(Op.LessThan, field("EventType"), ua.NodeId(1))]),
        (True, [(Op.Between, SEVERITY, 600, 900)]),
        (False, [(Op.Between, SEVERITY, 1, 899)]),
        (True, [(Op.InList, SOURCE, "oxidizer", "fuel")]),
        (False, [(Op.InList, SOURCE, "oxidizer")]),
        (True, [(Op.Like, SOURCE, "f%")]),
        (True, [(Op.Like, SOURCE, "[e-g]u_[^a-k]")]),
        (False, [(Op.Like, SOURCE, "F%")]),
        (False, [(Op.Like, SOURCE, "fue")]),
        (False, [(Op.Like, SOURCE, "f*")]),
        (False, [(Op.Like, SOURCE, "[!x]uel")]),
        (True, [(Op.Like, MESSAGE, r"%100\% \[main[\]]")]),
        (False, [(Op.Like, "a" * 200, "%a" * 100 + "b")]),
        (True, [(Op.OfType, ua.NodeId(Ids.ConditionType))]),
        (False, [(Op.OfType, ua.NodeId(Ids.LimitAlarmType))]),
        (True, [(Op.Not, SECOND), (Op.Equals, SOURCE, "oxidizer")]),
        (False, [(Op.Not, SECOND), (Op.Equals, ABSENT, 1)]),
        (True, [(Op.Or, SECOND, THIRD), (Op.Equals, ABSENT, 1), (Op.Like, SOURCE, "%")]),
        (False, [(Op.And, SECOND, THIRD), (Op.Equals, ABSENT, 1), (Op.Like, SOURCE, "%")]),
        (True, [(Op.And, SECOND, SECOND), (Op.Like, SOURCE, "%")]),
        (True, [(Op.Equals, SECOND, 4), (Op.BitwiseAnd, SEVERITY, 7)]),
        (True, [(Op.Equals, SECOND, 903), (Op.BitwiseOr, SEVERITY, 7)]),
    ],
)
def test_each_operator_works(space, passes, elements):
    wanted = EventFilter(space, asking(*elements))
    assert (wanted.refusal, wanted.passes(ALARM)) == (None, passes)


@pytest.mark.parametrize(
    ("element", "code"),
    [
        ((Op.Cast, SEVERITY, ua.NodeId(Ids.String)), Codes.BadFilterOperatorUnsupported),
        ((Op.InView, ua.NodeId(Ids.Server)), Codes.BadFilterOperatorUnsupported),
        ((Op.RelatedTo, *[ua.NodeId(1)] * 6), Codes.BadFilterOperatorUnsupported),
        ((Op.Equals, SEVERITY), Codes.BadFilterOperandCountMismatch),
        ((Op.Not, ua.ElementOperand(0)), Codes.BadFilterOperandInvalid),
        ((Op.Not, SECOND), Codes.BadFilterOperandInvalid),
        ((Op.IsNull, ua.AttributeOperand()), Codes.BadFilterOperandInvalid),
        ((Op.IsNull, field("Sevrity", Ids.ConditionType)), Codes.BadFilterOperandInvalid),
        ((Op.OfType, ua.NodeId(Ids.FolderType)), Codes.BadFilterOperandInvalid),
        ((Op.InList, SOURCE, ["fuel"]), Codes.BadFilterOperandInvalid),
    ],
)
def test_what_would_not_work_is_refused_with_its_reason(space, element, code):
    wanted = EventFilter(space, asking(element))
    (result,) = wanted.result.WhereClauseResult.ElementResults
    assert wanted.refusal
    assert result.StatusCode.value == code


def test_a_bad_field_is_named_and_null_and_the_rest_come(space):
    identity = field("", Ids.ConditionType, ua.AttributeIds.NodeId)
    bad = [field("Severity", Ids.FolderType), field("Severity", attribute=3), field("x", part="a")]
    wanted = EventFilter(space, asking(select=[identity, *bad]))
    assert [each.Value for each in wanted.fields(ALARM)] == [ALARM[CONDITION_ID].Value] + [None] * 3
    assert [each.name for each in wanted.result.SelectClauseResults] == [
        "Good",
        "BadTypeDefinitionInvalid",
        "BadAttributeIdInvalid",
        "BadIndexRangeInvalid",
    ]
    assert wanted.refusal is None
    assert EventFilter(space, asking(select=bad)).refusal == Codes.BadEventFilterInvalid


@pytest.mark.parametrize("discard_oldest", [True, False])
def test_lost_events_are_told_of_once_where_they_were_lost(space, discard_oldest):
    item = EventItem(space, ua.NodeId(Ids.Server), Tray(), set())
    asked = ua.MonitoringParameters(Filter=asking(), DiscardOldest=discard_oldest)
    item.configure(asked, ua.TimestampsToReturn.Both, 100)
    item.set_mode(ua.MonitoringMode.Reporting)
    for number in range(limits.QUEUED_EVENTS + 3):
        item.offer(ALARM | {"Number": number})
    item.settle()
    kept = list(range(limits.QUEUED_EVENTS))
    expected = [None, *(n + 3 for n in kept)] if discard_oldest else [*kept, None]
    assert [event.get("Number") for event in item.queue] == expected


@pytest.mark.parametrize(
    ("value", "text", "part"),
    [
        (["ab", "cde", "f"], "1", ["cde"]),
        (["ab", "cde", "f"], "1:9", ["cde", "f"]),
        (["ab", "cde", "f"], "0:2,1:2", ["b", "de", None]),
        (["ab"], "1", None),
        ([1.0, 2.0], "0,0", None),
        ("idle", "1:2", "dl"),
        (1.0, "0", None),
    ],
)
def test_an_index_range_cuts_arrays_and_strings(value, text, part):
    found = cut(ua.Variant(value), parse_range(text))
    assert (found and found.Value) == part


@pytest.mark.parametrize("text", ["a", "-1", "2:2", "3:1", "1 ", "1:", "1,", "１", "9" * 5000])
def test_a_range_of_bad_syntax_is_refused(text):
    with pytest.raises(ServiceError) as raised:
        parse_range(text)
    assert raised.value.code == Codes.BadIndexRangeInvalid
