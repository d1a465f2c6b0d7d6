"""The listening socket, and the limits on connections and on what they may queue."""

# mypy: allow-untyped-calls

import asyncio
import time
from typing import Any

from asyncua.common.utils import Buffer
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol

from controller.opcua import limits
from controller.opcua.channel import Channel, hang_up
from controller.opcua.registry import Registry
from controller.opcua.standard import Codes

_QUEUED_BEFORE_PAUSE = 20
_HELLO_S = 1.0


class _TooBusy(asyncio.Protocol):
    """Refuses in answer to Hello: a client that is refused sooner may wait out its time-out."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._timer = asyncio.get_running_loop().call_later(_HELLO_S, self.data_received, b"")

    def data_received(self, data: bytes) -> None:
        self._timer.cancel()
        hang_up(self._transport, Codes.BadTcpServerTooBusy)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()


class _Connection(OPCUAProtocol):
    iserver: Registry

    def connection_made(self, transport: Any) -> None:
        if not self._make_room():
            transport.set_protocol(_TooBusy(transport))
            return
        super().connection_made(transport)
        self.processor = Channel(self.iserver, transport, self.limits)
        self.processor.set_policies(self.policies)

    def _make_room(self) -> bool:
        """Connections that never log in must not shut the operators out."""
        processors = (client.processor for client in self.clients)
        channels = [each for each in processors if isinstance(each, Channel) and each.connected]
        if len(channels) < limits.CONNECTIONS:
            return True
        oldest = next((channel for channel in channels if not channel.logged_in), None)
        if oldest is None or time.monotonic() - oldest.opened_s < limits.LOGIN_WHEN_FULL_S:
            return False
        oldest.hang_up(Codes.BadTcpServerTooBusy)
        return True

    def data_received(self, data: bytes) -> None:
        if self.transport is None:
            return
        super().data_received(data)
        # What is left is the start of a chunk, whose header says how long it will be.
        announced_bytes = int.from_bytes(self._buffer[4:8], "little")
        if max(announced_bytes, len(self._buffer)) > limits.CHUNK_BYTES:
            hang_up(self.transport, Codes.BadTcpMessageTooLarge)
        elif self.messages.qsize() > _QUEUED_BEFORE_PAUSE:
            self.transport.pause_reading()

    async def _process_one_msg(self, header: Any, buf: Buffer) -> bool:
        if self.transport and self.messages.empty():
            self.transport.resume_reading()
        return await super()._process_one_msg(header, buf)


class Listener(BinaryServer):
    def stop_listening(self) -> None:
        if self._server:
            self._server.close()

    def _make_protocol(self) -> OPCUAProtocol:
        return _Connection(
            self.iserver, self._policies, self.clients, self.closing_tasks, self.limits
        )
