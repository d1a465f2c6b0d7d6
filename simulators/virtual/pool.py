"""Seeded runs on all cores, with a progress bar."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from typing import TypeVar

from rich.progress import MofNCompleteColumn, Progress

from controller.cli.common import console

T = TypeVar("T")

SEEDS_PER_SERIES = 1_000_000
MOST_FILLS = SEEDS_PER_SERIES


def seeds_of(series: int, count: int) -> range:
    """No two series share a fill."""
    return range(series * SEEDS_PER_SERIES, series * SEEDS_PER_SERIES + count)


def run_all(run: Callable[[int], T], seeds: Sequence[int], jobs: int | None, what: str) -> list[T]:
    """The results in the order of their seeds, whatever the number of processes."""
    jobs = min(jobs or os.cpu_count() or 1, len(seeds))
    # A process for each core leaves none for numpy's own threads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    err = console(stderr=True)
    tenth = max(len(seeds) // 10, 50)
    results: list[T] = []
    with (
        multiprocessing.get_context("spawn").Pool(jobs, _leave_ctrl_c_to_the_parent) as pool,
        Progress(
            *Progress.get_default_columns(),
            MofNCompleteColumn(),
            console=err,
            transient=True,
            disable=not err.is_terminal,
        ) as progress,
    ):
        for result in progress.track(pool.imap(run, seeds), len(seeds), description=what):
            results.append(result)
            if not err.is_terminal and len(results) % tenth == 0:
                err.print(f"{what}: {len(results)} of {len(seeds)}")
    return results


def _leave_ctrl_c_to_the_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
