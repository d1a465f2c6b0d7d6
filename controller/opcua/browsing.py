"""The view services: Browse, BrowseNext, paths, and registering nodes."""

import dataclasses
from collections.abc import Container, Sequence
from typing import Any

from asyncua import ua

from controller.opcua import limits
from controller.opcua.node_store import Store
from controller.opcua.session import Session
from controller.opcua.standard import Codes, Ids, ServiceError, standard, status
from controller.opcua.time_slices import each, within

Mask = ua.BrowseResultMask
_Place = tuple[ua.BrowseDescription, int, int]  # what is browsed, from which reference, how many
_REFERENCES = standard(Ids.References)
_WHOLE_PATH = 2**32 - 1
_BLANKS: dict[int, tuple[str, Any]] = {
    Mask.ReferenceTypeId: ("ReferenceTypeId", ua.NodeId()),
    Mask.IsForward: ("IsForward", False),
    Mask.NodeClass: ("NodeClass", ua.NodeClass.Unspecified),
    Mask.BrowseName: ("BrowseName", ua.QualifiedName()),
    Mask.DisplayName: ("DisplayName", ua.LocalizedText()),
    Mask.TypeDefinition: ("TypeDefinition", ua.NodeId()),
}


class Browsing:
    def __init__(self, space: Store) -> None:
        self._space = space

    async def browse(self, session: Session, asked: ua.BrowseParameters) -> ua.BrowseResponse:
        nodes = within(asked.NodesToBrowse, limits.NODES_PER_BROWSE)
        if not asked.View.ViewId.is_null():
            raise ServiceError(Codes.BadViewIdUnknown)
        most = asked.RequestedMaxReferencesPerNode or limits.REFERENCES_PER_REPLY
        results = await self._pages(session, [(node, 0, most) for node in nodes])
        return ua.BrowseResponse(Results=results)

    async def browse_next(
        self, session: Session, asked: ua.BrowseNextParameters
    ) -> ua.BrowseNextResponse:
        points = within(asked.ContinuationPoints, limits.NODES_PER_BROWSE)
        places = [session.browse_points.take(point) for point in points]
        if asked.ReleaseContinuationPoints:
            codes = [Codes.Good if place else Codes.BadContinuationPointInvalid for place in places]
            results = [ua.BrowseResult(status(code)) for code in codes]
        else:
            results = await self._pages(session, places)
        return ua.BrowseNextResponse(Parameters=ua.BrowseNextResult(results))

    async def _pages(
        self, session: Session, places: Sequence[_Place | None]
    ) -> list[ua.BrowseResult]:
        room, points = limits.REFERENCES_PER_REPLY, limits.CONTINUATION_POINTS

        def page(place: _Place | None) -> ua.BrowseResult:
            nonlocal room, points
            if place is None:
                return ua.BrowseResult(status(Codes.BadContinuationPointInvalid))
            wanted, start, most = place
            try:
                found = self._references(wanted)
            except ServiceError as error:
                return ua.BrowseResult(status(error.code))
            result, end = ua.BrowseResult(), start + min(most, room)
            if end < len(found):
                if not points:
                    return ua.BrowseResult(status(Codes.BadNoContinuationPoints))
                points -= 1
                result.ContinuationPoint = session.browse_points.put((wanted, end, most))
            result.References = _masked(found[start:end], wanted.ResultMask)
            room -= len(result.References)
            return result

        return await each(places, page, session.pause)

    def _references(self, wanted: ua.BrowseDescription) -> list[ua.ReferenceDescription]:
        if wanted.NodeId not in self._space:
            raise ServiceError(Codes.BadNodeIdUnknown)
        direction, classes = wanted.BrowseDirection, wanted.NodeClassMask
        if direction is ua.BrowseDirection.Invalid:
            raise ServiceError(Codes.BadBrowseDirectionInvalid)
        kinds = self._kinds(wanted.ReferenceTypeId, wanted.IncludeSubtypes)
        if not kinds:
            raise ServiceError(Codes.BadReferenceTypeIdInvalid)
        both, forward = (
            direction is ua.BrowseDirection.Both,
            direction is ua.BrowseDirection.Forward,
        )
        return [
            reference
            for reference in self._space.references(wanted.NodeId)
            if (both or reference.IsForward == forward)
            and (not classes or classes & reference.NodeClass)
            and reference.ReferenceTypeId in kinds
        ]

    def _kinds(self, kind: ua.NodeId, with_subtypes: bool) -> Container[ua.NodeId]:
        every = self._space.family(_REFERENCES)
        if kind.is_null():
            return every
        if kind not in every:
            return ()
        return self._space.family(kind) if with_subtypes else {kind}

    async def translate(
        self, session: Session, asked: ua.TranslateBrowsePathsToNodeIdsParameters
    ) -> ua.TranslateBrowsePathsToNodeIdsResponse:
        paths = within(asked.BrowsePaths, limits.NODES_PER_BROWSE)
        if sum(len(path.RelativePath.Elements) for path in paths) > limits.PATH_STEPS_PER_REQUEST:
            raise ServiceError(Codes.BadTooManyOperations)
        results = [await self._follow(session, path) for path in paths]
        return ua.TranslateBrowsePathsToNodeIdsResponse(Results=results)

    async def _follow(self, session: Session, path: ua.BrowsePath) -> ua.BrowsePathResult:
        steps, here = path.RelativePath.Elements, [path.StartingNode]
        if path.StartingNode not in self._space:
            return ua.BrowsePathResult(status(Codes.BadNodeIdUnknown))
        if not steps:
            return ua.BrowsePathResult(status(Codes.BadNothingToDo))
        if not all(step.TargetName.Name for step in steps):
            return ua.BrowsePathResult(status(Codes.BadBrowseNameInvalid))
        for step in steps:
            await session.pause()
            kinds = self._kinds(step.ReferenceTypeId, step.IncludeSubtypes)
            reached = (
                reference.NodeId
                for node in here
                for reference in self._space.references(node)
                if reference.IsForward != step.IsInverse
                and reference.BrowseName == step.TargetName
                and reference.ReferenceTypeId in kinds
            )
            here = list(dict.fromkeys(reached))
        targets = [ua.BrowsePathTarget(node, _WHOLE_PATH) for node in here]
        return ua.BrowsePathResult(status(Codes.Good if here else Codes.BadNoMatch), targets)

    async def register(
        self, _: Session, asked: ua.RegisterNodesParameters
    ) -> ua.RegisterNodesResponse:
        """A node is found as fast by its own id, and Part 4 lets a server hand that back."""
        nodes = within(asked.NodesToRegister, limits.NODES_PER_READ)
        return ua.RegisterNodesResponse(Parameters=ua.RegisterNodesResult(list(nodes)))

    async def unregister(
        self, _: Session, asked: ua.UnregisterNodesParameters
    ) -> ua.UnregisterNodesResponse:
        within(asked.NodesToUnregister, limits.NODES_PER_READ)
        return ua.UnregisterNodesResponse()


def _masked(references: list[ua.ReferenceDescription], mask: int) -> list[ua.ReferenceDescription]:
    blanks = dict(blank for bit, blank in _BLANKS.items() if not mask & bit)
    return [dataclasses.replace(one, **blanks) for one in references] if blanks else references
