"""Methods, tags and a condition's Acknowledge, which all become one kind of request."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from controller.access.roles import Role
from controller.access.users import Account
from controller.config.site import Site
from controller.core.alarm_table import AlarmCode
from controller.core.states import Verb
from controller.opcua.arguments import RefusedError, checked, checked_arguments
from controller.opcua.conditions import Conditions
from controller.opcua.nodes import ARM_WITH_OVERRIDE, DOUBLE, LINE_METHODS, STRING, Method
from controller.opcua.standard import Codes
from controller.opcua.uplink import Uplink
from controller.opcua.values import Values
from controller.service.link import HAND_OVER, Ground, Request

_STATUS = {
    Ground.RIGHTS: Codes.BadUserAccessDenied,
    Ground.ARGUMENT: Codes.BadInvalidArgument,
    Ground.STATE: Codes.BadInvalidState,
}
_BY_TAG = [method.name for method in LINE_METHODS if not method.inputs] + [Verb.ARM, HAND_OVER]
_ACKNOWLEDGE = (("EventId", ua.VariantType.ByteString), ("Comment", ua.VariantType.LocalizedText))
# Each refusal goes on the record, so a client that cannot command must not be able to flood it.
_VIEWER_PAUSE_S = 0.1


@dataclass
class _Tag:
    value: Any
    user: str = ""
    spoilt: bool = False


class Commands:
    """Each method here returns if the command was accepted, and raises RefusedError if not."""

    def __init__(self, site: Site, uplink: Uplink, values: Values, conditions: Conditions) -> None:
        self._site = site
        self._uplink = uplink
        self._values = values
        self._conditions = conditions
        self._tags = {line: {"Recipe": _Tag(""), "RequestedKg": _Tag(0.0)} for line in site.lines}

    async def call(self, who: Account, line: str, method: Method, given: list[ua.Variant]) -> None:
        def complete(request: Request) -> None:
            arguments = checked_arguments(method.inputs, given)
            if request.verb == Verb.ARM:
                request.recipe, request.target_kg = arguments[:2]
            if method.name == ARM_WITH_OVERRIDE:
                request.override_reason = arguments[2].strip()
                if not request.override_reason:
                    raise RefusedError(Codes.BadInvalidArgument, "an override needs a reason")
            elif method.name == HAND_OVER:
                request.successor = arguments[0]
            elif method.name == Verb.ACKNOWLEDGE:
                if arguments[0] not in list(AlarmCode):
                    reason = f"there is no alarm code {arguments[0]!r}"
                    raise RefusedError(Codes.BadInvalidArgument, reason)
                request.alarm = AlarmCode(arguments[0])

        verb = Verb.ARM if method.name == ARM_WITH_OVERRIDE else method.name
        await self._submit(who, line, verb, complete)

    async def acknowledge(self, who: Account, node: ua.NodeId, given: list[ua.Variant]) -> None:
        found = self._conditions.find(node)
        if found is None:
            raise RefusedError(Codes.BadNodeIdInvalid, "the object is no condition")
        line, code = found

        def complete(request: Request) -> None:
            request.alarm = code
            event_id, request.comment = checked_arguments(_ACKNOWLEDGE, given)
            if objection := self._conditions.objection(node, event_id):
                raise RefusedError(*objection)

        await self._submit(who, line, Verb.ACKNOWLEDGE, complete)

    async def refuse(self, who: Account, line: str, verb: str, error: RefusedError) -> None:
        def complete(_: Request) -> None:
            raise error

        await self._submit(who, line, verb, complete)

    async def write(self, who: Account, line: str, tag: str, written: ua.WriteValue) -> str:
        """Take a write to a tag, and return why its command was refused, if it was.

        Such a write is itself good: many HMIs cannot see a write's status, so CommandResult tells.
        """
        try:
            value = self._checked_write(who, line, tag, written)
        except RefusedError as error:
            if tag in self._tags[line] and who.role.covers(Role.OPERATOR):
                # The HMI may believe that it wrote; an Arm must not go ahead on the old value.
                self._tags[line][tag].spoilt = True
            await self.refuse(who, line, f"write {tag}", error)
            raise
        if tag != "Command":
            self._tags[line][tag] = _Tag(value, who.name)
            await self._values.set(line, tag, value)
        elif value:
            try:
                await self._run_tag_command(who, line, value.strip())
            except RefusedError as error:
                if error.status == Codes.BadNoCommunication:
                    raise
                return error.reason
        return ""

    def _checked_write(self, who: Account, line: str, tag: str, written: ua.WriteValue) -> Any:
        if not who.role.covers(Role.OPERATOR):
            raise RefusedError(Codes.BadUserAccessDenied, "this takes the role of operator")
        status = written.Value.StatusCode
        if written.IndexRange or (status is not None and not status.is_good()):
            reason = f"{tag} takes a whole value with a Good status"
            raise RefusedError(Codes.BadWriteNotSupported, reason)
        value = checked(tag, DOUBLE if tag == "RequestedKg" else STRING, written.Value.Value)
        capacity_kg = self._site.lines[line].scale.capacity_kg
        if tag == "RequestedKg" and value > capacity_kg:
            reason = f"{tag} must not be above the scale's capacity, {capacity_kg:g} kg"
            raise RefusedError(Codes.BadOutOfRange, reason)
        return value

    async def _run_tag_command(self, who: Account, line: str, word: str) -> None:
        verb = next((name for name in _BY_TAG if name.lower() == word.lower()), word)

        def complete(request: Request) -> None:
            if verb not in _BY_TAG:
                reason = f"Command takes one of: {', '.join(sorted(_BY_TAG))}"
                raise RefusedError(Codes.BadInvalidArgument, reason)
            if verb == Verb.ARM:
                request.recipe = self._staged(who, line, "Recipe")
                request.target_kg = self._staged(who, line, "RequestedKg")

        await self._submit(who, line, verb, complete)

    def _staged(self, who: Account, line: str, name: str) -> Any:
        tag = self._tags[line][name]
        if tag.spoilt:
            reason = f"the last write to {name} was refused; write it again"
            raise RefusedError(Codes.BadInvalidArgument, reason)
        if tag.value and tag.user != who.name:
            reason = f"{name} was last written by {tag.user}; write it again"
            raise RefusedError(Codes.BadInvalidArgument, reason)
        return tag.value

    async def _submit(
        self, who: Account, line: str, verb: str, complete: Callable[[Request], None]
    ) -> None:
        """The one path. What is refused here goes to the control process too, to be recorded."""
        request = Request(line=line, verb=verb, user=who.name, role=who.role)
        status, live = None, self._values.live
        try:
            complete(request)
        except RefusedError as error:
            request.refused, status = error.reason, error.status
        if not live and verb not in (Verb.HOLD, Verb.ABORT):
            request.refused = "the scan was not running"
        try:
            refusal = await self._uplink.ask(request, wait=live)
        except TimeoutError:
            raise RefusedError(Codes.BadNoCommunication, "the controller does not answer") from None
        if not who.role.covers(Role.OPERATOR):
            await asyncio.sleep(_VIEWER_PAUSE_S)
        if refusal:
            exact = status if refusal.ground is Ground.ARGUMENT else None
            raise RefusedError(exact or _STATUS[refusal.ground], refusal.reason)
