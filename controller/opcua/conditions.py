"""Alarms as OPC UA conditions. Their state is the core's; this only tells of it."""

import contextlib
from collections import deque
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from asyncua import ua

from controller.core.alarm_table import ALARMS, AlarmCode, Priority
from controller.core.messages import Alarm, AlarmState
from controller.opcua.declaration import node_id
from controller.opcua.events import CONDITION_ID, Event, server_event, text
from controller.opcua.items import EventItem
from controller.opcua.node_store import Store
from controller.opcua.space import CONDITION_FIELDS, condition_id
from controller.opcua.standard import Codes, Ids, data_value, standard, status
from controller.opcua.wall_clock import wall_time
from controller.service.ipc import CommandRequest, ScanStatus

Type = ua.VariantType
SEVERITY = {Priority.HIGH: 900, Priority.MEDIUM: 600, Priority.LOW: 300}
_UNACKNOWLEDGED = (AlarmState.UNACKNOWLEDGED, AlarmState.RETURNED)
_SERVER = standard(Ids.Server)


class _Condition:
    def __init__(self, line: str, code: AlarmCode) -> None:
        self.line, self.code = line, code
        self.alarm: Alarm | None = None
        self.user = self.comment = ""  # of its last acknowledgement or comment
        self.event: Event = {}
        # Those of this one occurrence: an old event must not acknowledge a new alarm.
        self.event_ids: deque[bytes] = deque(maxlen=16)

    @property
    def unacknowledged(self) -> bool:
        return self.alarm is not None and self.alarm.state in _UNACKNOWLEDGED


class Conditions:
    def __init__(self, space: Store, lines: Iterable[str]) -> None:
        self.listeners: set[EventItem] = set()
        self._space = space
        self._by_line = {line: {code: _Condition(line, code) for code in ALARMS} for line in lines}
        self._by_node = {
            condition_id(line, code): condition
            for line, conditions in self._by_line.items()
            for code, condition in conditions.items()
        }
        self._acknowledging: dict[int, CommandRequest] = {}
        self._live = False

    def has_events(self, node: ua.NodeId) -> bool:
        return node == _SERVER or node in map(node_id, self._by_line)

    def follow(self, news: ScanStatus) -> None:
        was_live, self._live = self._live, True
        for line, conditions in self._by_line.items():
            snapshot = news.lines[line].view.snapshot
            standing = {alarm.code: alarm for alarm in snapshot.alarms}
            for code, condition in conditions.items():
                old, new = condition.alarm, standing.get(code)
                if was_live and old == new:
                    continue
                is_new = new is not None and (old is None or old.raised_s != new.raised_s)
                if is_new:
                    condition.event_ids.clear()
                    condition.user = condition.comment = ""
                was_unacknowledged, condition.alarm = condition.unacknowledged, new
                if was_unacknowledged and not condition.unacknowledged:
                    self._credit(condition)
                self._tell(
                    condition, wall_time(new.raised_s if new and is_new else snapshot.time_s)
                )
                if old or new:
                    self._broadcast(condition)

    def go_silent(self) -> None:
        self._live = False
        for condition in self._by_node.values():
            self._tell(condition, datetime.now(UTC))
            if condition.alarm:
                self._broadcast(condition)

    @contextlib.contextmanager
    def acknowledging(self, request: CommandRequest) -> Iterator[None]:
        """While it is under way, since its effect is seen before its answer."""
        self._acknowledging[id(request)] = request
        try:
            yield
        finally:
            del self._acknowledging[id(request)]

    def comment(self, node: ua.NodeId, user: str, comment: str) -> None:
        condition = self._by_node[node]
        condition.user, condition.comment = user, comment
        self._tell(condition, datetime.now(UTC))
        self._broadcast(condition)

    def find(self, node: ua.NodeId) -> tuple[str, AlarmCode] | None:
        condition = self._by_node.get(node)
        return (condition.line, condition.code) if condition else None

    def knows_event(self, node: ua.NodeId, event_id: bytes) -> bool:
        return event_id in self._by_node[node].event_ids

    def is_unacknowledged(self, node: ua.NodeId) -> bool:
        return self._by_node[node].unacknowledged

    def refresh(self, item: EventItem) -> None:
        item.offer(server_event(Ids.RefreshStartEventType, "Refresh"))
        for condition in self._by_node.values():
            if condition.alarm:
                _offer(item, condition)
        item.offer(server_event(Ids.RefreshEndEventType, "Refresh"))

    def _credit(self, condition: _Condition) -> None:
        for request in self._acknowledging.values():
            if request.line == condition.line and request.alarm in (None, condition.code):
                condition.user = request.user
                condition.comment = request.comment or condition.comment
                return

    def _tell(self, condition: _Condition, moment: datetime) -> None:
        event = condition.event = _describe(condition, moment, self._live)
        condition.event_ids.append(event["EventId"].Value)
        now, quality = datetime.now(UTC), event["Quality"].Value
        for path, _, _ in CONDITION_FIELDS:
            node = condition_id(condition.line, condition.code, path)
            value = data_value(event[path] if self._live else None, quality, moment, now)
            shown = self._space.read(node)
            if (shown.Value, shown.StatusCode) != (value.Value, value.StatusCode):
                self._space.set(node, value)

    def _broadcast(self, condition: _Condition) -> None:
        for item in self.listeners:
            _offer(item, condition)


def _offer(item: EventItem, condition: _Condition) -> None:
    if item.node in (_SERVER, condition.event["SourceNode"].Value):
        item.offer(condition.event)


def _two_state(name: str, value: bool, if_true: str, if_false: str) -> Event:
    return {name: text(if_true if value else if_false), f"{name}/Id": ua.Variant(value)}


def _describe(condition: _Condition, moment: datetime, live: bool) -> Event:
    alarm, kind = condition.alarm, ALARMS[condition.code]
    detail = f" ({alarm.detail})" if alarm and alarm.detail else ""
    quality = Codes.Good if live else Codes.BadNoCommunication
    severity = ua.Variant(SEVERITY[kind.priority], Type.UInt16)
    return {
        **server_event(Ids.AlarmConditionType, f"{kind.cause}{detail} {kind.action}"),
        CONDITION_ID: ua.Variant(condition_id(condition.line, condition.code), Type.NodeId),
        "SourceNode": ua.Variant(node_id(condition.line), Type.NodeId),
        "SourceName": ua.Variant(condition.line),
        "Time": ua.Variant(moment, Type.DateTime),
        "Severity": severity,
        "LastSeverity": severity,
        "ConditionName": ua.Variant(condition.code.value),
        "ConditionClassId": ua.Variant(standard(Ids.ProcessConditionClassType), Type.NodeId),
        "ConditionClassName": text("Process"),
        "BranchId": ua.Variant(ua.NodeId(), Type.NodeId),
        "InputNode": ua.Variant(ua.NodeId(), Type.NodeId),
        "Retain": ua.Variant(alarm is not None),
        "Quality": ua.Variant(status(quality), Type.StatusCode),
        "SuppressedOrShelved": ua.Variant(False),
        "ClientUserId": ua.Variant(condition.user),
        "Comment": text(condition.comment),
        **_two_state("EnabledState", True, "Enabled", "Disabled"),
        **_two_state("ActiveState", bool(alarm and alarm.active), "Active", "Inactive"),
        **_two_state("AckedState", not condition.unacknowledged, "Acknowledged", "Unacknowledged"),
    }
