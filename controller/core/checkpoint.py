"""What a checkpoint stores of a fill's progress, and how each older format becomes the newest."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from controller.core import tuning
from controller.core.accounting import rules
from controller.core.accounting.absence import Left
from controller.core.accounting.books import Books
from controller.core.accounting.memo import Memo
from controller.core.accounting.reckoning import Reckoning
from controller.core.accounting.standing_reading import StandingReading
from controller.core.accounting.suspicion import Suspicion
from controller.core.alarm_table import AlarmCode
from controller.core.estimate.arrival import Tally
from controller.core.estimate.learnt import Learnt, Owed
from controller.core.estimate.segment import GasMark
from controller.core.estimate.tank import Knowledge, Tank
from controller.core.messages import Checkpoint, Metered
from controller.core.sensing.gas_total import GasTotal
from controller.core.sensing.noise import Noise
from controller.core.sensing.senses import Senses
from controller.core.sensing.weighing import Weighing
from controller.core.settings import Stand, Valve

FORMAT = 2


class Restored(NamedTuple):
    tank: Tank
    books: Books
    alarms: list[AlarmCode]
    running: bool = False
    aborted: bool = False
    changed: bool = False  # the stand is not the one that the fill began on
    left: Left | None = None


def save(
    senses: Senses,
    tank: Tank,
    books: Books,
    left: Left | None,
    *,
    running: bool,
    aborted: bool,
    alarms: list[AlarmCode],
) -> dict[str, Any]:
    ledger, memo, feed, known, stand = books.ledger, books.memo, tank.feed, tank.known, senses.stand
    reckoning = None
    if books.is_open:
        # A dead controller leaves the valves to the watchdog.
        reckoning = books.reckoning(senses.now_s + tuning.CRASH_S + stand.watchdog_s)
    if running:
        memo = replace(memo, stop_kpa=senses.pressure_kpa)
        if feed and reckoning:
            reckoning = rules.after_crash(reckoning, feed, stand.watchdog_s)
            memo = replace(memo, unweighed_s=senses.now_s - feed.began_s)
    noise = known.noise
    return {
        "format": FORMAT,
        "running": running,
        "aborted": aborted,
        "alarms": [code.value for code in alarms],
        "stand": _fitted(stand),
        "booked": _fields(replace(ledger.booked, metering_s=books.metering_s)),
        "baseline": _fields(ledger.segment and ledger.segment.baseline),
        "resolved": _fields(ledger.resolved),
        "distrust_from": _fields(ledger.distrust_from),
        "reckoning": _fields(reckoning),
        "memo": _fields(memo),
        "suspicion": _fields(books.suspicion),
        "standing": _fields(books.standing and replace(books.standing, total_l=None)),
        "left": _fields(left),
        "gas_total": _fields(senses.gas_total),
        "gas_heard": _fields(known.heard),
        "gas_zero_slpm": known.zero_slpm,
        "ullage_gas_kg": known.ullage_gas_kg,
        "learnt": _fields(known.learnt),
        "tally": _fields(known.tally),
        "noise": [noise.noise_kg, noise.wander_kg, noise.swing_kg, noise.measured],
    }


def restore(senses: Senses, checkpoint: Checkpoint) -> Restored:
    stand, order, saved = senses.stand, checkpoint.order, newest(checkpoint.progress)
    changed = saved["stand"] not in (None, _fitted(stand))
    owed = saved["learnt"].get("owed")
    learnt = Learnt(**saved["learnt"] | {"owed": owed and Owed(*owed)})
    if saved["stand"] is None:
        learnt = _unlearnt(learnt, stand, had_fine=True)
    elif changed:
        learnt = _unlearnt(learnt, stand, had_fine=Valve.FINE in saved["stand"])
    noise = Noise(stand.division_kg, order.recipe.tolerance_kg, *saved["noise"])
    heard = GasMark(**saved["gas_heard"] or {})
    tally = Tally(**saved.get("tally", {"closed_kg": None}))
    known = Knowledge(learnt, noise, saved["ullage_gas_kg"], heard, saved["gas_zero_slpm"], tally)
    senses.pressurised = True
    tank = Tank(senses, order, known)
    books = Books(senses, order, tank)
    ledger = books.ledger
    ledger.booked = Metered(**saved["booked"])
    if saved["baseline"]:
        ledger.open(Weighing(**saved["baseline"]))
        ledger.resolved = saved["resolved"] and Weighing(**saved["resolved"])
        ledger.distrust_from = saved["distrust_from"] and GasMark(**saved["distrust_from"])
        senses.carry_gas_total(GasTotal(**saved["gas_total"]))
    books.suspicion = Suspicion(**saved.get("suspicion", {}))
    books.standing = StandingReading(**saved["standing"]) if saved.get("standing") else None
    books.restore(saved["reckoning"] and Reckoning(**saved["reckoning"]), Memo(**saved["memo"]))
    tank.resume(ledger.segment)
    alarms = [AlarmCode(code) for code in saved["alarms"]]
    left = Left(**saved["left"]) if saved.get("left") else None
    return Restored(tank, books, alarms, saved["running"], saved["aborted"], changed, left)


def as_copy(checkpoint: Checkpoint) -> Checkpoint:
    """Marked as a backup's: only the instruments can show that the fill did not go on after it."""
    if not (left := checkpoint.progress.get("left")):
        return checkpoint
    return replace(checkpoint, progress={**checkpoint.progress, "left": {**left, "copied": True}})


def _unlearnt(old: Learnt, stand: Stand, *, had_fine: bool) -> Learnt:
    """Only rough bounds on the slowest feed are kept: near the target, it cannot be tried blind."""
    has_fine = Valve.FINE in stand.valves
    kg_per_s = old.coarse_kg_per_s if had_fine and not has_fine else old.trim_kg_per_s
    if kg_per_s is None:
        return Learnt()
    most_kg_per_s = tuning.SOUNDED_LIMIT_RATIO * kg_per_s + old.trim_error_kg_per_s
    least_kg_per_s = 0.0 if has_fine and not had_fine else max(2 * kg_per_s - most_kg_per_s, 0.0)
    error_kg_per_s = (most_kg_per_s - least_kg_per_s) / 2
    return Learnt(least_kg_per_s + error_kg_per_s, error_kg_per_s, sounded=True)


def newest(progress: Mapping[str, Any]) -> Mapping[str, Any]:
    """Any released format, as the newest."""
    if progress["format"] > FORMAT:
        raise ValueError("the unfinished fill was saved by a newer fuelctl: finish it with that")
    return _from_format_1(progress) if progress["format"] == 1 else progress


def _from_format_1(old: Mapping[str, Any]) -> dict[str, Any]:
    load = old["load"]
    ledger, learnt = load["ledger"], load["learnt"]
    return {
        **{key: old[key] for key in ("running", "aborted", "alarms")},
        **{key: ledger[key] for key in ("baseline", "distrust_from")},
        **{key: load[key] for key in ("reckoning", "gas_total", "gas_heard", "ullage_gas_kg")},
        "format": FORMAT,
        "stand": None,  # so its flows are learnt afresh
        "booked": {**ledger["booked"], "metering_s": load["metering_s"]},
        "resolved": None,
        "memo": {
            **{key: learnt.get(key, 0.0) for key in ("sound_kg", "stuck_kg_per_s", "unproven_s")},
            "supply_kg": old["supply_kg"],
            "unweighed_s": load["unweighed_s"],
            "stop_kpa": load["pressure_kpa"],
        },
        "gas_zero_slpm": None,
        "learnt": {key: learnt.get(key) for key in ("trim_kg_per_s", "coarse_kg_per_s")},
        # It has one figure for noise and slosh together.
        "noise": [0.0, 0.0, load["wobble_kg"] / tuning.SWING_RATIO, True],
    }


def _fitted(stand: Stand) -> list[object]:
    """All that a learnt flow or lag depends on."""
    return [*sorted(map(str, stand.valves)), stand.division_kg, stand.capacity_kg]


def _fields(flat: object | None) -> dict[str, Any] | None:
    """`dataclasses.asdict` without its deep copy, which is too slow for a scan."""
    return None if flat is None else dict(vars(flat))
