"""The control channel: read the truth of a running stand, and inject or clear its faults.

One line of JSON each way, on the loopback address. The port and a secret stand in a file that only
the stand's owner can read. A guest (see `Host`) stays connected, and is sent a line for each fault.
"""

import asyncio
import contextlib
import json
import secrets
import socket
from collections.abc import Callable, Generator, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from controller.errors import InputError
from simulators.devices.endpoints import LOOPBACK
from simulators.devices.realtime import OutputChange
from simulators.live.host import Host
from simulators.live.line import LiveLine
from simulators.plant.faults import Fault, FaultKind
from simulators.scenario import parse_fault

CONTROL_FILE = "stand.json"
_FORMAT = 1
_TIMEOUT_S = 5.0
_CHANGES_TOLD = 200
_WELCOME = {"guest": True}
_HUNG_UP = (OSError, ValueError, asyncio.CancelledError)  # the last: the stand is stopping

_Replies = Generator[dict[str, Any], None, None]


class ControlServer:
    def __init__(
        self, folder: Path, find_line: Callable[[str | None], LiveLine], host: Host
    ) -> None:
        self._host = host
        self._path = folder / CONTROL_FILE
        self._find_line = find_line
        self._token = secrets.token_hex(16)
        self._server: asyncio.Server | None = None

    async def open(self) -> None:
        self._server = await asyncio.start_server(self._converse, LOOPBACK, 0)
        port = self._server.sockets[0].getsockname()[1]
        self._path.unlink(missing_ok=True)
        self._path.touch(mode=0o600)
        self._path.write_text(json.dumps({"format": _FORMAT, "port": port, "token": self._token}))

    def close(self) -> None:
        if self._server:
            self._server.close()
            self._path.unlink(missing_ok=True)

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(*_HUNG_UP):
            request = await asyncio.wait_for(reader.readline(), _TIMEOUT_S)
            try:
                reply = self._obey(json.loads(request))
            except InputError as error:
                reply = {"problems": error.problems}
            except (ValueError, TypeError, KeyError, AttributeError):
                reply = {"problems": ["the stand did not understand the request"]}
            writer.write(json.dumps(reply).encode() + b"\n")
            if reply == _WELCOME:
                await self._entertain(reader, writer)
            await writer.drain()

    async def _entertain(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._host.guest = writer
        try:
            await reader.read(1)  # it says nothing more, so this ends with its process
        finally:
            self._host.guest = None

    def _obey(self, request: dict[str, Any]) -> dict[str, Any]:
        if not secrets.compare_digest(request["token"], self._token):
            raise InputError(f"{CONTROL_FILE} belongs to another stand")
        line = self._find_line(request["line"])
        match request["do"]:
            case "inject":
                return {"began_s": line.inject(parse_fault(request["fault"]))}
            case "clear":
                line.clear(request["kind"] and FaultKind(request["kind"]))
            case "refill":
                line.refill()
            case "host":
                if self._host.guest:
                    raise InputError("`fuelsim run` has a controller on this stand already")
                return _WELCOME
            case "outputs":
                return {"log": [(t, sorted(on)) for t, on in line.output_log[-_CHANGES_TOLD:]]}
            case "ports":
                return {role: line.site_table[role]["port"] for role in line.truth()["simulated"]}
        return line.truth()


class RemoteLine:
    """A line of a stand that runs in another process."""

    def __init__(self, folder: Path, line: str | None = None) -> None:
        self._folder = folder
        self._line = line

    def truth(self) -> dict[str, Any]:
        return self._ask("truth")

    def simulated_ports(self) -> dict[str, str]:
        return self._ask("ports")

    def output_log(self) -> list[OutputChange]:
        return [OutputChange(time_s, frozenset(on)) for time_s, on in self._ask("outputs")["log"]]

    def inject(self, fault: Fault) -> float:
        return float(self._ask("inject", fault=asdict(fault))["began_s"])

    def clear(self, kind: FaultKind | None = None) -> None:
        self._ask("clear", kind=kind)

    def refill(self) -> None:
        self._ask("refill")

    def host_orders(self) -> Iterator[dict[str, Any]]:
        """Become the stand's guest. The orders end when the stand stops."""
        return self._converse("host", {})[1]

    def _ask(self, do: str, **more: object) -> dict[str, Any]:
        reply, rest = self._converse(do, more)
        rest.close()
        return reply

    def _converse(self, do: str, more: dict[str, object]) -> tuple[dict[str, Any], _Replies]:
        try:
            address = json.loads((self._folder / CONTROL_FILE).read_text())
            if address["format"] != _FORMAT:
                raise InputError(f"{self._folder}: a newer fuelsim runs this stand; use that one")
            request = {"token": address["token"], "line": self._line, "do": do, **more}
            replies = _replies(address["port"], request)
            reply = next(replies)
        except (OSError, ValueError, TypeError, KeyError, OverflowError) as error:
            raise InputError(
                f"no simulated stand is running in {self._folder}; start one with `fuelsim serve`, "
                "or give its folder with --dir"
            ) from error
        if "problems" in reply:
            replies.close()
            raise InputError(*reply["problems"])
        return reply, replies


def _replies(port: int, request: dict[str, object]) -> _Replies:
    with (
        socket.create_connection((LOOPBACK, port), _TIMEOUT_S) as connection,
        connection.makefile("rb") as stream,
    ):
        connection.sendall(json.dumps(request).encode() + b"\n")
        yield json.loads(stream.readline())
        connection.settimeout(None)
        with contextlib.suppress(OSError):
            yield from map(json.loads, stream)
