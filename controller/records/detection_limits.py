"""What a fill's figures do not vouch for: faults too small to be seen, and leaks that were seen."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

from controller.core.alarm_table import AlarmCode
from controller.core.messages import AlarmState, Outcome
from controller.records.entry import Entry, Kind, stored_text
from controller.records.reader import Records
from controller.records.recorded_fill import Fill
from controller.wording.certificate_words import certificate_word
from controller.wording.phrase import Language

Unseen = dict[str, float | None]  # the most that each kind of fault could cost; None: no bound

NOTHING_KNOWN: Unseen = dict.fromkeys(
    ("early_spill", "later_spill", "quick_force", "slow_force", "drift")
)
_LEAKS = (AlarmCode.LIQUID_LEAK, AlarmCode.GAS_LEAK)


class SeenLeak(NamedTuple):
    at: datetime
    code: str
    detail: str
    after_result: bool
    may_be_on_board: bool  # it came too late to be counted, and the feed valve may be what leaks


def witnessed_to_the_end(fill: Fill) -> bool:
    runs = [entry for entry in fill.entries if entry.kind in (Kind.ORDER, Kind.RESTART)]
    stopped = fill.outcome in (Outcome.HELD, Outcome.ABORTED)
    fell_silent = stopped and AlarmCode.WITNESS_SILENT in fill.alarms
    fitted = all(run.body["stand"].get("witness") for run in runs)
    return fill.metered.witness_kg is not None and fitted and not fell_silent


def unseen_kg(fill: Fill) -> Unseen:
    metered = fill.metered
    load_kg = max(metered.delivered_kg, 0.0)
    spill_kg = metered.unseen_spill_kg
    found: Unseen = {
        "early_spill": load_kg,
        "later_spill": load_kg if spill_kg is None else min(spill_kg, load_kg),
        "quick_force": metered.unseen_force_kg,
        "slow_force": None,
        "drift": metered.unseen_drift_kg,
    }
    if metered.witness_kg is None or not witnessed_to_the_end(fill):
        return found
    # Whatever befell the tank or the hose, the stage holds what the witness says.
    most_kg = abs(metered.delivered_kg - metered.witness_kg) + metered.witness_uncertainty_kg
    return {fault: most_kg if kg is None else min(kg, most_kg) for fault, kg in found.items()}


def summed(parts: Iterable[Unseen]) -> Unseen:
    total: Unseen = {}
    for part in parts:
        for fault, kg in part.items():
            before_kg = total.get(fault, 0.0)
            total[fault] = None if kg is None or before_kg is None else before_kg + kg
    return total


def unseen_rows(unseen: Unseen, language: Language = Language.ENGLISH) -> Iterator[tuple[str, str]]:
    """Each fault in words, with what it could have cost."""
    for fault, kg in unseen.items():
        cost = "short" if fault.endswith("spill") else "either"
        yield (
            certificate_word(language, f"unseen.{fault}"),
            certificate_word(language, "unseen.unbounded")
            if kg is None
            else certificate_word(language, f"unseen.{cost}", kg=f"{float(f'{kg:.3g}'):g}"),
        )


def leaks_of(records: Records, fill: Fill) -> list[SeenLeak]:
    """Those seen from its Arm until the next fill on its line."""
    ended = next((entry.seq for entry in fill.entries if entry.kind == Kind.RESULT), None)

    def leak(entry: Entry) -> SeenLeak:
        code, after = entry.body["code"], ended is not None and entry.seq > ended
        seeps = after and code == AlarmCode.LIQUID_LEAK and not fill.stand.isolated
        return SeenLeak(entry.at, code, stored_text(entry.body, "detail"), after, seeps)

    # A fill that was salvaged has its place in another record.
    later = records.alarms_after(fill) if records.has_fill(fill.id) else ()
    with records.understanding():
        return [
            leak(entry)
            for entry in (*fill.entries, *later)
            if entry.kind == Kind.ALARM
            and entry.body["code"] in _LEAKS
            and entry.body["state"] == AlarmState.UNACKNOWLEDGED
        ]


def leak_warnings(leaks: Iterable[SeenLeak], language: Language = Language.ENGLISH) -> list[str]:
    """One for each kind, with when it was first seen."""
    first: dict[tuple[str, bool], SeenLeak] = {}
    for leak in leaks:
        first.setdefault((leak.code, leak.after_result), leak)
    return [
        certificate_word(
            language,
            "leak.seeps" if leak.may_be_on_board else "leak.after" if leak.after_result else "leak",
            what=certificate_word(language, f"leak.{leak.code}"),
            at=f"{leak.at:%Y-%m-%d %H:%M:%S} UTC",
        )
        for leak in first.values()
    ]
