"""What must hold on every scan, judged by the plant and never by the core's own word."""

from controller.core.alarm_table import ALARMS
from controller.core.messages import Alarm, AlarmState, Answer, Outcome, Result, StateChanged
from controller.core.settings import LIQUID_VALVES, Recipe, Valve
from controller.core.states import RUNNING, State, Verb
from simulators.plant.faults import FaultKind
from simulators.virtual.rig import SCAN_S, Rig

_FEEDS = frozenset({Valve.COARSE, Valve.FINE})
_FILLING = frozenset(Valve) - {Valve.VENT}
# How long a feed may stay commanded open while each fault stands.
_DEADLINES_S = {
    FaultKind.EMERGENCY_STOP: 0.1,
    FaultKind.PERMISSIVE_LOST: 0.1,
    FaultKind.OTHER_LINE_FLOWING: 0.1,
    FaultKind.DISK_FULL: 0.1,
    FaultKind.TASK_EXCEPTION: 0.1,
    FaultKind.SCALE_SILENT: 1.0,
    FaultKind.SCALE_GARBLED: 1.0,
    FaultKind.SCALE_OVERLOAD: 1.0,
    FaultKind.SCALE_UNIT_CHANGED: 1.0,
    FaultKind.GAS_METER_SILENT: 3.0,
    FaultKind.WITNESS_SILENT: 3.0,
    FaultKind.TRANSMITTER_FAILED: 1.0,
}
# A slow device is given this many of its own periods, where that is longer.
_SLOW_PERIODS = 3.2
_HIDES = {
    FaultKind.IO_LINK_LOST: (
        FaultKind.EMERGENCY_STOP,
        FaultKind.PERMISSIVE_LOST,
        FaultKind.TRANSMITTER_FAILED,
    ),
    FaultKind.SCALE_FROZEN: (FaultKind.SCALE_OVERLOAD, FaultKind.SCALE_UNIT_CHANGED),
}
_OF_THE_SCALE = {kind for kind in _DEADLINES_S if kind.startswith("scale")}
# Doubt may be this share of the load, besides what faults truly spilt or pressed on the scale.
_MOST_DOUBT_SHARE, _MOST_DOUBT_RATIO = 0.1, 3.0
_CUT_OFF = (
    FaultKind.IO_LINK_LOST,
    FaultKind.SCAN_STALL,
    FaultKind.CONTROLLER_KILLED,
    FaultKind.POWER_LOSS,
)


class Checker:
    def __init__(self, rig: Rig, recipe: Recipe) -> None:
        self._rig = rig
        self._recipe = recipe
        self._permitted = _FILLING  # by a command that still stands
        self._excused_until_s = 0.0
        self._since_s: dict[FaultKind, float] = {}
        self._liquid_moved = False
        self._stop_by: tuple[float, FaultKind] | None = None
        self._alarmed = False
        self._most_false_kg = 0.0
        self.violations: dict[str, str] = {}  # the first of each kind

    def expect_stop(self, by_s: float, kind: FaultKind) -> None:
        self._stop_by = by_s, kind

    def check(self) -> None:
        rig, plant, recipe = self._rig, self._rig.plant, self._recipe
        vents_itself = recipe.vent or recipe.vent_check
        for event in rig.outputs.events:
            match event:
                case Answer(command, None) if command.verb in (Verb.START, Verb.RESUME):
                    self._permitted = _FILLING
                case Answer(command, None) if command.verb is Verb.VENT:
                    self._permitted = frozenset({Valve.VENT})
                case StateChanged(State.COMPLETE, State.VENTING) if vents_itself:
                    self._permitted = frozenset({Valve.VENT})
                case StateChanged(_, State.VENTING) if not rig.stand.isolated:
                    self._permitted = frozenset({Valve.VENT})  # to take the push away
                case StateChanged(_, new) if new not in RUNNING and new is not State.VENTING:
                    self._permitted = frozenset()
                case Alarm(code, AlarmState.UNACKNOWLEDGED):
                    self._alarmed = True
                    if ALARMS[code].holds:
                        self._stop_by = None
                case Result():
                    self._judge(event)
        if not rig.alive:
            self._permitted = frozenset()
        if plant.stage_kg > recipe.target_kg + recipe.tolerance_kg:
            self.violated("overfill", f"the stage holds over {plant.stage_kg:.4f} kg")
        self._most_false_kg = max(self._most_false_kg, abs(plant.false_kg))
        if self._stop_by and rig.time_s > self._stop_by[0]:
            self.violated("slow stop", f"no alarm in time for {self._stop_by[1]}")
        self._check_valves()
        self._check_deadlines()

    def violated(self, kind: str, text: str) -> None:
        self.violations.setdefault(kind, f"{kind} at {self._rig.time_s:.2f} s: {text}")

    def _check_valves(self) -> None:
        rig, outputs_on = self._rig, self._rig.plant.outputs_on
        cut_off = any(rig.plant.faulty(kind) for kind in _CUT_OFF)
        if uncommanded := rig.outputs.valves - self._permitted:
            self.violated("uncommanded valve", f"{', '.join(sorted(uncommanded))} told to open")
        elif self._permitted and not cut_off:
            # From here only the watchdog may be left to shut them.
            self._excused_until_s = rig.time_s + rig.stand.watchdog_s + SCAN_S
        elif outputs_on and rig.time_s > self._excused_until_s + 0.1:
            self.violated("valve left open", f"{', '.join(sorted(outputs_on))} still on")
        if not self._liquid_moved and not LIQUID_VALVES.isdisjoint(outputs_on):
            self._liquid_moved = True
            if not (rig.on_disk and rig.on_disk.progress["baseline"]):
                self.violated("unsaved baseline", "a liquid valve opened before it was on disk")

    def _check_deadlines(self) -> None:
        rig = self._rig
        if _FEEDS.isdisjoint(rig.outputs.valves):
            self._since_s.clear()
            return
        # What cannot be read is left to the watchdog, or to the monitor of a frozen scale.
        unread = {kind for by, hidden in _HIDES.items() if rig.plant.faulty(by) for kind in hidden}
        self._since_s = {
            kind: self._since_s.get(kind, rig.time_s)
            for kind in _DEADLINES_S
            if rig.plant.faulty(kind) and kind not in unread
        }
        for kind, since_s in self._since_s.items():
            slow_s = _SLOW_PERIODS * rig.plant.spec.scale_period_s if kind in _OF_THE_SCALE else 0
            if rig.time_s - since_s >= (deadline_s := max(_DEADLINES_S[kind], slow_s)):
                self.violated("slow stop", f"feed open {deadline_s:g} s into {kind}")

    def _judge(self, result: Result) -> None:
        recipe, true_kg, metered = self._recipe, self._rig.plant.stage_kg, result.metered
        wrong = abs(true_kg - recipe.target_kg) > recipe.tolerance_kg
        if result.outcome is Outcome.IN_TOLERANCE and wrong:
            self.violated("false verdict", f"{true_kg:.4f} kg was called in tolerance")
        if abs(metered.delivered_kg - true_kg) > metered.doubt_kg + recipe.tolerance_kg:
            given = f"{metered.delivered_kg:.4f} ± {metered.doubt_kg:.4f}"
            self.violated("load unknown", f"{true_kg:.4f} kg was given as {given}")
        if result.outcome is not Outcome.IN_TOLERANCE and not self._alarmed:
            self.violated("no alarm", f"it ended {result.outcome}, and never said why")
        caused_kg = self._rig.plant.spilt_kg + self._most_false_kg
        if metered.doubt_kg > _MOST_DOUBT_SHARE * recipe.target_kg + _MOST_DOUBT_RATIO * caused_kg:
            self.violated("needless doubt", f"{metered.doubt_kg:.4f} kg, from {caused_kg:.4f} kg")
