"""Every node of the namespace, declared once. The server, the NodeSet and the docs follow this."""

from collections.abc import Callable
from typing import Any

from asyncua import ua

from controller.config.site import LineSettings
from controller.core.alarm_table import ALARMS, Clears
from controller.core.messages import AlarmState, DeviceHealth, Snapshot
from controller.core.settings import Valve
from controller.opcua import bits, day_nodes
from controller.opcua.declaration import (
    BOOLEAN,
    BYTES,
    COUNT,
    DOUBLE,
    STRING,
    WORD,
    Method,
    QualifiedValue,
    Span,
    Unit,
    Variable,
    as_json,
    capacity,
    of_core,
)
from controller.opcua.standard import Codes
from controller.opcua.wall_clock import wall_time
from controller.runtime.arming import APPROVAL_S
from controller.service.ipc import HAND_OVER, TAKE_OVER, LineStatus, ScanStatus
from controller.wording.phrase import coded


def _of_site(read: Callable[[ScanStatus], Any]) -> Callable[[ScanStatus], Any]:
    return read


def _of_line(read: Callable[[LineStatus], Any]) -> Callable[[LineStatus], Any]:
    return read


def _metered(value: float, *devices: DeviceHealth) -> QualifiedValue:
    good = all(device.good for device in devices)
    return QualifiedValue(value, Codes.Good if good else Codes.UncertainLastUsableValue)


def _measured(value: float | None, device: DeviceHealth) -> QualifiedValue:
    if value is None or not device.good:
        return QualifiedValue(None, Codes.BadSensorFailure)
    return QualifiedValue(value, time_s=device.last_good_s)


def _once_known(value: float | None) -> QualifiedValue:
    if value is None:
        return QualifiedValue(None, Codes.BadWaitingForInitialData)
    return QualifiedValue(value)


def _start_within_s(line: LineStatus) -> float:
    deadline_s = line.view.start_by_s
    return max(0, round(deadline_s - line.view.snapshot.time_s)) if deadline_s else 0


def _plan(line: LineStatus) -> str:
    order, clearance = line.view.snapshot.order, line.view.clearance
    if order is None or clearance is None:
        return as_json(None)
    recipe, plan = order.recipe, clearance.plan
    return as_json(
        {
            "fill_id": order.fill_id,
            "recipe": recipe.name,
            "liquid": recipe.liquid.name,
            "target_kg": recipe.target_kg,
            "tolerance_kg": recipe.tolerance_kg,
            "pressure_kpa_gauge": recipe.pressure_kpa_gauge,
            "pressure_band_percent": recipe.pressure_band_percent,
            "gas_kg_saturated": plan.gas_kg_saturated,
            "gas_kg_dry": plan.gas_kg_dry,
            "standard_litres": plan.standard_litres,
            "scale_only_error_percent": plan.scale_only_error_percent,
            "uncertainty_kg": plan.uncertainty_kg,
            "prime_kg": recipe.prime_kg,
            "vent": recipe.vent or recipe.vent_check,
            "traceable": clearance.traceable,
            "overridden": clearance.override is not None,
            "timeout_s": recipe.timeout_s,
            **day_nodes.stage_plan(line.view),
        }
    )


def _alarms(line: LineStatus) -> str:
    return as_json(
        [
            {
                "code": alarm.code,
                "state": alarm.state,
                "active": alarm.active,
                "acknowledged": alarm.state is AlarmState.ACKNOWLEDGED,
                "seen": alarm.state is AlarmState.ACKNOWLEDGED or alarm.code in line.view.noticed,
                "needs_vouching": ALARMS[alarm.code].clears is Clears.ON_ACKNOWLEDGE,
                "priority": ALARMS[alarm.code].priority,
                "first_out": alarm.first_out,
                "cause": ALARMS[alarm.code].cause,
                "action": ALARMS[alarm.code].action,
                "detail": alarm.detail,
                "coded": coded(alarm.detail),
                "raised_at": wall_time(alarm.raised_s).isoformat(timespec="milliseconds"),
            }
            for alarm in line.view.snapshot.alarms
        ]
    )


def _share_of_capacity(share: float) -> Span:
    return lambda line: (0, share * line.scale.capacity_kg)


def _pressure(line: LineSettings) -> tuple[float, float]:
    return line.io.pressure.kpa_gauge if line.io.pressure else (0, 1000)


def _analog(
    name: str, unit: Unit, span: Span, description: str, read: Callable[[Snapshot], Any]
) -> Variable:
    return Variable(name, DOUBLE, description, of_core(read), unit, span, history=True)


def _text(name: str, description: str, read: Callable[[Snapshot], Any]) -> Variable:
    return Variable(name, STRING, description, of_core(read))


def _names(name: str, description: str, read: Callable[[Snapshot], Any]) -> Variable:
    return Variable(name, STRING, description, of_core(read), array=True)


def _valve(valve: Valve) -> Variable:
    read = of_core(lambda s: valve in s.valves)
    return Variable(f"{valve.title()}Open", BOOLEAN, f"The {valve} valve is told to open.", read)


def _health(name: str, title: str, pick: Callable[[Snapshot], DeviceHealth]) -> list[Variable]:
    good = of_core(lambda s: pick(s).good)
    return [
        Variable(f"{name}Good", BOOLEAN, f"The {title} gives fresh, valid readings.", good),
        _text(f"{name}Detail", f"What is wrong with the {title}.", lambda s: pick(s).detail),
    ]


def _timing(name: str, description: str, read: Callable[[ScanStatus], float | None]) -> Variable:
    return Variable(name, DOUBLE, description, lambda s: _once_known(read(s)), Unit.MS)


def _alarm_text(snapshot: Snapshot) -> str:
    for alarm in sorted(snapshot.alarms, key=lambda alarm: not alarm.first_out):
        return f"{ALARMS[alarm.code].cause} {ALARMS[alarm.code].action}"
    return ""


def _command_result(line: LineStatus) -> str:
    return line.refusal.reason if line.refusal else "ok" if line.command_count else ""


def _as_text(variables: tuple[Variable, ...]) -> tuple[Variable, ...]:
    """Some HMIs show only the last element of an array."""
    return tuple(
        Variable(f"{each.name}{AS_TEXT}", STRING, f"{each.name}, joined by commas.")
        for each in variables
        if each.array
    )


AS_TEXT = "Text"
# fmt: off
OPERATOR_HEARTBEAT = Variable(
    "OperatorHeartbeat", WORD, "Tag: not 0 says that a person is at this client.", writable=True)

OWN_SITE_VARIABLES = (
    Variable("Name", STRING, "The site's name."),
    Variable("Lines", STRING, "The names of its lines.", array=True),
    Variable("Simulated", BOOLEAN, "The stand is a simulation."),
    Variable("Heartbeat", COUNT, "Rises about ten times a second, and only while the scan runs.",
             _of_site(lambda s: s.heartbeat)),
    Variable("Scans", ua.VariantType.UInt64, "Scans since the service became ready.",
             _of_site(lambda s: s.scan.scans)),
    Variable("MissedScans", ua.VariantType.UInt64, "Scans skipped because one came too late.",
             _of_site(lambda s: s.scan.missed_scans)),
    _timing("LatenessP99Ms", "How late a scan starts: 99th percentile.",
            lambda s: s.scan.lateness_p99_ms),
    _timing("LatenessMaxMs", "How late a scan starts: the worst.",
            lambda s: s.scan.lateness_max_ms),
    _timing("WorkP99Ms", "How long a scan takes: 99th percentile.", lambda s: s.scan.work_p99_ms),
    _timing("ReadingToWriteP99Ms", "From a reading's arrival to the valve write: 99th percentile.",
            lambda s: s.scan.reading_to_write_p99_ms if s.scan.valve_writes else None),
    Variable("RecipeFaults", STRING, "JSON: for each recipe that cannot be used, its faults."),
    Variable("RecentResults", STRING, "JSON: the last 50 fill results, newest first."),
    OPERATOR_HEARTBEAT,
)
_SITE_VARIABLES = (*OWN_SITE_VARIABLES, *day_nodes.SITE_VARIABLES)
SITE_VARIABLES = (*_SITE_VARIABLES, *_as_text(_SITE_VARIABLES))

OWN_SITE_METHODS = (
    Method("WhoAmI", "The caller's name and role.", outputs=(("name", STRING), ("role", STRING))),
    Method("LastRefusal", "Why this session's last command was refused; empty if it was not.",
           outputs=(("reason", STRING),)),
    Method("Certificate", "A fill's certificate, as UTF-8 HTML in gzip. Takes some seconds.",
           (("fill_id", STRING),), (("html_gzip", BYTES),)),
)
SITE_METHODS = (*OWN_SITE_METHODS, *day_nodes.SITE_METHODS)

OWN_LINE_VARIABLES = (
    Variable("State", STRING, "The step of the sequence.", of_core(lambda s: s.state),
             history=True),
    _text("Outcome", "in_tolerance, under, over, held, aborted or moved; empty until then.",
          lambda s: s.outcome or ""),
    _text("FillId", "The id of this fill's record.", lambda s: s.order.fill_id if s.order else ""),
    _text("ActiveRecipe", "The recipe that was armed.",
          lambda s: s.order.recipe.name if s.order else ""),
    Variable("AtRest", BOOLEAN, "The load is weighed, and no liquid is unaccounted for.",
             of_core(lambda s: s.at_rest)),
    Variable("Holder", STRING, "The user who holds the line; empty while it is free.",
             _of_line(lambda line: line.holder)),
    _analog("TargetKg", Unit.KG, capacity, "The mass to load.",
            lambda s: s.order.recipe.target_kg if s.order else 0),
    _analog("ToleranceKg", Unit.KG, _share_of_capacity(0.01), "The error allowed, either way.",
            lambda s: s.order.recipe.tolerance_kg if s.order else 0),
    _analog("DeliveredKg", Unit.KG, capacity, "The load so far: ScaleKg + GasKg.",
            lambda s: _metered(s.metered.delivered_kg, s.scale, s.gas_meter)),
    _analog("ScaleKg", Unit.KG, capacity, "What the tank has lost on the scale.",
            lambda s: _metered(s.metered.scale_kg, s.scale)),
    _analog("GasKg", Unit.KG, _share_of_capacity(0.01), "The gas that took the liquid's place.",
            lambda s: _metered(s.metered.gas_kg, s.gas_meter)),
    _analog("StandardLitres", Unit.LITRE, _share_of_capacity(10),
            "That gas, at the meter's reference temperature.",
            lambda s: _metered(s.metered.standard_litres, s.gas_meter)),
    Variable("UncertaintyKg", DOUBLE, "The uncertainty of DeliveredKg, once metering has begun.",
             _of_line(lambda line: _once_known(line.view.uncertainty_kg)), Unit.KG,
             _share_of_capacity(0.01), history=True),
    _analog("FlowKgPerS", Unit.KG_PER_S, lambda line: (0, max(2, line.scale.capacity_kg / 1000)),
            "The flow of liquid.", lambda s: _metered(s.flow_kg_per_s, s.scale)),
    _analog("ProgressPercent", Unit.PERCENT, lambda _: (0, 100), "The load against its target.",
            lambda s: _metered(s.progress_percent, s.scale, s.gas_meter)),
    Variable("TimeToGoS", DOUBLE, "Time to the target, once the flow is known.",
             of_core(lambda s: _once_known(s.time_to_go_s)), Unit.S, lambda _: (0, 7200)),
    Variable("StartWithinS", DOUBLE, "Time left to give Start; 0 unless armed.",
             _of_line(_start_within_s), Unit.S, lambda _: (0, APPROVAL_S)),
    _analog("GrossKg", Unit.KG, capacity, "What the scale shows.",
            lambda s: _measured(s.gross_kg, s.scale)),
    _analog("GasFlowSlpm", Unit.LITRE_PER_MIN, lambda line: (0, line.gas_meter.full_scale_slpm),
            "The flow of gas, in standard litres.",
            lambda s: _measured(s.gas_flow_slpm, s.gas_meter)),
    _analog("PressureKpaGauge", Unit.KPA, _pressure, "The tank's pressure above the atmosphere.",
            lambda s: _measured(s.pressure_kpa_gauge, s.io)),
    Variable("Valves", STRING, "The valves that this line has.", array=True),
    _names("ValvesOpen", "The valves that are told to open.", lambda s: sorted(s.valves)),
    _names("ValvesReadBack", "The outputs that the I/O block reports as on.",
           lambda s: _measured(0, s.io)._replace(value=sorted(s.valves_read_back))),
    *map(_valve, Valve),
    *_health("Scale", "scale", lambda s: s.scale),
    *_health("GasMeter", "gas meter", lambda s: s.gas_meter),
    *_health("Io", "I/O block", lambda s: s.io),
    _names("ActiveAlarms", "The codes of the alarms whose cause stands, or which nobody has"
           " acknowledged yet.", lambda s: [alarm.code for alarm in s.alarms]),
    _names("UnacknowledgedAlarms", "The codes of the alarms that wait to be acknowledged.",
           lambda s: [a.code for a in s.alarms if a.state is not AlarmState.ACKNOWLEDGED]),
    _text("FirstOut", "The code of the alarm that came first.",
          lambda s: next((alarm.code for alarm in s.alarms if alarm.first_out), "")),
    _text("AlarmText", "The cause of that alarm, or else of the oldest, and what to do.",
          _alarm_text),
    Variable("Alarms", STRING, "JSON: every alarm that is not normal, oldest first.", _alarms),
    _text("Unavailable", "JSON: for each command that would be refused now, why.",
          lambda s: as_json(dict(s.refusals))),
    Variable("Plan", STRING, "JSON: what to expect of the armed fill; null when idle.",
             _of_line(_plan)),
    Variable("Budget", STRING, "JSON: the uncertainty budget; null before metering.",
             _of_line(lambda line: as_json(line.view.budget and line.view.budget.to_json()))),
    Variable("Recipes", STRING, "The names of the usable recipes for this line.", array=True),
    Variable("RecipeDetails", STRING, "JSON: the main settings of each."),
    Variable("Recipe", STRING, "Tag: the recipe for the next Arm.", writable=True),
    Variable("RequestedKg", DOUBLE, "Tag: the target for the next Arm; 0 takes the recipe's.",
             unit=Unit.KG, span=capacity, writable=True),
    Variable("Command", STRING, "Tag: write a method's name to run it. Reads as empty.",
             writable=True),
    Variable("CommandCount", COUNT, "Rises with each command of an operator, by tag or by method.",
             _of_line(lambda line: line.command_count % 2**32)),
    Variable("CommandResult", STRING, "ok, or why the last command was refused.",
             _command_result),
    *bits.WORDS,
)
LINE_VARIABLES = (*OWN_LINE_VARIABLES, *_as_text(OWN_LINE_VARIABLES), *day_nodes.LINE_VARIABLES,
                  *bits.STATE_BITS, *bits.PERMISSION_BITS, *bits.COMMAND_BITS)
LINE_TAGS = {variable.name: variable for variable in LINE_VARIABLES if variable.writable}
HISTORIZED = {variable.name for variable in LINE_VARIABLES if variable.history}

_ARM_INPUTS = (("recipe", STRING), ("target_kg", DOUBLE))
ARM_WITH_OVERRIDE = "ArmWithOverride"

OWN_LINE_METHODS = (
    Method("Arm", "Check the recipe and the stand, and publish the plan. A target of 0 takes the"
           " recipe's.", _ARM_INPUTS),
    Method(ARM_WITH_OVERRIDE, "Arm despite a calibration that blocks it. Engineers only.",
           (*_ARM_INPUTS, ("reason", STRING))),
    Method("Start", "Start the armed fill, before StartWithinS runs out."),
    Method("Hold", "Shut the valves and keep the fill resumable. Any operator."),
    Method("Resume", "Carry on a held fill."),
    Method("Abort", "Shut the valves and end the fill. Any operator."),
    Method("Vent", "Let the tank's pressure off."),
    Method("Reset", "Return to idle."),
    Method("Acknowledge", "Acknowledge one alarm. Any operator.", (("code", STRING),)),
    Method("AcknowledgeAll", "Acknowledge every alarm of the line. Any operator."),
    Method(HAND_OVER, "Give the line to a connected operator; an empty name frees it.",
           (("user", STRING),)),
    Method(TAKE_OVER, "Take the line from its holder. Engineers only."),
)
# fmt: on
LINE_METHODS = (*OWN_LINE_METHODS, *day_nodes.LINE_METHODS)
