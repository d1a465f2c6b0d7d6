"""Call and Write: finds what each means, for the user who sent it."""

from typing import Any

from asyncua import ua

from controller.access.users import Account
from controller.core.states import Verb
from controller.opcua import limits
from controller.opcua.archive import LOOK_UPS
from controller.opcua.arguments import CallRefusedError, checked_arguments, checked_write
from controller.opcua.declaration import COUNT, SITE, Method, as_json, node_id, split
from controller.opcua.items import EventItem
from controller.opcua.model import Model
from controller.opcua.nodes import LINE_METHODS, LINE_TAGS, OPERATOR_HEARTBEAT, SITE_METHODS
from controller.opcua.session import Session
from controller.opcua.session_registry import Registry
from controller.opcua.space import CONDITION_METHODS
from controller.opcua.standard import Attribute, Codes, Ids, ServiceError, standard, status
from controller.opcua.tags import command_of
from controller.opcua.time_slices import within
from controller.wording.phrase import coded

_LINE_METHODS = {method.name: method for method in LINE_METHODS}
_SITE_METHODS = {method.name: method for method in SITE_METHODS}
_CONDITION_REFUSALS = {
    standard(Ids.ConditionType_Enable): Codes.BadConditionAlreadyEnabled,
    standard(Ids.ConditionType_Disable): Codes.BadNotSupported,
}
_GET_ITEMS, _RESEND = standard(Ids.Server_GetMonitoredItems), standard(Ids.Server_ResendData)
_SUBSCRIPTION = [("SubscriptionId", COUNT)]
_SUBSCRIPTION_METHODS = {
    standard(Ids.ConditionType_ConditionRefresh): _SUBSCRIPTION,
    standard(Ids.ConditionType_ConditionRefresh2): [*_SUBSCRIPTION, ("ItemId", COUNT)],
    _GET_ITEMS: _SUBSCRIPTION,
    _RESEND: _SUBSCRIPTION,
}


class Calls:
    """A session's commands to one line keep their order. They wait for nothing else."""

    def __init__(self, model: Model, registry: Registry) -> None:
        self._model, self._registry = model, registry

    async def call(self, session: Session, asked: ua.CallParameters) -> ua.CallResponse:
        requests, who = within(asked.MethodsToCall, limits.METHODS_PER_CALL), self._caller(session)
        results = []
        for request in requests:
            result = ua.CallMethodResult()
            try:
                result.OutputArguments = await self._call(session, who, request)
            except CallRefusedError as error:
                result.StatusCode, session.last_refusal = status(error.status), error.reason
            results.append(result)
        return ua.CallResponse(Results=results)

    async def write(self, session: Session, asked: ua.WriteParameters) -> ua.WriteResponse:
        writes, who = within(asked.NodesToWrite, limits.NODES_PER_WRITE), self._caller(session)
        results = [status(Codes.Good)] * len(writes)
        for place in sorted(range(len(writes)), key=lambda place: _rank(writes[place])):
            try:
                await self._write(session, who, writes[place])
            except CallRefusedError as error:
                results[place], session.last_refusal = status(error.status), error.reason
        return ua.WriteResponse(Results=results)

    def _caller(self, session: Session) -> Account:
        """The user with the rights of this instant, not those of the login."""
        self._model.check_age()
        self._model.admission.reread()
        account = self._registry.renew_rights(session)
        if account is None:
            raise ServiceError(Codes.BadUserAccessDenied)
        return account

    async def _write(self, session: Session, who: Account, written: ua.WriteValue) -> None:
        node, attribute = written.NodeId, written.AttributeId
        (line, tag), is_value = split(node), attribute == Attribute.Value
        if is_value and node == node_id(SITE, OPERATOR_HEARTBEAT.name):
            beat = checked_write(who, OPERATOR_HEARTBEAT, written)
            self._model.values.set(SITE, tag, beat, written.Value.SourceTimestamp)
            self._registry.beat(session, someone_is_there=beat != 0)
        elif is_value and line in self._model.tags and tag in LINE_TAGS:
            async with session.order[line]:
                session.last_refusal = await self._model.tags[line].write(who, tag, written)
            if command_of(tag, written.Value.Value and written.Value.Value.Value):
                self._registry.commanded(session)
        else:
            unknown = self._model.space.objection(node, attribute)
            raise CallRefusedError(unknown or Codes.BadNotWritable, "that is no tag")

    async def _call(
        self, session: Session, who: Account, request: ua.CallMethodRequest
    ) -> list[ua.Variant]:
        commands, given = self._model.commands, request.InputArguments
        target, method = request.ObjectId, request.MethodId
        owner, name = split(method)
        on_owner, condition = split(target) == (owner, ""), self._model.conditions.find(target)
        misplaced = CallRefusedError(Codes.BadMethodInvalid, "that object has no such method")
        if target not in self._model.space:
            misplaced = CallRefusedError(Codes.BadNodeIdUnknown, "there is no such object")
        elif method in _SUBSCRIPTION_METHODS:
            return self._on_subscription(session, method, given)
        if owner == SITE and name in _SITE_METHODS and on_owner:
            answers = await self._ask_site(session, who, _SITE_METHODS[name], given)
            return [ua.Variant(answer) for answer in answers]
        if method in _CONDITION_REFUSALS and condition:
            raise CallRefusedError(_CONDITION_REFUSALS[method], "an alarm is always enabled")
        if method in CONDITION_METHODS:
            await commands.call_condition(who, target, CONDITION_METHODS[method], given)
        elif owner not in self._model.site.lines or name not in _LINE_METHODS:
            raise misplaced
        elif on_owner:
            async with session.order[owner]:
                await commands.call(who, owner, _LINE_METHODS[name], given)
        else:
            await commands.refuse(who, owner, name, misplaced)
        self._registry.commanded(session)
        session.last_refusal = ""
        return []

    def _on_subscription(
        self, session: Session, method: ua.NodeId, given: list[ua.Variant]
    ) -> list[ua.Variant]:
        subscription_id, *only = checked_arguments(_SUBSCRIPTION_METHODS[method], given)
        try:
            subscription = session.publisher.own(subscription_id)
            items = [*map(subscription.item, only)] or list(subscription.items.values())
        except ServiceError as error:
            raise CallRefusedError(error.code, "there is no such subscription or item") from None
        if method == _GET_ITEMS:
            handles = [item.handle for item in items]
            return [
                ua.Variant(ids, COUNT, is_array=True) for ids in ([*subscription.items], handles)
            ]
        if method == _RESEND:
            subscription.resend()
            return []
        listeners = [item for item in items if isinstance(item, EventItem)]
        if only and not listeners:
            raise CallRefusedError(Codes.BadMonitoredItemIdInvalid, "that item is not of events")
        for item in listeners:
            self._model.conditions.refresh(item)
        return []

    async def _ask_site(
        self, session: Session, who: Account, method: Method, given: list[ua.Variant]
    ) -> list[Any]:
        arguments = checked_arguments(method.inputs, given)
        if method.name == "WhoAmI":
            return [who.name, who.role.value]
        if method.name == "LastRefusal":
            return [session.last_refusal]
        if method.name == "LastRefusalCoded":
            return [as_json(coded(session.last_refusal))]
        if method.name in LOOK_UPS:
            return [await self._model.archive.look_up(method.name, *arguments)]
        if method.name == "StageCertificate":
            return [await self._model.data_files.stage_certificate(*arguments)]
        return [await self._model.data_files.certificate(*arguments)]


def _rank(written: ua.WriteValue) -> int:
    """One request may carry a command and its arguments in any order. A stop has the last word."""
    command = command_of(
        split(written.NodeId)[1], written.Value.Value and written.Value.Value.Value
    )
    return 0 if command is None else 2 if command in (Verb.HOLD, Verb.ABORT) else 1
