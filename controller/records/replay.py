"""Running a fill's raw readings through the core again."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from controller import __version__
from controller.core.line import Line
from controller.core.messages import Checkpoint, Command, Metered, Outcome, Result
from controller.core.settings import Stand
from controller.core.states import Verb
from controller.records.entry import Entry, Kind
from controller.records.json_form import restore
from controller.records.reader import Records
from controller.records.recorded_fill import Fill, fill_result
from controller.records.reweighing import Reweighing
from controller.records.scans import StoredScan, unpack_scans

# Another processor's numpy may round the last bits differently.
_SAME = 1e-6
_COMPARED = ("outcome", "delivered_kg", "scale_kg", "gas_kg", "standard_litres", "estimated_gas_kg")


@dataclass(frozen=True)
class Replay:
    result: dict[str, Any]  # the fill result that the replay came to
    scans: int
    differences: tuple[str, ...]  # from the record; none if the replay agrees
    recomputed: bool = False  # another version ran it, so only its load was worked out again
    notes: tuple[str, ...] = ()  # what the readings alone could not give


def replay(records: Records, fill: Fill) -> Replay:
    runs = (entry for entry in fill.entries if entry.kind in (Kind.ORDER, Kind.RESTART))
    ours = all(entry.body.get("software") == __version__ for entry in runs)
    found = _rerun(records, fill) if ours else _recompute(records, fill)
    gaps = (
        f"{entry.body.get('dropped')} entries were dropped while the disk was failing"
        for entry in fill.entries
        if entry.kind == Kind.GAP
    )
    return replace(found, differences=(*gaps, *found.differences))


def _rerun(records: Records, fill: Fill) -> Replay:
    rerun = _Rerun(fill)
    for entry in records.entries(fill_id=fill.id):
        with records.understanding():
            scans = _scans_of(entry)
            rerun.take(entry)
            lead_in = entry.body.get("lead_in")
        for stored in _as_if_idle(scans) if lead_in else scans:
            rerun.step(stored)
    result = rerun.result()
    differences = (*rerun.differences, *_differences(fill.result(), result))
    return Replay(result, rerun.scans, differences)


def _recompute(records: Records, fill: Fill) -> Replay:
    again = Reweighing(fill.stand, fill.order)
    for entry in records.entries(fill_id=fill.id):
        with records.understanding():
            again.take(entry)
            for stored in _scans_of(entry):
                again.step(stored, lead_in=bool(entry.body.get("lead_in")))
    metered, uncertainty_kg = again.finish(), fill.uncertainty_kg
    result = fill_result(fill.order, fill.line, fill.outcome, metered, uncertainty_kg, fill.alarms)
    return Replay(result, again.scans, tuple(again.differences), True, tuple(again.notes))


def _scans_of(entry: Entry) -> list[StoredScan]:
    return list(unpack_scans(entry.data)) if entry.kind == Kind.SCANS else []


def _as_if_idle(lead_in: Sequence[StoredScan]) -> Iterator[StoredScan]:
    """The scans before the Arm, which only fill the core's filters.

    They may hold the end of an earlier fill or vent, whose open valves a fresh core would take for
    a fault. No alarm stood in the way of the Arm, so each one is acknowledged.
    """
    driven = max(
        (n for n, stored in enumerate(lead_in) if stored.valves and stored.scan.io), default=0
    )
    acknowledge = [Command(Verb.ACKNOWLEDGE_ALL, "replay")]
    for n, (scan, _) in enumerate(lead_in):
        io = scan.io if n >= driven else ()
        yield StoredScan(scan._replace(io=io, commands=acknowledge), frozenset())


class _Rerun:
    def __init__(self, fill: Fill) -> None:
        self.scans = 0
        self.differences: list[str] = []
        self._fill = fill
        self._line = Line(fill.stand)
        self._checkpoint: Checkpoint | None = None
        self._result: Result | None = None
        self._valves_agree = True

    def take(self, entry: Entry) -> None:
        if entry.kind == Kind.RESTART:
            saved = restore(Checkpoint, entry.body["checkpoint"])
            reached_kg = self._metered().delivered_kg
            if not _same(reached_kg, saved.metered.delivered_kg):
                self.differences.append(
                    f"at the restart in entry {entry.seq} the record has"
                    f" {saved.metered.delivered_kg} kg, and the replay {reached_kg} kg"
                )
            self._line, self._checkpoint = Line(restore(Stand, entry.body["stand"]), saved), saved

    def step(self, stored: StoredScan) -> None:
        outputs = self._line.step(stored.scan)
        self.scans += 1
        if self._valves_agree and outputs.valves != stored.valves:
            self._valves_agree = False
            self.differences.append(
                f"in scan {self.scans} the record has {_names(stored.valves)} open, and the replay"
                f" {_names(outputs.valves)}"
            )
        for event in outputs.events:
            if isinstance(event, Checkpoint):
                self._checkpoint = event
            elif isinstance(event, Result):
                self._result = event

    def result(self) -> dict[str, Any]:
        fill, result = self._fill, self._result
        if result:
            outcome, alarms = result.outcome, [str(code) for code in result.alarms]
        else:
            never_loaded = fill.finished and fill.checkpoint is None
            outcome, alarms = Outcome.ABORTED if never_loaded else Outcome.HELD, list(fill.alarms)
        metered = self._metered()
        return fill_result(fill.order, fill.line, outcome, metered, fill.uncertainty_kg, alarms)

    def _metered(self) -> Metered:
        newest = self._result or self._checkpoint
        return newest.metered if newest else Metered()


def _differences(stored: dict[str, Any], replayed: dict[str, Any]) -> Iterator[str]:
    for key in (*_COMPARED, "alarms"):
        if not _same(stored[key], replayed[key]):
            yield f"{key}: the record has {stored[key]}, and the replay {replayed[key]}"


def _same(a: object, b: object) -> bool:
    if isinstance(a, float) and isinstance(b, float):
        return math.isclose(a, b, rel_tol=0, abs_tol=_SAME)
    return a == b


def _names(valves: frozenset[str]) -> str:
    return ", ".join(sorted(valves)) or "no valve"
