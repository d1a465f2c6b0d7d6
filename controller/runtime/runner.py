"""One line: its core, the commands that wait for it, and its part of the record.

Time is passed in, and nothing here waits.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from controller.config.uncertainty_settings import StatedErrors
from controller.core.alarm_table import AlarmCode
from controller.core.line import Line
from controller.core.messages import (
    AlarmState,
    Answer,
    Command,
    Outcome,
    Outputs,
    Result,
    Scan,
    Snapshot,
    StateChanged,
)
from controller.core.settings import ESTOP_INPUT, Order, Valve
from controller.core.states import RUNNING, State, Verb
from controller.errors import InputError
from controller.metrology.clearance import Clearance
from controller.records.entry import Kind
from controller.records.journal import Journal
from controller.records.recorded_fill import Fill
from controller.records.recorder import Assessment, Recorder, Setting, accepted_arm, command_body
from controller.runtime import halts
from controller.runtime.assessor import Assessor
from controller.runtime.guards import ACKNOWLEDGE_ONLY, APPROVE, approval_refusal, guard_refusals
from controller.runtime.line_view import LineView
from controller.stages.forms import LoadIntent, intent_of
from controller.wording.phrase import Phrase
from drivers.readings import Quality

OWN_USER = "(controller)"
STOPPING = Phrase("stopping")
_VIEW_S = 0.095  # every tenth scan, whatever the jitter
_BUDGET_S = 1.0
_MAX_WAITING = 32
_ALWAYS_QUEUED = frozenset({Verb.HOLD, Verb.ABORT})


class Request(NamedTuple):
    command: Command
    answer: Callable[[str | None], None]  # told the refusal, or None
    clearance: Clearance | None = None
    intent: LoadIntent | None = None


class LineRunner:
    def __init__(
        self,
        setting: Setting,
        errors: StatedErrors,
        journal: Journal,
        on_failure: Callable[[str, Exception], None],
        *,
        one_vent: bool = False,
    ) -> None:
        self.recorder = Recorder(journal, setting)
        self._setting, self._errors, self._on_failure = setting, errors, on_failure
        self._core = Line(setting.stand)
        self._assessor: Assessor | None = None
        self._intent: LoadIntent | None = None
        self._armed_by = self._approved_by = self._other_venting = ""
        self._one_vent, self._vents_by_recipe = one_vent, False
        self._halt = halts.Halt()
        self._noticed_s: dict[AlarmCode, float] = {}  # when the alarm that was seen was raised
        self._inputs_on: frozenset[str] = frozenset()
        self._permissives = (ESTOP_INPUT, *sorted(setting.stand.permissives))
        self._waiting: deque[Request] = deque()
        self._asked: list[Request] = []  # in the core's hands
        self._start_by_s = self._viewed_s = self._budgeted_s = -math.inf
        self.view = self._view(self._core.snapshot())

    @property
    def flowing(self) -> bool:
        return self._core.flowing

    @property
    def venting(self) -> bool:
        now = self.view.snapshot
        read_back = now.io.good and Valve.VENT in now.valves_read_back
        asked = now.state is State.VENTING or bool(now.manual and Valve.VENT in now.manual.wanted)
        return asked or Valve.VENT in now.valves or read_back

    def approve(self, user: str, target_kg: float) -> str | None:
        """Returns why it was refused, if it was."""
        refusal = approval_refusal(self.view, user, target_kg)
        given = {"target_kg": target_kg} if math.isfinite(target_kg) else {}
        self.recorder.annotate(Kind.COMMAND, command_body(APPROVE, user, refusal, **given))
        if refusal is None:
            self._approved_by = user
            self.view = self._view(self._core.snapshot())
        return refusal

    def notice(self, user: str, code: AlarmCode) -> str | None:
        """Acknowledge an alarm, and leave it holding until someone vouches for the mend."""
        refusal: str | None = Phrase("alarm_not_waiting", alarm=code)
        for alarm in self.view.snapshot.alarms:
            waits = alarm.state is AlarmState.UNACKNOWLEDGED and code not in self.view.noticed
            if alarm.code is code and waits:
                self._noticed_s[code], refusal = alarm.raised_s, None
                self.view = self._view(self._core.snapshot())
        body = command_body(ACKNOWLEDGE_ONLY, user, refusal, alarm=code)
        self.recorder.annotate(Kind.COMMAND, body)
        return refusal

    def take_over(self, fill: Fill, time_s: float) -> None:
        """Come up held, with a fill that an earlier process left unfinished."""
        try:
            self._assessor = Assessor.resumed(self._setting.stand, self._errors, fill)
            self._core = Line(self._setting.stand, fill.checkpoint)
            self._intent, self._armed_by = intent_of(fill), fill.user
            self._halt = halts.halt_of(fill)
        except (InputError, ValueError, TypeError, LookupError) as error:
            raise InputError(
                f"fill {fill.id} cannot be taken up ({error}). Finish or abort it with the version"
                f" that ran it; fuelctl {fill.software} armed it."
            ) from error
        self.recorder.restart(time_s, fill.checkpoint, "the controller was started again")
        self.view = self._view(self._core.snapshot())

    def replace_core(self, time_s: float) -> None:
        """After an exception nothing in the core is trusted, so go on as after a crash."""
        self.refuse_all(Phrase("core_failed"))
        checkpoint = self.recorder.checkpoint
        self._core = Line(self._setting.stand, checkpoint)
        self.recorder.restart(time_s, checkpoint, "the core failed")
        self.view = self._view(self._core.snapshot())

    def submit(self, request: Request) -> None:
        verb = request.command.verb
        urgent = verb in _ALWAYS_QUEUED and all(r.command.verb != verb for r in self._waiting)
        if len(self._waiting) < _MAX_WAITING or urgent:
            self._waiting.append(request)
        else:
            self._refuse(request, Phrase("too_many_commands"))

    def wind_down(self) -> None:
        """Bring the line to a halt in the next scan, leaving its fill resumable."""
        self.refuse_all(STOPPING, but=_ALWAYS_QUEUED)
        state = self._core.state
        if state in RUNNING or state in (State.ARMED, State.MANUAL, State.VENTING):
            verb = Verb.ABORT if state in (State.ARMED, State.MANUAL) else Verb.HOLD
            self.submit(Request(Command(verb, OWN_USER), lambda _: None))

    def end_move(self, why: str) -> None:
        self.recorder.annotate(Kind.NOTE, {"text": f"manual mode is ended: {why}"})
        self.submit(Request(Command(Verb.ABORT, OWN_USER), lambda _: None))

    def refuse_all(self, reason: str, but: frozenset[Verb] = frozenset()) -> None:
        requests, self._asked = [*self._asked, *self._waiting], []
        self._waiting.clear()
        for request in requests:
            if request.command.verb in but:
                self._waiting.append(request)
            else:
                self._refuse(request, reason)

    def step(self, scan: Scan, other_venting: str = "") -> Outputs:
        """One scan of the core, with the waiting commands added to `scan`."""
        if other_venting != self._other_venting:
            self._other_venting = other_venting
            self.view = self._view(self._core.snapshot())
        if self._vents_by_recipe:
            self._forestall_vent()
        commands = self._take_commands() if self._waiting else ()
        scan = scan._replace(commands=commands, saved_serial=self.recorder.saved_serial)
        outputs = self._core.step(scan)
        if scan.io and scan.io[-1].quality is Quality.GOOD:
            self._inputs_on = scan.io[-1].inputs_on
        if not outputs.events and scan.time_s - self._viewed_s < _VIEW_S:
            self.recorder.record(scan, outputs, None, _NOTHING)
            return outputs
        if (arm := accepted_arm(outputs)) and arm.order:
            self._begin(arm.order, arm.user, scan.time_s)
        self._vents_by_recipe = _recipe_vents(outputs)
        self._halt = halts.after(self._halt, outputs.events)
        snapshot = self._core.snapshot()
        assessment = self._assess(outputs, snapshot)
        if arm and self._intent:
            assessment = replace(assessment, intent=self._intent.to_json())
        self.recorder.record(scan, outputs, snapshot, assessment)
        self.view, self._viewed_s = self._view(snapshot), scan.time_s
        self._answer(outputs)
        return outputs

    def _forestall_vent(self) -> None:
        """A recipe's vent opens in the scan after the result, unless that scan holds it."""
        self._vents_by_recipe = False
        if refusal := self._guarded().get(Verb.VENT):
            self.recorder.annotate(Kind.NOTE, {"text": f"the tank is not vented: {refusal}"})
            self._waiting.appendleft(Request(Command(Verb.HOLD, OWN_USER), lambda _: None))

    def _guarded(self) -> dict[Verb, str]:
        return guard_refusals(self.view, one_vent=self._one_vent)

    def _take_commands(self) -> tuple[Command, ...]:
        """An Arm has a scan to itself, so that no scan belongs to two fills."""
        waiting, guarded = self._waiting, self._guarded()
        for request in list(takewhile(_is_no_arm, waiting)):
            if refusal := guarded.get(_guarded_as(request.command)):
                waiting.remove(request)
                self._refuse(request, refusal)
        if not waiting:
            return ()
        others = list(takewhile(_is_no_arm, waiting))
        if not others and self.recorder.fill_id:
            self._refuse(waiting.popleft(), self._core.snapshot().refusals[Verb.ARM])
        else:
            self._asked = [waiting.popleft() for _ in range(len(others) or 1)]
        return tuple(request.command for request in self._asked)

    def _begin(self, order: Order, user: str, time_s: float) -> None:
        clearance, self._intent = self._asked[-1].clearance, self._asked[-1].intent
        self._armed_by, self._approved_by = user, ""
        self._assessor = Assessor(self._setting.stand, self._errors, order, clearance)
        self._start_by_s = time_s + order.start_within_s

    def _assess(self, outputs: Outputs, snapshot: Snapshot) -> Assessment:
        if self._assessor is None:
            return _NOTHING
        try:
            self._assessor.follow(outputs.events)
            if self.recorder.checkpoint and snapshot.time_s - self._budgeted_s >= _BUDGET_S:
                self._budgeted_s = snapshot.time_s
                self._assessor.update(snapshot.metered)
        except Exception as error:  # the load must reach the record even with no budget
            self._on_failure("uncertainty budget", error)
        return self._assessor.assessment(outputs.events)

    def _view(self, snapshot: Snapshot) -> LineView:
        assessor = self._assessor
        live = assessor if snapshot.order else None
        view = LineView(
            line=self._setting.stand.line,
            simulated=self._setting.simulated,
            snapshot=snapshot,
            unfinished=self.recorder.checkpoint is not None,
            start_by_s=self._start_by_s if snapshot.state is State.ARMED else None,
            clearance=live.clearance if live else None,
            budget=live.budget if live else None,
            # It comes as the line turns idle, so it stays until the next Arm.
            vent_check=assessor.vent_check if assessor else None,
            intent=self._intent if snapshot.order else None,
            armed_by=self._armed_by if snapshot.order else "",
            approved_by=self._approved_by if snapshot.order else "",
            other_venting=self._other_venting,
            halt=self._halt_of(snapshot),
            noticed=frozenset(
                a.code for a in snapshot.alarms if self._noticed_s.get(a.code) == a.raised_s
            ),
            permissives={name: name in self._inputs_on for name in self._permissives},
        )
        if guarded := guard_refusals(view, one_vent=self._one_vent):
            manual = snapshot.manual
            if manual and Verb.VENT in guarded:
                by_valve = {Valve.VENT: guarded[Verb.VENT], **manual.refusals}
                manual = replace(manual, refusals=by_valve)
            refusals = guarded | dict(snapshot.refusals)
            return replace(view, snapshot=replace(snapshot, refusals=refusals, manual=manual))
        return view

    def _halt_of(self, now: Snapshot) -> halts.Halt | None:
        if now.outcome not in (Outcome.HELD, Outcome.ABORTED):
            return None
        if now.planned_hold_kg is None:
            return self._halt
        before_kg = self._intent.before_kg if self._intent else 0.0
        return replace(self._halt, planned_kg=before_kg + now.planned_hold_kg)

    def _answer(self, outputs: Outputs) -> None:
        refusals = {id(e.command): e.refusal for e in outputs.events if isinstance(e, Answer)}
        asked, self._asked = self._asked, []
        for request in asked:
            request.answer(refusals[id(request.command)])

    def _refuse(self, request: Request, reason: str) -> None:
        command = request.command
        self.recorder.annotate(
            Kind.COMMAND, command_body(command.verb, command.user, reason, valve=command.valve)
        )
        request.answer(reason)


def _is_no_arm(request: Request) -> bool:
    return request.command.verb is not Verb.ARM


def _guarded_as(command: Command) -> Verb:
    opens_vent = command.verb is Verb.OPEN_VALVE and command.valve is Valve.VENT
    return Verb.VENT if opens_vent else command.verb


def _recipe_vents(outputs: Outputs) -> bool:
    ended = any(isinstance(event, Result) for event in outputs.events)
    return ended and StateChanged(State.COMPLETE, State.VENTING) in outputs.events


_NOTHING = Assessment()
