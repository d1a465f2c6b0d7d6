"""Runs the real `fuelctl serve` on a simulated two-line stand, loads it and measures it."""

import asyncio
import contextlib
import multiprocessing
import secrets
import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from multiprocessing.pool import AsyncResult, Pool
from pathlib import Path
from typing import Any

from asyncua.client.client import Client

from controller.access.identity import ensure_identity, server_certificate_path
from controller.access.roles import Role
from controller.access.trust import TrustList
from controller.access.users import Users
from controller.core.states import State
from controller.errors import InputError
from controller.opcua.declaration import SITE, node_id
from controller.runtime.process import shorten_pauses
from controller.runtime.statistics import Histogram
from controller.service.memory import resident_mb
from controller.service.scheduling import go_ahead
from simulators.bench import bare, clients, crew, usage
from simulators.bench.figures import Figures, Memory, by_minute
from simulators.bench.hogs import busy_cores
from simulators.live.setup import LineSetup
from simulators.live.stand import LiveStand

_LINES = (
    LineSetup("oxidizer", seed=1, target_kg=8.0, recipe={"vent": True}),
    LineSetup("fuel", seed=2, scale="laumas-modbus", gas_meter="bronkhorst-modbus"),
)
_SCAN_NODES = {
    "scans": "Scans",
    "missed_scans": "MissedScans",
    "lateness_p99_ms": "LatenessP99Ms",
    "lateness_max_ms": "LatenessMaxMs",
    "work_p99_ms": "WorkP99Ms",
    "reading_to_write_p99_ms": "ReadingToWriteP99Ms",
}
_WIND_UP_S = 60.0


def run_bench(
    folder: Path, seconds: float, tell: Callable[[float], None], *, soak: bool, busy: bool
) -> Figures:
    """`tell` hears the seconds that have passed."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"opc.tcp://127.0.0.1:{probe.getsockname()[1]}"
    data, log = folder / "data", folder / "serve.log"
    operator = _enrol(folder, data, endpoint)
    with contextlib.ExitStack() as stack:
        # The workers start first, so that their imports are no part of the load.
        bare_loop, load = stack.enter_context(_workers(1)), stack.enter_context(_workers(2))
        bare_loop.apply(bare.prepare)
        site = {"opcua": {"endpoint": endpoint}}
        stand = stack.enter_context(LiveStand(folder / "stand", _LINES, site=site))
        pid = stack.enter_context(_service(stand, data, log))
        if busy:
            stack.enter_context(busy_cores())
        # Real instruments have processors of their own, as has the operator's HMI.
        shorten_pauses()
        go_ahead()
        stand.line().call(lambda _: go_ahead())

        until_s, viewer = time.monotonic() + seconds, replace(operator, user=Role.VIEWER.value)
        pending: list[AsyncResult[Any]] = [
            bare_loop.apply_async(bare.keep_beat, (until_s,)),
            load.apply_async(clients.subscribe, (viewer, list(stand.lines), until_s, soak)),
            load.apply_async(clients.browse, (viewer, until_s, soak)),
        ]
        try:
            measured = asyncio.run(_Watch(stand, operator, pid, tell).run(until_s))
        except clients.LINK_ERRORS:
            what = "the service stopped answering; if other work starves it, end that and try again"
            raise _failure(what, log) from None
        beat, subscribed, browsed = (result.get(_WIND_UP_S) for result in pending)
    return Figures(
        seconds=seconds,
        soak=soak,
        busy=busy,
        bare_loop_p99_ms=beat.p99_ms,
        bare_loop_max_ms=beat.max_ms,
        bare_loop_missed=beat.missed,
        logins=subscribed.logins + browsed.logins,
        failed_sessions=subscribed.failures + browsed.failures,
        values_notified=subscribed.items,
        nodes_browsed=browsed.items,
        **measured,
    )


def _workers(count: int) -> Pool:
    return multiprocessing.get_context("spawn").Pool(count, clients.start_worker)


def _enrol(folder: Path, data: Path, endpoint: str) -> clients.Credentials:
    identity, password = ensure_identity(folder, "bench"), secrets.token_urlsafe()
    TrustList(data).add(identity.certificate.read_bytes())
    for role in (Role.VIEWER, Role.OPERATOR):
        Users(data).add(role.value, role, password)
    pinned = server_certificate_path(data)
    return clients.Credentials(endpoint, identity, pinned, Role.OPERATOR.value, password)


@contextlib.contextmanager
def _service(stand: LiveStand, data: Path, log: Path) -> Iterator[int]:
    command: list[str | Path] = [sys.executable, "-P", "-m", "controller", "serve"]
    command += ["--site", stand.site_path, "--recipes", stand.recipes_dir, "--data", data]
    with (
        log.open("w") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as service,
    ):
        try:
            if not (service.stdout and service.stdout.readline()):
                raise _failure("the service did not start", log)
            yield service.pid
        finally:
            # The second signal gives up the last weighing, which nobody needs here.
            for patience_s in (1, 10):
                service.terminate()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    service.wait(patience_s)
            service.kill()


def _failure(what: str, log: Path) -> InputError:
    return InputError(f"{what}. Its log ends:", *log.read_text().splitlines()[-5:])


async def _scan_figures(client: Client) -> dict[str, Any]:
    """A server that has fallen behind shows no values until it has caught up."""
    nodes = [client.get_node(node_id(SITE, name)) for name in _SCAN_NODES.values()]
    async with asyncio.timeout(_WIND_UP_S):
        while True:
            figures = dict(zip(_SCAN_NODES, await client.read_values(nodes), strict=True))
            if figures["scans"] is not None:
                return figures
            await asyncio.sleep(0.1)


@dataclass(frozen=True)
class _Watch:
    stand: LiveStand
    operator: clients.Credentials
    pid: int
    tell: Callable[[float], None]

    async def run(self, until_s: float) -> dict[str, Any]:
        pids, began_s = (self.pid, *usage.children(self.pid)), time.monotonic()
        cpu_before_s = list(map(usage.cpu_s, pids))
        (filled, vented), memory = self.stand.lines.values(), []
        states: Counter[str] = Counter()
        hold_to_write = Histogram()
        async with await self.operator.client() as client:
            filling = asyncio.gather(
                crew.keep_filling(client, filled, states),
                crew.keep_holding(client, vented, hold_to_write),
            )
            try:
                while (now_s := time.monotonic()) < until_s and not filling.done():
                    memory.append(Memory(now_s - began_s, *map(resident_mb, pids)))
                    self.tell(now_s - began_s)
                    await asyncio.sleep(min(1, until_s - now_s))
                control_percent, opcua_percent = (
                    100 * (usage.cpu_s(pid) - before_s) / (now_s - began_s)
                    for pid, before_s in zip(pids, cpu_before_s, strict=True)
                )
            finally:
                filling.cancel()
                with contextlib.suppress(asyncio.CancelledError):
                    await filling
            scan = await _scan_figures(client)
        return {
            **scan,
            "valve_writes": sum(len(line.output_log) for line in (filled, vented)),
            "timed_holds": hold_to_write.count,
            "hold_to_write_p50_ms": hold_to_write.percentile_ms(50),
            "hold_to_write_p99_ms": hold_to_write.percentile_ms(99),
            "hold_to_write_max_ms": hold_to_write.max_ms,
            "control_cpu_percent": control_percent,
            "control_memory_mb": max(sample.control_mb for sample in memory),
            "opcua_cpu_percent": opcua_percent,
            "memory": by_minute(memory),
            "fills": states[State.VENTING],
            "holds": states[State.HELD],
        }
