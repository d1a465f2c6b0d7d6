"""The way of a client's command into the runtime: rights, who holds the line, and the record."""

import asyncio
import time
from functools import partial
from pathlib import Path

from controller.access.roles import Role
from controller.config.recipe import RecipeFile, load_recipes
from controller.config.site import Site
from controller.core.messages import Event, StateChanged
from controller.core.states import State, Verb
from controller.errors import InputError
from controller.records.entry import Kind
from controller.runtime.guards import ACKNOWLEDGE_ONLY, APPROVE
from controller.runtime.runtime import Runtime
from controller.service import ledger_requests
from controller.service.ipc import (
    ADD_COMMENT,
    ADOPT,
    BOOK,
    HAND_OVER,
    STALE_S,
    TAKE_OVER,
    WITHDRAW,
    CommandRequest,
    Ground,
    LineStatus,
    Refusal,
)
from controller.service.roster import Roster
from controller.wording.phrase import Phrase, as_one

_STOPS = frozenset({Verb.HOLD, Verb.ABORT, Verb.SHUT_VALVE})
_BOOKINGS = frozenset({BOOK, ADOPT, WITHDRAW})
_ACKNOWLEDGEMENTS = frozenset({Verb.ACKNOWLEDGE, Verb.ACKNOWLEDGE_ALL, ACKNOWLEDGE_ONLY})
_WHOEVER_HOLDS = {*_STOPS, *_ACKNOWLEDGEMENTS, *_BOOKINGS, ADD_COMMENT, APPROVE, TAKE_OVER}
_FOR_ENGINEERS = {*_BOOKINGS, TAKE_OVER, Verb.OPEN_VALVE}
_ARGUMENTS = {
    "recipe", "target_kg", "override_reason", "alarm", "successor", "stage", "destination", "valve",
    "booking", "kg", "subject",
}  # fmt: skip


class Dispatcher:
    def __init__(self, runtime: Runtime, site: Site, recipes: Path) -> None:
        self._runtime = runtime
        self._site = site
        self._recipes = recipes
        self._counts = dict.fromkeys(site.lines, 0)
        self._refusals: dict[str, Refusal | None] = dict.fromkeys(site.lines)
        self.roster = Roster(site.lines, site.opcua.operator_timeout_s, time.monotonic())
        runtime.subscribe(self._free_when_idle)

    def status(self, line: str) -> LineStatus:
        view, holder = self._runtime.view(line), self.roster.holder(line)
        return LineStatus(view, holder, self._counts[line], self._refusals[line])

    def review(self, now_s: float) -> None:
        """Act on operators who have gone or come back."""
        for line, user in self.roster.free_abandoned(now_s):
            self._runtime.annotate(
                Kind.NOTE, {"text": f"{user} has gone; the line is free"}, line=line
            )
        for line in self._site.lines:
            self._runtime.set_operator_lost(line, self.roster.deserted(now_s))
            view = self._runtime.view(line)
            if view.snapshot.manual and not view.snapshot.manual.ending:
                user = view.armed_by
                if self.roster.has_gone(user, now_s) or self.roster.holder(line) != user:
                    self._runtime.end_move(line, f"{user} is no longer in control")

    async def serve(self, request: CommandRequest) -> Refusal | None:
        is_operator = request.role.covers(Role.OPERATOR)
        if is_operator:
            self.roster.hear(request.user, request.sent_s)
            self.review(time.monotonic())
        refusal = self._objection(request)
        if refusal:
            self._record_refusal(request, refusal)
        elif request.verb in (HAND_OVER, TAKE_OVER):
            self._change_hands(request)
        elif request.verb == ADD_COMMENT:
            self._note_comment(request)
        elif request.verb in (*_BOOKINGS, APPROVE, ACKNOWLEDGE_ONLY):
            reason = await self._beside_the_core(request)
            refusal = None if reason is None else Refusal(Ground.STATE, reason)
        elif request.verb in _WHOEVER_HOLDS:
            refusal = await self._command(request)
        else:
            refusal = await self._command_as_holder(request)
        if is_operator:  # a viewer must not overwrite the answer that an operator waits for
            self._counts[request.line] += 1
            self._refusals[request.line] = refusal
        return refusal

    def _objection(self, request: CommandRequest) -> Refusal | None:
        special = request.override_reason is not None or request.destination is not None
        needed = Role.ENGINEER if special or request.verb in _FOR_ENGINEERS else Role.OPERATOR
        if not request.role.covers(needed):
            return Refusal(Ground.RIGHTS, Phrase(f"{needed}_needed"))
        if request.refused is not None:
            return Refusal(Ground.ARGUMENT, request.refused)
        if request.verb not in _STOPS and time.monotonic() - request.sent_s > 2 * STALE_S:
            return Refusal(Ground.STATE, Phrase("came_late"))
        holder = self.roster.holder(request.line)
        if holder not in ("", request.user) and request.verb not in _WHOEVER_HOLDS:
            return Refusal(Ground.RIGHTS, Phrase("held_by", user=holder))
        if request.successor and not self.roster.is_connected(request.successor):
            return Refusal(Ground.ARGUMENT, Phrase("not_connected", user=request.successor))
        return None

    def _change_hands(self, request: CommandRequest) -> None:
        holder = request.user if request.verb == TAKE_OVER else request.successor
        self.roster.give(request.line, holder)
        self._runtime.record_refusal(request.line, request.verb, request.user, None, holder=holder)

    async def _beside_the_core(self, request: CommandRequest) -> str | None:
        runtime, line, user = self._runtime, request.line, request.user
        if request.verb == APPROVE:
            return runtime.approve(line, user, request.target_kg)
        if request.alarm is not None:
            return await runtime.acknowledge_only(line, user, request.alarm)
        if reason := await runtime.book(line, partial(ledger_requests.enter, request)):
            self._record_refusal(request, Refusal(Ground.STATE, reason))
        return reason

    async def _command_as_holder(self, request: CommandRequest) -> Refusal | None:
        # Taken before the answer is known, so that two operators cannot both find it free.
        line, was_free = request.line, not self.roster.holder(request.line)
        self.roster.give(line, request.user)
        refusal = await self._command(request)
        in_use = refusal is None and self._runtime.view(line).snapshot.state is not State.IDLE
        if in_use and not self.roster.holder(line):
            self.roster.give(line, request.user)
        elif not in_use and was_free and self.roster.holder(line) == request.user:
            self.roster.give(line, "")
        return refusal

    async def _command(self, request: CommandRequest) -> Refusal | None:
        recipe = None
        try:
            label, move = ledger_requests.label_of(request), ledger_requests.move_of(request)
            if request.verb == Verb.ARM:
                recipe = await asyncio.to_thread(self._recipe_for, request)
        except InputError as error:
            refusal = Refusal(Ground.ARGUMENT, as_one(error.problems))
            self._record_refusal(request, refusal)
            return refusal
        reason = await self._runtime.command(
            request.line,
            Verb(request.verb),
            request.user,
            recipe=recipe,
            target_kg=request.target_kg,
            alarm=request.alarm,
            override_reason=request.override_reason,
            label=label,
            move=move,
            valve=request.valve,
        )
        if reason is not None:
            return Refusal(Ground.STATE, reason)
        self._note_comment(request)
        return None

    def _note_comment(self, request: CommandRequest) -> None:
        if request.comment:
            note = {"text": f"{request.user} on {request.alarm}: {request.comment}"}
            self._runtime.annotate(Kind.NOTE, note, line=request.line, user=request.user)

    def _recipe_for(self, request: CommandRequest) -> RecipeFile:
        """Read afresh, and found among the folder's own names: a client's text is never a path."""
        folder = load_recipes(self._recipes, self._site, only=request.recipe)
        for problems in folder.faults.values():
            raise InputError(*problems)
        for recipe in folder.recipes.values():
            if recipe.line != request.line:
                raise InputError(
                    Phrase("recipe_of_other_line", recipe=recipe.name, line=recipe.line)
                )
            if request.target_kg:
                recipe.with_target(request.target_kg, self._site)
            return recipe
        raise InputError(Phrase("no_such_recipe", recipe=repr(request.recipe)))

    def _record_refusal(self, request: CommandRequest, refusal: Refusal) -> None:
        given = request.model_dump(include=_ARGUMENTS, exclude_defaults=True)
        self._runtime.record_refusal(
            request.line, request.verb, request.user, refusal.reason, **given
        )

    def _free_when_idle(self, line: str, event: Event) -> None:
        if isinstance(event, StateChanged) and event.new is State.IDLE:
            self.roster.give(line, "")
