"""The standard Server object (Part 5): its state and limits, and nothing that it cannot back."""

import dataclasses
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from controller.opcua import limits
from controller.opcua.node_store import Store
from controller.opcua.standard import Attribute, Codes, Ids, data_value, standard, status

Type = ua.VariantType

_LIMITS = {
    "MaxSessions": limits.SESSIONS,
    "MaxSubscriptions": limits.SESSIONS * limits.SUBSCRIPTIONS_PER_SESSION,
    "MaxSubscriptionsPerSession": limits.SUBSCRIPTIONS_PER_SESSION,
    "MaxMonitoredItems": limits.ITEMS,
    "MaxMonitoredItemsPerSubscription": limits.ITEMS_PER_SESSION,
    "MaxMonitoredItemsQueueSize": limits.QUEUED_VALUES,
    "MaxSelectClauseParameters": limits.FILTER_CLAUSES,
    "MaxWhereClauseParameters": limits.FILTER_OPERANDS,
    "MaxArrayLength": limits.MESSAGE_BYTES,
    "MaxStringLength": limits.MESSAGE_BYTES,
    "MaxByteStringLength": limits.MESSAGE_BYTES,
    "OperationLimits_MaxNodesPerRead": limits.NODES_PER_READ,
    "OperationLimits_MaxNodesPerRegisterNodes": limits.NODES_PER_READ,
    "OperationLimits_MaxNodesPerBrowse": limits.NODES_PER_BROWSE,
    "OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds": limits.NODES_PER_BROWSE,
    "OperationLimits_MaxNodesPerWrite": limits.NODES_PER_WRITE,
    "OperationLimits_MaxNodesPerMethodCall": limits.METHODS_PER_CALL,
    "OperationLimits_MaxNodesPerHistoryReadData": limits.NODES_PER_HISTORY_READ,
    "OperationLimits_MaxMonitoredItemsPerCall": limits.ITEMS_PER_SESSION,
}
_POINTS = ua.Variant(limits.CONTINUATION_POINTS, Type.UInt16)
_CAPABILITIES = {
    **{name: ua.Variant(most, Type.UInt32) for name, most in _LIMITS.items()},
    "ServerProfileArray": ua.Variant([], Type.String),  # no conformance is claimed
    "LocaleIdArray": ua.Variant(["en"]),
    "MinSupportedSampleRate": ua.Variant(0.0),
    "MaxBrowseContinuationPoints": _POINTS,
    "MaxHistoryContinuationPoints": _POINTS,
    "MaxQueryContinuationPoints": ua.Variant(0, Type.UInt16),
    "SoftwareCertificates": ua.Variant([], Type.ExtensionObject),
}
_NO_HISTORY_OF = (
    "AccessHistoryEvents", "InsertData", "ReplaceData", "UpdateData", "DeleteRaw", "DeleteAtTime",
    "InsertEvent", "ReplaceEvent", "UpdateEvent", "DeleteEvent", "InsertAnnotation",
)  # fmt: skip
_HISTORY = {
    **{f"{what}Capability": ua.Variant(False) for what in _NO_HISTORY_OF},
    "AccessHistoryDataCapability": ua.Variant(True),
    "ServerTimestampSupported": ua.Variant(True),
    "MaxReturnDataValues": ua.Variant(limits.HISTORY_VALUES_PER_REPLY, Type.UInt32),
    "MaxReturnEventValues": ua.Variant(0, Type.UInt32),
}
_VALUES = {
    **{f"Server_ServerCapabilities_{name}": value for name, value in _CAPABILITIES.items()},
    **{f"HistoryServerCapabilities_{name}": value for name, value in _HISTORY.items()},
    "Server_Auditing": ua.Variant(False),  # it sends no audit events; the record has them
    "Server_ServerDiagnostics_EnabledFlag": ua.Variant(False),
    "Server_ServerRedundancy_RedundancySupport": ua.Variant(0, Type.Int32),
    "Server_ServerStatus_State": ua.Variant(ua.ServerState.Running, Type.Int32),
    "Server_ServerStatus_SecondsTillShutdown": ua.Variant(0, Type.UInt32),
    "Server_ServerStatus_ShutdownReason": ua.Variant(ua.LocalizedText("")),
    "OPCUANamespaceMetadata_StaticStringNodeIdPattern": ua.Variant(""),
}
# Optional parts that the library brings and this server has not.
_ABSENT = {
    "ServerConfiguration", "PublishSubscribe", "Resources", "ServerLog", "RoleSet",
    "DefaultHAConfiguration", "DefaultHEConfiguration", "SetSubscriptionDurable",
    "RequestServerStateChange", "MaxNodesPerHistoryReadEvents", "MaxNodesPerHistoryUpdateData",
    "MaxNodesPerHistoryUpdateEvents", "MaxNodesPerNodeManagement",
}  # fmt: skip
_PARTS = {standard(kind) for kind in (Ids.HasComponent, Ids.HasProperty, Ids.Organizes)}
_STATUS = standard(Ids.Server_ServerStatus)


def describe_server(space: Store) -> None:
    now = datetime.now(UTC)
    for name, value in _VALUES.items():
        _show(space, standard(getattr(Ids, name)), value)
    _show(space, standard(Ids.Server_ServerStatus_StartTime), ua.Variant(now))
    tell_time(space, StartTime=now, State=ua.ServerState.Running)
    for part in _parts(space, standard(Ids.Server_ServerDiagnostics)):
        if _is_null(space, part):  # as they read while EnabledFlag is false
            space.set(part.NodeId, data_value(None, status(Codes.BadNotReadable), now, now))
    gone = set()
    for part in _parts(space, standard(Ids.Server)):
        if part.BrowseName.Name in _ABSENT or _is_null(space, part):
            gone |= {part.NodeId, *(inner.NodeId for inner in _parts(space, part.NodeId))}
    space.remove(gone)


def tell_time(space: Store, **more: Any) -> None:
    now, old = datetime.now(UTC), space.read(_STATUS).Value
    state = dataclasses.replace(old and old.Value, CurrentTime=now, **more)  # type: ignore[type-var]
    _show(space, _STATUS, ua.Variant(state))
    _show(space, standard(Ids.Server_ServerStatus_CurrentTime), ua.Variant(now))


def _show(space: Store, node: ua.NodeId, value: ua.Variant) -> None:
    now = datetime.now(UTC)
    space.set(node, data_value(value, status(Codes.Good), now, now))


def _parts(space: Store, node: ua.NodeId) -> Iterator[ua.ReferenceDescription]:
    for reference in space.references(node):
        if reference.IsForward and reference.ReferenceTypeId in _PARTS:
            yield reference
            yield from _parts(space, reference.NodeId)


def _is_null(space: Store, part: ua.ReferenceDescription) -> bool:
    value: Any = space.read(part.NodeId, Attribute.Value)
    return value.Value.Value is None and value.StatusCode.is_good()
