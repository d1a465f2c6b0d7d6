"""One fill, from Arm to its result: the one-way street that each of its scans goes down.

    sensing → estimate → monitors → diagnosis → accounting → procedure → gate

Only the gated demand, the open segment and the incidents come back, at the end of the scan.
"""

import math
from dataclasses import replace

from controller.core import checkpoint, tuning
from controller.core.accounting.absence import Left, absence_of
from controller.core.accounting.books import Books
from controller.core.alarm_table import ALARMS, AlarmCode, Conditions
from controller.core.demand import ALL_SHUT, WATCHING, Act, Demand, Purpose, Weigh
from controller.core.diagnosis import Latches, diagnose
from controller.core.estimate.tank import Tank
from controller.core.gate import gate
from controller.core.incidents import Incident
from controller.core.messages import Checkpoint, Event, Metered, Note, Outcome, Result
from controller.core.monitors.rest import NO_ROOM_TO_TRY
from controller.core.monitors.table import Checks, check_fill, keep_worst, trips
from controller.core.monitors.view import View
from controller.core.procedures.loading import load
from controller.core.procedures.pressure_loop import PressureLoop
from controller.core.procedures.room import has_enough, may_try_valves, room_kg
from controller.core.procedures.steps import Run, Steps
from controller.core.sensing.senses import Senses
from controller.core.settings import Order, Valve
from controller.core.states import State
from controller.wording.phrase import Phrase

_RESTING = Demand(State.HELD, weigh=WATCHING)
_SETTLING = Demand(State.HELD, weigh=Weigh(Purpose.SETTLE, tuning.SHORTEST_WINDOW_S))
_VENTING = Demand(State.VENTING, frozenset({Valve.VENT}))
_NO_INCIDENT: frozenset[Incident] = frozenset()


class Cycle:
    def __init__(
        self, senses: Senses, order: Order, events: list[Event], saved: Checkpoint | None = None
    ) -> None:
        self._senses = senses
        self._events = events
        self.order = order
        self.armed_s = self._stopped_s = self._run_began_s = senses.now_s
        self.outcome: Outcome | None = None
        self.margins = dict(saved.margins) if saved else {}
        if saved is None:
            tank = Tank(senses, order)
            restored = checkpoint.Restored(tank, Books(senses, order, tank), alarms=[])
        else:
            restored = checkpoint.restore(senses, saved)
        self.tank, self.books, self.alarms = restored.tank, restored.books, restored.alarms
        self.was_running, self.aborted = restored.running, restored.aborted
        self._left = self._absent_from = restored.left  # the second, until the tank is weighed
        if restored.changed:
            events.append(Note("the valves or the scale have changed: all flows are learnt afresh"))
        self.started = saved is not None
        self.demand = _SETTLING if self._unweighed else _RESTING
        self.gas_setpoint_slpm = 0.0
        self._view = View(senses, order, self.tank, self.books, self.demand)
        self._run: Run | None = None
        self._steps: Steps[None] | None = None
        self._latches = Latches()
        self._conditions: Conditions = {}
        self._incidents = _NO_INCIDENT
        self._loop = (
            PressureLoop(senses.stand, order.recipe) if senses.stand.pressure_loop else None
        )
        self._serial = saved.serial if saved else 0
        self._saved_serial = 0
        self._baseline_serial = math.inf
        self._checkpoint_s = -math.inf
        self._checkpoint_due = False

    @property
    def running(self) -> bool:
        return self._steps is not None

    @property
    def finished(self) -> bool:
        return self.outcome is not None

    @property
    def at_rest(self) -> bool:
        return self.books.settled is not None and (self._absent_from is None or self.finished)

    def metered(self) -> Metered:
        metered = self.books.metered()
        if self.order.recipe.prime_kg and metered.delivered_kg < 0:
            return replace(metered, delivered_kg=0.0, scale_kg=0.0, gas_kg=0.0, standard_litres=0.0)
        return metered

    def begin_run(self) -> None:
        self.started, self._run_began_s = True, self._senses.now_s
        self._run = Run(self._senses, self.order, self.tank, self.books, self._all_saved)
        self._steps, self.demand = load(self._run), self._run.demand
        self._checkpoint_due = True

    def stop(self, *, abort: bool = False) -> None:
        self.aborted = self.aborted or abort
        self._run = self._steps = None
        self._stopped_s, self._checkpoint_due = self._senses.now_s, True

    def pause(self) -> None:
        """At a planned hold the load has just been weighed, and the crew may now do as it likes."""
        self.stop()
        if self.books.settled is not None:
            self.books.close()

    def step(self, checks: Checks, host: Conditions, saved_serial: int, held: bool) -> Conditions:
        """`checks` are those of the devices. `held`: an alarm from an earlier scan still stands."""
        senses, tank, books, view = self._senses, self.tank, self.books, self._view
        self._saved_serial, was_open = saved_serial, books.is_open
        tank.take(sound=not (books.upset or held))
        view.running_s = senses.now_s - self._run_began_s
        view.stalled = AlarmCode.SCAN_OVERRUN in host
        if view.stalled:
            view.overran_s = senses.now_s
        view.supply_low = AlarmCode.SUPPLY_LOW in self._conditions
        checks = checks + check_fill(view)
        keep_worst(self.margins, checks)
        weighed = tank.standstill.weighing is not None
        found = self._latches.keep(diagnose(trips(checks)), senses.scale_kg, weighed)
        self._conditions = conditions = found.conditions
        self._incidents = (
            found.incidents | {Incident.LATE_STOP} if view.stalled else found.incidents
        )
        if self._absent_from and (weighing := tank.standstill.weighing):
            left, self._absent_from, self._checkpoint_due = self._absent_from, None, True
            books.book_absence(
                absence_of(left, weighing, senses, self.order.recipe, tank), weighing
            )
        books.take(self._incidents, self._baseline_saved)
        if weighed and tank.survey and tank.ramp and tank.ramp.end:
            self._events.append(tank.ramp.end.pressurised)
        if self._steps is None:
            if self.aborted and (not self._unweighed or self._weighing_over()):
                self.finish()
        elif not (held or any(ALARMS[code].holds for code in (*host, *conditions))):
            self.demand = next(self._steps)
        self._checkpoint_due |= was_open != books.is_open
        return conditions

    def conclude(self, *, held: bool, venting: bool) -> frozenset[Valve]:
        """End the scan, once its alarms and commands are known. Returns the valves to open."""
        before, books, tank = self._view.demand, self.books, self.tank
        if self._run is not None:
            demand = self.demand
            ledger, feed = books.ledger, tank.feed
            load_kg = feed.load_kg - ledger.overstated_kg if feed else ledger.booked.delivered_kg
            valves = gate(
                demand.valves,
                held=held,
                baseline_saved=self._baseline_saved,
                room_kg=room_kg(self.order.recipe, load_kg, ledger.booked.doubt_kg),
            )
            if valves != demand.valves:
                demand = demand._replace(valves=valves)
            self._events.extend(map(Note, self._run.take_notes()))
        elif venting:
            demand = _VENTING
        else:
            unsettled = self._unweighed or AlarmCode.SCALE_STEP in self._conditions
            demand = _SETTLING if unsettled else _RESTING
        books.follow(demand, self._incidents)
        tank.follow(demand, books.ledger.segment, self._incidents)
        self._view.demand, self._incidents = demand, _NO_INCIDENT
        if demand is not before and (demand.valves != before.valves or demand.act):
            self._checkpoint_due = True
        elif Valve.ISOLATION in demand.valves or (books.upset and tank.feed and tank.feed.sights):
            self._checkpoint_due |= self._senses.now_s - self._checkpoint_s >= tuning.CHECKPOINT_S
        elif self._run is None and self._handled():
            self._checkpoint_due = True
        self._hold_pressure(demand, before)
        self._emit_checkpoint(opened=demand.act is Act.OPEN)
        return demand.valves if self._run else ALL_SHUT

    def finish(self) -> None:
        """End with the valves shut and the load booked."""
        self._run = self._steps = None
        self.books.close()
        recipe, metered = self.order.recipe, self.metered()
        error_kg = metered.delivered_kg - recipe.target_kg
        if self.aborted:
            self.outcome = Outcome.ABORTED
        elif self.order.ramp_only or abs(error_kg) + metered.doubt_kg <= recipe.tolerance_kg:
            self.outcome = Outcome.IN_TOLERANCE
        else:
            self.outcome = Outcome.OVER if error_kg > 0 else Outcome.UNDER

    def notices(self) -> Conditions:
        """What the books and the verdict have to tell, once."""
        notices = self.books.take_notices()
        if self.outcome in (Outcome.OVER, Outcome.UNDER):
            recipe, metered = self.order.recipe, self.metered()
            error_kg, doubt_kg = metered.delivered_kg - recipe.target_kg, metered.doubt_kg
            certain = abs(error_kg) - doubt_kg > recipe.tolerance_kg
            code = AlarmCode.OUT_OF_TOLERANCE if certain else AlarmCode.LOAD_IN_DOUBT
            notices[code] = Phrase("off_target", kg=error_kg, doubt_kg=doubt_kg)
        return notices

    def result(self) -> Result | None:
        order, line = self.order, self._senses.stand.line
        if self.outcome is None or order.ramp_only:
            return None
        target_kg, alarms = order.recipe.target_kg, tuple(self.alarms)
        return Result(
            order.fill_id, line, self.outcome, target_kg, self.metered(), alarms, self._margins()
        )

    def ready_to_vent(self) -> bool:
        """Book the load first, since vented gas would read as liquid delivered."""
        books = self.books
        if books.is_open and not books.memo.vented:
            if not self._weighing_over():
                return False
            books.close_for_venting()
            self._checkpoint_due = True
        return self._all_saved() or self._waited()

    def resume_refusal(self) -> str | None:
        recipe = self.order.recipe
        may_try = may_try_valves(self._senses.stand, recipe, self.tank, self.books)
        # With no isolation valve, the push alone would try the valve.
        done = self._senses.stand.isolated and has_enough(recipe, self.books.metered())
        return None if may_try or done else NO_ROOM_TO_TRY

    @property
    def _unweighed(self) -> bool:
        return self.books.is_open or self._absent_from is not None

    def _handled(self) -> bool:
        """The weight has changed in a hold. After a restart, that must not pass for news."""
        senses, left = self._senses, self._left
        if self._absent_from or senses.now_s - self._checkpoint_s < tuning.SAVE_S:
            return False
        moved = left is None or abs(senses.scale_kg - left.scale_kg) > self.tank.noise.band_kg / 2
        return moved and senses.scale.good

    @property
    def _baseline_saved(self) -> bool:
        return self.books.is_open and self._saved_serial >= self._baseline_serial

    def _all_saved(self) -> bool:
        unstored = self.order.ramp_only or self.finished
        return unstored or (not self._checkpoint_due and self._saved_serial >= self._serial)

    def _weighing_over(self) -> bool:
        return self.at_rest or self._waited()

    def _waited(self) -> bool:
        tank, senses = self.tank, self._senses
        weighing_s = tank.resting_s + tank.noise.window_s(senses.scale.period_s)
        return senses.now_s - self._stopped_s > max(tuning.LAST_WEIGHING_S, 2 * weighing_s)

    def _hold_pressure(self, demand: Demand, before: Demand) -> None:
        kpa, feed = self._senses.pressure_kpa, self.tank.feed
        if self._loop is None or Valve.GAS not in demand.valves:
            self.gas_setpoint_slpm = 0.0
        elif kpa is not None:
            if demand.valves != before.valves:
                self._loop.reset()
            load_kg = feed.load_kg if feed else self.books.ledger.booked.delivered_kg
            kg_per_s = feed.likely_kg_per_s if feed else 0.0
            now_s = self._senses.now_s
            self.gas_setpoint_slpm = self._loop.setpoint_slpm(now_s, kpa, load_kg, kg_per_s)

    def _margins(self) -> dict[str, tuple[float, float]]:
        return {
            name: (round(v, 6), round(limit, 6) or limit)
            for name, (v, limit) in self.margins.items()
        }

    def _emit_checkpoint(self, *, opened: bool) -> None:
        """At the end of a scan, so that it holds all that the scan did."""
        due, self._checkpoint_due = self._checkpoint_due, False
        if not (due and self.started) or self.finished or self.order.ramp_only:
            return
        self._checkpoint_s, self._serial = self._senses.now_s, self._serial + 1
        if opened:
            self._baseline_serial = self._serial
        left = Left.now(self._senses, pressurising=self.running and not self.books.is_open)
        self._left = self._absent_from or left or self._left
        progress = checkpoint.save(
            self._senses,
            self.tank,
            self.books,
            self._left,
            running=self.running,
            aborted=self.aborted,
            alarms=self.alarms,
        )
        self._events.append(
            Checkpoint(self._serial, self.order, self.metered(), progress, self._margins())
        )
