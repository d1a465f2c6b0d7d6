"""The order of the checks. Each stage runs only if all before it held."""

import time
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from functools import partial
from typing import NamedTuple

from controller.errors import InputError
from drivers.api import DeviceError
from simulators.hil import fill_checks, wiring_checks
from simulators.hil.findings import CannotCheckError, CheckFailedError, HilFinding, Verdict
from simulators.hil.line_under_test import Bench


class Stage(IntEnum):
    LISTENING = 0
    VALVES = 1
    FILLS = 2


class HilCheck(NamedTuple):
    name: str
    stage: Stage
    run: Callable[[], str]  # returns what it saw


def checks_for(bench: Bench) -> list[HilCheck]:
    # The gas valve comes before the vent, which then lets out what it let in.
    valves = bench.settings.io.output_bits
    stages: dict[Stage, dict[str, Callable[[], str]]] = {
        Stage.LISTENING: {
            f"link.{role}": partial(wiring_checks.check_link, bench, role)
            for role in bench.settings.devices
        },
        Stage.VALVES: {
            **{f"valve.{v}": partial(wiring_checks.check_valve, bench, v) for v in valves},
            "watchdog": partial(wiring_checks.check_watchdog, bench),
            "emergency_stop": partial(wiring_checks.check_emergency_stop, bench),
        },
        Stage.FILLS: {
            "fill": partial(fill_checks.check_fill, bench),
            **{
                f"fault.{trial.kind}": partial(fill_checks.check_fault, bench, trial)
                for trial in fill_checks.TRIALS
            },
            "fault.valve_stuck_open": partial(fill_checks.check_stuck_valve, bench),
        },
    }
    return [HilCheck(name, stage, run) for stage in stages for name, run in stages[stage].items()]


def chosen(checks: Sequence[HilCheck], only: Sequence[str]) -> list[HilCheck]:
    """Each of `only` is a check's name, or the part of it before the dot."""
    names = {name: None for check in checks for name in (check.name.split(".")[0], check.name)}
    if unknown := [name for name in only if name not in names]:
        raise InputError(f"--only {unknown[0]!r}: no such check; use any of {', '.join(names)}")
    return [c for c in checks if not only or c.name in only or c.name.split(".")[0] in only]


def run_checks(
    line: str, checks: Sequence[HilCheck], before: Callable[[HilCheck], None]
) -> Iterator[HilFinding]:
    """`before` is called ahead of each check that runs, and may refuse by raising."""
    failed: HilCheck | None = None
    for check in checks:
        if failed and check.stage > failed.stage:
            yield HilFinding(line, check.name, Verdict.SKIPPED, f"{failed.name} failed", 0.0)
            continue
        before(check)
        began_s = time.monotonic()
        try:
            verdict, detail = Verdict.PASSED, check.run()
        except CannotCheckError as error:
            verdict, detail = Verdict.SKIPPED, str(error)
        except (CheckFailedError, DeviceError, InputError) as error:
            verdict, detail = Verdict.FAILED, str(error)
            failed = failed or check
        yield HilFinding(line, check.name, verdict, detail, round(time.monotonic() - began_s, 3))
