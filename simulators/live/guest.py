"""The controller's side of host faults: this process does to itself what its stand orders."""

import asyncio
import contextlib
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from simulators.live.host import STALL_S, limit_files
from simulators.plant.faults import FaultKind


class InjectedError(Exception):
    pass


def obey_in_background(orders: Iterator[dict[str, Any]]) -> None:
    """Call it on the main thread, which is where the scan's event loop will run."""
    for_the_loop: deque[Callable[[], None]] = deque()

    # Only a signal handler can find that loop without the controller's help.
    def hand_over(*_: object) -> None:
        while for_the_loop:
            action = for_the_loop.popleft()
            with contextlib.suppress(RuntimeError):  # no scan is running
                asyncio.get_running_loop().call_soon_threadsafe(action)

    def in_the_loop(action: Callable[[], None]) -> None:
        for_the_loop.append(action)
        signal.pthread_kill(main_thread, signal.SIGUSR1)

    def obey() -> None:
        for order in orders:
            match order["kind"], order["on"]:
                case FaultKind.DISK_FULL, full:
                    limit_files(os.getpid(), full=full)
                case FaultKind.SCAN_STALL, True:
                    in_the_loop(partial(time.sleep, order["duration_s"] or STALL_S))
                case FaultKind.TASK_EXCEPTION, True:
                    in_the_loop(_fail)
                case FaultKind.CONTROLLER_KILLED | FaultKind.POWER_LOSS, True:
                    signal.raise_signal(signal.SIGKILL)

    main_thread = threading.get_ident()
    signal.signal(signal.SIGUSR1, hand_over)
    threading.Thread(target=obey, name="host faults", daemon=True).start()


def _fail() -> None:
    raise InjectedError("task_exception, injected by fuelsim")
