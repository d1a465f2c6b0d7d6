"""One line of a stand: the whole of the core behind `step`."""

import math

from controller.core.alarm_table import (
    ALARMS,
    HOST_ALARMS,
    STOPS_VENTING,
    AlarmCode,
    Conditions,
)
from controller.core.alarms import AlarmBoard
from controller.core.fill import Fill, supply_lack
from controller.core.instruments import Instruments
from controller.core.io_watch import IoWatch
from controller.core.messages import (
    Answer,
    Checkpoint,
    Closed,
    Command,
    Event,
    Metered,
    Note,
    Outcome,
    Outputs,
    Scan,
    Snapshot,
    StateChanged,
)
from controller.core.settings import LIQUID_VALVES, Order, Stand, Valve
from controller.core.states import RUNNING, TRANSITIONS, Cause, Signal, State, Verb
from controller.core.venting import Venting

ARMED_S = 60.0
_FINEST_TOLERANCE_DIVISIONS = 2
_ALL_SHUT: frozenset[Valve] = frozenset()
# No fault of this line: they matter only when it runs.
_WHILE_RUNNING = frozenset({AlarmCode.OTHER_LINE_FLOWING, AlarmCode.OPERATOR_LOST})


class Line:
    def __init__(self, stand: Stand, checkpoint: Checkpoint | None = None) -> None:
        self._stand = stand
        self._events: list[Event] = []
        self._seen = Instruments(stand)
        self._io_watch = IoWatch(stand)
        self._board = AlarmBoard(self._events)
        self._now_s = 0.0
        self._host_faults: frozenset[AlarmCode] = frozenset()
        self._valves = _ALL_SHUT
        self._fill: Fill | None = None
        self._venting: Venting | None = None
        self._reported = self._closed = self._reset_wanted = False
        self._checkpoint = checkpoint
        self.state = State.IDLE
        if checkpoint is not None:
            self._restore(checkpoint)

    @property
    def flowing(self) -> bool:
        open_valves = self._valves | self._seen.outputs_on if self._seen.io.good else self._valves
        return self.state in RUNNING or not LIQUID_VALVES.isdisjoint(open_valves)

    @property
    def next_move_s(self) -> float:
        """When a feed is due to shut. A simulation may take long steps until then."""
        return self._fill.run.next_move_s if self._fill and self._fill.run else math.inf

    def step(self, scan: Scan) -> Outputs:
        self._now_s, self._host_faults = scan.time_s, scan.host_faults
        found: Conditions = {}
        if self._checkpoint is not None:
            # Restored again, because only now is the time known.
            self._restore(self._checkpoint)
            running = self._checkpoint.progress["running"]
            self._checkpoint = None
            found[AlarmCode.RESTARTED] = (
                "the valves were left to the watchdog" if running else "the fill was held then"
            )
        for code in sorted(scan.host_faults & HOST_ALARMS):
            if code not in _WHILE_RUNNING or self.state in RUNNING:
                found[code] = ""
        self._seen.take(scan, found)
        self._io_watch.check(scan.time_s, self._seen, self._valves, found)
        self._advance(scan, found)
        for command in scan.commands:
            refusal = self._refusal(command.verb, command)
            self._events.append(Answer(command, refusal))
            if refusal is None:
                self._obey(command)
        return self._outputs()

    def snapshot(self) -> Snapshot:
        seen, fill = self._seen, self._fill
        metered = fill.metered() if fill else Metered()
        target_kg = fill.order.recipe.target_kg if fill else 0.0
        feed = fill.load.watch.feed if fill and fill.run and fill.load.watch else None
        time_to_go_s = feed.time_to_go_s(self._now_s, fill.order.recipe) if fill and feed else None
        refusals = {verb: self._refusal(verb, None) for verb in Verb}
        return Snapshot(
            time_s=self._now_s,
            state=self.state,
            order=fill.order if fill else None,
            metered=metered,
            outcome=self._outcome,
            at_rest=fill is None or fill.load.settled is not None,
            gross_kg=seen.scale_kg if seen.scale.good else None,
            gas_flow_slpm=seen.flow_slpm if seen.gas.good else None,
            pressure_kpa_gauge=seen.pressure_kpa,
            flow_kg_per_s=feed.likely_kg_per_s if feed else 0.0,
            progress_percent=max(100 * metered.delivered_kg / target_kg, 0.0) if target_kg else 0.0,
            time_to_go_s=time_to_go_s,
            valves=self._valves,
            valves_read_back=seen.outputs_on,
            gas_setpoint_slpm=fill.gas_setpoint_slpm if fill else 0.0,
            alarms=tuple(self._board.standing.values()),
            fill_alarms=tuple(fill.alarms) if fill else (),
            scale=seen.scale.health(),
            gas_meter=seen.gas.health(),
            io=seen.io.health(),
            refusals={verb: why for verb, why in refusals.items() if why is not None},
        )

    @property
    def _unfinished(self) -> bool:
        """A fill has started, and can still be resumed."""
        fill = self._fill
        return fill is not None and fill.started and not (fill.finished or fill.aborted)

    @property
    def _outcome(self) -> Outcome | None:
        """It changes in the same scan as the state, though the last weighing may come later."""
        fill = self._fill
        if fill is None or fill.order.ramp_only:
            return None
        if fill.aborted:
            return Outcome.ABORTED
        return Outcome.HELD if self._unfinished and self.state not in RUNNING else fill.outcome

    def _restore(self, checkpoint: Checkpoint) -> None:
        self._fill = Fill(self._stand, checkpoint.order, self._seen, self._events, self._now_s)
        self._fill.restore(checkpoint)
        self.state = State.ABORTED if self._fill.aborted else State.HELD

    def _advance(self, scan: Scan, found: Conditions) -> None:
        fill, board, now_s = self._fill, self._board, scan.time_s
        if fill is not None:
            fill.step(now_s, scan.saved_serial, found, held_back=bool(board.holding))
            if fill.run and fill.run.state is not self.state:
                self._go(Signal.DONE, fill.run.state)
                if self.state is State.COMPLETE:
                    fill.finish()
        vented = False
        if self._venting and (fill is None or fill.ready_to_vent()):
            vented = self._venting.advance(now_s, found)
        if found or board.standing:
            raised = board.update(now_s, found)
            if fill is not None and fill.started and not self._reported:
                fill.alarms += [code for code in raised if code not in fill.alarms]
        if self._venting is not None:
            stopped = any(alarm.code in STOPS_VENTING for alarm in board.holding)
            if stopped or vented:
                self._end_venting(Signal.TRIP if stopped else Signal.DONE)
        elif fill is not None and board.holding and self.state in RUNNING:
            self._hold(fill, Signal.TRIP)
        elif self.state is State.ARMED and board.holding:
            self._events.append(Note("disarmed by an alarm"))
            self._go(Signal.TRIP)
        elif fill is not None and self.state is State.ARMED and now_s - fill.armed_s > ARMED_S:
            self._events.append(Note("disarmed: no Start within a minute"))
            self._go(Signal.EXPIRED)
        if fill is not None and fill.finished and not self._reported:
            self._report(fill)

    def _report(self, fill: Fill) -> None:
        self._reported = True
        if result := fill.result():
            self._events.append(result)
        recipe = fill.order.recipe
        wanted = (recipe.vent or recipe.vent_check) and Valve.VENT in self._stand.valves
        if self.state is State.COMPLETE and wanted:
            self._go(Signal.DONE)
            before = fill.load.last_weighing if recipe.vent_check else None
            self._venting = Venting(self._stand, self._seen, self._events, before)
            return
        self._close()
        if self._reset_wanted:
            self._go(Verb.RESET)

    def _close(self) -> None:
        if self._fill is not None and not self._closed:
            self._closed = True
            self._events.append(Closed(self._fill.order.fill_id))

    def _hold(self, fill: Fill, cause: Cause) -> None:
        self._go(cause)
        fill.stop()
        if fill.order.ramp_only:  # half a ramp is of no use
            self._go(Verb.ABORT)
            fill.abort()

    def _end_venting(self, cause: Cause) -> None:
        fill, self._venting = self._fill, None
        if fill is None or fill.finished:
            self._go(cause, State.IDLE)
        elif cause is Verb.ABORT or fill.aborted:
            self._go(Verb.ABORT, State.ABORTED)
            fill.abort()
        else:
            self._go(cause, State.HELD)
            fill.load.rest.disturb(self._now_s + self._stand.scale_delay_s + 1.0)

    def _obey(self, command: Command) -> None:
        verb, fill = command.verb, self._fill
        if verb in (Verb.ACKNOWLEDGE, Verb.ACKNOWLEDGE_ALL):
            self._board.acknowledge(command.alarm if verb is Verb.ACKNOWLEDGE else None)
        elif verb is Verb.ARM and command.order is not None:
            self._go(verb)
            self._fill = Fill(self._stand, command.order, self._seen, self._events, self._now_s)
            self._reported = self._closed = False
        elif verb is Verb.VENT:
            self._go(verb)
            self._reset_wanted = False
            self._venting = Venting(self._stand, self._seen, self._events, None)
        elif self.state is State.VENTING:
            self._end_venting(verb)
        elif fill is None or (self.state is State.ARMED and verb is not Verb.START):
            self._go(verb)
        elif verb in (Verb.START, Verb.RESUME):
            self._go(verb)
            fill.begin_run()
        elif verb is Verb.HOLD:
            self._hold(fill, verb)
        elif verb is Verb.ABORT:
            self._go(verb)
            fill.abort()
        elif self._reported:
            self._go(verb)
        else:
            self._reset_wanted = True  # an aborted load is weighed first

    def _refusal(self, verb: Verb, command: Command | None) -> str | None:
        """With no command, why any command with this verb would be refused."""
        if verb is Verb.ACKNOWLEDGE_ALL:
            return None
        if verb is Verb.ACKNOWLEDGE:
            if command is None or self._board.awaits_acknowledgement(command.alarm):
                return None
            return f"alarm {command.alarm} is not waiting to be acknowledged"
        if (self.state, verb) not in TRANSITIONS:
            mend = ": resume or abort the unfinished fill first" if self._unfinished else ""
            return f"{verb} is not possible while the line is {self.state}" + (
                mend if verb in (Verb.ARM, Verb.RESET) else ""
            )
        if verb is Verb.VENT:
            if Valve.VENT not in self._stand.valves:
                return "this line has no vent valve"
            return self._alarm_refusal(STOPS_VENTING)
        if verb not in (Verb.ARM, Verb.START, Verb.RESUME):
            return None
        if refusal := self._alarm_refusal(frozenset(AlarmCode)):
            return refusal
        seen = self._seen
        for name, link in (("scale", seen.scale), ("gas meter", seen.gas), ("I/O block", seen.io)):
            if not link.good:
                return f"the {name} has given no good reading yet"
        if verb is Verb.ARM:
            return None if command is None else self._order_refusal(command.order)
        for code in sorted(self._host_faults & _WHILE_RUNNING):
            return f"{code}: {ALARMS[code].cause} {ALARMS[code].action}"
        return self._fill.resume_refusal() if self._fill else None

    def _alarm_refusal(self, codes: frozenset[AlarmCode]) -> str | None:
        for alarm in self._board.holding:
            if alarm.code in codes:
                kind = ALARMS[alarm.code]
                return f"alarm {alarm.code} is active, and clears {kind.clears}. {kind.action}"
        return None

    def _order_refusal(self, order: Order | None) -> str | None:
        if order is None:
            return "Arm needs a recipe"
        stand, recipe = self._stand, order.recipe
        if order.ramp_only:
            return None
        if not 0 < recipe.target_kg <= stand.capacity_kg:
            return f"the target must lie between 0 and the scale's {stand.capacity_kg:g} kg"
        if not recipe.tolerance_kg >= _FINEST_TOLERANCE_DIVISIONS * stand.division_kg:
            return (
                f"a tolerance of {recipe.tolerance_kg:.3g} kg is finer than two divisions of the "
                "scale: raise the target or the tolerance"
            )
        needed_kg = recipe.target_kg + recipe.prime_kg
        if lack := supply_lack(self._seen.scale_kg - stand.empty_kg, needed_kg):
            return f"{AlarmCode.SUPPLY_LOW}: {lack}. {ALARMS[AlarmCode.SUPPLY_LOW].action}"
        return None

    def _go(self, cause: Cause, to: State | None = None) -> None:
        allowed = TRANSITIONS.get((self.state, cause), ())
        if not allowed or to not in (None, *allowed):
            raise RuntimeError(f"no transition from {self.state} to {to} on {cause}")
        to = to or allowed[0]
        self._events.append(StateChanged(self.state, to))
        self.state = to
        if to is State.IDLE:
            self._close()
            self._fill, self._reset_wanted = None, False

    def _outputs(self) -> Outputs:
        fill = self._fill
        if self._venting is not None:
            self._valves = self._venting.valves
        else:
            self._valves = fill.run.valves if fill and fill.run else _ALL_SHUT
        if fill is not None:
            fill.emit_checkpoint()
        events = tuple(self._events)
        self._events.clear()
        return Outputs(self._valves, fill.gas_setpoint_slpm if fill else 0.0, events)
