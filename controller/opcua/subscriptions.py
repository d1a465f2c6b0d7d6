"""Monitored items: every change is reported, every queue is bounded, and filters know subtypes."""

import logging
import math
from typing import Any

from asyncua import ua
from asyncua.common.events import Event
from asyncua.server.internal_subscription import InternalSubscription
from asyncua.server.monitored_item_service import MonitoredItemService, WhereClauseEvaluator

from controller.opcua import limits
from controller.opcua.standard import Attribute, Codes, Ids, standard, status

_SERVER = standard(Ids.Server)
# They never change, and each is hundreds of kilobytes.
_DICTIONARIES = {standard(Ids.OpcUa_BinarySchema), standard(Ids.OpcUa_XmlSchema)}
_ALARM_LINEAGE = {
    standard(kind)
    for kind in (
        Ids.AlarmConditionType,
        Ids.AcknowledgeableConditionType,
        Ids.ConditionType,
        Ids.BaseEventType,
    )
}


def revise(params: ua.CreateSubscriptionParameters) -> None:
    """Bring a request for a subscription within the limits."""
    shortest_ms, longest_ms = limits.PUBLISHING_MS
    asked_ms = params.RequestedPublishingInterval
    interval_ms = (
        shortest_ms if math.isnan(asked_ms) else min(max(asked_ms, shortest_ms), longest_ms)
    )
    # Keep-alives must come well within the session's time-out, or a quiet client is dropped.
    most = max(1, int(limits.KEEP_ALIVE_MS / interval_ms))
    keep_alive = min(params.RequestedMaxKeepAliveCount or most, most)
    params.RequestedPublishingInterval = ua.Double(interval_ms)
    params.RequestedMaxKeepAliveCount = ua.UInt32(keep_alive)
    params.RequestedLifetimeCount = ua.UInt32(max(params.RequestedLifetimeCount, 3 * keep_alive))


class Items(MonitoredItemService):
    """The monitored items of one subscription."""

    def __init__(self, subscription: InternalSubscription) -> None:
        super().__init__(subscription, subscription.monitored_item_srv.aspace)
        # Loggers are never freed, so there must not be one for each subscription.
        logging.Logger.manager.loggerDict.pop(self.logger.name, None)
        parent = logging.Logger.manager.loggerDict.get(self.logger.name.rpartition(".")[0])
        if isinstance(parent, logging.PlaceHolder):
            parent.loggerMap.pop(self.logger, None)
        self.logger = logging.getLogger(MonitoredItemService.__module__)

    def __len__(self) -> int:
        return len(self._monitored_items)

    def __contains__(self, item_id: int) -> bool:
        return item_id in self._monitored_items

    async def datachange_callback(
        self, handle: int, value: ua.DataValue, error: ua.StatusCode | None = None
    ) -> None:
        """Report the change whatever the item's deadband: a rising weight must never look still.

        Values are written only when they change and are never altered, so they need no copy.
        """
        item_id = self._monitored_datachange[handle]
        item = self._monitored_items[item_id]
        if item.mode is not ua.MonitoringMode.Disabled:
            change = ua.MonitoredItemNotification(ua.UInt32(item.client_handle or 0), value)
            await self.isub.enqueue_datachange_event(item_id, change, item.queue_size)

    async def notify(self, event: Event, source: ua.NodeId, only: int | None = None) -> None:
        """Send a condition's event to the items that watch its source or the whole server."""
        for notifier in (_SERVER, source):
            for item_id in self._monitored_events.get(notifier, ()):
                item = self._monitored_items[item_id]
                wanted = _Where(self.logger, self.aspace, item.filter.WhereClause).eval(event)
                if wanted and only in (None, item_id):
                    await self._send(event, item_id)

    async def mark(self, event: Event, only: int | None) -> None:
        """Send the start or end of a refresh, which passes every filter."""
        for item_ids in self._monitored_events.values():
            for item_id in item_ids:
                if only in (None, item_id):
                    await self._send(event, item_id)

    async def _send(self, event: Event, item_id: int) -> None:
        item = self._monitored_items[item_id]
        if item.mode is not ua.MonitoringMode.Disabled:
            fields = event.to_event_fields(item.filter.SelectClauses)
            notice = ua.EventFieldList(ua.UInt32(item.client_handle or 0), fields)
            await self.isub.enqueue_event(item_id, notice, limits.QUEUED_EVENTS)

    async def _create_data_change_monitored_item(
        self, params: ua.MonitoredItemCreateRequest
    ) -> ua.MonitoredItemCreateResult:
        if params.ItemToMonitor.NodeId in _DICTIONARIES:
            return ua.MonitoredItemCreateResult(status(Codes.BadNotSupported))
        return await super()._create_data_change_monitored_item(params)

    def _create_events_monitored_item(
        self, params: ua.MonitoredItemCreateRequest
    ) -> ua.MonitoredItemCreateResult:
        if not _usable(params.RequestedParameters.Filter):
            refusal = status(Codes.BadEventFilterInvalid)
            return ua.MonitoredItemCreateResult(refusal)
        result = super()._create_events_monitored_item(params)
        result.RevisedQueueSize = ua.UInt32(limits.QUEUED_EVENTS)
        return result

    def _modify_monitored_item(
        self, params: ua.MonitoredItemModifyRequest
    ) -> ua.MonitoredItemModifyResult:
        item, asked = self._monitored_items.get(params.MonitoredItemId), params.RequestedParameters
        result = ua.MonitoredItemModifyResult()
        if item is None:
            result.StatusCode = status(Codes.BadMonitoredItemIdInvalid)
            return result
        if item.where_clause_evaluator and isinstance(asked.Filter, ua.EventFilter):
            if not _usable(asked.Filter):
                result.StatusCode = status(Codes.BadEventFilterInvalid)
                return result
            item.filter = asked.Filter
        item.queue_size = self._revise_queue_size(asked.QueueSize)
        result.RevisedQueueSize = ua.UInt32(item.queue_size)
        result.RevisedSamplingInterval = self.isub.data.RevisedPublishingInterval
        return result


def _usable(event_filter: Any) -> bool:
    if not isinstance(event_filter, ua.EventFilter) or not event_filter.SelectClauses:
        return False
    selected, elements = event_filter.SelectClauses, event_filter.WhereClause.Elements or []
    if max(len(selected), len(elements)) > limits.FILTER_CLAUSES:
        return False
    for clause in selected:
        clause.BrowsePath = clause.BrowsePath or []
        if not all(name.Name for name in clause.BrowsePath):
            return False
    # Each element may be used once, by an earlier one: so the work is bounded by the filter's size.
    links = [
        (position, operand.Index)
        for position, element in enumerate(elements)
        for operand in element.FilterOperands or []
        if isinstance(operand, ua.ElementOperand)
    ]
    return (
        all(clause.AttributeId in set(Attribute) for clause in selected)
        and all(position < index < len(elements) for position, index in links)
        and len({index for _, index in links}) == len(links)
    )


class _Where(WhereClauseEvaluator):
    def _eval_el(self, index: int, event: Any) -> Any:
        element = self.elements[index]
        if element.FilterOperator is ua.FilterOperator.OfType:
            return self._eval_op(element.FilterOperands[0], event) in _ALARM_LINEAGE
        return super()._eval_el(index, event)

    def _eval_op(self, op: Any, event: Any) -> Any:
        if isinstance(op, ua.SimpleAttributeOperand) and op.BrowsePath:
            return getattr(event, Event.browse_path_to_attribute_name(op.BrowsePath), None)
        return super()._eval_op(op, event)
