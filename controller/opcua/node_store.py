"""The nodes as they stand, and who is told when a value changes."""

from collections.abc import Iterator, Set
from typing import Protocol

from asyncua import ua

from controller.opcua.standard import Attribute, Codes, Ids, data_value, standard, status
from controller.opcua.upstream import AddressSpace, binary

Stamps = ua.TimestampsToReturn
_HAS_SUBTYPE = standard(Ids.HasSubtype)
_OVERFLOW_BITS = 0x480  # Part 4, StatusCode: InfoType DataValue, and Overflow


def stamped(value: ua.DataValue, stamps: Stamps) -> ua.DataValue:
    """The value with only the timestamps that were asked for."""
    if stamps is Stamps.Both:
        return value
    source = value.SourceTimestamp if stamps is Stamps.Source else None
    server = value.ServerTimestamp if stamps is Stamps.Server else None
    return data_value(value.Value, value.StatusCode, source, server)


class Change:
    """A new value, encoded once however many clients are sent it."""

    __slots__ = ("_after_overflow", "_encoded", "value")

    def __init__(self, value: ua.DataValue) -> None:
        self.value = value
        self._encoded: dict[Stamps, bytes] = {}
        self._after_overflow: Change | None = None

    def after_overflow(self) -> "Change":
        """The same, marked as following values that were lost."""
        if self._after_overflow is None:
            old = self.value
            marked = status((old.StatusCode.value if old.StatusCode else 0) | _OVERFLOW_BITS)
            new = data_value(old.Value, marked, old.SourceTimestamp, old.ServerTimestamp)
            self._after_overflow = Change(new)
        return self._after_overflow

    def encoded(self, stamps: Stamps) -> bytes:
        if stamps not in self._encoded:
            self._encoded[stamps] = binary.struct_to_binary(stamped(self.value, stamps))
        return self._encoded[stamps]


class Watcher(Protocol):
    def changed(self, change: Change) -> None: ...


class Store:
    def __init__(self, nodes: AddressSpace) -> None:
        self._nodes = nodes
        self._watchers: dict[ua.NodeId, dict[Watcher, None]] = {}
        self._families: dict[ua.NodeId, frozenset[ua.NodeId]] = {}

    def __contains__(self, node: ua.NodeId) -> bool:
        return node in self._nodes

    def objection(self, node: ua.NodeId, attribute: int) -> int | None:
        """The status for a node or an attribute that does not exist."""
        if node not in self._nodes:
            return Codes.BadNodeIdUnknown
        return None if attribute in self._nodes[node].attributes else Codes.BadAttributeIdInvalid

    def read(self, node: ua.NodeId, attribute: int = Attribute.Value) -> ua.DataValue:
        return self._nodes.read_attribute_value(node, attribute)

    def set(self, node: ua.NodeId, value: ua.DataValue) -> None:
        self._nodes[node].attributes[Attribute.Value].value = value
        if watchers := self._watchers.get(node):
            change = Change(value)
            for watcher in watchers:
                watcher.changed(change)

    def remove(self, gone: Set[ua.NodeId]) -> None:
        for node in list(self._nodes.keys()):
            if node in gone:
                del self._nodes[node]
            else:
                references = self._nodes[node].references
                references[:] = [each for each in references if each.NodeId not in gone]

    def watch(self, node: ua.NodeId, watcher: Watcher) -> None:
        self._watchers.setdefault(node, {})[watcher] = None

    def unwatch(self, node: ua.NodeId, watcher: Watcher) -> None:
        self._watchers.get(node, {}).pop(watcher, None)

    def references(self, node: ua.NodeId) -> list[ua.ReferenceDescription]:
        return self._nodes[node].references if node in self._nodes else []

    def family(self, kind: ua.NodeId) -> frozenset[ua.NodeId]:
        """A type that exists, and all its subtypes."""
        if kind not in self._families:
            children = self._related(kind, forward=True)
            self._families[kind] = frozenset({kind}).union(*map(self.family, children))
        return self._families[kind]

    def lineage(self, kind: ua.NodeId) -> list[ua.NodeId]:
        """A type and all its supertypes."""
        parents = self._related(kind, forward=False)
        return [kind, *(each for parent in parents for each in self.lineage(parent))]

    def _related(self, kind: ua.NodeId, forward: bool) -> Iterator[ua.NodeId]:
        for reference in self.references(kind):
            if reference.ReferenceTypeId == _HAS_SUBTYPE and reference.IsForward == forward:
                yield reference.NodeId
