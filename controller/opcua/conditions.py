"""Alarms as OPC UA conditions. Their state is the core's; this only tells of it."""

import secrets
from collections import deque
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.common.events import Event
from asyncua.server.internal_server import InternalServer

from controller.core.alarm_table import ALARMS, AlarmCode, Priority
from controller.core.messages import Alarm, AlarmState
from controller.opcua.nodes import node_id
from controller.opcua.space import CONDITION_FIELDS, condition_id
from controller.opcua.standard import Attribute, Codes, Ids, data_value, standard, status
from controller.opcua.subscriptions import Items
from controller.opcua.wall_clock import wall_time
from controller.service.link import Status

Type = ua.VariantType
SEVERITY = {Priority.HIGH: 900, Priority.MEDIUM: 600, Priority.LOW: 300}
_UNACKNOWLEDGED = (AlarmState.UNACKNOWLEDGED, AlarmState.RETURNED)


class _Condition:
    def __init__(self, line: str, code: AlarmCode) -> None:
        self.line, self.code = line, code
        self.alarm: Alarm | None = None
        self.fields: dict[str, ua.Variant] = {}
        # Those of this one occurrence: an old event must not acknowledge a new alarm.
        self.event_ids: deque[bytes] = deque(maxlen=16)

    @property
    def unacknowledged(self) -> bool:
        return self.alarm is not None and self.alarm.state in _UNACKNOWLEDGED


class Conditions:
    def __init__(self, server: InternalServer, lines: Iterable[str]) -> None:
        self._server = server
        self._by_line = {line: {code: _Condition(line, code) for code in ALARMS} for line in lines}
        self._by_node = {
            condition_id(line, code): condition
            for line, conditions in self._by_line.items()
            for code, condition in conditions.items()
        }
        self._live = False

    async def follow(self, news: Status) -> None:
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
                condition.alarm = new
                await self._tell(condition, new.raised_s if new and is_new else snapshot.time_s)
                if old or new:
                    await self._broadcast(condition)

    async def go_silent(self, now_s: float) -> None:
        self._live = False
        for condition in self._by_node.values():
            await self._tell(condition, now_s)
            if condition.alarm:
                await self._broadcast(condition)

    def find(self, node: ua.NodeId) -> tuple[str, AlarmCode] | None:
        condition = self._by_node.get(node)
        return (condition.line, condition.code) if condition else None

    def objection(self, node: ua.NodeId, event_id: bytes) -> tuple[int, str] | None:
        """Why the event named cannot be acknowledged, if it cannot."""
        condition = self._by_node[node]
        if event_id not in condition.event_ids:
            return Codes.BadEventIdUnknown, "that event is not of the standing alarm"
        if not condition.unacknowledged:
            return Codes.BadConditionBranchAlreadyAcked, "it is acknowledged already"
        return None

    async def refresh(self, items: Items, item_id: int | None) -> None:
        await items.mark(_event(_common(Ids.RefreshStartEventType)), item_id)
        for condition in self._by_node.values():
            if condition.alarm:
                await items.notify(_event(condition.fields), node_id(condition.line), item_id)
        await items.mark(_event(_common(Ids.RefreshEndEventType)), item_id)

    async def _tell(self, condition: _Condition, time_s: float) -> None:
        condition.fields = _describe(condition, wall_time(time_s), self._live)
        condition.event_ids.append(condition.fields["EventId"].Value)
        now, quality = datetime.now(UTC), condition.fields["Quality"].Value
        for path, _, _ in CONDITION_FIELDS:
            await self._server.aspace.write_attribute_value(
                condition_id(condition.line, condition.code, path),
                Attribute.Value,
                data_value(condition.fields[path], quality, wall_time(time_s), now),
            )

    async def _broadcast(self, condition: _Condition) -> None:
        event = _event(condition.fields)
        for subscription in list(self._server.subscription_service.subscriptions.values()):
            if isinstance(items := subscription.monitored_item_srv, Items):
                await items.notify(event, node_id(condition.line))


def _event(fields: Mapping[str, ua.Variant]) -> Event:
    return Event.from_field_dict(dict(fields))


def _text(text: str) -> ua.Variant:
    return ua.Variant(ua.LocalizedText(text, "en"), Type.LocalizedText)


def _common(event_type: int) -> dict[str, ua.Variant]:
    now = ua.Variant(datetime.now(UTC), Type.DateTime)
    return {
        "EventId": ua.Variant(secrets.token_bytes(16), Type.ByteString),
        "EventType": ua.Variant(standard(event_type), Type.NodeId),
        "SourceNode": ua.Variant(standard(Ids.Server), Type.NodeId),
        "SourceName": ua.Variant("Server"),
        "Time": now,
        "ReceiveTime": now,
        "Message": _text("Refresh"),
        "Severity": ua.Variant(1, Type.UInt16),
    }


def _two_state(name: str, value: bool, if_true: str, if_false: str) -> dict[str, Any]:
    return {name: _text(if_true if value else if_false), f"{name}/Id": ua.Variant(value)}


def _describe(condition: _Condition, moment: datetime, live: bool) -> dict[str, ua.Variant]:
    alarm, kind = condition.alarm, ALARMS[condition.code]
    detail = f" ({alarm.detail})" if alarm and alarm.detail else ""
    quality = Codes.Good if live else Codes.BadNoCommunication
    severity = ua.Variant(SEVERITY[kind.priority], Type.UInt16)
    return {
        **_common(Ids.AlarmConditionType),
        "NodeId": ua.Variant(condition_id(condition.line, condition.code), Type.NodeId),
        "SourceNode": ua.Variant(node_id(condition.line), Type.NodeId),
        "SourceName": ua.Variant(condition.line),
        "Time": ua.Variant(moment, Type.DateTime),
        "Message": _text(f"{kind.cause}{detail} {kind.action}"),
        "Severity": severity,
        "LastSeverity": severity,
        "ConditionName": ua.Variant(condition.code.value),
        "ConditionClassId": ua.Variant(standard(Ids.ProcessConditionClassType), Type.NodeId),
        "ConditionClassName": _text("Process"),
        "BranchId": ua.Variant(ua.NodeId(), Type.NodeId),
        "InputNode": ua.Variant(ua.NodeId(), Type.NodeId),
        "Retain": ua.Variant(alarm is not None),
        "Quality": ua.Variant(status(quality), Type.StatusCode),
        "SuppressedOrShelved": ua.Variant(False),
        **_two_state("EnabledState", True, "Enabled", "Disabled"),
        **_two_state("ActiveState", bool(alarm and alarm.active), "Active", "Inactive"),
        **_two_state("AckedState", not condition.unacknowledged, "Acknowledged", "Unacknowledged"),
    }
