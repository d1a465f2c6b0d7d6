"""The nodes of a loading day: the stage, approval, holds, manual mode and the ledger.

A method's inputs are named as the fields of the request that they fill.
"""

from collections.abc import Callable
from typing import Any

from controller.opcua.declaration import (
    BOOLEAN,
    BYTES,
    DOUBLE,
    STRING,
    Method,
    QualifiedValue,
    Unit,
    Variable,
    as_json,
    capacity,
)
from controller.opcua.standard import Codes
from controller.runtime.guards import ACKNOWLEDGE_ONLY, APPROVE
from controller.runtime.line_view import LineView
from controller.service.ipc import ADOPT, BOOK, WITHDRAW
from controller.wording.phrase import coded

ARM_STAGE, ARM_MANUAL, VOUCH = "ArmStage", "ArmManual", "Vouch"
LABEL_TAGS = {name: name.lower() for name in ("Stage", "Vehicle", "Lot", "Temperature", "Remark")}
READ_BACK_TAG = "ReadBackKg"

_Read = Callable[[LineView], Any]
_UNKNOWN = QualifiedValue(None, Codes.BadWaitingForInitialData)


def _text(name: str, description: str, read: _Read) -> Variable:
    return Variable(name, STRING, description, lambda line: read(line.view))


def _document(name: str, description: str, read: _Read) -> Variable:
    return _text(name, f"JSON: {description}", lambda view: as_json(read(view)))


def _bit(name: str, description: str, read: _Read) -> Variable:
    return Variable(name, BOOLEAN, description, lambda line: read(line.view))


def _mass(name: str, description: str, read: _Read) -> Variable:
    def known(line: Any) -> Any:
        kg = read(line.view)
        return _UNKNOWN if kg is None else kg

    return Variable(name, DOUBLE, description, known, Unit.KG, capacity)


def _halt(view: LineView) -> dict[str, Any] | None:
    if (halt := view.halt) is None:
        return None
    alarms = [{"code": code, "detail": coded(detail)} for code, detail in halt.alarms]
    return {"user": halt.user, "planned_kg": halt.planned_kg, "alarms": alarms}


def _manual(view: LineView) -> dict[str, Any] | None:
    if (manual := view.snapshot.manual) is None:
        return None
    return {
        "wanted": sorted(manual.wanted),
        "left_s": round(manual.left_s),
        "ending": manual.ending,
        "refusals": {valve: coded(why) for valve, why in sorted(manual.refusals.items())},
    }


def stage_plan(view: LineView) -> dict[str, Any]:
    """The part of `Plan` that is about the whole load."""
    if (intent := view.intent) is None:
        return {}
    return {
        **intent.label.model_dump(exclude={"format"}),
        "whole_kg": intent.target_kg,
        "whole_tolerance_kg": intent.tolerance_kg,
        "continues": bool(intent.rests_on),
        "before_kg": intent.before_kg,
        "before_uncertainty_kg": intent.before_uncertainty_kg,
        "hold_at_kg": view.holds_kg,
        "destination": intent.destination,
        "warnings": intent.notices,
    }


def _strings(*names: str) -> tuple[tuple[str, Any], ...]:
    return tuple((name, STRING) for name in names)


# fmt: off
SITE_VARIABLES = (
    Variable("RequireStage", BOOLEAN, "Every load must name its stage."),
    Variable("Operators", STRING, "The operators and engineers who are connected.",
             lambda status: status.operators, array=True),
)
_JSON = _strings("json")
SITE_METHODS = (
    Method("LastRefusalCoded", "LastRefusal, with its code and values.", outputs=_JSON),
    Method("Stages", "The latest stages, newest first, with what each holds.", outputs=_JSON),
    Method("Stage", "One stage, with its fills and bookings.", _strings("stage"), _JSON),
    Method("StageCertificate", "A stage's certificate, as UTF-8 HTML in gzip.",
           _strings("stage", "language", "zone"), (("html_gzip", BYTES),)),
    Method("Events", "A page of the record's alarms and events, newest first.",
           (("before", DOUBLE), ("only", STRING)), _JSON),
    Method("FillTrend", "A recorded fill's load, flow and pressure.", _strings("fill_id"), _JSON),
)

LINE_VARIABLES = (
    Variable("Liquid", STRING, "The line's liquid: as declared, or that of all its recipes."),
    Variable("Side", STRING, "oxidizer or fuel, where the liquid or the line's name tells."),
    _text("ActiveStage", "The stage that was armed for.",
          lambda v: v.intent.label.stage if v.intent else ""),
    _mass("StageTargetKg", "The target of the whole load.",
          lambda v: v.intent and v.intent.target_kg),
    _mass("OnBoardKg", "What that stage holds, this fill included.",
          lambda v: v.on_board and v.on_board.kg),
    _mass("OnBoardUncertaintyKg", "Its uncertainty.",
          lambda v: v.on_board and v.on_board.uncertainty_kg),
    _mass("LeastKg", "DeliveredKg, less all that faults have left in doubt.",
          lambda v: v.range_kg[0]),
    _mass("MostKg", "DeliveredKg, with all that is in doubt.", lambda v: v.range_kg[1]),
    _bit("CanEndInTolerance", "False once doubt or an overfill has ruled that out.",
         lambda v: v.can_end_in_tolerance),
    _mass("NextHoldKg", "What will be on board at the next planned hold.",
          lambda v: v.next_hold_kg),
    _bit("AtPlannedHold", "The fill waits at a hold that its recipe asks for.",
         lambda v: v.snapshot.planned_hold_kg is not None),
    _bit("HasWitness", "The line has a stage scale or a liquid meter.",
         lambda v: v.snapshot.witness is not None),
    _bit("WitnessGood", "That second witness gives fresh, valid readings.",
         lambda v: bool(v.snapshot.witness and v.snapshot.witness.good)),
    _text("WitnessDetail", "What is wrong with it.",
          lambda v: v.snapshot.witness.detail if v.snapshot.witness else ""),
    _text("ArmedBy", "Who armed the line.", lambda v: v.armed_by),
    _bit("AwaitsApproval", "Start waits for a second person.", lambda v: v.awaits_approval),
    _text("ApprovedBy", "Who approved the plan.", lambda v: v.approved_by),
    _document("Halt", "why the fill is held or aborted; else null.", _halt),
    _document("Manual", "the valves asked for and the time left; null outside manual mode.",
              _manual),
    _text("OtherVenting", "A line whose vent is open.", lambda v: v.other_venting),
    _document("Permissives", "each input that must be on, and whether it was when last read.",
              lambda v: v.permissives),
    _document("Refusals", "Unavailable, with codes and values.",
              lambda v: {verb: coded(why) for verb, why in v.snapshot.refusals.items()}),
    Variable("CommandResultCoded", STRING, "JSON: why the last command was refused; else null.",
             lambda line: as_json(line.refusal and coded(line.refusal.reason))),
    *(Variable(tag, STRING, f"Tag: the {field} for the next Arm by tag.", writable=True)
      for tag, field in LABEL_TAGS.items()),
    Variable(READ_BACK_TAG, DOUBLE, "Tag: the whole target, for the next Approve by tag.",
             unit=Unit.KG, span=capacity, writable=True),
)

LINE_METHODS = (
    Method(ARM_STAGE, "Arm for what a stage still lacks. Every text but the recipe may be empty.",
           (("recipe", STRING), ("target_kg", DOUBLE),
            *_strings(*LABEL_TAGS.values(), "override_reason"))),
    Method(APPROVE, "Approve another's plan, by reading back its whole target. Any operator.",
           (("target_kg", DOUBLE),)),
    Method(ARM_MANUAL, "Arm for manual mode, which Start enters and Reset ends. Engineers only.",
           (*_strings("recipe", "stage", "destination"), ("most_kg", DOUBLE), ("most_s", DOUBLE),
            ("reason", STRING))),
    Method("OpenValve", "Ask for one valve in manual mode. Engineers only.", _strings("valve")),
    Method("ShutValve", "Shut one valve in manual mode. Any operator.", _strings("valve")),
    Method(ACKNOWLEDGE_ONLY, "Acknowledge an alarm, and vouch for no mend. Any operator.",
           _strings("code")),
    Method(VOUCH, "Acknowledge an alarm, saying what was mended. Any operator.",
           _strings("code", "comment")),
    Method(BOOK, "Book liquid out of a stage, or a weighing of it. Engineers only.",
           (*_strings("stage", "booking"), ("kg", DOUBLE), ("uncertainty_kg", DOUBLE),
            ("reason", STRING), ("overrule", BOOLEAN))),
    Method(ADOPT, "Book to a stage a fill that named none. Engineers only.",
           _strings("stage", "subject", "reason")),
    Method(WITHDRAW, "End a booking's effect. Engineers only.",
           _strings("stage", "subject", "reason")),
)
# fmt: on
