"""Checks of links, valves, watchdog and emergency stop, made through the production drivers."""

import asyncio
import contextlib
import itertools
import multiprocessing
import os
import signal
import statistics
import time
from collections.abc import AsyncIterator, Callable
from typing import Any, TypeVar

from controller.core.settings import ESTOP_INPUT
from controller.errors import InputError
from controller.runtime.ownership import RivalCheck, claim_blocks
from drivers.api import Device, DeviceError, IoBlock
from drivers.factory import DriverFactory
from drivers.readings import IoReading, Quality
from drivers.remote_io.rivals import is_fed_by_another
from drivers.silence import allowed_silence_s
from simulators.hil.findings import CannotCheckError, CheckFailedError
from simulators.hil.line_under_test import Bench, Tester
from simulators.plant.faults import Fault, FaultKind

Reading = TypeVar("Reading")

_LISTEN_S = 2.5
_SCAN_S = 0.01
_RESPONSE_S = 2.0
_OPERATOR_S = 60.0
_TRIPS = 2  # a WAGO's second trip is cleared differently from its first
# The first that a line has. Isolation alone passes nothing: the feed valves are in series with it.
_MOST_HARMLESS = ("isolation", "vent", "gas", "coarse")
WATCHDOG_MARGIN_S = 0.3


@contextlib.asynccontextmanager
async def _reading(device: Device[Reading]) -> AsyncIterator[list[Reading]]:
    readings: list[Reading] = []
    try:
        await device.connect()
        task = asyncio.create_task(device.run(readings.append))
        try:
            yield readings
        finally:
            task.cancel()
            await asyncio.wait([task])
    finally:
        await device.close()


class _Hands:
    """Works an I/O block as a scan would, for as long as it is told to wait for something."""

    def __init__(self, block: IoBlock, readings: list[IoReading]) -> None:
        self._block = block
        self._readings = readings

    async def until(
        self, condition: Callable[[IoReading], bool], within_s: float, demand: set[str] | None
    ) -> IoReading | None:
        """The first new reading that meets the condition. With no demand it only watches."""
        self._readings.clear()
        deadline_s = time.monotonic() + within_s
        while time.monotonic() < deadline_s:
            if demand is not None:
                self._block.demand(frozenset(demand))
            await asyncio.sleep(_SCAN_S)
            if found := next(filter(condition, self._readings), None):
                return found
        return None

    async def hold(self, valves: set[str], for_s: float) -> IoReading:
        await self.until(lambda _: False, for_s, valves)
        if not self._readings or self._readings[-1].quality is not Quality.GOOD:
            raise CheckFailedError("the I/O block stopped giving good readings")
        return self._readings[-1]

    async def set(self, valves: set[str]) -> None:
        def read_back(reading: IoReading) -> bool:
            return reading.quality is Quality.GOOD and reading.outputs_on == valves

        if not await self.until(read_back, _RESPONSE_S, valves):
            seen = (await self.hold(valves, 0.2)).outputs_on
            raise CheckFailedError(
                f"demanded {_listed(valves)} but read back {_listed(seen)}; check the output "
                "module and the bit numbers"
            )


@contextlib.asynccontextmanager
async def _armed(bench: Bench) -> AsyncIterator[_Hands]:
    block = DriverFactory().io(bench.settings.io)
    with claim_blocks({bench.line: bench.settings.io}):
        async with _reading(block) as readings:
            await block.arm()
            hands = _Hands(block, readings)
            await hands.set(set())
            yield hands


def shut_valves(bench: Bench) -> None:
    async def shut() -> None:
        async with _armed(bench):
            pass

    asyncio.run(shut())


def _look(bench: Bench) -> IoReading | None:
    """One reading of the I/O block, which stays as it is."""

    def telling(reading: IoReading) -> bool:
        return reading.quality in (Quality.GOOD, Quality.DEVICE_FAULT)

    async def look() -> IoReading | None:
        block = DriverFactory().io(bench.settings.io)
        async with _reading(block) as readings:
            return await _Hands(block, readings).until(telling, _RESPONSE_S, None)

    return asyncio.run(look())


def refuse_if_in_use(bench: Bench) -> None:
    """Modbus TCP takes a second master without complaint, in the middle of a fill too."""
    with claim_blocks({bench.line: bench.settings.io}):
        asyncio.run(RivalCheck(bench.progress).require_free(bench.line, bench.settings.io))
    with contextlib.suppress(DeviceError):  # the check that follows reports it
        reading = _look(bench)
        if reading and reading.outputs_on:
            raise InputError(
                f"line {bench.line}: {_listed(reading.outputs_on)} is open, so it is left alone. "
                "Stop the controller that works this stand; if there is none, restart the I/O block"
            )


def check_link(bench: Bench, role: str) -> str:
    async def listen() -> tuple[float, list[Any]]:
        device = DriverFactory().device(bench.settings.devices[role])
        async with _reading(device) as readings:
            began_s = time.monotonic()
            await asyncio.sleep(_LISTEN_S)
        return began_s, readings

    began_s, readings = asyncio.run(listen())
    good_s = [r.time_s for r in readings if r.quality is Quality.GOOD]
    gap_s = max(b - a for a, b in itertools.pairwise([began_s, *good_s, began_s + _LISTEN_S]))
    period_s = statistics.median([b - a for a, b in itertools.pairwise(good_s)] or [gap_s])
    allowed_s = allowed_silence_s(bench.settings.devices[role], period_s)
    if gap_s > allowed_s or len(good_s) < 2:
        why = next((f" ({r.detail or r.quality})" for r in readings if r.quality != "good"), "")
        raise CheckFailedError(
            f"no good reading for {gap_s:.2f} s{why}, and the controller allows "
            f"{allowed_s:.2g} s; run `fuelctl probe`"
        )
    return f"{len(good_s) / _LISTEN_S:.0f} good readings a second; longest gap {gap_s:.2f} s"


def check_valve(bench: Bench, valve: str) -> str:
    """Read-back shows only the terminal. Which valve moved takes a switch, the plant or an eye."""
    switches = bench.settings.io.limit_switches
    plant = bench.plant_behind("io")
    travel_s = bench.settings.valve_travel_s + 0.5

    async def stroke() -> None:
        async with _armed(bench) as hands:
            for valves in ({valve}, set()):
                await hands.set(valves)
                _check_switches(switches, valves, (await hands.hold(valves, travel_s)).inputs_on)
                if plant and (moved := set(plant.truth()["outputs_on"])) != valves:
                    raise CheckFailedError(
                        f"demanded {_listed(valves)} but the plant opened {_listed(moved)}; "
                        "the wiring or the bit numbers are crossed"
                    )

    witnessed = plant or any(switch.startswith(valve + "_") for switch in switches)
    operator = None if witnessed else bench.operator
    _ask_to_watch(operator, valve)
    asyncio.run(stroke())
    if witnessed:
        return f"opens and shuts, by its read-back and {'the plant' if plant else 'its switch'}"
    if operator is None:
        return "reads back; nothing showed which valve moved, so run again without --yes and watch"
    if not operator.ask(f"Did the {valve} valve, and no other, open and shut?"):
        raise CheckFailedError("the wrong valve moved, or none; check wiring and bit numbers")
    return "opens and shuts, by its read-back and as the operator saw"


def _ask_to_watch(operator: Tester | None, valve: str) -> None:
    if operator and not operator.ask(f"Watch the {valve} valve. Ready?"):
        raise CheckFailedError("nobody watched it")


def _check_switches(switches: frozenset[str], valves: set[str], inputs_on: frozenset[str]) -> None:
    for switch in sorted(switches):
        valve, _, end = switch.rpartition("_")
        if (switch in inputs_on) != ((valve in valves) == (end == "open")):
            raise CheckFailedError(
                f"with {_listed(valves)} demanded, {switch} reads {int(switch in inputs_on)}; "
                "a valve is stuck, or its wiring is crossed"
            )


def check_watchdog(bench: Bench) -> str:
    limit_s = bench.settings.io.watchdog_s + WATCHDOG_MARGIN_S
    valve = next(name for name in _MOST_HARMLESS if name in bench.settings.io.output_bits)
    plant = bench.plant_behind("io")
    # A tripped block refuses to be read, so only an eye can tell what its outputs did.
    operator = None if plant else bench.operator
    _ask_to_watch(operator, valve)
    try:
        for _ in range(_TRIPS):
            _abandon_an_open_valve(bench, valve, held_s=2 * limit_s)
            time.sleep(limit_s)
            still_open = plant and plant.truth()["outputs_on"]
            reading = _look(bench)
            if reading is None:
                raise CheckFailedError("the I/O block fell silent")
            if still_open or reading.outputs_on:
                raise CheckFailedError(
                    f"the {valve} valve stayed open {limit_s:g} s after its controller "
                    "died, and the feed would too; either the watchdog does not work, or another "
                    "program feeds it"
                )
    finally:
        shut_valves(bench)
    question = f"Did the {valve} valve open twice, and each time shut within seconds?"
    if operator and not operator.ask(question):
        raise CheckFailedError("it trips but leaves outputs on; set their safe state to off")
    seen = "" if plant or operator else "; run without --yes to see that the valve shuts too"
    tripped = f"twice tripped within {limit_s:g} s of its controller's death, and was cleared"
    return f"{tripped}; {_second_controller(bench)}{seen}"


def _second_controller(bench: Bench) -> str:
    """While we feed the watchdog, look at the block as a controller on another PC would."""
    io = bench.settings.io
    if io.endpoint.kind == "serial":
        return "its serial port admits no second controller"

    async def is_noticed() -> bool:
        async with _armed(bench) as hands:
            looking = asyncio.create_task(is_fed_by_another(io))
            while not looking.done():
                await hands.hold(set(), 0.3)
            return looking.result()

    if asyncio.run(is_noticed()):
        return f"a controller on another PC would be {'warned' if io.watchdog else 'refused'}"
    if io.endpoint.kind == "tcp" and io.driver != "modbus":
        raise CheckFailedError(
            "a controller on another PC could not tell that this one feeds the watchdog; check "
            "that the block takes a second connection"
        )
    return "it cannot show a controller on another PC, so let no other reach it"


def _abandon_an_open_valve(bench: Bench, valve: str, held_s: float) -> None:
    """A process must really die: a driver that is merely starved writes zeros by itself."""
    processes = multiprocessing.get_context("fork")
    complaints = processes.SimpleQueue()

    async def open_and_die() -> None:
        async with _armed(bench) as hands:
            await hands.set({valve})
            await hands.hold({valve}, held_s)
            os.kill(os.getpid(), signal.SIGKILL)

    def live() -> None:
        try:
            asyncio.run(open_and_die())
        except (CheckFailedError, DeviceError, KeyboardInterrupt) as error:
            complaints.put(str(error))

    controller = processes.Process(target=live)
    controller.start()
    try:
        controller.join()
    finally:
        controller.kill()
        controller.join()
    if not complaints.empty():
        raise CheckFailedError(complaints.get())
    if controller.exitcode != -signal.SIGKILL:
        raise CheckFailedError(f"the {valve} valve could not be held open")


def check_emergency_stop(bench: Bench) -> str:
    plant, operator = bench.plant_behind("io"), bench.operator
    if not (plant or operator):
        raise CannotCheckError("somebody must press the button; run without --yes")

    async def input_goes(hands: _Hands, to: int, within_s: float) -> None:
        def there(reading: IoReading) -> bool:
            return reading.quality is Quality.GOOD and (ESTOP_INPUT in reading.inputs_on) == to

        if not await hands.until(there, within_s, set()):
            raise CheckFailedError(
                f"{ESTOP_INPUT} did not go to {to}; it must read 1 when released and 0 when pressed"
            )

    async def press() -> None:
        async with _armed(bench) as hands:
            await input_goes(hands, 1, _RESPONSE_S)
            if plant:
                plant.inject(Fault(FaultKind.EMERGENCY_STOP, duration_s=0.5))
            for to, verb in enumerate(("Press", "Release")):
                if operator and not plant:
                    operator.tell(f"{verb} the emergency stop.")
                await input_goes(hands, to, _RESPONSE_S if plant else _OPERATOR_S)

    asyncio.run(press())
    return f"{ESTOP_INPUT} follows the button"


def _listed(valves: set[str] | frozenset[str]) -> str:
    return " and ".join(sorted(valves)) or "none"
