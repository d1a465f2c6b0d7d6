"""The listening socket. No connection is turned away: one that has no login gives way."""

import asyncio
from collections import Counter
from collections.abc import Sequence

from controller.opcua import limits
from controller.opcua.channel import ClientChannel, Serve
from controller.opcua.session_registry import Registry
from controller.opcua.standard import Codes


class Acceptor:
    def __init__(self, registry: Registry, offered: Sequence[object], serve: Serve) -> None:
        self._registry, self._offered, self._serve = registry, offered, serve
        self._channels: list[ClientChannel] = []

    async def start(self, host: str, port: int) -> None:
        self._server = await asyncio.start_server(self._attend, host, port)

    def stop_listening(self) -> None:
        self._server.close()

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._make_room()
        channel = ClientChannel(writer, self._offered, self._registry.turns)
        self._channels.append(channel)
        try:
            await channel.run(reader, self._serve)
        except asyncio.CancelledError:
            pass  # the process is ending, and asyncio would log this as a fault
        finally:
            self._channels.remove(channel)
            self._registry.channel_lost(channel)

    def _make_room(self) -> None:
        """Strangers go first, and of those the oldest from the host that has most."""
        in_use = {session.channel for session in self._registry.logged_in()}
        spare = [each for each in self._channels if each.connected and each not in in_use]
        from_host = Counter(channel.host for channel in spare)
        spare.sort(key=lambda each: (each.is_trusted, -from_host[each.host]))
        for channel in spare[: max(0, len(spare) + 1 - limits.CONNECTIONS)]:
            channel.hang_up(Codes.BadTcpServerTooBusy)
