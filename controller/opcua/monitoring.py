"""The subscription and monitored item services."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from asyncua import ua

from controller.opcua import limits
from controller.opcua.items import EventItem, Item, ValueItem
from controller.opcua.model import Model
from controller.opcua.ranges import parse_range
from controller.opcua.reading import ReadServices, require_stamps
from controller.opcua.session import Session
from controller.opcua.session_registry import Registry
from controller.opcua.standard import Attribute, Codes, Ids, ServiceError, standard, status
from controller.opcua.subscriptions import Subscription
from controller.opcua.time_slices import each, within

T = TypeVar("T")

# They never change, and each is hundreds of kilobytes.
_DICTIONARIES = {standard(Ids.OpcUa_BinarySchema), standard(Ids.OpcUa_XmlSchema)}


class Monitoring:
    def __init__(self, model: Model, registry: Registry, reading: ReadServices) -> None:
        self._model, self._registry, self._reading = model, registry, reading

    async def create_subscription(
        self, session: Session, asked: ua.CreateSubscriptionParameters
    ) -> ua.CreateSubscriptionResponse:
        subscription = Subscription(session.publisher, asked.PublishingEnabled)
        session.publisher.adopt(subscription)
        granted = subscription.configure(asked, session.timeout_s)
        result = ua.CreateSubscriptionResult(ua.UInt32(subscription.id), *granted)
        return ua.CreateSubscriptionResponse(Parameters=result)

    async def modify_subscription(
        self, session: Session, asked: ua.ModifySubscriptionParameters
    ) -> ua.ModifySubscriptionResponse:
        granted = session.publisher.own(asked.SubscriptionId).configure(asked, session.timeout_s)
        return ua.ModifySubscriptionResponse(Parameters=ua.ModifySubscriptionResult(*granted))

    async def set_publishing_mode(
        self, session: Session, asked: ua.SetPublishingModeParameters
    ) -> ua.SetPublishingModeResponse:
        def set_mode(subscription_id: int) -> None:
            session.publisher.own(subscription_id).enabled = asked.PublishingEnabled

        results = _statuses(_some(asked.SubscriptionIds), set_mode)
        return ua.SetPublishingModeResponse(Parameters=ua.SetPublishingModeResult(results))

    async def delete_subscriptions(
        self, session: Session, asked: ua.DeleteSubscriptionsParameters
    ) -> ua.DeleteSubscriptionsResponse:
        def delete(subscription_id: int) -> None:
            subscription = session.publisher.own(subscription_id)
            subscription.close()
            session.publisher.give_up(subscription)

        return ua.DeleteSubscriptionsResponse(
            Results=_statuses(_some(asked.SubscriptionIds), delete)
        )

    async def transfer_subscriptions(
        self, session: Session, asked: ua.TransferSubscriptionsParameters
    ) -> ua.TransferSubscriptionsResponse:
        """Only between the sessions of one user at one client."""
        theirs = {
            key: subscription
            for other in self._registry.logged_in()
            if other.client == session.client
            for key, subscription in other.publisher.subscriptions.items()
        }

        def transfer(subscription_id: int) -> ua.TransferResult:
            subscription = theirs.get(subscription_id)
            if subscription is None:
                return ua.TransferResult(status(Codes.BadSubscriptionIdInvalid))
            if subscription.publisher is not session.publisher:
                items = session.publisher.item_count + len(subscription.items)
                if items > limits.ITEMS_PER_SESSION:
                    return ua.TransferResult(status(Codes.BadTooManyMonitoredItems))
                try:
                    session.publisher.adopt(subscription)
                except ServiceError as error:
                    return ua.TransferResult(status(error.code))
            if asked.SendInitialValues:
                subscription.resend()
            return ua.TransferResult(status(Codes.Good), list(map(ua.UInt32, subscription.sent)))

        results = list(map(transfer, _some(asked.SubscriptionIds)))
        return ua.TransferSubscriptionsResponse(Parameters=ua.TransferSubscriptionsResult(results))

    async def republish(
        self, session: Session, asked: ua.RepublishParameters
    ) -> ua.RepublishResponse:
        kept = session.publisher.own(asked.SubscriptionId).sent.get(asked.RetransmitSequenceNumber)
        if kept is None:
            raise ServiceError(Codes.BadMessageNotAvailable)
        return ua.RepublishResponse(NotificationMessage=kept[0])

    async def cancel(self, session: Session, asked: ua.CancelParameters) -> ua.CancelResponse:
        """Only a Publish can be: a command is never called back."""
        count = session.publisher.cancel(asked.RequestHandle)
        return ua.CancelResponse(Parameters=ua.CancelResult(ua.UInt32(count)))

    async def create_items(
        self, session: Session, asked: ua.CreateMonitoredItemsParameters
    ) -> ua.CreateMonitoredItemsResponse:
        session.publisher.own(asked.SubscriptionId)
        require_stamps(asked.TimestampsToReturn)
        self._model.check_age()

        def create(wanted: ua.MonitoredItemCreateRequest) -> ua.MonitoredItemCreateResult:
            subscription = session.publisher.own(asked.SubscriptionId)  # it may end in a pause
            if self._registry.room_for_items(session) <= 0:
                return ua.MonitoredItemCreateResult(status(Codes.BadTooManyMonitoredItems))
            try:
                item = self._item(session, subscription, wanted.ItemToMonitor)
            except ServiceError as error:
                return ua.MonitoredItemCreateResult(status(error.code))
            granted = item.configure(
                wanted.RequestedParameters, asked.TimestampsToReturn, subscription.interval_ms
            )
            item_id = 0
            if granted.StatusCode.is_good():
                item_id = subscription.add(item)
                item.set_mode(wanted.MonitoringMode)
            return ua.MonitoredItemCreateResult(
                granted.StatusCode,
                ua.UInt32(item_id),
                granted.RevisedSamplingInterval,
                granted.RevisedQueueSize,
                granted.FilterResult,
            )

        results = await each(_some(asked.ItemsToCreate), create, session.pause)
        return ua.CreateMonitoredItemsResponse(Results=results)

    def _item(self, session: Session, owner: Subscription, wanted: ua.ReadValueId) -> Item[Any]:
        value: Any = self._reading.attribute(session, wanted)
        part, space = parse_range(wanted.IndexRange), self._model.space
        if wanted.NodeId in _DICTIONARIES and wanted.AttributeId == Attribute.Value:
            raise ServiceError(Codes.BadNotSupported)
        if wanted.AttributeId != Attribute.EventNotifier:
            return ValueItem(space, wanted, part, value, owner.tray)
        if part:
            raise ServiceError(Codes.BadIndexRangeNoData)
        if not self._model.conditions.has_events(wanted.NodeId):
            raise ServiceError(Codes.BadNotReadable)
        return EventItem(space, wanted.NodeId, owner.tray, self._model.conditions.listeners)

    async def modify_items(
        self, session: Session, asked: ua.ModifyMonitoredItemsParameters
    ) -> ua.ModifyMonitoredItemsResponse:
        subscription = session.publisher.own(asked.SubscriptionId)
        require_stamps(asked.TimestampsToReturn)

        def modify(wanted: ua.MonitoredItemModifyRequest) -> ua.MonitoredItemModifyResult:
            item = subscription.items.get(wanted.MonitoredItemId)
            if item is None:
                return ua.MonitoredItemModifyResult(status(Codes.BadMonitoredItemIdInvalid))
            return item.configure(
                wanted.RequestedParameters, asked.TimestampsToReturn, subscription.interval_ms
            )

        results = await each(_some(asked.ItemsToModify), modify, session.pause)
        return ua.ModifyMonitoredItemsResponse(Results=results)

    async def set_monitoring_mode(
        self, session: Session, asked: ua.SetMonitoringModeParameters
    ) -> ua.SetMonitoringModeResponse:
        subscription = session.publisher.own(asked.SubscriptionId)
        results = _statuses(
            _some(asked.MonitoredItemIds),
            lambda item_id: subscription.item(item_id).set_mode(asked.MonitoringMode),
        )
        return ua.SetMonitoringModeResponse(Parameters=ua.SetMonitoringModeResult(results))

    async def set_triggering(
        self, session: Session, asked: ua.SetTriggeringParameters
    ) -> ua.SetTriggeringResponse:
        subscription = session.publisher.own(asked.SubscriptionId)
        _some(asked.LinksToAdd + asked.LinksToRemove)
        links = subscription.item(asked.TriggeringItemId).links

        def unlink(item_id: int) -> None:
            if subscription.item(item_id) not in links:
                raise ServiceError(Codes.BadMonitoredItemIdInvalid)
            links.remove(subscription.item(item_id))

        result = ua.SetTriggeringResult(RemoveResults=_statuses(asked.LinksToRemove, unlink))
        result.AddResults = _statuses(asked.LinksToAdd, lambda i: links.add(subscription.item(i)))
        return ua.SetTriggeringResponse(Parameters=result)

    async def delete_items(
        self, session: Session, asked: ua.DeleteMonitoredItemsParameters
    ) -> ua.DeleteMonitoredItemsResponse:
        subscription = session.publisher.own(asked.SubscriptionId)
        results = _statuses(_some(asked.MonitoredItemIds), subscription.remove)
        for item in subscription.items.values():
            item.links.intersection_update(subscription.items.values() if item.links else ())
        return ua.DeleteMonitoredItemsResponse(Results=results)


def _some(operations: Sequence[T] | None) -> Sequence[T]:
    return within(operations, limits.ITEMS_PER_SESSION)


def _statuses(ids: Sequence[int], work: Callable[[int], None]) -> list[ua.StatusCode]:
    results = []
    for one in ids:
        try:
            work(one)
            results.append(status(Codes.Good))
        except ServiceError as error:
            results.append(status(error.code))
    return results
