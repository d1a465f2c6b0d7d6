"""The few points of a fill's trace that its plots need, picked in one pass over the record."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from controller.core.settings import Valve
from controller.core.states import State
from controller.records.entry import Kind
from controller.records.reader import Records
from controller.records.recorded_fill import Fill
from controller.records.scans import TracePoint, unpack_trace

_FEEDS = frozenset({Valve.COARSE, Valve.FINE})
_WEIGHING = (State.SETTLING, State.HELD, State.ABORTED)
_POINTS = 1500
_LEAD_S, _TAIL_S = 8.0, 20.0
_SETTLED_S = _TAIL_S + 5.0
_WAITING_STEP_S = 60.0
_GAP_S = 2.0  # a longer silence is a controller that was not running
_BLOCK_GAP_S = 5.0


@dataclass
class Outline:
    whole: list[TracePoint] = field(default_factory=list)  # with both sides of every valve move
    gaps: set[float] = field(default_factory=set)  # the time of each point that follows one
    ending: list[TracePoint] = field(default_factory=list)  # all, about the last cut-off
    shut_s: float | None = None


def outline_of(records: Records, fill: Fill) -> Outline:
    outline = Outline()
    whole, recent = outline.whole, deque[TracePoint]()
    every_s = (fill.entries[-1].at - fill.armed_at).total_seconds() / _POINTS
    before: TracePoint | None = None
    for point, after_gap in _points(records, fill.id):
        if point.state in (State.IDLE, State.ARMED):
            continue
        if before and (after_gap or point.valves != before.valves):
            whole += [point] if whole[-1] is before else [before, point]
        elif not whole or abs(point.at - whole[-1].at) >= every_s:
            whole.append(point)
        if after_gap:
            outline.gaps.add(point.at)
        recent.append(point)
        while abs(point.at - recent[0].at) > _LEAD_S:
            recent.popleft()
        if not _FEEDS.isdisjoint(point.valves):
            outline.ending, outline.shut_s = list(recent), point.at
        elif outline.shut_s and point.state in _WEIGHING and point.at <= outline.shut_s + _TAIL_S:
            outline.ending.append(point)
        before = point
    if before and whole[-1] is not before:
        whole.append(before)
    return outline


def _points(records: Records, fill_id: str) -> Iterator[tuple[TracePoint, bool]]:
    """Each with whether a gap comes before it. Of a long hold, few blocks are unpacked."""
    held, changed_s, unpacked_s, block_s = False, -math.inf, -math.inf, math.inf
    point_s = math.inf  # infinite while it is not known, since a block was passed over
    with records.understanding():
        for offset_s, entry in records.timed_entries(fill_id, Kind.STATE, Kind.SCANS):
            at_s = entry.at.timestamp()
            if entry.kind == Kind.STATE:
                held, changed_s = entry.body["new"] == State.HELD, at_s
                continue
            if at_s - block_s > _BLOCK_GAP_S:
                changed_s, point_s = at_s, min(point_s, block_s)
            block_s = at_s
            if held and at_s - changed_s > _SETTLED_S and at_s - unpacked_s < _WAITING_STEP_S:
                point_s = math.inf
                continue
            unpacked_s = at_s
            for point in unpack_trace(entry.data):
                point = point._replace(at=point.at + offset_s)
                yield point, point.at - point_s > _GAP_S
                point_s = point.at
