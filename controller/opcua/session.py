"""A client's session: bound to its certificate, within limits, and kept to what is its own."""

import secrets
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.internal_subscription import InternalSubscription

from controller.access.roles import Role
from controller.access.users import Account
from controller.opcua import limits
from controller.opcua.calls import Calls, split
from controller.opcua.model import Model
from controller.opcua.nodes import LINE_VARIABLES
from controller.opcua.standard import Attribute, Codes, data_value, status
from controller.opcua.subscriptions import Items, revise

_WITH_HISTORY = {variable.name for variable in LINE_VARIABLES if variable.history}


def _within(operations: Sequence[object] | None, most: int) -> None:
    if not operations:
        raise ServiceError(Codes.BadNothingToDo)
    if len(operations) > most:
        raise ServiceError(Codes.BadTooManyOperations)


class Session(InternalSession):
    def __init__(self, server: InternalServer, model: Model, name: str) -> None:
        super().__init__(server, server.aspace, server.subscription_service, name)
        self.auth_token = ua.NodeId(ua.ByteString(secrets.token_bytes(32)))
        self.external = True
        server.register_external_session(self)
        self.certificate = b""
        self.account: Account | None = None
        self.channel: Any = None
        self._model = model
        self._calls = Calls(model, self._own_items)

    @property
    def heard_s(self) -> float:
        return self._last_activity

    def log_in(self, account: Account) -> None:
        self.account = account
        # To the library everyone is a plain user, who cannot change the address space.
        self.user = User(UserRole.User, account.name)

    async def create_session(
        self, params: ua.CreateSessionParameters, sockname: tuple[str, int] | None = None
    ) -> ua.CreateSessionResult:
        if not params.RequestedSessionTimeout > 0:
            params.RequestedSessionTimeout = ua.Double(self.iserver.max_session_timeout_ms)
        result = await super().create_session(params, sockname)
        result.MaxRequestMessageSize = ua.UInt32(limits.MESSAGE_BYTES)
        return result

    def activate_session(
        self, params: ua.ActivateSessionParameters, peer_certificate: bytes | None
    ) -> ua.ActivateSessionResult:
        if self.account is None or peer_certificate != self.certificate:
            raise ServiceError(Codes.BadUserAccessDenied)
        return super().activate_session(params, peer_certificate)

    async def close_session(self, delete_subs: bool = True) -> None:
        await super().close_session(delete_subs=True)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        _within(params.NodesToRead, limits.NODES_PER_READ)
        await self._model.check_age()
        now = datetime.now(UTC)
        values = [self._read(asked, now) for asked in params.NodesToRead]
        if sum(map(_length, values)) > limits.MESSAGE_BYTES:
            raise ServiceError(Codes.BadResponseTooLarge)
        return values

    def _read(self, asked: ua.ReadValueId, now: datetime) -> ua.DataValue:
        value = self.aspace.read_attribute_value(asked.NodeId, asked.AttributeId)
        if value.Value is None or (value.StatusCode and value.StatusCode.is_bad()):
            return value
        if asked.AttributeId == Attribute.Value:
            return data_value(value.Value, value.StatusCode, value.SourceTimestamp, now)
        if self.account and self.account.role is Role.VIEWER:
            if asked.AttributeId == Attribute.UserAccessLevel:
                access = value.Value.Value & ~ua.AccessLevel.CurrentWrite.mask
                return ua.DataValue(ua.Variant(access, ua.VariantType.Byte))
            is_command = split(asked.NodeId)[0] in self._model.site.lines
            if asked.AttributeId == Attribute.UserExecutable and is_command:
                return ua.DataValue(ua.Variant(False))
        return value

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        _within(params.NodesToBrowse, limits.NODES_PER_BROWSE)
        results = await super().browse(params)
        if sum(len(result.References) for result in results) > limits.REFERENCES_PER_REPLY:
            raise ServiceError(Codes.BadResponseTooLarge)
        return results

    async def translate_browsepaths_to_nodeids(
        self, params: list[ua.BrowsePath]
    ) -> list[ua.BrowsePathResult]:
        _within(params, limits.NODES_PER_BROWSE)
        steps = [step for path in params for step in path.RelativePath.Elements or ()]
        _within(steps, limits.PATH_STEPS_PER_REQUEST)
        return await super().translate_browsepaths_to_nodeids(params)

    async def history_read(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        _within(params.NodesToRead, limits.NODES_PER_HISTORY_READ)
        details, results = params.HistoryReadDetails, []
        most = limits.HISTORY_VALUES_PER_REPLY // len(params.NodesToRead)
        for asked in params.NodesToRead:
            line, name = split(asked.NodeId)
            is_raw = isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified
            if params.ReleaseContinuationPoints:
                results.append(ua.HistoryReadResult())
            elif is_raw and line in self._model.site.lines and name in _WITH_HISTORY:
                resume = asked.ContinuationPoint
                results.append(
                    await self._model.history.read(f"{line}.{name}", details, resume, most)
                )
            else:
                results.append(ua.HistoryReadResult(status(Codes.BadHistoryOperationUnsupported)))
        return results

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        _within(params.NodesToWrite, limits.NODES_PER_WRITE)
        who = await self._caller()
        # Command goes last, so that one request may carry it and its arguments in any order.
        writes = sorted(enumerate(params.NodesToWrite), key=_is_command)
        results = {place: await self._calls.write(who, written) for place, written in writes}
        return [results[place] for place in sorted(results)]

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        _within(params, limits.METHODS_PER_CALL)
        who = await self._caller()
        return [await self._calls.call(who, request) for request in params]

    async def _caller(self) -> Account:
        """The user with the rights of this instant, not those of the login."""
        await self._model.check_age()
        self._model.gate.reread()
        account = self.account and self._model.gate.still(self.account, self.certificate)
        if not account:
            raise ServiceError(Codes.BadUserAccessDenied)
        self.account = account
        return account

    def _own(self) -> dict[int, InternalSubscription]:
        everyones = self.subscription_service.subscriptions
        return {key: each for key, each in everyones.items() if each.session_id == self.session_id}

    def _own_items(self, subscription_id: int) -> Items | None:
        subscription = self.subscription_service.subscriptions.get(subscription_id)
        if subscription is None or subscription.session_id != self.session_id:
            return None
        items = subscription.monitored_item_srv
        return items if isinstance(items, Items) else None

    def _require_own(self, subscription_id: int) -> Items:
        items = self._own_items(subscription_id)
        if items is None:
            raise ServiceError(Codes.BadSubscriptionIdInvalid)
        return items

    def _own_or_none(self, ids: Iterable[int] | None) -> list[Any]:
        """Another session's subscription is answered as one that does not exist: no id is 0."""
        return [0 if self._own_items(each) is None else each for each in ids or ()]

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        if len(self._own()) >= limits.SUBSCRIPTIONS_PER_SESSION:
            raise ServiceError(Codes.BadTooManySubscriptions)
        revise(params)
        result = await super().create_subscription(params, callback, request_callback)
        subscription = self.subscription_service.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = Items(subscription)
        return result

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        items, asked = self._require_own(params.SubscriptionId), params.ItemsToCreate
        _within(asked, limits.ITEMS_PER_SESSION)
        await self._model.check_age()
        room = min(
            limits.ITEMS_PER_SESSION - _count_items(self._own().values()),
            limits.ITEMS - _count_items(self.subscription_service.subscriptions.values()),
        )
        params.ItemsToCreate = asked[:room]
        refused = ua.MonitoredItemCreateResult(status(Codes.BadTooManyMonitoredItems))
        return await items.create_monitored_items(params) + [refused] * len(asked[room:])

    async def modify_monitored_items(
        self, params: ua.ModifyMonitoredItemsParameters
    ) -> list[ua.MonitoredItemModifyResult]:
        _within(params.ItemsToModify, limits.ITEMS_PER_SESSION)
        return self._require_own(params.SubscriptionId).modify_monitored_items(params)

    async def delete_monitored_items(
        self, params: ua.DeleteMonitoredItemsParameters
    ) -> list[ua.StatusCode]:
        _within(params.MonitoredItemIds, limits.ITEMS_PER_SESSION)
        self._require_own(params.SubscriptionId)
        return await super().delete_monitored_items(params)

    async def set_monitoring_mode(
        self, params: ua.SetMonitoringModeParameters
    ) -> list[ua.StatusCode]:
        _within(params.MonitoredItemIds, limits.ITEMS_PER_SESSION)
        self._require_own(params.SubscriptionId)
        return await super().set_monitoring_mode(params)

    async def set_publishing_mode(
        self, params: ua.SetPublishingModeParameters
    ) -> list[ua.StatusCode]:
        params.SubscriptionIds = self._own_or_none(params.SubscriptionIds)
        return await super().set_publishing_mode(params)

    def modify_subscription(
        self, params: ua.ModifySubscriptionParameters
    ) -> ua.ModifySubscriptionResult:
        self._require_own(params.SubscriptionId)
        return super().modify_subscription(params)

    async def delete_subscriptions(self, ids: list[int]) -> list[ua.StatusCode]:
        return await super().delete_subscriptions(self._own_or_none(ids))

    async def transfer_subscriptions(  # type: ignore[override]
        self, params: ua.TransferSubscriptionsParameters, callback: Callable[..., Any]
    ) -> list[ua.TransferResult]:
        params.SubscriptionIds = self._own_or_none(params.SubscriptionIds)
        return await super().transfer_subscriptions(params, callback)

    def publish(
        self, acks: Iterable[ua.SubscriptionAcknowledgement] | None = None
    ) -> tuple[int, list[ua.StatusCode]]:
        own = self._own()
        if not own:
            raise ServiceError(Codes.BadNoSubscription)
        acks = list(acks or ())
        for ack in acks:
            if ack.SubscriptionId not in own:
                ack.SubscriptionId = ua.UInt32(0)
        return len(own), super().publish(acks)[1]

    def republish(self, params: ua.RepublishParameters) -> ua.NotificationMessage:
        self._require_own(params.SubscriptionId)
        message = super().republish(params)
        if not message.NotificationData:
            raise ServiceError(Codes.BadMessageNotAvailable)
        return message


def _length(value: ua.DataValue) -> int:
    content = value.Value.Value if value.Value else None
    return len(content) if isinstance(content, str | bytes) else 0


def _is_command(entry: tuple[int, ua.WriteValue]) -> bool:
    return split(entry[1].NodeId)[1] == "Command"


def _count_items(subscriptions: Iterable[InternalSubscription]) -> int:
    every = (subscription.monitored_item_srv for subscription in subscriptions)
    return sum(len(items) for items in every if isinstance(items, Items))
