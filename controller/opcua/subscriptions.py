"""Subscriptions, and the Publish requests of a session that they answer (Part 4)."""

import asyncio
import itertools
import math
import secrets
import time
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

from asyncua import ua

from controller.opcua import limits
from controller.opcua.channel import ServiceRequest
from controller.opcua.codec import COUNT
from controller.opcua.items import EventItem, Item, Mode, Tray
from controller.opcua.standard import Codes, Ids, ServiceError, standard, status
from controller.opcua.time_slices import Pause

_VALUES = standard(Ids.DataChangeNotification_Encoding_DefaultBinary)
_EVENTS = standard(Ids.EventNotificationList_Encoding_DefaultBinary)
_LAST_NUMBER = 2**32 - 1
_ENVELOPE_BYTES = 1024
# An id from before a restart must not name a new subscription.
_IDS = itertools.count(1 + secrets.randbelow(2**30))


class Subscription:
    def __init__(self, publisher: "Publisher", enabled: bool) -> None:
        self.id = next(_IDS)
        self.publisher, self.enabled = publisher, enabled
        self.items: dict[int, Item[Any]] = {}
        self.tray = Tray()
        self.sent: dict[int, tuple[ua.NotificationMessage, int]] = {}  # with its size in bytes
        self.due_s: float | None = None  # since when it has had something to say
        self.interval_ms, self.priority = 0.0, 0
        self.unasked_cycles = 0
        self._item_ids = itertools.count(1)
        self._number = 1
        self._quiet_cycles = math.inf  # the first cycle tells the client that it works
        self._task: asyncio.Task[None] | None = None

    def configure(
        self,
        asked: ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters,
        session_timeout_s: float,
    ) -> tuple[ua.Double, ua.UInt32, ua.UInt32]:
        """Returns the interval, lifetime count and keep-alive count that are granted."""
        # A client may send nothing but its next Publish, so an answer must come in good time.
        silence_ms = 1000 * session_timeout_s / 2
        shortest_ms, longest_ms = limits.PUBLISHING_MS
        asked_ms = asked.RequestedPublishingInterval
        interval_ms = min(
            asked_ms if asked_ms > shortest_ms else shortest_ms, longest_ms, silence_ms
        )
        most = max(1, int(min(limits.KEEP_ALIVE_MS, silence_ms) / interval_ms))
        self._keep_alive = min(asked.RequestedMaxKeepAliveCount or most, most)
        fewest, most = (math.ceil(span_ms / interval_ms) for span_ms in limits.LIFETIME_MS)
        self._lifetime = max(min(asked.RequestedLifetimeCount, most), fewest, 3 * self._keep_alive)
        self._most_notifications = asked.MaxNotificationsPerPublish or math.inf
        self.interval_ms, self.priority = interval_ms, asked.Priority
        if self._task:
            self._task.cancel()
        self._task = asyncio.create_task(self._run())
        return ua.Double(interval_ms), ua.UInt32(self._lifetime), ua.UInt32(self._keep_alive)

    def add(self, item: Item[Any]) -> int:
        item_id = next(self._item_ids)
        self.items[item_id] = item
        return item_id

    def item(self, item_id: int) -> Item[Any]:
        if item_id not in self.items:
            raise ServiceError(Codes.BadMonitoredItemIdInvalid)
        return self.items[item_id]

    def remove(self, item_id: int) -> None:
        item = self.item(item_id)
        del self.items[item_id]
        item.set_mode(Mode.Disabled)
        item.links.clear()

    def resend(self) -> None:
        for item in self.items.values():
            item.settle()
            if item.mode is Mode.Reporting and not item.queue:
                item.resend()

    def close(self) -> None:
        if self._task:
            self._task.cancel()
        self._task = None
        for item_id in list(self.items):
            self.remove(item_id)

    def last_word(self, code: int) -> ua.PublishResult:
        change: Any = ua.StatusChangeNotification(status(code))
        message = ua.NotificationMessage(ua.UInt32(self._number), NotificationData=[change])
        return ua.PublishResult(ua.UInt32(self.id), NotificationMessage=message)

    def next_result(self, most_bytes: int) -> ua.PublishResult:
        """Notifications if there are any, or else a keep-alive."""
        for item in list(self.tray.unsettled):  # a late Publish is answered between two cycles
            item.settle()
        message = ua.NotificationMessage(ua.UInt32(self._number))
        if self._has_news:
            values, events = self._gather(most_bytes)
            no_diagnostics = COUNT.pack(0)
            for kind, parts, end in ((_VALUES, values, no_diagnostics), (_EVENTS, events, b"")):
                if parts:
                    body = ua.ByteString(b"".join([COUNT.pack(len(parts)), *parts, end]))
                    message.NotificationData.append(ua.ExtensionObject(kind, body))
            self._keep(message, sum(map(len, values + events)))
        self._quiet_cycles = 0
        self.due_s = time.monotonic() if self._has_news else None
        kept = list(map(ua.UInt32, self.sent))
        return ua.PublishResult(ua.UInt32(self.id), kept, self._has_news, message)

    @property
    def _has_news(self) -> bool:
        return self.enabled and bool(self.tray.ready)

    def _gather(self, most_bytes: int) -> tuple[list[bytes], list[bytes]]:
        values: list[bytes] = []
        events: list[bytes] = []
        room_bytes, room = min(most_bytes, limits.NOTIFICATION_BYTES), self._most_notifications
        for item in list(self.tray.ready):
            parts = events if isinstance(item, EventItem) else values
            # One that is cut short goes to the back, so that a busy item cannot starve the rest.
            del self.tray.ready[item]
            while item.queue and room_bytes > 0 and room:
                parts.append(item.take())
                room_bytes, room = room_bytes - len(parts[-1]), room - 1
            if item.queue:
                self.tray.ready[item] = None
            if room_bytes <= 0 or not room:
                break
        return values, events

    def _keep(self, message: ua.NotificationMessage, size_bytes: int) -> None:
        self.sent[self._number] = (message, size_bytes)
        self._number = self._number % _LAST_NUMBER + 1
        while len(self.sent) > 1 and (
            len(self.sent) > limits.UNACKNOWLEDGED_MESSAGES
            or sum(size for _, size in self.sent.values()) > limits.UNACKNOWLEDGED_BYTES
        ):
            del self.sent[next(iter(self.sent))]

    async def _run(self) -> None:
        due_s = time.monotonic()
        while self.unasked_cycles < self._lifetime:
            due_s = max(due_s + self.interval_ms / 1000, time.monotonic())
            await asyncio.sleep(due_s - time.monotonic())
            await self.publisher.pause()
            for item in list(self.tray.unsettled):
                item.settle()
                await self.publisher.pause()
            self._quiet_cycles += 1
            self.unasked_cycles = 0 if self.publisher.is_asked else self.unasked_cycles + 1
            if self._has_news or self._quiet_cycles >= self._keep_alive:
                self.due_s = self.due_s or time.monotonic()
                self.publisher.answer()
        self.publisher.give_up(self, Codes.BadTimeout)
        self.close()


class _Waiting(NamedTuple):
    request: ServiceRequest
    results: list[ua.StatusCode]  # of its acknowledgements
    most_bytes: int


class Publisher:
    """One session's subscriptions."""

    def __init__(self, pause: Pause) -> None:
        self.pause = pause
        self.subscriptions: dict[int, Subscription] = {}
        self._waiting: deque[_Waiting] = deque()
        self._last_words: deque[ua.PublishResult] = deque(maxlen=limits.SUBSCRIPTIONS_PER_SESSION)

    @property
    def item_count(self) -> int:
        return sum(len(each.items) for each in self.subscriptions.values())

    @property
    def is_asked(self) -> bool:
        return bool(self._waiting)

    def own(self, subscription_id: int) -> Subscription:
        """Another session's subscription is answered as one that does not exist."""
        if subscription_id not in self.subscriptions:
            raise ServiceError(Codes.BadSubscriptionIdInvalid)
        self.subscriptions[subscription_id].unasked_cycles = 0
        return self.subscriptions[subscription_id]

    def adopt(self, subscription: Subscription) -> None:
        if len(self.subscriptions) >= limits.SUBSCRIPTIONS_PER_SESSION:
            raise ServiceError(Codes.BadTooManySubscriptions)
        if subscription.publisher is not self:
            subscription.publisher.give_up(subscription, Codes.GoodSubscriptionTransferred)
        subscription.publisher, subscription.unasked_cycles = self, 0
        self.subscriptions[subscription.id] = subscription

    def give_up(self, subscription: Subscription, tell: int | None = None) -> None:
        del self.subscriptions[subscription.id]
        if tell is not None:
            self._last_words.append(subscription.last_word(tell))
        self.answer()

    def publish(
        self,
        request: ServiceRequest,
        acks: Iterable[ua.SubscriptionAcknowledgement],
        most_bytes: int,
    ) -> None:
        results = [status(self._acknowledge(ack)) for ack in acks]
        for subscription in self.subscriptions.values():
            subscription.unasked_cycles = 0
        self._waiting.append(_Waiting(request, results, most_bytes))
        self.answer()
        if len(self._waiting) > limits.PUBLISH_REQUESTS:
            self._waiting.popleft().request.refuse(Codes.BadTooManyPublishRequests)

    def answer(self) -> None:
        while self._waiting:
            due = [each for each in self.subscriptions.values() if each.due_s is not None]
            if not (due or self._last_words):
                break
            request, results, most_bytes = self._waiting.popleft()
            if 0 < request.header.TimeoutHint / 1000 < time.monotonic() - request.arrived_s:
                request.refuse(Codes.BadTimeout)
                continue
            if self._last_words:
                result = self._last_words.popleft()
            else:
                first = min(due, key=lambda each: (-each.priority, each.due_s))
                # Half, since the notification that fills the message may overshoot.
                result = first.next_result(max(1, (most_bytes - _ENVELOPE_BYTES) // 2))
            result.Results = results
            request.reply(ua.PublishResponse(Parameters=result))
        if not self.subscriptions:
            self.refuse_waiting(Codes.BadNoSubscription)

    def cancel(self, handle: int) -> int:
        named = [each for each in self._waiting if each.request.header.RequestHandle == handle]
        for waiting in named:
            self._waiting.remove(waiting)
            waiting.request.refuse(Codes.BadRequestCancelledByClient)
        return len(named)

    def refuse_waiting(self, code: int) -> None:
        while self._waiting:
            self._waiting.popleft().request.refuse(code)

    def close(self) -> None:
        self.refuse_waiting(Codes.BadSessionClosed)
        while self.subscriptions:
            self.subscriptions.popitem()[1].close()

    def _acknowledge(self, ack: ua.SubscriptionAcknowledgement) -> int:
        subscription = self.subscriptions.get(ack.SubscriptionId)
        if subscription is None:
            return Codes.BadSubscriptionIdInvalid
        known = subscription.sent.pop(ack.SequenceNumber, None)
        return Codes.Good if known else Codes.BadSequenceNumberUnknown
