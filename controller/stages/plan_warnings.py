"""What a plan must say of earlier fills, although it does not stop the load."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from controller.core.messages import Outcome
from controller.core.settings import Recipe
from controller.records.reader import Records
from controller.records.recorded_fill import Fill
from controller.stages.accounts import LineAccount, StageAccount
from controller.stages.forms import (
    Destination,
    LoadIntent,
    LoadLabel,
    MoveRequest,
    intent_of,
    stage_key,
)
from controller.wording.phrase import Phrase

_FILLS_LOOKED_AT = 20
_COMPLETE = (Outcome.IN_TOLERANCE, Outcome.OVER)


def warnings_for(
    data_dir: Path, line: str, label: LoadLabel, stage: StageAccount, whole: Recipe
) -> list[Phrase]:
    with closing(Records(data_dir)) as records:
        recent = records.fills(line, _FILLS_LOOKED_AT)
        names = records.stage_names() if label.stage and not stage.lines else []
        recovered_at = records.recovered_at()
    found = [*_left_behind(recent, line, label, stage), *_changes(stage, line, label, whole)]
    if recovered_at and all(
        fill.armed_at < recovered_at for fill in stage.line(line).fills or recent
    ):
        found.append(Phrase("record_recovered", day=f"{recovered_at:%Y-%m-%d}"))
    alike = [name for name in names if _skeleton(name) == _skeleton(label.stage)]
    return found + [Phrase("stage_like_another", stage=label.stage, other=n) for n in alike[:1]]


def move_warnings(intent: LoadIntent, account: LineAccount, move: MoveRequest) -> Iterator[Phrase]:
    """None is a refusal, since the same move may be one that drains back."""
    line_room_kg = max(intent.prime_kg - account.in_line_kg, 0.0)
    onward_kg = move.most_kg - line_room_kg
    to_line = move.destination is Destination.LINE
    if to_line and not intent.prime_kg:
        yield Phrase("move_line_unknown")
    elif to_line or move.destination is Destination.STAGE:
        if to_line and onward_kg > 0:
            yield Phrase("move_overflows", kg=line_room_kg)
        most_kg = intent.target_kg + intent.tolerance_kg
        room_kg = max(most_kg - intent.before_kg - intent.before_uncertainty_kg, 0.0)
        if onward_kg > room_kg:
            yield Phrase("move_overfills", stage=intent.label.stage, room_kg=room_kg, kg=onward_kg)
    else:
        yield Phrase("move_elsewhere")


def _left_behind(
    recent: Sequence[Fill], line: str, label: LoadLabel, stage: StageAccount
) -> Iterator[Phrase]:
    loads = [
        fill
        for fill in recent
        if fill.finished
        and intent_of(fill).destination in (None, Destination.STAGE)
        and fill.metered.delivered_kg + fill.metered.doubt_kg > 2 * fill.stand.division_kg
    ]
    if not loads:
        return
    last, kg = loads[-1], _run_kg(loads)
    if not label.stage:
        day = f"{last.armed_at:%Y-%m-%d %H:%M}"
        yield Phrase("earlier_fill_unnamed", kg=kg, line=line, fill=last.id, day=day)
    elif last.outcome not in _COMPLETE and last.id not in {f.id for f in stage.line(line).fills}:
        yield Phrase("earlier_fill_elsewhere", kg=kg, line=line, fill=last.id, stage=label.stage)


def _run_kg(loads: Sequence[Fill]) -> float:
    """The last fill, with the incomplete ones that came just before it."""
    kg = 0.0
    for n, fill in enumerate(reversed(loads)):
        if n and fill.outcome in _COMPLETE:
            break
        intent = intent_of(fill)
        kg += fill.metered.delivered_kg + intent.before_kg
        if intent.key:
            break
    return kg


def _changes(stage: StageAccount, line: str, label: LoadLabel, whole: Recipe) -> Iterator[Phrase]:
    account = stage.line(line)
    aim = account.aim
    if aim and (aim.target_kg, aim.tolerance_kg) != (whole.target_kg, whole.tolerance_kg):
        yield Phrase(
            "target_changed",
            old_kg=aim.target_kg,
            old_tolerance_kg=aim.tolerance_kg,
            kg=whole.target_kg,
            tolerance_kg=whole.tolerance_kg,
        )
    if label.vehicle and stage.vehicle and stage_key(label.vehicle) != stage_key(stage.vehicle):
        yield Phrase("vehicle_changed", old=stage.vehicle, vehicle=label.vehicle)
    if primed_kg := min(whole.prime_kg, account.in_line_kg):
        yield Phrase("not_primed_again", kg=primed_kg)


def _skeleton(name: str) -> str:
    letters = "".join(filter(str.isalnum, stage_key(name)))
    return letters.translate(str.maketrans("oil", "011")).replace("0", "")
