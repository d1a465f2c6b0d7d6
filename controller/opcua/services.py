"""Every service that is answered, and the way of a request to it."""

import contextlib
import time
from collections.abc import Awaitable, Callable
from typing import Any

import structlog
from asyncua import ua

from controller.opcua import codec
from controller.opcua.browsing import Browsing
from controller.opcua.calls import Calls
from controller.opcua.channel import ServiceRequest
from controller.opcua.discovery import Discovery
from controller.opcua.logins import Logins
from controller.opcua.model import Model
from controller.opcua.monitoring import Monitoring
from controller.opcua.reading import ReadServices
from controller.opcua.session import Session
from controller.opcua.session_registry import Registry
from controller.opcua.standard import Codes, ServiceError
from controller.opcua.time_slices import Pause

Handler = Callable[[Any, Any], Awaitable[Any]]

_COMMANDS = (ua.CallRequest, ua.WriteRequest)
_NODE_MANAGEMENT = (
    ua.AddNodesRequest,
    ua.AddReferencesRequest,
    ua.DeleteNodesRequest,
    ua.DeleteReferencesRequest,
)
_PROMPT_BYTES = 16_384  # an operator's command up to this size waits for no turn

log = structlog.get_logger()


async def _no_pause() -> None:
    pass


class Services:
    def __init__(self, model: Model, registry: Registry, discovery: Discovery) -> None:
        self._registry = registry
        logins, calls = Logins(registry, model.admission, discovery), Calls(model, registry)
        reading, browsing = ReadServices(model), Browsing(model.space)
        monitoring = Monitoring(model, registry, reading)
        # These are given the request, and those that follow the session.
        self._open: dict[type, Handler] = {
            ua.FindServersRequest: lambda r, asked: discovery.find_servers(r.channel, asked),
            ua.GetEndpointsRequest: lambda r, asked: discovery.get_endpoints(r.channel, asked),
            ua.CreateSessionRequest: logins.create,
            ua.ActivateSessionRequest: logins.activate,
        }
        self._in_session: dict[type, Handler] = {
            ua.CloseSessionRequest: logins.close,
            ua.CancelRequest: monitoring.cancel,
            ua.ReadRequest: reading.read,
            ua.HistoryReadRequest: reading.read_history,
            ua.WriteRequest: calls.write,
            ua.CallRequest: calls.call,
            ua.BrowseRequest: browsing.browse,
            ua.BrowseNextRequest: browsing.browse_next,
            ua.TranslateBrowsePathsToNodeIdsRequest: browsing.translate,
            ua.RegisterNodesRequest: browsing.register,
            ua.UnregisterNodesRequest: browsing.unregister,
            ua.CreateSubscriptionRequest: monitoring.create_subscription,
            ua.ModifySubscriptionRequest: monitoring.modify_subscription,
            ua.SetPublishingModeRequest: monitoring.set_publishing_mode,
            ua.TransferSubscriptionsRequest: monitoring.transfer_subscriptions,
            ua.DeleteSubscriptionsRequest: monitoring.delete_subscriptions,
            ua.RepublishRequest: monitoring.republish,
            ua.CreateMonitoredItemsRequest: monitoring.create_items,
            ua.ModifyMonitoredItemsRequest: monitoring.modify_items,
            ua.SetMonitoringModeRequest: monitoring.set_monitoring_mode,
            ua.SetTriggeringRequest: monitoring.set_triggering,
            ua.DeleteMonitoredItemsRequest: monitoring.delete_items,
        }
        kinds = (*self._open, *self._in_session, ua.PublishRequest, *_NODE_MANAGEMENT)
        self._kinds: dict[ua.NodeId, type] = {kind().TypeId: kind for kind in kinds}

    async def serve(self, request: ServiceRequest) -> None:
        kind = self._kinds.get(request.type_id)
        try:
            if kind is None:
                raise ServiceError(Codes.BadServiceUnsupported)
            if kind in _COMMANDS:
                await self._serve_command(request, kind)
            else:
                async with request.channel.in_order:
                    if request.channel.connected:
                        await self._serve_in_turn(request, kind)
        except ServiceError as error:
            request.refuse(error.code)
        except Exception:
            log.exception("a request failed", service=kind and kind.__name__)
            with contextlib.suppress(Exception):
                request.refuse(Codes.BadInternalError)

    async def _serve_command(self, request: ServiceRequest, kind: type) -> None:
        """It does not wait behind what else its own client has asked for, either."""
        session = self._session(request, kind)
        prompt = session.can_command and len(request.body) <= _PROMPT_BYTES
        await self._answer(request, kind, session, _no_pause if prompt else session.pause)

    async def _serve_in_turn(self, request: ServiceRequest, kind: type) -> None:
        if kind in self._open:
            await self._answer(request, kind, None, request.channel.pause)
            return
        session = self._session(request, kind)
        if kind in _NODE_MANAGEMENT:
            raise ServiceError(Codes.BadUserAccessDenied)
        await self._answer(request, kind, session, session.pause)

    async def _answer(
        self, request: ServiceRequest, kind: type, session: Session | None, pause: Pause
    ) -> None:
        await pause()
        asked = await codec.decode_parameters(kind, request.body, pause)
        most_bytes = request.channel.reply_bytes
        if session is None:
            response = await self._open[kind](request, asked)
        elif session.closed:
            raise ServiceError(Codes.BadSessionIdInvalid)
        else:
            most_bytes = min(most_bytes, session.reply_bytes)
            if kind is ua.PublishRequest:
                session.publisher.publish(request, asked.SubscriptionAcknowledgements, most_bytes)
                return
            response = await self._in_session[kind](session, asked)
        response.ResponseHeader.RequestHandle = request.header.RequestHandle
        request.channel.send(request.number, await codec.encode(response, most_bytes, pause))

    def _session(self, request: ServiceRequest, kind: type) -> Session:
        session = self._registry.find(request.header.AuthenticationToken)
        # On this status a client makes a new session and repeats its request, a Hold included.
        if session is None or session.channel is not request.channel:
            raise ServiceError(Codes.BadSessionIdInvalid)
        if session.account is None and kind is not ua.CloseSessionRequest:
            raise ServiceError(Codes.BadSessionNotActivated)
        session.heard_s = time.monotonic()
        return session
