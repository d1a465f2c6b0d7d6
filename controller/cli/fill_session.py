"""One operator at a terminal, working one line."""

import asyncio
import getpass
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import typer

from controller.access.roles import Role
from controller.access.users import authenticate
from controller.cli import fill_text, stage_text
from controller.cli.numbers import typed_number
from controller.cli.terminal import Terminal
from controller.config.recipe import RecipeFile
from controller.core.alarm_table import ALARMS, HOST_ALARMS, STOPS_VENTING, AlarmCode
from controller.core.line import LEFT_WEIGHED
from controller.core.messages import Alarm, AlarmState, Closed, Event, Outcome, Result, Snapshot
from controller.core.settings import Valve
from controller.core.states import State, Verb
from controller.errors import InputError
from controller.records.entry import Kind
from controller.records.reader import Records
from controller.records.recorded_fill import Fill
from controller.runtime.clock import ticks
from controller.runtime.guards import APPROVE, AT_TERMINAL
from controller.runtime.runtime import Runtime
from controller.stages.forms import NO_LABEL, LoadLabel
from controller.stages.lookup import read_stage

_LOOK_S = 0.05
_REDRAW_S = 0.25
_PLAIN_LINE_S = 10.0
_VENTED_KPA = 10.0
_NOTHING_MOVED = "No valve was moved."
_TO_CARRY_ON = "Carry on with `fuelctl fill --resume`, or give up with `fuelctl fill --abort`."
_TO_WEIGH = "Run `fuelctl fill --abort` for its last weighing."
_TO_VENT = " `fuelctl vent` lets it down."
_END_VENTING = STOPS_VENTING | {AlarmCode.TIMEOUT}
_NOT_WORTH_WAITING = STOPS_VENTING | HOST_ALARMS


def terminal_user() -> str:
    try:
        return getpass.getuser() + AT_TERMINAL
    except (KeyError, OSError):  # a user id with no name, as in a container
        return AT_TERMINAL.strip()


class FillSession:
    """`start`, `resume`, `abort` and `vent` raise InputError only while nothing has moved."""

    def __init__(self, runtime: Runtime, terminal: Terminal, *, ask: bool) -> None:
        (self._line,) = runtime.lines
        self._runtime, self._terminal, self._ask = runtime, terminal, ask
        self._places = fill_text.decimals(runtime.site.stand(self._line).division_kg)
        self._user = terminal_user()
        self._move_id = ""  # of a manual move that has ended
        self._ended: dict[str, Any] | None = None
        self._verdict = ""
        self.vented = False
        self._closed = False
        self._raised: set[AlarmCode] = set()
        self._telling_alarms = self._alarms_shown = False
        runtime.subscribe(self._on_event)

    async def log_in(self, user: str, needed: Role) -> None:
        """Every command is then recorded under this name, and not the system's login."""
        password = await self._answer(
            f"Password of {user}:", self._now.state, "Give the password.", secret=True
        )
        await self._authenticate(user, password, needed)
        self._user = user + AT_TERMINAL

    async def _authenticate(self, user: str, password: str, needed: Role) -> None:
        role = await asyncio.to_thread(authenticate, self._runtime.data_dir, user, password)
        if not role.covers(needed):
            raise InputError(f"this takes the role of {needed}, and {user!r} has that of {role}")

    async def start(
        self, recipe: RecipeFile, warnings: Sequence[str] = (), label: LoadLabel = NO_LABEL
    ) -> None:
        await self._command(Verb.ARM, recipe=recipe, label=label)
        await self._review_and_start("Is the stand clear? Start this fill?", warnings)
        await self._follow()

    async def _review_and_start(self, question: str, warnings: Sequence[str] = ()) -> None:
        view = self._runtime.view(self._line)
        self._introduce()
        if view.snapshot.order and view.clearance and view.intent:
            say = self._terminal.say
            say(*fill_text.plan_lines(view.snapshot.order, view.clearance, view.intent))
            for text in (*view.intent.warnings, *view.clearance.plan.warnings()):
                say(f"Warning: {text}", style="bold yellow")
        self._warn(warnings)
        self._telling_alarms = True
        if view.awaits_approval:
            await self._obtain_approval()
        await self._confirm(question, State.ARMED)
        await self._command(Verb.START)

    async def resume(self, fill: Fill) -> None:
        if await self._show_unfinished(fill):
            self._warn_of_doubt()
            mended = "Is each cause mended, and" if self._alarms_shown else "Is"
            await self._confirm(f"{mended} the stand clear? Resume this fill?", State.HELD)
            await self._command(Verb.ACKNOWLEDGE_ALL)
            await self._await_calm()
            await self._command(Verb.RESUME)
        await self._follow()

    async def abort(self, fill: Fill) -> None:
        if await self._show_unfinished(fill):
            await self._confirm("Abort this fill? It can then never be resumed.", State.HELD)
            await self._command(Verb.ABORT)
        await self._follow()

    async def vent(self) -> None:
        self._introduce()
        self._telling_alarms = True
        kpa = self._now.pressure_kpa_gauge
        tank = "the tank" if kpa is None else f"the tank from {kpa:z.0f} kPa gauge"
        if other := self._runtime.view(self._line).other_venting:
            self._terminal.say(
                f"Line {other} is venting NOW: the vapours may meet.", style="bold red"
            )
        await self._confirm(f"Vent {tank}?", self._now.state)
        self._raised.clear()
        await self._command(Verb.VENT)
        if self._runtime.view(self._line).unfinished:
            self._terminal.say("The load is weighed before the vent opens.")
        await self._follow()
        cut_short = self._runtime.stopping.is_set() or not self._raised.isdisjoint(_END_VENTING)
        self.vented = not cut_short and (self._now.pressure_kpa_gauge or 0.0) <= _VENTED_KPA
        self._terminal.say("The tank is vented." if self.vented else "The tank is NOT vented.")

    def conclude(self) -> dict[str, Any] | None:
        """Once the runtime has been left: say how the fill stands, and return its result."""
        view, say = self._runtime.view(self._line), self._terminal.say
        result = self._ended or view.result()
        if self._move_id and self._runtime.all_recorded:
            with Records(self._runtime.data_dir) as records:
                result = records.fill(self._move_id).result()
        if result:
            say("", *fill_text.result_lines(result, self._places))
        if self._verdict:
            say(self._verdict)
        if result and result["stage"] and self._runtime.all_recorded:
            result |= self._tell_stage(result["stage"])
        if view.vent_check:
            say(view.vent_check.text)
        has_vent = Valve.VENT in self._runtime.site.stand(self._line).valves
        if (kpa := view.snapshot.pressure_kpa_gauge or 0.0) > _VENTED_KPA:
            say(f"The tank is still at {kpa:.0f} kPa gauge.{_TO_VENT if has_vent else ''}")
        if not view.snapshot.io.good:
            say("The I/O block has not confirmed that the valves are shut.", style="bold red")
        if view.unfinished:
            if not view.snapshot.at_rest:
                say("The tank was not weighed at rest, so a little more may have gone in.")
            if held := view.snapshot.outcome is Outcome.HELD:
                self._tell_holds()
                self._warn_of_doubt()
            say(_TO_CARRY_ON if held else _TO_WEIGH)
        if not self._runtime.all_recorded:
            cause = self._runtime.disk_fault
            say(f"The end of this run is NOT on the record: {cause}.", style="bold red")
            say("Note the figures above. Leave the tank as it is until the disk is mended.")
        return result

    def _tell_stage(self, name: str) -> dict[str, float]:
        try:
            stage = read_stage(self._runtime.data_dir, name)
        except InputError as error:
            self._terminal.say(*error.problems, style="bold red")
            return {}
        self._terminal.say(*stage_text.summary_lines(stage))
        kg, uncertainty_kg = stage.line(self._line).on_board
        return {"on_board_kg": kg, "on_board_uncertainty_kg": uncertainty_kg}

    @property
    def _now(self) -> Snapshot:
        return self._runtime.view(self._line).snapshot

    def _introduce(self) -> None:
        self._terminal.say(
            fill_text.heading(
                self._runtime.site, self._line, simulated=self._runtime.view(self._line).simulated
            )
        )
        self._warn(self._runtime.warnings)
        for text in self._runtime.cautions.get(self._line, ()):
            self._terminal.say(text, style="bold yellow")

    def _warn(self, warnings: Sequence[str]) -> None:
        for warning in warnings:
            self._terminal.say(f"Warning: {warning}", style="yellow")
            self._runtime.annotate(Kind.NOTE, {"text": warning}, line=self._line)

    async def _command(self, verb: Verb, **arguments: Any) -> None:
        refusal = await self._runtime.command(self._line, verb, self._user, **arguments)
        if refusal is None:
            return
        problems = [f"line {self._line}: {verb} was refused: {refusal.rstrip('.')}."]
        for alarm in self._now.alarms:
            if alarm.active and not self._telling_alarms:
                self._tell(alarm.code, alarm.detail)
        if cause := self._runtime.disk_fault:
            problems.append(f"{self._runtime.data_dir}: {cause}")
        raise InputError(*problems, _NOTHING_MOVED)

    async def _show_unfinished(self, fill: Fill) -> bool:
        """Returns whether there is anything left to decide."""
        say = self._terminal.say
        self._introduce()
        say("Weighing the tank at rest...")
        if fill.order.manual:
            say(f"{fill.id} was a manual move; only its last weighing was missing.")
            return False
        if self._now.state is State.ABORTED:
            say(f"Fill {fill.id} was aborted already; only its last weighing was missing.")
            return False
        limit_s = self._runtime.last_weighing_s(self._line)
        await self._until(lambda: self._now.at_rest or not self._now.scale.good, limit_s)
        self._show_load()
        self._tell_holds()
        standing = {alarm.code: alarm.detail for alarm in self._now.alarms}
        for code, detail in fill.alarms_since_last_run().items():
            if code in ALARMS and code not in standing and detail != LEFT_WEIGHED:
                self._alarms_shown |= ALARMS[AlarmCode(code)].holds
                say(*fill_text.alarm_lines(AlarmCode(code), detail, "Earlier alarm"))
        for code, detail in standing.items():
            self._tell(code, detail)
        self._telling_alarms = True
        return True

    async def _await_calm(self) -> None:
        """An alarm that the weighing raised stands until the next one.

        Whether Resume is taken must not depend on how soon the question was answered.
        """

        def decided() -> bool:
            now = self._now
            holding = {a.code for a in now.alarms if a.active and ALARMS[a.code].holds}
            links = (now.scale, now.gas_meter, now.io, now.witness)
            deaf = not all(link.good for link in links if link)
            return not holding or deaf or not holding.isdisjoint(_NOT_WORTH_WAITING)

        shown = self._now.metered
        await self._until(decided, self._runtime.last_weighing_s(self._line))
        now = self._now
        moved_kg = abs(now.metered.delivered_kg - shown.delivered_kg)
        moved_kg += abs(now.metered.doubt_kg - shown.doubt_kg)
        if now.order and moved_kg > now.order.recipe.tolerance_kg:
            self._show_load()
            self._warn_of_doubt()
            await self._confirm("The load has changed. Resume all the same?", State.HELD)

    def _show_load(self) -> None:
        view = self._runtime.view(self._line)
        if result := view.result():
            self._terminal.say(*fill_text.result_lines(result, self._places))
        if view.on_board and view.intent and view.intent.rests_on:
            whole = f"{view.on_board} of {view.intent.target_kg:.10g} kg"
            self._terminal.say(fill_text.row("on board", whole))

    def _tell_holds(self) -> None:
        for note in fill_text.hold_notes(self._runtime.view(self._line)):
            self._terminal.say(note)

    def _warn_of_doubt(self) -> None:
        if warning := fill_text.past_tolerance(self._runtime.view(self._line)):
            self._terminal.say(warning, style="bold red")

    async def _obtain_approval(self) -> None:
        """It is asked for even with --yes, which is one person's word."""
        ask = partial(self._answer, state=State.ARMED, if_none="A second person must approve.")
        self._terminal.say("A second person must check this plan against the work order.")
        user = (await ask("Approver's user name:")).strip()
        typed = await ask("The whole target in kg, as the work order gives it:")
        password = await ask("Approver's password:", secret=True)
        refusal: str | None
        try:
            target_kg = typed_number(typed, "kg")
            await self._authenticate(user, password, Role.OPERATOR)
        except (InputError, typer.BadParameter) as error:
            refusal = str(error)
            self._runtime.record_refusal(self._line, APPROVE, self._user, refusal)
        else:
            refusal = self._runtime.approve(self._line, user, target_kg)
        if refusal:
            raise InputError(f"the plan is not approved: {refusal}. {_NOTHING_MOVED}")
        self._terminal.say(f"Approved by {user}.")

    async def _confirm(self, question: str, state: State) -> None:
        if self._ask:
            answer = await self._answer(
                f"{question} [y/N]", state, "To go ahead unasked, pass --yes."
            )
            if answer.strip().lower() not in ("y", "yes"):
                raise InputError(f"not confirmed. {_NOTHING_MOVED}")

    async def _answer(
        self, question: str, state: State, if_none: str, *, secret: bool = False
    ) -> str:
        terminal = self._terminal
        typing = asyncio.create_task(terminal.read_secret() if secret else terminal.read_line())
        terminal.say(f"{question} ", end="")
        await self._until(lambda: typing.done() or self._now.state is not state)
        answer = typing.result() if typing.done() else None
        typing.cancel()
        if not answer or not terminal.interactive:
            terminal.say("")
        if answer:
            return answer.rstrip("\r\n")
        if answer == "":
            why = f"there was no answer. {if_none}"
        elif self._runtime.stopping.is_set():
            why = "not confirmed."
        else:
            why = "the line disarmed, as it does on an alarm or when it has waited too long."
        raise InputError(f"{why} {_NOTHING_MOVED}")

    async def _follow(self) -> None:
        """Until the fill is closed or held. Leaving the runtime then waits for its weighing."""
        shown: tuple[State, float] | None = None
        every_s = _REDRAW_S if self._terminal.interactive else _PLAIN_LINE_S

        def over() -> bool:
            nonlocal shown
            now = self._now
            if shown is None or now.state is not shown[0] or now.time_s - shown[1] >= every_s:
                shown = now.state, now.time_s
                self._show_progress(now)
            return now.state in (State.HELD, State.IDLE) or (
                self._closed and now.state is not State.VENTING
            )

        await self._until(over)
        self._terminal.end_progress()
        if not self._closed and self._runtime.view(self._line).unfinished:
            how = "Stopped" if self._runtime.stopping.is_set() else "Held"
            self._terminal.say(f"{how}: all valves told to shut. Weighing the tank at rest...")

    def _show_progress(self, now: Snapshot) -> None:
        step = now.state.replace("_", " ")
        figures = fill_text.progress_figures(self._runtime.view(self._line), self._places)
        if self._terminal.interactive:
            self._terminal.progress(step, now.progress_percent, figures)
        elif now.state not in (State.HELD, State.IDLE):
            self._terminal.say(f"{step:<13}{figures}")

    async def _until(self, done: Callable[[], bool], within_s: float = float("inf")) -> None:
        deadline_s = time.monotonic() + within_s
        async for tick in ticks(_LOOK_S):
            if done() or self._runtime.stopping.is_set() or tick.time_s > deadline_s:
                return

    def _on_event(self, _line: str, event: Event) -> None:
        if isinstance(event, Alarm) and event.state is AlarmState.UNACKNOWLEDGED:
            self._raised.add(event.code)
            if self._telling_alarms:
                self._tell(event.code, event.detail)
        elif isinstance(event, Result) and event.outcome is Outcome.MOVED:
            self._move_id = event.fill_id
        elif isinstance(event, Result):
            view = self._runtime.view(self._line)
            self._ended = view.result()
            if view.budget and event.outcome != "aborted":
                self._verdict = view.budget.verdict()
        elif isinstance(event, Closed):
            self._closed = True

    def _tell(self, code: AlarmCode, detail: str) -> None:
        if detail == LEFT_WEIGHED:
            return
        self._alarms_shown |= ALARMS[code].holds
        first, *rest = fill_text.alarm_lines(code, detail)
        self._terminal.say(first, style="bold red" if ALARMS[code].holds else "yellow")
        self._terminal.say(*rest)
