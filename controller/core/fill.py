"""One fill, from Arm to its result, through any number of holds and restarts."""

import math
from dataclasses import replace

from controller.core.alarm_table import ALARMS, AlarmCode, Conditions
from controller.core.instruments import Instruments
from controller.core.load import NO_ROOM_TO_TRY, Load
from controller.core.messages import Checkpoint, Event, Metered, Outcome, Result
from controller.core.pressure import PressureBand, PressureLoop
from controller.core.sequence import Run
from controller.core.settings import Order, Stand, Valve
from controller.core.states import State

PROGRESS_FORMAT = 1
_CHECKPOINT_S = 1.0
_LAST_WEIGHING_S = 20.0  # how long an abort or a vent waits for the tank to come to rest
_SUPPLY_MARGIN = 1.01  # the push gas is on the scale too


class Fill:
    def __init__(
        self, stand: Stand, order: Order, seen: Instruments, events: list[Event], now_s: float
    ) -> None:
        self._stand = stand
        self._seen = seen
        self.order = order
        self.events = events
        self.now_s = self.armed_s = self._stopped_s = self._run_began_s = now_s
        self.found: Conditions = {}
        self.load = Load(stand, order, seen)
        self.load.rest.disturb(now_s)
        self.run: Run | None = None
        self.started = False
        self.aborted = False
        self.outcome: Outcome | None = None
        self.alarms: list[AlarmCode] = []
        self.gas_setpoint_slpm = 0.0
        self._band = PressureBand(order.recipe)
        self._loop = PressureLoop(stand, order.recipe) if stand.pressure_loop else None
        self._looped_valves: frozenset[Valve] = frozenset()
        self._serial = self._saved_serial = 0
        self._checkpoint_s = -math.inf
        self._checkpoint_due = False
        self._supply_kg = seen.scale_kg - stand.empty_kg  # what the tank could give when armed
        self._supply_low = False

    def restore(self, checkpoint: Checkpoint) -> None:
        progress = checkpoint.progress
        if progress["format"] > PROGRESS_FORMAT:
            raise ValueError(
                "the unfinished fill was saved by a newer fuelctl: finish it with that"
            )
        self.started, self.aborted = True, progress["aborted"]
        self._serial = checkpoint.serial
        self._supply_kg = progress["supply_kg"]
        self.alarms = [AlarmCode(code) for code in progress["alarms"]]
        self.load.restore(progress["load"])
        self.load.rest.disturb(self.now_s + self._stand.watchdog_s + self._stand.scale_delay_s)

    @property
    def finished(self) -> bool:
        return self.outcome is not None

    def metered(self) -> Metered:
        metered = self.load.metered(self.now_s)
        if self.order.recipe.prime_kg and metered.delivered_kg < 0:
            return replace(metered, delivered_kg=0.0, scale_kg=0.0, gas_kg=0.0, standard_litres=0.0)
        return metered

    def begin_run(self) -> None:
        self.started, self._run_began_s = True, self.now_s
        self.run = Run(self._stand, self.order, self._seen, self.load, self)
        self.checkpoint()

    def stop(self) -> None:
        if self.run is not None:
            # With the link down, it is the watchdog that shuts the valves.
            stalled = AlarmCode.IO_LINK_LOST in self.found or AlarmCode.SCAN_OVERRUN in self.found
            self.load.stop(self.now_s, self._stand.watchdog_s if stalled else 0.0)
            self.run, self.gas_setpoint_slpm = None, 0.0
        self._stopped_s = self.now_s
        self.checkpoint()

    def abort(self) -> None:
        self.aborted = True
        self.stop()

    def step(self, now_s: float, saved_serial: int, found: Conditions, held_back: bool) -> None:
        """`held_back`: an alarm from an earlier scan still stands."""
        self.now_s, self._saved_serial, self.found = now_s, saved_serial, found
        if not self.started or self.finished:
            return
        load, run, seen = self.load, self.run, self._seen
        pressed = run is not None and run.state is not State.PRESSURIZING
        self._band.check(now_s, seen.pressure_kpa, pressed, found)
        load.check(now_s, run is not None, found)
        if run is None:
            self._wait()
        elif now_s - self._run_began_s > self.order.recipe.timeout_s:
            found[AlarmCode.TIMEOUT] = f"the fill took over {self.order.recipe.timeout_s:g} s"
        elif not held_back and not any(ALARMS[code].holds for code in found):
            run.advance()
            self._hold_pressure(run)
            if Valve.ISOLATION in run.valves and now_s - self._checkpoint_s >= _CHECKPOINT_S:
                self.checkpoint()
        if found or load.frozen or run is None:
            load.keep(now_s, found)

    def finish(self) -> None:
        """End with the valves shut and the load booked."""
        self.run, self.gas_setpoint_slpm = None, 0.0
        self.load.close(self.now_s, self.found)
        self.outcome = Outcome.ABORTED if self.aborted else self._verdict()

    def result(self) -> Result | None:
        if self.outcome is None or self.order.ramp_only:
            return None
        order = self.order
        return Result(
            order.fill_id,
            self._stand.line,
            self.outcome,
            order.recipe.target_kg,
            self.metered(),
            tuple(self.alarms),
        )

    def ready_to_vent(self) -> bool:
        """Book the load first, since vented gas would read as liquid delivered."""
        if self.load.is_open and self._weighing_over():
            self.load.close(self.now_s, self.found)
            self.checkpoint()
        return not self.load.is_open and (self.checkpoint_saved() or self._waited())

    def resume_refusal(self) -> str | None:
        load, now_s = self.load, self.now_s
        return None if load.may_open_liquid(now_s) or load.has_enough(now_s) else NO_ROOM_TO_TRY

    def checkpoint(self) -> None:
        self._checkpoint_due = not self.order.ramp_only and not self.finished

    def checkpoint_saved(self) -> bool:
        return not self._checkpoint_due and self._saved_serial >= self._serial

    def emit_checkpoint(self) -> None:
        """At the end of a scan, so that it holds all that the scan did."""
        if not self._checkpoint_due or self.finished:
            self._checkpoint_due = False
            return
        self._checkpoint_due, self._checkpoint_s = False, self.now_s
        self._serial += 1
        progress = {
            "format": PROGRESS_FORMAT,
            "running": self.run is not None,
            "aborted": self.aborted,
            "supply_kg": self._supply_kg,
            "alarms": [code.value for code in self.alarms],
            "load": self.load.save(self.now_s, self.run is not None),
        }
        self.events.append(Checkpoint(self._serial, self.order, self.metered(), progress))

    def check_supply(self) -> None:
        booked_kg = self.load.ledger.booked.delivered_kg
        available_kg = self._seen.scale_kg - self._stand.empty_kg
        expected_kg = self._supply_kg - booked_kg - self.order.recipe.prime_kg
        if self._seen.scale_kg < 0.1 * expected_kg or available_kg < 0:
            available_kg = expected_kg  # the scale has been zeroed or tared since
        lack = supply_lack(available_kg, self.order.recipe.target_kg - booked_kg)
        self._supply_low = lack is not None
        if lack:
            self.found[AlarmCode.SUPPLY_LOW] = lack

    def _wait(self) -> None:
        load = self.load
        was_open = load.is_open
        if was_open or load.stepped:
            load.settle(self.now_s, self.found)
        if self._supply_low and self._seen.scale.good:
            self.check_supply()
        if self.aborted and (not load.is_open or self._weighing_over()):
            self.finish()
        elif was_open and not load.is_open:
            self.checkpoint()

    def _weighing_over(self) -> bool:
        return self.load.settled is not None or self._waited()

    def _waited(self) -> bool:
        return self.now_s - self._stopped_s > _LAST_WEIGHING_S

    def _hold_pressure(self, run: Run) -> None:
        kpa, watch = self._seen.pressure_kpa, self.load.watch
        if self._loop is None or kpa is None:
            return
        if run.valves != self._looped_valves:
            self._looped_valves = run.valves
            self._loop.reset()
        load_kg, kg_per_s = self.load.ledger.booked.delivered_kg, 0.0
        if watch is not None:
            load_kg, kg_per_s = watch.load_kg, watch.feed.likely_kg_per_s
        opened = Valve.GAS in run.valves
        self.gas_setpoint_slpm = (
            self._loop.setpoint_slpm(self.now_s, kpa, load_kg, kg_per_s) if opened else 0.0
        )

    def _verdict(self) -> Outcome:
        recipe, metered = self.order.recipe, self.metered()
        error_kg = metered.delivered_kg - recipe.target_kg
        if self.order.ramp_only or abs(error_kg) + metered.doubt_kg <= recipe.tolerance_kg:
            return Outcome.IN_TOLERANCE
        certain = abs(error_kg) - metered.doubt_kg > recipe.tolerance_kg
        code = AlarmCode.OUT_OF_TOLERANCE if certain else AlarmCode.LOAD_IN_DOUBT
        self.found[code] = f"{error_kg:+.4g} kg from target, give or take {metered.doubt_kg:.2g} kg"
        return Outcome.OVER if error_kg > 0 else Outcome.UNDER


def supply_lack(available_kg: float, needed_kg: float) -> str | None:
    if available_kg >= needed_kg * _SUPPLY_MARGIN:
        return None
    return (
        f"the tank holds {available_kg:.5g} kg above empty_kg, "
        f"and {needed_kg * _SUPPLY_MARGIN:.5g} kg is needed"
    )
