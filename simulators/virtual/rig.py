"""One line in virtual time: the plant, its wires, and a host for the core that can fail too."""

import json
from collections import deque
from collections.abc import Callable
from typing import TypeVar

from controller.core.alarm_table import AlarmCode
from controller.core.line import Line
from controller.core.messages import Answer, Checkpoint, Command, Event, Outputs, Result
from controller.core.settings import Order, Stand, Valve
from controller.core.states import Verb
from controller.records.json_form import plain, restore
from controller.runtime.scanner import OVERRUN_S
from controller.virtual import VirtualController
from simulators.plant.faults import FaultKind
from simulators.plant.plant import Plant
from simulators.virtual.wires import Wires

E = TypeVar("E")

SCAN_S = 0.01
NOTHING = Outputs(frozenset(), 0.0, ())
_SYNC_S = 0.15
_LONG_WAIT_S = 30.0
_HOST_ALARMS = {
    FaultKind.OTHER_LINE_FLOWING: AlarmCode.OTHER_LINE_FLOWING,
    FaultKind.DISK_FULL: AlarmCode.DISK_FAULT,
    FaultKind.TASK_EXCEPTION: AlarmCode.TASK_FAILED,
}


class _Hosted(VirtualController):
    """The users' virtual controller, on a PC whose disk takes time and which can fail."""

    def __init__(self, rig: "Rig", longest_step_s: float) -> None:
        self._rig = rig
        self._overrun_s = max(OVERRUN_S, longest_step_s + SCAN_S)
        self.on_disk: Checkpoint | None = None
        self.told: list[Event] = []  # in the last scan
        self.restart()

    @property
    def line(self) -> Line:
        return self._line

    @property
    def has_commands(self) -> bool:
        return bool(self._commands)

    def send(self, command: Command) -> None:
        self._commands.append(command)

    def kill(self) -> None:
        self._commands.clear()

    def restart(self) -> None:
        stored = json.dumps(plain(self.on_disk), allow_nan=False)
        checkpoint = self.on_disk and restore(Checkpoint, json.loads(stored))
        self._switch_on(Line(self._rig.stand, checkpoint))
        self._unsynced: deque[tuple[float, Checkpoint]] = deque()
        self._time_s = self._rig.time_s

    def _host(self, time_s: float) -> tuple[frozenset[AlarmCode], int]:
        plant, unsynced, self.told = self._rig.plant, self._unsynced, []
        while unsynced and unsynced[0][0] <= time_s and not plant.faulty(FaultKind.DISK_FULL):
            self.on_disk = unsynced.popleft()[1]
        faults = [code for kind, code in _HOST_ALARMS.items() if plant.faulty(kind)]
        if time_s - self._time_s > self._overrun_s:
            faults.append(AlarmCode.SCAN_OVERRUN)
        return frozenset(faults), self.on_disk.serial if self.on_disk else 0

    def _hear(self, event: Event) -> None:
        self.told.append(event)
        if isinstance(event, Checkpoint):
            self._unsynced.append((self._time_s + _SYNC_S, event))
            return
        self._rig.events.append((self._time_s, event))
        if isinstance(event, Result):
            self.on_disk = None
            self._unsynced.clear()


class Rig:
    def __init__(self, plant: Plant, stand: Stand, longest_step_s: float = 0.4) -> None:
        self.plant = plant
        self.stand = stand
        self.outputs = NOTHING
        self.events: list[tuple[float, Event]] = []  # all but checkpoints
        self.alive = True
        self._wires = Wires(plant, stand.watchdog_s)
        self._longest_step_s = min(longest_step_s, 0.1 if stand.pressure_loop else 0.4)
        self._scans = 0
        self._careful_until_s = self._moved_s = 0.0
        self._controller = _Hosted(self, self._longest_step_s)

    @property
    def time_s(self) -> float:
        return self._scans * SCAN_S

    @property
    def line(self) -> Line:
        return self._controller.line

    @property
    def on_disk(self) -> Checkpoint | None:
        return self._controller.on_disk

    def take_care(self, duration_s: float) -> None:
        """Run every scan for a while."""
        self._careful_until_s = max(self._careful_until_s, self.time_s + duration_s)

    def send(self, command: Command) -> None:
        self._controller.send(command)

    def step(self) -> Outputs:
        """Move on to the next scan that matters, and run it if the controller can."""
        plant = self.plant
        self._scans += self._scans_to_skip()
        plant.advance(self.time_s - plant.time_s)
        self._wires.run_watchdog()
        self.outputs = self._scan() if self._can_scan() else NOTHING
        return self.outputs

    def ask(self, verb: Verb, order: Order | None = None) -> str | None:
        """Give a command, and return why it was refused."""
        self.send(Command(verb, "simulator", order=order))
        answers = [event for event in self.step().events if isinstance(event, Answer)]
        return answers[-1].refusal if answers else "the controller is not running"

    def start(self, order: Order) -> None:
        self.run_until(lambda: self.time_s > 1.5 and self._all_heard())
        if refusal := self.ask(Verb.ARM, order) or self.ask(Verb.START):
            raise RuntimeError(f"the simulated fill was refused: {refusal}")

    def run_until(self, done: Callable[[], object], limit_s: float = 43_200.0) -> None:
        end_s = self.time_s + limit_s
        while not done():
            if self.time_s > end_s:
                raise RuntimeError(f"still {self.line.state} after {limit_s:g} s")
            self.step()

    def run_for(self, duration_s: float) -> None:
        end_s = self.time_s + duration_s
        self.run_until(lambda: self.time_s >= end_s)

    def told(self, kind: type[E]) -> list[E]:
        return [event for _, event in self.events if isinstance(event, kind)]

    def _all_heard(self) -> bool:
        snapshot = self.line.snapshot()
        return snapshot.gas_meter.good and snapshot.scale.good

    def _scans_to_skip(self) -> int:
        """Scans far from a valve move change nothing, so several are run as one."""
        if self._controller.has_commands or self.time_s < self._careful_until_s:
            return 1
        to_move_s = self.line.next_move_s - self.time_s
        # With no feed open, the core waits on readings, which come ten times a second.
        waiting = self.time_s > self._moved_s + _LONG_WAIT_S and to_move_s == float("inf")
        far = (5.0 < to_move_s < float("inf") or waiting) and self.alive
        step_s = self._longest_step_s if far else min(0.1, (to_move_s - 0.15) / 2)
        return max(int(step_s / SCAN_S + 1e-6), 1)

    def _can_scan(self) -> bool:
        plant = self.plant
        dead = plant.faulty(FaultKind.CONTROLLER_KILLED) or plant.faulty(FaultKind.POWER_LOSS)
        if dead:
            self._controller.kill()
        elif not self.alive:
            self._controller.restart()
        self.alive = not dead
        return self.alive and not plant.faulty(FaultKind.SCAN_STALL)

    def _scan(self) -> Outputs:
        controller, read = self._controller, self._wires.read(self.time_s)
        for weight in read.scale:
            controller.weight(weight.time_s, weight.kg, quality=weight.quality)
        for weight in read.witness:
            controller.stage_weight(weight.time_s, weight.kg)
        for gas in read.gas:
            controller.gas(gas.time_s, gas.total_l, gas.flow_slpm, quality=gas.quality)
        for io in read.io:
            kpa = io.pressure_kpa_gauge
            controller.io(io.time_s, io.inputs_on, io.outputs_on, kpa, quality=io.quality)
        valves, _, setpoint_slpm = controller.scan(read.time_s)
        if valves != self.outputs.valves:
            self._moved_s = self.time_s
        self._wires.write(valves, setpoint_slpm)
        return Outputs(frozenset(map(Valve, valves)), setpoint_slpm, controller.told)
