"""From a request to arm, through the stage's ledger and metrology, to an order.

All of it reads the data folder, so it may block. It raises InputError to refuse.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from controller.config.protection import stuck_valve_warnings
from controller.config.recipe import RecipeFile
from controller.config.site import Site
from controller.core.settings import Order, Recipe
from controller.errors import InputError
from controller.metrology.clearance import Clearance
from controller.metrology.plan import plan_fill
from controller.runtime.assessor import ArmRequest, prepare_order
from controller.stages.accounts import StageAccount
from controller.stages.forms import (
    NO_LABEL,
    Destination,
    LoadIntent,
    LoadLabel,
    MoveRequest,
    stage_key,
)
from controller.stages.lookup import read_stage
from controller.stages.plan_warnings import move_warnings, warnings_for
from controller.stages.remainder import check_fit, no_room, rest_of
from controller.wording.phrase import Phrase

APPROVAL_S = 900.0  # to fetch the second person and the work order
LONGEST_MOVE_S = 3600.0
_FINEST_DIVISIONS = 2


class PreparedLoad(NamedTuple):
    order: Order
    clearance: Clearance | None = None
    intent: LoadIntent | None = None


def prepare_load(
    site: Site,
    data_dir: Path,
    request: ArmRequest,
    label: LoadLabel = NO_LABEL,
    move: MoveRequest | None = None,
) -> PreparedLoad:
    if request.ramp_only or request.recipe.line != request.line:
        return PreparedLoad(*prepare_order(site, data_dir, request))
    if move:
        rest, intent = _plan_move(site, data_dir, request.recipe, label, move)
    elif site.require_stage and not label.stage:
        raise InputError(Phrase("stage_required"))
    else:
        rest, intent = plan_load(site, data_dir, request.recipe, request.target_kg, label)
    order, clearance = prepare_order(site, data_dir, replace(request, rest=rest, manual=bool(move)))
    if intent.needs_approval:
        order = replace(order, start_within_s=APPROVAL_S)
    return PreparedLoad(order, clearance, intent)


def _plan_move(
    site: Site, data_dir: Path, file: RecipeFile, label: LoadLabel, move: MoveRequest
) -> tuple[Recipe, LoadIntent]:
    """The recipe that holds a manual move's limits, and what goes on the record with it."""
    line, whole, stand = file.line, file.to_core(), site.stand(file.line)
    least_kg, most_kg = _FINEST_DIVISIONS * stand.division_kg, stand.capacity_kg
    if not (least_kg <= move.most_kg <= most_kg and 0 < move.most_s <= LONGEST_MOVE_S):
        limits = {"least_kg": least_kg, "most_kg": most_kg, "most_minutes": LONGEST_MOVE_S / 60}
        raise InputError(Phrase("move_limits", **limits))
    if not label.remark:
        raise InputError(Phrase("move_reason"))
    if not label.stage and move.destination in (Destination.STAGE, Destination.LINE):
        raise InputError(Phrase("move_needs_stage"))
    stage = read_stage(data_dir, label.stage) if label.stage else StageAccount("", {})
    check_fit(stage, line, whole, simulated=site.simulated)
    intent = intent_for(site, stage, line, label, whole)
    warnings = list(move_warnings(intent, stage.line(line), move))
    changes = {
        "destination": move.destination,
        "needs_approval": intent.needs_approval and move.destination is Destination.STAGE,
        "notices": tuple(warning.to_json() for warning in warnings),
    }
    limits_as_recipe = Recipe(
        whole.name,
        whole.liquid,
        target_kg=move.most_kg,
        tolerance_percent=100 * whole.tolerance_kg / move.most_kg,
        pressure_kpa_gauge=whole.pressure_kpa_gauge,
        leak_check_s=whole.leak_check_s,
        pressure_band_percent=whole.pressure_band_percent,
        max_flow_kg_per_s=whole.max_flow_kg_per_s,
        timeout_s=move.most_s,
    )
    return limits_as_recipe, intent.model_copy(update=changes)


def plan_load(
    site: Site, data_dir: Path, file: RecipeFile, target_kg: float, label: LoadLabel
) -> tuple[Recipe, LoadIntent]:
    """The recipe for what the stage still lacks, and what goes on the record with it."""
    line, stand = file.line, site.stand(file.line)
    whole = (file.with_target(target_kg, site) if target_kg else file).to_core()
    stage = read_stage(data_dir, label.stage) if label.stage else StageAccount("", {})
    account = stage.line(line)
    check_fit(stage, line, whole, simulated=site.simulated)
    rest = rest_of(stage.stage, account, whole, _FINEST_DIVISIONS * stand.division_kg)
    needed_kg = plan_fill(stand, rest, site.lines[line].uncertainty).least_uncertainty_kg
    # Where doubt alone is why the forecast fails, the mend is a weighing and no wider tolerance.
    if rest.tolerance_kg <= needed_kg < account.on_board.uncertainty_kg:
        raise InputError(no_room(stage.stage, account, whole, needed_kg))
    warnings = stuck_valve_warnings(stand)
    if whole.target_kg != file.target_kg:
        typed = {"kg": whole.target_kg, "recipe_kg": file.target_kg}
        warnings.append(Phrase("target_typed", recipe=file.name, **typed))
    with suppress(InputError):  # damage to an old fill is told elsewhere, and stops no new one
        warnings += warnings_for(data_dir, line, label, stage, whole)
    intent = intent_for(site, stage, line, label, whole)
    return rest, intent.model_copy(update={"notices": tuple(w.to_json() for w in warnings)})


def intent_for(
    site: Site, stage: StageAccount, line: str, label: LoadLabel, whole: Recipe
) -> LoadIntent:
    account = stage.line(line)
    return LoadIntent(
        label=label.model_copy(update={"stage": stage.stage}),
        key=stage_key(stage.stage),
        target_kg=whole.target_kg,
        tolerance_kg=whole.tolerance_kg,
        before_kg=account.on_board.kg,
        before_uncertainty_kg=account.on_board.uncertainty_kg,
        rests_on=tuple(posting.id for posting in account.postings),
        prime_kg=whole.prime_kg,
        needs_approval=site.require_approval,
    )


def check_ledger_unchanged(data_dir: Path, line: str, intent: LoadIntent) -> None:
    """Before Start: a booking made since Arm would make the plan wrong."""
    stage = intent.label.stage
    postings = read_stage(data_dir, stage).line(line).postings
    if tuple(posting.id for posting in postings) != intent.rests_on:
        raise InputError(Phrase("ledger_changed", stage=stage))
