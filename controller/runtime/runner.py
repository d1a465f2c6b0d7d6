"""One line: its core, the commands that wait for it, and its part of the record.

Time is passed in, and nothing here waits.
"""

import math
from collections import deque
from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

from controller.core.line import ARMED_S, Line
from controller.core.messages import Answer, Command, Outputs, Scan, Snapshot
from controller.core.settings import Order
from controller.core.states import RUNNING, State, Verb
from controller.errors import InputError
from controller.metrology.clearance import Clearance
from controller.metrology.settings import StatedErrors
from controller.records.entry import Kind
from controller.records.fill import Fill
from controller.records.journal import Journal
from controller.records.recorder import Assessment, Recorder, Setting, accepted_arm, command_body
from controller.runtime.assessor import Assessor
from controller.runtime.view import LineView

OWN_USER = "(controller)"
STOPPING = "the controller is stopping"
_VIEW_S = 0.095  # every tenth scan, whatever the jitter
_BUDGET_S = 1.0
_MAX_WAITING = 32
_ALWAYS_QUEUED = frozenset({Verb.HOLD, Verb.ABORT})


class Request(NamedTuple):
    command: Command
    answer: Callable[[str | None], None]  # told the refusal, or None
    clearance: Clearance | None = None


class LineRunner:
    def __init__(
        self,
        setting: Setting,
        errors: StatedErrors,
        journal: Journal,
        on_failure: Callable[[str, Exception], None],
    ) -> None:
        self.recorder = Recorder(journal, setting)
        self._setting, self._errors, self._on_failure = setting, errors, on_failure
        self._core = Line(setting.stand)
        self._assessor: Assessor | None = None
        self._waiting: deque[Request] = deque()
        self._asked: list[Request] = []  # in the core's hands
        self._armed_s = self._viewed_s = self._budgeted_s = -math.inf
        self.view = self._view(self._core.snapshot())

    @property
    def flowing(self) -> bool:
        return self._core.flowing

    def take_over(self, fill: Fill, time_s: float) -> None:
        """Come up held, with a fill that an earlier process left unfinished."""
        try:
            self._assessor = Assessor.resumed(self._setting.stand, self._errors, fill)
            self._core = Line(self._setting.stand, fill.checkpoint)
        except (InputError, ValueError, TypeError, LookupError) as error:
            raise InputError(
                f"fill {fill.id} cannot be taken up ({error}). Finish or abort it with the version"
                f" that ran it; fuelctl {fill.software} armed it."
            ) from error
        self.recorder.restart(time_s, fill.checkpoint, "the controller was started again")
        self.view = self._view(self._core.snapshot())

    def replace_core(self, time_s: float) -> None:
        """After an exception nothing in the core is trusted, so go on as after a crash."""
        self.refuse_all("the controller failed in this scan")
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
            self._refuse(request, "too many commands are waiting")

    def wind_down(self) -> None:
        """Bring the line to a halt in the next scan, leaving its fill resumable."""
        self.refuse_all(STOPPING, but=_ALWAYS_QUEUED)
        state = self._core.state
        if state in RUNNING or state in (State.ARMED, State.VENTING):
            verb = Verb.ABORT if state is State.ARMED else Verb.HOLD
            self.submit(Request(Command(verb, OWN_USER), lambda _: None))

    def refuse_all(self, reason: str, but: frozenset[Verb] = frozenset()) -> None:
        requests, self._asked = [*self._asked, *self._waiting], []
        self._waiting.clear()
        for request in requests:
            if request.command.verb in but:
                self._waiting.append(request)
            else:
                self._refuse(request, reason)

    def step(self, scan: Scan) -> Outputs:
        """One scan of the core, with the waiting commands added to `scan`."""
        commands = self._take_commands() if self._waiting else ()
        scan = scan._replace(commands=commands, saved_serial=self.recorder.saved_serial)
        outputs = self._core.step(scan)
        if not outputs.events and scan.time_s - self._viewed_s < _VIEW_S:
            self.recorder.record(scan, outputs, None, _NOTHING)
            return outputs
        if (arm := accepted_arm(outputs)) and arm.order:
            self._begin(arm.order, scan.time_s)
        snapshot = self._core.snapshot()
        self.recorder.record(scan, outputs, snapshot, self._assess(outputs, snapshot))
        self.view, self._viewed_s = self._view(snapshot), scan.time_s
        self._answer(outputs)
        return outputs

    def _take_commands(self) -> tuple[Command, ...]:
        """An Arm has a scan to itself, so that no scan belongs to two fills."""
        waiting = self._waiting
        others = list(takewhile(lambda request: request.command.verb is not Verb.ARM, waiting))
        if not others and self.recorder.fill_id:
            self._refuse(waiting.popleft(), self._core.snapshot().refusals[Verb.ARM])
        else:
            self._asked = [waiting.popleft() for _ in range(len(others) or 1)]
        return tuple(request.command for request in self._asked)

    def _begin(self, order: Order, time_s: float) -> None:
        clearance = self._asked[-1].clearance
        self._assessor = Assessor(self._setting.stand, self._errors, order, clearance)
        self._armed_s = time_s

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
        return LineView(
            line=self._setting.stand.line,
            simulated=self._setting.simulated,
            snapshot=snapshot,
            unfinished=self.recorder.checkpoint is not None,
            start_by_s=self._armed_s + ARMED_S if snapshot.state is State.ARMED else None,
            clearance=live.clearance if live else None,
            budget=live.budget if live else None,
            # It comes as the line turns idle, so it stays until the next Arm.
            vent_check=assessor.vent_check if assessor else None,
        )

    def _answer(self, outputs: Outputs) -> None:
        refusals = {id(e.command): e.refusal for e in outputs.events if isinstance(e, Answer)}
        asked, self._asked = self._asked, []
        for request in asked:
            request.answer(refusals[id(request.command)])

    def _refuse(self, request: Request, reason: str) -> None:
        command = request.command
        self.recorder.annotate(Kind.COMMAND, command_body(command.verb, command.user, reason))
        request.answer(reason)


_NOTHING = Assessment()
