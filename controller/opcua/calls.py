"""Finds what a Call or a Write means, for the user who sent it."""

from collections.abc import Callable
from typing import Any

from asyncua import ua

from controller.access.users import Account
from controller.opcua.arguments import RefusedError, checked_arguments
from controller.opcua.model import Model
from controller.opcua.nodes import (
    COUNT,
    LINE_METHODS,
    LINE_VARIABLES,
    NAMESPACE_INDEX,
    SITE,
    SITE_METHODS,
    Method,
    node_id,
)
from controller.opcua.standard import Attribute, Codes, Ids, standard, status
from controller.opcua.subscriptions import Items

CERTIFICATE = node_id(SITE, "Certificate")
_ACKNOWLEDGE = standard(Ids.AcknowledgeableConditionType_Acknowledge)
_REFRESH_INPUTS = {
    standard(Ids.ConditionType_ConditionRefresh): [("SubscriptionId", COUNT)],
    standard(Ids.ConditionType_ConditionRefresh2): [("SubscriptionId", COUNT), ("ItemId", COUNT)],
}
_LINE_METHODS = {method.name: method for method in LINE_METHODS}
_SITE_METHODS = {method.name: method for method in SITE_METHODS}
_TAGS = {variable.name for variable in LINE_VARIABLES if variable.writable}


def split(node: ua.NodeId) -> tuple[str, str]:
    """The owner and the name of one of our nodes; both empty for any other."""
    if node.NamespaceIndex != NAMESPACE_INDEX or not isinstance(node.Identifier, str):
        return "", ""
    owner, _, name = node.Identifier.partition(".")
    return owner, name


class Calls:
    """Those of one session. `own_items` finds a subscription, if it is this session's."""

    def __init__(self, model: Model, own_items: Callable[[int], Items | None]) -> None:
        self._model = model
        self._own_items = own_items
        self._last_refusal = ""

    async def call(self, who: Account, request: ua.CallMethodRequest) -> ua.CallMethodResult:
        result = ua.CallMethodResult()
        try:
            result.OutputArguments = [ua.Variant(each) for each in await self._call(who, request)]
        except RefusedError as error:
            result.StatusCode, self._last_refusal = status(error.status), error.reason
        return result

    async def write(self, who: Account, written: ua.WriteValue) -> ua.StatusCode:
        line, tag = split(written.NodeId)
        is_tag = line in self._model.site.lines and tag in _TAGS
        if not is_tag or written.AttributeId != Attribute.Value:
            return status(Codes.BadNotWritable)
        try:
            self._last_refusal = await self._model.commands.write(who, line, tag, written)
        except RefusedError as error:
            self._last_refusal = error.reason
            return status(error.status)
        return status(Codes.Good)

    async def _call(self, who: Account, request: ua.CallMethodRequest) -> list[Any]:
        commands, given = self._model.commands, request.InputArguments
        owner, name = split(request.MethodId)
        on_owner = split(request.ObjectId) == (owner, "")
        if request.MethodId in _REFRESH_INPUTS:
            await self._refresh(*checked_arguments(_REFRESH_INPUTS[request.MethodId], given))
            return []
        if owner == SITE and name in _SITE_METHODS and on_owner:
            return await self._ask_site(who, _SITE_METHODS[name], given)
        misplaced = RefusedError(Codes.BadMethodInvalid, "that object has no such method")
        if request.MethodId == _ACKNOWLEDGE:
            await commands.acknowledge(who, request.ObjectId, given)
        elif owner not in self._model.site.lines or name not in _LINE_METHODS:
            raise misplaced
        elif on_owner:
            await commands.call(who, owner, _LINE_METHODS[name], given)
        else:
            await commands.refuse(who, owner, name, misplaced)
        self._last_refusal = ""
        return []

    async def _refresh(self, subscription_id: int, item_id: int | None = None) -> None:
        items = self._own_items(subscription_id)
        if items is None:
            raise RefusedError(Codes.BadSubscriptionIdInvalid, "there is no such subscription")
        if item_id is not None and item_id not in items:
            raise RefusedError(Codes.BadMonitoredItemIdInvalid, "there is no such item")
        await self._model.conditions.refresh(items, item_id)

    async def _ask_site(self, who: Account, method: Method, given: list[ua.Variant]) -> list[Any]:
        arguments = checked_arguments(method.inputs, given)
        if method.name == "WhoAmI":
            return [who.name, who.role.value]
        if method.name == "LastRefusal":
            return [self._last_refusal]
        return [await self._model.library.certificate(*arguments)]
