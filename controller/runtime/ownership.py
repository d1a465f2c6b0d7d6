"""One controller to an I/O block, whatever site files and data folders there are.

A second writer would feed the watchdog, and so keep the valves open after the first has died.
"""

import asyncio
import errno
import hashlib
import socket
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager

from controller.errors import InputError
from drivers.remote_io.rivals import is_fed_by_another
from drivers.settings.io_block import IoSettings

_ONE_SERVICE = "Lines that share a block belong in one site file, run by one controller."


class BlockHeldError(InputError):
    pass


@contextmanager
def claim_blocks(blocks: Mapping[str, IoSettings]) -> Iterator[None]:
    """Keep other processes of this PC off these lines' blocks. A serial port has its own lock."""
    claims: dict[str, str] = {}
    for line, io in blocks.items():
        for address in _addresses(io):
            other = claims.setdefault(address, line)
            if blocks[other].port != io.port:
                raise InputError(
                    f"lines.{other}.io and lines.{line}.io are one block under two names. Give"
                    " both the same `port`."
                )
    with ExitStack() as held:
        for address, line in claims.items():
            # An abstract socket needs no folder that all users share, and dies with its process.
            lock = held.enter_context(socket.socket(socket.AF_UNIX))
            try:
                lock.bind(f"\0fuelctl-io-{hashlib.sha256(address.encode()).hexdigest()}")
            except OSError as error:
                if error.errno == errno.EADDRINUSE:
                    raise BlockHeldError(
                        f"lines.{line}.io: another controller on this PC is working"
                        f" {blocks[line].port}. Stop that one first. {_ONE_SERVICE}"
                    ) from None
        yield


def _addresses(io: IoSettings) -> set[str]:
    endpoint = io.endpoint
    if endpoint.kind == "serial" or sys.platform != "linux":
        return set()
    try:
        hosts = {found[4][0] for found in socket.getaddrinfo(endpoint.host, endpoint.number)}
    except OSError:
        hosts = {endpoint.host}
    return {f"{host} {endpoint.number} {io.modbus_id}" for host in hosts}


class RivalCheck:
    """Finds a writer on another PC, before a block is first armed."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn = warn
        self._ours: set[tuple[str, int]] = set()
        self._turn = asyncio.Lock()

    async def require_free(self, line: str, io: IoSettings, *, left_running: bool = False) -> None:
        """`left_running`: our own last run may have left valves open, which must then be shut."""
        async with self._turn:
            block = io.port, io.modbus_id
            if block not in self._ours and await is_fed_by_another(io, unless_open=left_running):
                found = f"lines.{line}.io: the watchdog of {io.port} does not run out"
                if io.watchdog is None:
                    raise BlockHeldError(
                        f"{found}, so another controller is working the block. Stop that one"
                        f" first. {_ONE_SERVICE} If there is none, the watchdog is faulty: switch"
                        " the block off and on, and run `fuelsim hil --only watchdog`."
                    )
                self._warn(
                    f"{found}. Unless its `state` never shows a trip, another controller is"
                    " working the block, and valves may stay open after a crash."
                )
            self._ours.add(block)
