"""One client's secure channel: what it may send, and how it comes to have a session."""

# mypy: allow-untyped-calls

import asyncio
import time
from typing import Any, cast

import structlog
from asyncua import ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary, uatcp_to_binary
from cryptography.exceptions import InvalidSignature

from controller.access.roles import Role
from controller.opcua import limits
from controller.opcua.calls import CERTIFICATE
from controller.opcua.registry import Registry
from controller.opcua.session import Session
from controller.opcua.standard import Codes, Ids, standard, status

_CREATE = standard(Ids.CreateSessionRequest_Encoding_DefaultBinary)
_ACTIVATE = standard(Ids.ActivateSessionRequest_Encoding_DefaultBinary)
_CALL = standard(Ids.CallRequest_Encoding_DefaultBinary)
# All that an unsecured channel may ask: a client needs them to learn how to connect securely.
_DISCOVERY = {
    standard(Ids.GetEndpointsRequest_Encoding_DefaultBinary),
    standard(Ids.FindServersRequest_Encoding_DefaultBinary),
}

log = structlog.get_logger()


def hang_up(transport: asyncio.WriteTransport, code: int) -> None:
    error = ua.ErrorMessage(status(code), ua.String(status(code).doc))
    transport.write(uatcp_to_binary(cast(Any, ua.MessageType.Error), error))
    # A plain close would wait for ever for a client that has stopped reading.
    if transport.get_write_buffer_size():
        transport.abort()
    else:
        transport.close()


class Channel(UaProcessor):
    session: Session | None

    def __init__(
        self, registry: Registry, transport: asyncio.Transport, transport_limits: TransportLimits
    ) -> None:
        super().__init__(registry, transport, transport_limits)
        self._registry = registry
        self.opened_s = time.monotonic()
        self._slow_calls: set[asyncio.Task[None]] = set()

    @property
    def connected(self) -> bool:
        return not self._transport.is_closing()

    @property
    def logged_in(self) -> bool:
        return self.session is not None and self.session.is_activated()

    def hang_up(self, code: int) -> None:
        if self.connected:
            hang_up(self._transport, code)

    def send_response(self, *args: Any, **kwargs: Any) -> None:
        if self.connected:
            super().send_response(*args, **kwargs)
            if self._transport.get_write_buffer_size() > limits.UNREAD_BYTES:
                self._transport.abort()

    async def process(self, header: Any, body: Buffer) -> bool:
        # A client that sends without pause must leave turns for the others.
        await asyncio.sleep(0)
        if not self.logged_in and header.ChunkType == ua.ChunkType.Intermediate:
            waiting_bytes = self._connection._incoming_size + header.body_size
            if waiting_bytes > limits.MESSAGE_BYTES_BEFORE_LOGIN:
                self.hang_up(Codes.BadRequestTooLarge)
                return False
        try:
            return bool(await super().process(header, body))
        except Exception as error:
            log.info("closed a connection", peer=str(self.name), cause=type(error).__name__)
            self.hang_up(Codes.BadSecurityChecksFailed)
            return False

    async def close(self) -> None:
        for task in self._slow_calls:
            task.cancel()
        await super().close()

    async def _process_message(
        self, typeid: ua.NodeId, requesthdr: ua.RequestHeader, seqhdr: Any, body: Buffer
    ) -> bool:
        if typeid == _CREATE:
            await self._before_create()
        elif typeid == _ACTIVATE:
            await self._before_activate(requesthdr, body.copy())
        elif typeid not in _DISCOVERY:
            self._require_session(typeid, requesthdr)
            if typeid == _CALL and self._call_aside(requesthdr, seqhdr, body.copy()):
                return True
        try:
            return bool(await super()._process_message(typeid, requesthdr, seqhdr, body))
        finally:
            if typeid == _CREATE and self.session:
                self.session.certificate = self._connection.security_policy.peer_certificate or b""
                self.session.channel = self

    def _require_session(self, typeid: ua.NodeId, header: ua.RequestHeader) -> None:
        if typeid.Identifier in (
            Ids.RegisterServerRequest_Encoding_DefaultBinary,
            Ids.RegisterServer2Request_Encoding_DefaultBinary,
        ):
            raise ServiceError(Codes.BadServiceUnsupported)
        if self.session is None or header.AuthenticationToken != self.session.auth_token:
            raise ServiceError(Codes.BadSessionIdInvalid)

    def _trusted_certificate(self) -> bytes:
        """The channel's own, whose key the client has proved it holds; not one that it names."""
        policy = self._connection.security_policy
        encrypted = policy.Mode is ua.MessageSecurityMode.SignAndEncrypt
        if not (self._connection.is_open() and encrypted and policy.peer_certificate):
            raise ServiceError(Codes.BadSecurityPolicyRejected)
        self._registry.model.gate.admit_certificate(policy.peer_certificate)
        return policy.peer_certificate

    async def _before_create(self) -> None:
        self._trusted_certificate()
        if self.session:
            if self.session.is_activated():
                raise ServiceError(Codes.BadTooManySessions)
            await self.close()
            self.session = None
        await self._registry.make_room()

    async def _before_activate(self, header: ua.RequestHeader, body: Buffer) -> None:
        """Check everything before a session is attached to this channel or given a user."""
        certificate, policy = self._trusted_certificate(), self._connection.security_policy
        params = struct_from_binary(ua.ActivateSessionParameters, body)
        session = self._registry.lookup_external_session(header.AuthenticationToken)
        if not isinstance(session, Session) or session.certificate != certificate:
            raise ServiceError(Codes.BadSessionIdInvalid)
        if self.session not in (None, session):
            raise ServiceError(Codes.BadSessionIdInvalid)
        try:
            signed = (policy.host_certificate or b"") + (session.nonce or b"")
            policy.asymmetric_cryptography.verify(signed, params.ClientSignature.Signature or b"")
        except InvalidSignature:
            raise ServiceError(Codes.BadApplicationSignatureInvalid) from None
        name, password = self._credentials(session, params.UserIdentityToken)
        moving = session.channel is not self
        if moving and not (session.account and session.account.name == name):
            raise ServiceError(Codes.BadIdentityChangeNotSupported)
        account = await self._registry.model.gate.admit_user(name, password, certificate)
        viewers = self._registry.viewers(besides=session)
        if account.role is Role.VIEWER and viewers >= limits.VIEWER_SESSIONS:
            raise ServiceError(Codes.BadTooManySessions)
        if moving:
            session.channel.give_up_session()
        session.channel = self
        session.log_in(account)

    def give_up_session(self) -> None:
        self.session, self._closing = None, True
        self.hang_up(Codes.BadSecureChannelClosed)

    def _credentials(self, session: Session, token: Any) -> tuple[str, str]:
        if not isinstance(token, ua.UserNameIdentityToken):
            raise ServiceError(Codes.BadIdentityTokenRejected)
        try:
            name, password = self._registry.decrypt_user_token(session, token)
        except Exception:
            raise ServiceError(Codes.BadIdentityTokenInvalid) from None
        return name or "", password or ""

    def _call_aside(self, header: ua.RequestHeader, seqhdr: Any, body: Buffer) -> bool:
        """Requests are served in turn, but a Hold must not wait behind a certificate."""
        requests = struct_from_binary(ua.CallParameters, body).MethodsToCall or []
        session = self.session
        if not (session and session.is_activated()):
            return False
        if not any(request.MethodId == CERTIFICATE for request in requests):
            return False

        async def call() -> None:
            response: Any = ua.CallResponse()
            try:
                response.Results = await session.call(requests)
            except ServiceError as error:
                response = ua.ServiceFault()
                response.ResponseHeader.ServiceResult = status(error.code)
            self.send_response(header.RequestHandle, seqhdr, response)

        task = asyncio.create_task(call())
        self._slow_calls.add(task)
        task.add_done_callback(self._slow_calls.discard)
        return True
