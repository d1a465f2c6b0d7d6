"""One line in virtual time: the plant, its wires, and a host for the core that can fail too."""

import json
from collections import deque
from collections.abc import Callable
from typing import TypeVar

from controller.core.alarm_table import AlarmCode
from controller.core.line import Line
from controller.core.messages import Answer, Checkpoint, Command, Event, Outputs, Result
from controller.core.settings import Order, Stand
from controller.core.states import Verb
from controller.records.codec import plain, restore
from controller.runtime.scanner import OVERRUN_S
from simulators.plant.faults import FaultKind
from simulators.plant.plant import Plant
from simulators.virtual.wires import Wires

E = TypeVar("E")

SCAN_S = 0.01
NOTHING = Outputs(frozenset(), 0.0, ())
_SYNC_S = 0.15
_HOST_ALARMS = {
    FaultKind.OTHER_LINE_FLOWING: AlarmCode.OTHER_LINE_FLOWING,
    FaultKind.DISK_FULL: AlarmCode.DISK_FAULT,
    FaultKind.TASK_EXCEPTION: AlarmCode.TASK_FAILED,
}


class Rig:
    def __init__(self, plant: Plant, stand: Stand, longest_step_s: float = 0.4) -> None:
        self.plant = plant
        self.stand = stand
        self.line = Line(stand)
        self.outputs = NOTHING
        self.events: list[tuple[float, Event]] = []  # all but checkpoints
        self.on_disk: Checkpoint | None = None
        self.alive = True
        self._wires = Wires(plant, stand.watchdog_s)
        self._longest_step_s = min(longest_step_s, 0.1 if stand.pressure_loop else 0.4)
        self._unsynced: deque[tuple[float, Checkpoint]] = deque()
        self._commands: list[Command] = []
        self._scans = 0
        self._scanned_s = self._careful_until_s = 0.0

    @property
    def time_s(self) -> float:
        return self._scans * SCAN_S

    def take_care(self, duration_s: float) -> None:
        """Run every scan for a while."""
        self._careful_until_s = max(self._careful_until_s, self.time_s + duration_s)

    def send(self, command: Command) -> None:
        self._commands.append(command)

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
        self.run_until(lambda: self.line.snapshot().gas_meter.good and self.time_s > 1.5)
        if refusal := self.ask(Verb.ARM, order) or self.ask(Verb.START):
            raise RuntimeError(f"the simulated fill was refused: {refusal}")

    def run_until(self, done: Callable[[], object], limit_s: float = 7200.0) -> None:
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

    def _scans_to_skip(self) -> int:
        """Scans far from a valve move change nothing, so several are run as one."""
        if self._commands or self.time_s < self._careful_until_s:
            return 1
        to_move_s = self.line.next_move_s - self.time_s
        # With no feed open, the core waits on readings, which come ten times a second.
        feeding = 5.0 < to_move_s < float("inf") and self.alive
        step_s = self._longest_step_s if feeding else min(0.1, (to_move_s - 0.15) / 2)
        return max(int(step_s / SCAN_S + 1e-6), 1)

    def _can_scan(self) -> bool:
        plant = self.plant
        dead = plant.faulty(FaultKind.CONTROLLER_KILLED) or plant.faulty(FaultKind.POWER_LOSS)
        if dead:
            self._unsynced.clear()
            self._commands.clear()
        elif not self.alive:
            stored = json.dumps(plain(self.on_disk), allow_nan=False)
            self.line = Line(self.stand, self.on_disk and restore(Checkpoint, json.loads(stored)))
            self._scanned_s = self.time_s
        self.alive = not dead
        return self.alive and not plant.faulty(FaultKind.SCAN_STALL)

    def _scan(self) -> Outputs:
        plant, now_s = self.plant, self.time_s
        while self._unsynced and self._unsynced[0][0] <= now_s:
            if plant.faulty(FaultKind.DISK_FULL):
                break
            self.on_disk = self._unsynced.popleft()[1]
        faults = {code for kind, code in _HOST_ALARMS.items() if plant.faulty(kind)}
        if now_s - self._scanned_s > max(OVERRUN_S, self._longest_step_s + SCAN_S):
            faults.add(AlarmCode.SCAN_OVERRUN)
        scan = self._wires.read(now_s)._replace(
            commands=self._commands,
            host_faults=frozenset(faults),
            saved_serial=self.on_disk.serial if self.on_disk else 0,
        )
        self._commands, self._scanned_s = [], now_s
        outputs = self.line.step(scan)
        self._wires.write(outputs.valves, outputs.gas_setpoint_slpm)
        for event in outputs.events:
            if isinstance(event, Checkpoint):
                self._unsynced.append((now_s + _SYNC_S, event))
                continue
            self.events.append((now_s, event))
            if isinstance(event, Result):
                self.on_disk = None
                self._unsynced.clear()
        return outputs
