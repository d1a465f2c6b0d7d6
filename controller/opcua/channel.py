"""One client's connection: the handshake, the secure channel, and its requests and replies."""

# mypy: allow-untyped-calls

import asyncio
import itertools
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from typing import Any, cast

import structlog
from asyncua import ua

from controller.opcua import limits
from controller.opcua.standard import Codes, ServiceError, status
from controller.opcua.time_slices import Turns
from controller.opcua.upstream import (
    Buffer,
    SecureConnection,
    TransportLimits,
    UaStatusCodeError,
    binary,
    policies,
)

_HEADER_BYTES = 8
_CHUNK_OVERHEAD_BYTES = 128  # headers, padding and signature
_MOST_CHUNKS = limits.MESSAGE_BYTES // limits.SMALLEST_CHUNK_BYTES + 4
_TOKEN_LIFETIME_MS = 3_600_000
_CHANNEL_IDS = itertools.count(1)

log = structlog.get_logger()


@dataclass(frozen=True)
class ServiceRequest:
    channel: "ClientChannel"
    number: int
    type_id: ua.NodeId
    header: ua.RequestHeader
    body: Buffer
    arrived_s: float

    def reply(self, response: Any) -> None:
        response.ResponseHeader.RequestHandle = self.header.RequestHandle
        self.channel.send(self.number, binary.struct_to_binary(response))

    def refuse(self, code: int) -> None:
        fault = ua.ServiceFault()
        fault.ResponseHeader.ServiceResult = status(code)
        self.reply(fault)


Serve = Callable[[ServiceRequest], Coroutine[Any, Any, None]]


class ClientChannel:
    def __init__(
        self, writer: asyncio.StreamWriter, offered: Sequence[object], turns: Turns
    ) -> None:
        self.host = str((writer.get_extra_info("peername") or ("",))[0])
        self.local_address = writer.get_extra_info("sockname")
        self.has_logged_in = False
        self.is_trusted = False
        self.reply_bytes = limits.MESSAGE_BYTES
        self.in_order = asyncio.Lock()
        self._transport = writer.transport
        self._turns = turns
        self._limits = TransportLimits(
            limits.CHUNK_BYTES, limits.CHUNK_BYTES, _MOST_CHUNKS, limits.MESSAGE_BYTES
        )
        self._secure = SecureConnection(policies.SecurityPolicyNone(), self._limits)
        self._secure.set_policy_factories(list(offered))
        self._greeted = False
        self._under_way: set[asyncio.Task[None]] = set()

    @property
    def connected(self) -> bool:
        return not self._transport.is_closing()

    @property
    def policy(self) -> Any:
        return self._secure.security_policy

    @property
    def certificate(self) -> bytes:
        """The one whose key the client has proved it holds; empty unless all is encrypted."""
        encrypted = self.policy.Mode is ua.MessageSecurityMode.SignAndEncrypt
        return encrypted * bytes(self.policy.peer_certificate or b"")

    async def pause(self) -> None:
        await self._turns.pause(self.certificate if self.is_trusted else self.host)

    async def run(self, reader: asyncio.StreamReader, serve: Serve) -> None:
        """Returns once the connection has gone and each request that came has been served."""
        timer = asyncio.create_task(self._require_login())
        try:
            while self.connected:
                if request := await self._next_request(reader):
                    task = asyncio.create_task(serve(request))
                    self._under_way.add(task)
                    task.add_done_callback(self._under_way.discard)
                if len(self._under_way) >= limits.REQUESTS_UNDER_WAY:
                    await asyncio.wait(self._under_way, return_when=asyncio.FIRST_COMPLETED)
        except (asyncio.IncompleteReadError, OSError):
            pass
        except (ServiceError, UaStatusCodeError) as error:
            self.hang_up(error.code)
        except Exception as error:
            log.info("closed a connection", peer=self.host, cause=type(error).__name__)
            self.hang_up(Codes.BadSecurityChecksFailed)
        finally:
            timer.cancel()
            self._close()
        # A Hold counts even if its sender has not stayed for the answer.
        await asyncio.gather(*self._under_way)

    def send(self, number: int, message: bytes, kind: Any = ua.MessageType.SecureMessage) -> None:
        if self.connected:
            self._transport.write(self._secure.message_to_binary(message, kind, number))
            if self._transport.get_write_buffer_size() > limits.UNREAD_BYTES:
                self._transport.abort()

    def hang_up(self, code: int) -> None:
        if self.connected:
            error = ua.ErrorMessage(status(code), ua.String(status(code).doc))
            self._transport.write(binary.uatcp_to_binary(cast(Any, ua.MessageType.Error), error))
            self._close()

    def get_new_channel_id(self) -> int:
        """Called by the secure connection."""
        return next(_CHANNEL_IDS)

    def _close(self) -> None:
        # A plain close would wait for ever for a client that has stopped reading.
        if self._transport.get_write_buffer_size():
            self._transport.abort()
        else:
            self._transport.close()

    async def _require_login(self) -> None:
        await asyncio.sleep(limits.LOGIN_S)
        # When all clients come back at once, the wait for a password's check is not their fault.
        if self.is_trusted and self._under_way:
            await asyncio.wait(self._under_way)
        if not self.has_logged_in:
            self.hang_up(Codes.BadTimeout)

    async def _next_request(self, reader: asyncio.StreamReader) -> ServiceRequest | None:
        header, message = await self._next_message(reader)
        if not self._greeted:
            self._greet(message)
        elif header.MessageType == ua.MessageType.SecureOpen:
            self._open(message)
        elif header.MessageType == ua.MessageType.SecureClose:
            self._close()
        elif isinstance(message, ua.Message) and self._secure.is_open():
            body, number = message.body(), message.SequenceHeader().RequestId
            type_id = binary.nodeid_from_binary(body)
            request_header = binary.struct_from_binary(ua.RequestHeader, body)
            return ServiceRequest(self, number, type_id, request_header, body, time.monotonic())
        elif message is not None:
            raise ServiceError(Codes.BadTcpMessageTypeInvalid)
        return None

    async def _next_message(self, reader: asyncio.StreamReader) -> tuple[Any, Any]:
        """The message is None if its sender gave it up."""
        received_bytes = 0
        while True:
            start = await reader.readexactly(_HEADER_BYTES)
            size_bytes = int.from_bytes(start[4:], "little")
            if not _HEADER_BYTES < size_bytes <= self._limits.max_recv_buffer:
                raise ServiceError(Codes.BadTcpMessageTooLarge)
            received_bytes += size_bytes
            if not self.has_logged_in and received_bytes > limits.MESSAGE_BYTES_BEFORE_LOGIN:
                raise ServiceError(Codes.BadRequestTooLarge)
            chunk = Buffer(start + await reader.readexactly(size_bytes - _HEADER_BYTES))
            header: Any = binary.header_from_binary(chunk)
            if self.has_logged_in and header.MessageType == ua.MessageType.SecureMessage:
                # What is buffered is read without yielding, and others must be heard too.
                await asyncio.sleep(0)
            else:
                await self.pause()
            message = self._secure.receive_from_header_and_body(header, chunk)
            if message is not None or header.ChunkType != ua.ChunkType.Intermediate:
                return header, message

    def _greet(self, hello: object) -> None:
        if not isinstance(hello, ua.Hello):
            raise ServiceError(Codes.BadTcpMessageTypeInvalid)
        if min(hello.ReceiveBufferSize, hello.SendBufferSize) < limits.SMALLEST_CHUNK_BYTES:
            raise ServiceError(Codes.BadConnectionRejected)
        own = self._limits
        own.max_recv_buffer = min(hello.SendBufferSize, limits.CHUNK_BYTES)
        own.max_send_buffer = min(hello.ReceiveBufferSize, limits.CHUNK_BYTES)
        in_chunks_bytes = hello.MaxChunkCount * (own.max_send_buffer - _CHUNK_OVERHEAD_BYTES)
        self.reply_bytes = min(
            filter(None, (self.reply_bytes, hello.MaxMessageSize, in_chunks_bytes))
        )
        answer = ua.Acknowledge(
            ReceiveBufferSize=ua.UInt32(own.max_recv_buffer),
            SendBufferSize=ua.UInt32(own.max_send_buffer),
            MaxMessageSize=ua.UInt32(own.max_message_size),
            MaxChunkCount=ua.UInt32(own.max_chunk_count),
        )
        self._transport.write(binary.uatcp_to_binary(cast(Any, ua.MessageType.Acknowledge), answer))
        self._greeted = True

    def _open(self, message: Any) -> None:
        request = binary.struct_from_binary(ua.OpenSecureChannelRequest, message.body())
        asked, security = request.Parameters, message.SecurityHeader()
        if self._secure.is_open() != (asked.RequestType is ua.SecurityTokenRequestType.Renew):
            raise ServiceError(Codes.BadRequestTypeInvalid)
        if not self._secure.is_open():
            self._secure.select_policy(
                security.SecurityPolicyURI, security.SenderCertificate, asked.SecurityMode
            )
        if len(asked.ClientNonce or b"") < self.policy.secure_channel_nonce_length:
            raise ServiceError(Codes.BadNonceInvalid)
        asked.RequestedLifetime = asked.RequestedLifetime or ua.UInt32(_TOKEN_LIFETIME_MS)
        response = ua.OpenSecureChannelResponse(Parameters=self._secure.open(asked, self))
        response.ResponseHeader.RequestHandle = request.RequestHeader.RequestHandle
        number = message.SequenceHeader().RequestId
        self.send(number, binary.struct_to_binary(response), ua.MessageType.SecureOpen)
