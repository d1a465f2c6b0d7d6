"""Monitored items: what each samples or filters, and its bounded queue."""

import math
import struct
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Generic, TypeVar

from asyncua import ua

from controller.opcua import limits
from controller.opcua.events import Event, EventFilter, server_event
from controller.opcua.node_store import Change, Stamps, Store
from controller.opcua.ranges import Range, cut_value
from controller.opcua.standard import (
    Attribute,
    Codes,
    Ids,
    ServiceError,
    data_value,
    is_absent,
    status,
)
from controller.opcua.upstream import DataChangeFilter, binary

Mode = ua.MonitoringMode
T = TypeVar("T")

_REPORTING = Mode.Reporting  # looking up a member costs as much as noting a change
_HANDLE = struct.Struct("<I")
# Values are renewed this often, so an item that asks for no less gets every change.
_RENEWAL_MS = 100.0
_UNSIFTED_EVENTS = 10 * limits.QUEUED_EVENTS


@dataclass
class Tray:
    """The items of one subscription that need its attention, in the order in which they came."""

    ready: dict["Item[Any]", None] = field(default_factory=dict)
    unsettled: dict["Item[Any]", None] = field(default_factory=dict)


class Item(ABC, Generic[T]):
    def __init__(self, space: Store, node: ua.NodeId, tray: Tray) -> None:
        self.node, self.handle, self.mode = node, 0, Mode.Disabled
        self.links: set[Item[Any]] = set()  # those that it triggers
        self.queue: deque[T] = deque()
        self._space, self._tray = space, tray
        self._discard_oldest = True

    @abstractmethod
    def configure(
        self, asked: ua.MonitoringParameters, stamps: Stamps, publishing_ms: float
    ) -> ua.MonitoredItemModifyResult:
        """If the result is Bad, nothing has changed."""

    @abstractmethod
    def settle(self) -> None:
        """Queue what has been waiting to be sampled or filtered."""

    @abstractmethod
    def take(self) -> bytes:
        """The oldest notification, encoded."""

    def resend(self) -> None:
        """Queue the current value, if there is such a thing."""

    def set_mode(self, mode: Mode) -> None:
        was, self.mode = self.mode, mode
        self._tray.ready.pop(self, None)
        if mode is Mode.Disabled:
            self.queue.clear()
            self._tray.unsettled.pop(self, None)
        elif was is Mode.Disabled:
            self.resend()
        elif mode is Mode.Reporting and self.queue:
            self._tray.ready[self] = None

    def _queued(self) -> None:
        if self.mode is Mode.Reporting:
            self._tray.ready[self] = None
        for linked in self.links:
            if linked.queue:
                self._tray.ready[linked] = None


class ValueItem(Item[Change]):
    """A deadband is accepted and not applied: a slowly rising weight must never look still."""

    def __init__(
        self, space: Store, wanted: ua.ReadValueId, part: Range, value: ua.DataValue, tray: Tray
    ) -> None:
        super().__init__(space, wanted.NodeId, tray)
        self._part = part
        self._fixed = None if wanted.AttributeId == Attribute.Value else value
        self._size, self._stamps, self._status_only = 1, Stamps.Both, False
        self._interval_s = self._due_s = 0.0
        self._unsampled: Change | None = None
        self._unqueued: list[Change] = []
        self._last: Change | None = None

    def configure(
        self, asked: ua.MonitoringParameters, stamps: Stamps, publishing_ms: float
    ) -> ua.MonitoredItemModifyResult:
        try:
            self._status_only = self._trigger(asked.Filter) is ua.DataChangeTrigger.Status
        except ServiceError as error:
            return ua.MonitoredItemModifyResult(status(error.code))
        sampling_ms = asked.SamplingInterval if asked.SamplingInterval >= 0 else publishing_ms
        sampling_ms = min(sampling_ms, limits.LONGEST_SAMPLING_MS)
        self._interval_s = sampling_ms / 1000 if sampling_ms > _RENEWAL_MS else 0.0
        self._due_s = min(self._due_s, time.monotonic() + self._interval_s)
        self.handle, self._stamps = asked.ClientHandle, stamps
        # With no size asked for, a short-lived state must still be seen.
        self._size = min(asked.QueueSize or limits.QUEUED_VALUES, limits.QUEUED_VALUES)
        self._discard_oldest = asked.DiscardOldest
        self._trim()
        return ua.MonitoredItemModifyResult(
            status(Codes.Good), ua.Double(sampling_ms), ua.UInt32(self._size)
        )

    def _trigger(self, asked: object) -> ua.DataChangeTrigger:
        if is_absent(asked):
            return ua.DataChangeTrigger.StatusValue
        if self._fixed is not None or isinstance(asked, ua.EventFilter):
            raise ServiceError(Codes.BadFilterNotAllowed)
        if not isinstance(asked, DataChangeFilter):
            raise ServiceError(Codes.BadMonitoredItemFilterUnsupported)
        most = {ua.DeadbandType.Absolute: math.inf, ua.DeadbandType.Percent: 100.0}
        if asked.DeadbandType and not 0 <= asked.DeadbandValue <= most.get(asked.DeadbandType, -1):
            raise ServiceError(Codes.BadDeadbandFilterInvalid)
        return ua.DataChangeTrigger(asked.Trigger)

    def set_mode(self, mode: Mode) -> None:
        if mode is Mode.Disabled:
            self._space.unwatch(self.node, self)
            self._unsampled, self._unqueued = None, []
        elif self._fixed is None:
            self.settle()
            self._space.watch(self.node, self)
        super().set_mode(mode)

    def resend(self) -> None:
        value = self._fixed or self._space.read(self.node)
        value = data_value(value.Value, value.StatusCode, value.SourceTimestamp, datetime.now(UTC))
        self._last = self._unsampled = None
        self._due_s = time.monotonic() + self._interval_s
        self._sample([Change(value)])

    def changed(self, change: Change) -> None:
        """Thousands may watch one value, so the usual item leaves the work for its own turn."""
        if self._interval_s or self.links or self.mode is not _REPORTING:
            self.settle()
            self._unsampled = change
            self._tray.unsettled[self] = None
            self.settle()
            return
        if len(self._unqueued) > limits.QUEUED_VALUES:
            del self._unqueued[0 if self._discard_oldest else -1]
        self._unsampled = None
        self._unqueued.append(change)
        self._tray.unsettled[self] = None

    def settle(self) -> None:
        if self._unqueued:
            changes, self._unqueued = self._unqueued, []
            self._sample(changes)
        now_s = time.monotonic()
        if self._unsampled and now_s >= self._due_s:
            on_beat = now_s - self._due_s < self._interval_s
            self._due_s = (self._due_s if on_beat else now_s) + self._interval_s
            change, self._unsampled = self._unsampled, None
            self._sample([change])
        if not self._unsampled:
            self._tray.unsettled.pop(self, None)

    def take(self) -> bytes:
        return _HANDLE.pack(self.handle) + self.queue.popleft().encoded(self._stamps)

    def _sample(self, changes: list[Change]) -> None:
        # A whole value that is not sampled is stored only when it differs.
        if self._part or self._interval_s or self._status_only:
            changes = list(self._differing(changes))
        if changes:
            self._last = changes[-1]
            self.queue.extend(changes)
            self._trim()
            self._queued()

    def _differing(self, changes: list[Change]) -> Iterator[Change]:
        old = self._last.value if self._last else None
        for whole in changes:
            change = Change(cut_value(whole.value, self._part)) if self._part else whole
            new = change.value
            if (
                old is None
                or old.StatusCode != new.StatusCode
                or not (self._status_only or old.Value == new.Value)
            ):
                old = new
                yield change

    def _trim(self) -> None:
        """The newest value always stays, and the one after the gap says that there is one."""
        excess = len(self.queue) - self._size
        dropped, after_gap = (0, 0) if self._discard_oldest else (-2, -1)
        for _ in range(excess):
            del self.queue[dropped]
        if excess > 0 and self._size > 1:
            self.queue[after_gap] = self.queue[after_gap].after_overflow()


class EventItem(Item[Event]):
    def __init__(
        self, space: Store, node: ua.NodeId, tray: Tray, listeners: set["EventItem"]
    ) -> None:
        super().__init__(space, node, tray)
        self._listeners = listeners
        self._filter: EventFilter
        self._unsifted: deque[Event] = deque(maxlen=_UNSIFTED_EVENTS)
        self._overflow: Event | None = None

    def configure(
        self, asked: ua.MonitoringParameters, stamps: Stamps, publishing_ms: float
    ) -> ua.MonitoredItemModifyResult:
        if not isinstance(asked.Filter, ua.EventFilter):
            code = Codes.BadEventFilterInvalid
            return ua.MonitoredItemModifyResult(
                status(code if is_absent(asked.Filter) else Codes.BadFilterNotAllowed)
            )
        wanted = EventFilter(self._space, asked.Filter)
        result = ua.MonitoredItemModifyResult(status(wanted.refusal or Codes.Good))
        result.FilterResult = wanted.result
        if wanted.refusal is None:
            self._filter, self.handle = wanted, asked.ClientHandle
            self._discard_oldest = asked.DiscardOldest
            result.RevisedQueueSize = ua.UInt32(limits.QUEUED_EVENTS)
        return result

    def set_mode(self, mode: Mode) -> None:
        if mode is Mode.Disabled:
            self._unsifted.clear()
            self._overflow = None
            self._listeners.discard(self)
        else:
            self._listeners.add(self)
        super().set_mode(mode)

    def offer(self, event: Event) -> None:
        """It is filtered later, in its client's own turn."""
        if self.mode is not Mode.Disabled:
            self._unsifted.append(event)
            self._tray.unsettled[self] = None

    def settle(self) -> None:
        self._tray.unsettled.pop(self, None)
        while self._unsifted:
            event = self._unsifted.popleft()
            if self._filter.passes(event):
                self._keep(event)
                self._queued()

    def take(self) -> bytes:
        event = self.queue.popleft()
        if event is self._overflow:
            self._overflow = None
        fields = ua.EventFieldList(ua.UInt32(self.handle), self._filter.fields(event))
        return binary.struct_to_binary(fields)

    def _keep(self, event: Event) -> None:
        if len(self.queue) < limits.QUEUED_EVENTS:
            self.queue.append(event)
            return
        if self._discard_oldest:
            del self.queue[self.queue[0] is self._overflow]
            self.queue.append(event)
        if self._overflow is None:
            self._overflow = server_event(Ids.EventQueueOverflowEventType, "Events were lost")
            self.queue.insert(0 if self._discard_oldest else len(self.queue), self._overflow)
