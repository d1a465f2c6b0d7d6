"""From tripped monitors to alarms and incidents, with precedence and latches."""

from typing import NamedTuple

from controller.core.alarm_table import AlarmCode, Conditions
from controller.core.incidents import Incident
from controller.core.monitors.table import Trip
from controller.wording.phrase import Phrase
from drivers.readings import Quality

_A, _I = AlarmCode, Incident

# By monitor, or by monitor and cause where the cause changes the meaning.
MEANINGS: dict[str | tuple[str, str], tuple[AlarmCode | Incident, ...]] = {
    "scale_link": (_A.SCALE_SILENT,),
    ("scale_link", Quality.GARBLED): (_A.SCALE_GARBLED,),
    ("scale_link", Quality.OVER_RANGE): (_A.SCALE_OVERLOAD,),
    ("scale_link", Quality.DEVICE_FAULT): (_A.SCALE_FAULT,),
    ("scale_link", Quality.MISMATCH): (_A.SCALE_UNIT_CHANGED,),
    "gas_link": (_A.GAS_METER_SILENT,),
    ("gas_link", Quality.OVER_RANGE): (_A.GAS_METER_OVER_RANGE,),
    ("gas_link", Quality.DEVICE_FAULT): (_A.GAS_METER_FAULT,),
    ("gas_link", Quality.MISMATCH): (_A.GAS_METER_FAULT,),
    "witness_link": (_A.WITNESS_SILENT,),
    "io_link": (_A.IO_LINK_LOST, _I.LATE_STOP),
    "emergency_stop": (_A.EMERGENCY_STOP,),
    "permissives": (_A.PERMISSIVE_LOST,),
    "transmitter": (_A.PRESSURE_FAULT,),
    "read_back": (_A.VALVE_MISMATCH,),
    "limit_switch": (_A.VALVE_MISMATCH,),
    ("limit_switch", "stuck"): (_A.VALVE_STUCK_OPEN, _I.STUCK),
    "weight_rise": (_A.SCALE_STEP, _I.STEP),
    "weight_drop": (_A.SCALE_STEP, _I.STEP),
    "surge": (_A.HIGH_FLOW, _I.SPILL),
    "sag": (_A.NO_FLOW, _I.SAG),
    "run_on": (_A.VALVE_STUCK_OPEN, _I.STUCK),
    ("run_on", "outran"): (_A.VALVE_STUCK_OPEN, _A.HIGH_FLOW, _I.STUCK, _I.SPILL),
    "fast_start": (_A.HIGH_FLOW, _I.SPILL),
    "early_start": (_A.FORCE_ON_TANK, _I.FORCE),
    "slow_start": (_A.FORCE_ON_TANK, _I.FORCE),
    "frozen": (_A.SCALE_FROZEN, _I.FROZEN),
    "blind": (_A.SCALE_FROZEN, _I.FROZEN),
    "no_flow": (_A.NO_FLOW, _I.NO_FLOW),
    "coarse_adds": (_A.NO_FLOW, _I.NO_FLOW),
    ("coarse_adds", "frozen"): (_A.SCALE_FROZEN, _I.FROZEN),
    "flow_limit": (_A.HIGH_FLOW, _I.SPILL),
    "flow_rise": (_A.HIGH_FLOW, _I.SPILL),
    "creeping_flow": (_A.HIGH_FLOW, _I.SPILL),
    ("creeping_flow", "pushed"): (_A.GAS_IMPLAUSIBLE,),
    ("creeping_flow", "lifted"): (_A.FORCE_ON_TANK, _I.SPILL, _I.FORCE),
    "owed_flow": (_A.FORCE_ON_TANK, _I.FORCE),
    "displacement": (_A.FORCE_ON_TANK, _I.FORCE),
    ("displacement", "gas"): (_A.GAS_IMPLAUSIBLE, _I.GAS_WRONG),
    ("displacement", "frozen"): (_A.SCALE_FROZEN, _I.FROZEN),
    ("displacement", "spill"): (_A.HIGH_FLOW, _I.SPILL),
    "second_witness": (_A.WITNESS_DISAGREES, _I.DISAGREED),
    "no_rise": (_A.GAS_LEAK,),
    "pressure": (_A.PRESSURE_LOW,),
    ("pressure", "opening"): (_A.PRESSURE_LOW, _I.SPILL),
    ("pressure", "high"): (_A.PRESSURE_HIGH,),
    "slow_fill": (_A.TIMEOUT,),
    "ramp_step": (_A.SCALE_STEP, _I.STEP),
    "ramp_loss": (_A.LIQUID_LEAK, _I.LEAK),
    ("ramp_loss", "gas"): (_A.GAS_LEAK, _I.LEAK),
    ("ramp_loss", "frozen"): (_A.SCALE_FROZEN, _I.FROZEN),
    "gas_check": (_A.GAS_CHECK_FAILED,),
    ("gas_check", "frozen"): (_A.SCALE_FROZEN, _I.FROZEN),
    "no_pressure": (_A.PRESSURE_LOW,),
    "slow_ramp": (_A.TIMEOUT,),
    "gas_missed": (_A.GAS_TOTAL_CARRIED, _I.GAS_MISSED),
    ("gas_missed", Quality.OVER_RANGE): (_A.GAS_METER_OVER_RANGE, _I.GAS_MISSED),
    "gas_carried": (_A.GAS_TOTAL_CARRIED,),
    "gas_stands": (_A.GAS_METER_FROZEN, _I.GAS_STOOD),
    "gas_balance": (_A.GAS_IMPLAUSIBLE, _I.GAS_WRONG),
    ("gas_balance", "stands"): (_A.GAS_METER_FROZEN, _I.GAS_STOOD),
    "leak": (_A.LIQUID_LEAK, _I.LEAK),
    ("leak", "gas"): (_A.GAS_LEAK, _I.LEAK),
    "gain": (_A.FORCE_ON_TANK, _I.GAIN),
    "restless": (_A.SCALE_UNSTEADY,),
    "unrest": (_A.SCALE_UNSTEADY,),
    ("unrest", "drifts"): (_A.SCALE_UNSTEADY, _I.LEAK),
    "dispute": (_A.SCALE_STEP,),
    "shortfall": (_A.NO_FLOW, _I.NO_FLOW),
    ("shortfall", "frozen"): (_A.SCALE_FROZEN, _I.FROZEN),
    "surplus": (_A.HIGH_FLOW, _I.SPILL),
    "blind_pulses": (_A.SCALE_FROZEN, _I.FROZEN),
    "no_room": (_A.VALVE_STUCK_OPEN,),
    "supply": (_A.SUPPLY_LOW,),
    "slow_disk": (_A.TIMEOUT,),
}

_COURSE = {"surge", "sag", "run_on", "fast_start", "flow_limit", "flow_rise", "coarse_adds"}
_COURSE |= {"early_start", "slow_start", "creeping_flow", "owed_flow", "displacement"}
_COURSE |= {"second_witness"}
# The first explains the others, should they trip in the same scan.
EXPLAINS: dict[str, set[str]] = {
    "weight_rise": _COURSE | {"gas_balance"},
    "weight_drop": _COURSE | {"gas_balance"},
    "ramp_step": {"ramp_loss", "gas_check"},
    "frozen": {"slow_start", "no_flow", "coarse_adds", "gas_balance"},
    "blind": {"no_flow", "coarse_adds", "gas_balance"},
    "blind_pulses": {"shortfall"},
    "gas_stands": {"gas_balance"},
    "leak": {"unrest", "restless"},
    "gain": {"unrest", "restless"},
    "displacement": {"creeping_flow"},
}


class Diagnosis(NamedTuple):
    conditions: Conditions
    incidents: frozenset[Incident]


def diagnose(trips: list[Trip]) -> Diagnosis:
    explained = {name for trip in trips for name in EXPLAINS.get(trip.monitor, ())}
    conditions: Conditions = {}
    incidents = set()
    for monitor, cause, detail in trips:
        if monitor in explained:
            continue
        for meaning in MEANINGS.get((monitor, cause)) or MEANINGS[monitor]:
            if isinstance(meaning, Incident):
                incidents.add(meaning)
            else:
                conditions.setdefault(meaning, detail)
    return Diagnosis(conditions, frozenset(incidents))


class Latches:
    """Two faults of the scale stand until the scale itself shows that they are over."""

    def __init__(self) -> None:
        self._frozen_kg: float | None = None
        self._stepped = False

    def keep(self, found: Diagnosis, scale_kg: float, weighed: bool) -> Diagnosis:
        conditions, incidents = dict(found.conditions), found.incidents
        if Incident.FROZEN in incidents:
            self._frozen_kg = scale_kg
        elif self._frozen_kg == scale_kg:
            conditions[AlarmCode.SCALE_FROZEN] = Phrase("still_frozen")
        elif self._frozen_kg is not None:
            self._frozen_kg, incidents = None, incidents | {Incident.THAWED}
        if AlarmCode.SCALE_STEP in conditions:
            self._stepped = True
        elif self._stepped and not weighed:
            conditions[AlarmCode.SCALE_STEP] = Phrase("still_restless")
        else:
            self._stepped = False
        return Diagnosis(conditions, incidents)
