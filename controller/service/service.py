"""`fuelctl serve`: every line of a site, with the OPC UA server in a process of its own."""

import asyncio
import contextlib
import socket
import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from controller.config.opcua_settings import unusable_endpoint
from controller.config.recipe import load_recipes
from controller.config.site import Site
from controller.core.messages import Event
from controller.core.states import State
from controller.errors import InputError
from controller.records.entry import Kind
from controller.runtime.missing_devices import Needs
from controller.runtime.process import stop_on_signals
from controller.runtime.runtime import Runtime
from controller.service.dispatch import Dispatcher
from controller.service.ipc import (
    Audit,
    CommandRequest,
    Downward,
    Greeting,
    Presence,
    Ready,
    Reply,
    ScanStatus,
    Upward,
)
from controller.service.server_process import ServerProcess
from controller.service.systemd import Notifier

_PUBLISH_S = 0.095  # every tenth scan
_SUMMARY_S = 1.0


class Service:
    def __init__(self, site: Site, recipes: Path, data: Path, announce: Callable[[], None]) -> None:
        self._announce: Callable[[], None] | None = announce
        self._notifier = Notifier()
        faults = _faults_of_recipes(recipes, site) + _faults_of_endpoint(site.opcua.endpoint)
        self._runtime = Runtime(
            site, data, after_scan=self._after_scan, known_faults=faults, needs=Needs.ANY_LINE
        )
        self._runtime.subscribe(self._on_event)
        self._dispatcher = Dispatcher(self._runtime, site, recipes)
        greeting = Greeting(site, recipes.absolute(), data.absolute())
        self._server = ServerProcess(greeting, self._receive, self._server_lost)
        self._requests: set[asyncio.Task[None]] = set()
        self._scanned_s = self._publish_at_s = self._summarise_at_s = 0.0
        self._heartbeat = 0
        self._summary = self._runtime.statistics.summary()

    async def run(self) -> None:
        """Serve until a signal stops it. Raises InputError, with nothing moved, if it cannot."""
        serving: asyncio.Task[None] | None = None
        try:
            with stop_on_signals(self._runtime.stop):
                async with self._runtime:
                    for warning in self._runtime.warnings:
                        self._runtime.annotate(Kind.NOTE, {"text": warning})
                    serving = asyncio.create_task(self._server.run())
                    serving.add_done_callback(lambda _: self._runtime.stop())
                    await self._runtime.stopping.wait()
                    self._notifier.tell("STOPPING=1")
        finally:
            self._notifier.close()
            # Clients are served to the end, so that they see the fill held and weighed.
            if serving:
                serving.cancel()
                with contextlib.suppress(asyncio.CancelledError):
                    await serving

    def _after_scan(self, time_s: float) -> None:
        self._scanned_s = time_s
        if time_s >= self._publish_at_s:
            self._publish_at_s = time_s + _PUBLISH_S
            self._heartbeat = (self._heartbeat + 1) % 2**32
            self._notifier.feed_watchdog(time_s)
            self._dispatcher.review(time_s)
            # After the tasks that this scan woke, the write to the valves among them.
            asyncio.get_running_loop().call_soon(self._publish)

    def _on_event(self, line: str, event: Event) -> None:
        self._publish_at_s = 0.0

    def _publish(self) -> None:
        if self._scanned_s >= self._summarise_at_s:
            self._summarise_at_s = self._scanned_s + _SUMMARY_S
            self._summary = self._runtime.statistics.summary()
        lines = {line: self._dispatcher.status(line) for line in self._runtime.lines}
        if any(self._runtime.view(line).snapshot.state is not State.IDLE for line in lines):
            self._server.renewal.note_use(time.monotonic())
        operators = self._dispatcher.roster.connected
        status = ScanStatus(self._scanned_s, self._heartbeat, self._summary, lines, operators)
        self._server.send(status)

    def _receive(self, message: Upward, answer: Callable[[Downward], None]) -> None:
        match message:
            case Presence():
                self._dispatcher.roster.set_connected(message.heard_s)
            case CommandRequest():
                self._server.renewal.note_use(time.monotonic())
                task = asyncio.create_task(self._serve(message, answer))
                self._requests.add(task)
                task.add_done_callback(self._requests.discard)
            case Audit():
                self._runtime.annotate("access", {"text": message.text}, user=message.user)
            case Ready():
                self._on_ready()

    def _on_ready(self) -> None:
        self._publish()
        if self._announce:
            self._runtime.statistics.reset()
            self._notifier.tell("READY=1")
            self._announce()
            self._announce = None

    async def _serve(self, request: CommandRequest, answer: Callable[[Downward], None]) -> None:
        refusal = await self._dispatcher.serve(request)
        # The status goes first: when a call returns, the variables already show its effect.
        self._publish()
        answer(Reply(request.ticket, refusal))

    def _server_lost(self) -> None:
        self._dispatcher.roster.set_connected({})
        self._dispatcher.review(time.monotonic())


def _faults_of_recipes(recipes: Path, site: Site) -> list[str]:
    try:
        load_recipes(recipes, site)
    except InputError as error:
        return list(error.problems)
    return []


def _faults_of_endpoint(endpoint: str) -> list[str]:
    parts = urlsplit(endpoint)
    try:
        family, *_, address = socket.getaddrinfo(parts.hostname, parts.port)[0]
        # It does not listen: whoever waits for the port would take that for readiness.
        with socket.socket(family) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(address)
    except (OSError, UnicodeError) as error:
        return [unusable_endpoint(endpoint, error)]
    return []
