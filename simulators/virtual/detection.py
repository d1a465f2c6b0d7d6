"""Which faults a stand is bound to see. It goes by the plant alone, never by what the core did.

What lies below these limits is still drawn and run. It is counted apart.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from simulators.plant.faults import Fault, FaultKind
from simulators.plant.plant import Plant
from simulators.virtual.hazards import Setup

K = FaultKind

REACTION_S = 30.0  # for a rise in flow or a force, from when it reaches its limit
_RISE, _FIELD_RISE, _BURST = 0.05, 0.15, 1.0  # as shares of the flow
_SOUND_S = 30.0  # of coarse feed, before which a split is a leak from the start
_SHORT_FEED_S, _SHORT_SHARE = 60.0, 1 / 3  # so quick a load has that share of these times
_FORCE_KG, _FORCE_CAPACITY = 3.0, 0.001  # the second is the first on 3000 kg
_FORCE_S = 60.0
# Of coarse feed, before which the ways of the gas and the flow are not known.
_KNOWN_S, _FIELD_KNOWN_S = 60.0, 120.0
# So large and quick a force need not come in the steady feed.
_ANY_TIME_LIMITS, _ANY_TIME_S = 2.0, 10.0
_STEP_TOLERANCES, _STEP_FLOW_S = 3.0, 1.0  # one that comes at once shows in the weight alone
_DRIFT_SHARE = 0.02
_REST_S, _REST_DIVISIONS = 15.0, 4.0  # a drift or a leak shows at rest, once it has had both
_WITNESS_TOLERANCES = 2.0

_GAS = {K.GAS_METER_GAIN, K.GAS_METER_FROZEN, K.GAS_LEAK, K.TRANSMITTER_FROZEN, K.REGULATOR_RUNAWAY}
_MISLEADS = {
    K.SCALE_LEANT_ON,
    K.TANK_BINDS,
    K.SCALE_DRIFT,
    K.HOSE_BURST,
    K.HOSE_LEAK,
    K.LIQUID_LEAK,
}
_BLINDS = {K.SCALE_FROZEN, K.SCALE_SILENT, K.SCALE_GARBLED, K.SCALE_OVERLOAD, K.SCALE_UNIT_CHANGED}
_BLINDS |= {K.SCALE_ZEROED, K.SCALE_TARED}
_DEAF = {K.IO_LINK_LOST, K.SCAN_STALL, K.CONTROLLER_KILLED, K.POWER_LOSS}


class Strike(NamedTuple):
    fault: Fault
    time_s: float
    fed_s: float  # for how long the coarse feed had been running; 0 if it was shut
    left_s: float  # and how long it could still run
    stage_kg: float


def strike_of(fault: Fault, plant: Plant, fed_s: float) -> Strike:
    spec = plant.spec
    short_kg = 0.97 * spec.target_kg - plant.stage_kg
    lag_s = sum(spec.stated.get(key, 1.0) for key in ("scale_delay_s", "valve_travel_s"))
    left_s = short_kg / (plant.flow_kg_per_s or math.inf) / _growth(fault) - 3 * lag_s
    return Strike(fault, plant.time_s, max(fed_s - lag_s, 0.0), left_s, plant.stage_kg)


def below_limits(setup: Setup, strikes: Sequence[Strike], crept_at_rest_kg: float) -> str | None:
    """Why no alarm can be promised, if that is so.

    `crept_at_rest_kg`: the most that a drift or a leak did to the tank between a feed and a vent.
    """
    reasons = [reason for strike in strikes if (reason := _alone(setup, strike))]
    if reasons or len(strikes) < 2:
        return reasons[0] if reasons else None
    for one, other in (strikes, strikes[::-1]):
        kind, beside = one.fault.kind, other.fault.kind
        if kind in _MISLEADS and beside in _GAS | _MISLEADS | _BLINDS | _DEAF:
            return "a fault that misleads the scale, while another takes its witness away"
        if kind is K.VALVE_STUCK_OPEN and beside in _MISLEADS | _BLINDS | _DEAF:
            return "a stuck valve, while another fault hides it"
        if _lost_in_a_hold(setup, one, other, crept_at_rest_kg):
            return "a fault that begins or is mended in a hold for another"
    return None


def due_s(setup: Setup, strike: Strike) -> float | None:
    """By when a rise in flow or a force must have held the fill."""
    after_s = {
        K.HOSE_BURST: _rise_after_s,
        K.SCALE_LEANT_ON: _force_after_s,
        K.TANK_BINDS: _force_after_s,
    }.get(strike.fault.kind)
    if after_s is None or strike.fault.duration_s is not None:
        return None
    due_after_s = after_s(setup, strike) + REACTION_S * _pace(setup)
    return strike.time_s + due_after_s if due_after_s < strike.left_s else None


def _alone(setup: Setup, strike: Strike) -> str | None:
    fault, spec = strike.fault, setup.spec
    kind, size = fault.kind, fault.size or 0.0
    if kind is K.VALVE_STUCK_OPEN and fault.valve == "coarse" and "isolation" not in spec.fitted:
        return "the one fill valve stuck open"
    if due_s(setup, strike) is not None:
        return None
    to_come_kg = spec.target_kg - strike.stage_kg
    if kind is K.HOSE_LEAK:
        seen = spec.witness and size * to_come_kg > _WITNESS_TOLERANCES * spec.tolerance_kg
        return None if seen else "a hose leak that leaves the flow as it was"
    if kind is K.HOSE_BURST:
        sudden = size - 1 >= _BURST and not fault.grows_s
        past = strike.stage_kg > 0.2 * spec.target_kg or (setup.max_flow_kg_per_s and strike.fed_s)
        # A field stand measures its last feeds too poorly to know them for a burst.
        return (
            None if sudden and past and not setup.field else "a split that is small, early or late"
        )
    if kind in (K.SCALE_LEANT_ON, K.TANK_BINDS):
        return None if _is_large(setup, fault) else "a force that is small, slow, early or late"
    if kind is K.SCALE_DRIFT:
        slowest_kg_per_s = spec.coarse_kg_per_s * (1 - spec.flow_lost_to_back_pressure / 2)
        if abs(size) * to_come_kg / slowest_kg_per_s > _DRIFT_SHARE * spec.target_kg:
            return "a drift of more than 2 % of the load"
    return None


def _lost_in_a_hold(setup: Setup, one: Strike, other: Strike, crept_at_rest_kg: float) -> bool:
    """A crew that mends all it finds ends the evidence, and a stop ends the steady feed."""
    fault = one.fault
    if fault.kind in (K.SCALE_DRIFT, K.LIQUID_LEAK):
        needed_kg = _REST_S * abs(fault.size or 0.0) + _REST_DIVISIONS * setup.spec.division_kg
        return crept_at_rest_kg < needed_kg
    if fault.kind in (K.SCALE_LEANT_ON, K.TANK_BINDS) and not _is_large(setup, fault):
        return one.time_s <= other.time_s < (due_s(setup, one) or 0.0)
    return False


def _is_large(setup: Setup, fault: Fault) -> bool:
    """Of a force that must be seen whenever it comes. Binding shows only against the gas."""
    spec, size_kg = setup.spec, abs(fault.size or 0.0)
    if fault.kind is K.TANK_BINDS:
        return False
    limit_kg = max(spec.tolerance_kg, _FORCE_KG)
    large_kg = _ANY_TIME_LIMITS * limit_kg
    if spec.has_transmitter and size_kg > large_kg * max(fault.grows_s / _ANY_TIME_S, 1):
        return True
    step_kg = _STEP_TOLERANCES * max(spec.tolerance_kg, _FORCE_CAPACITY * spec.capacity_kg)
    return not fault.grows_s and size_kg > max(step_kg, _STEP_FLOW_S * spec.coarse_kg_per_s)


def _pace(setup: Setup) -> float:
    return _SHORT_SHARE if setup.spec.target_kg / setup.spec.coarse_kg_per_s < _SHORT_FEED_S else 1


def _growth(fault: Fault) -> float:
    return min(fault.size or 1.0, 2.0) if fault.kind is K.HOSE_BURST else 1.0


def _rise_after_s(setup: Setup, strike: Strike) -> float:
    """When the flow passes its limit, over what it was. Back-pressure goes on slowing it."""
    spec, fault = setup.spec, strike.fault
    limit = _FIELD_RISE if setup.field or strike.fed_s < _KNOWN_S else _RISE
    lost = 1 - (1 - spec.flow_lost_to_back_pressure) ** 2
    fall_per_s = lost / 2 / math.sqrt(1 - lost) * spec.coarse_kg_per_s / spec.target_kg
    rise = (fault.size or 0.0) - 1
    if strike.fed_s < _SOUND_S * _pace(setup) or rise - fall_per_s * fault.grows_s < limit:
        return math.inf
    return limit * fault.grows_s / (rise - fall_per_s * fault.grows_s)


def _force_after_s(setup: Setup, strike: Strike) -> float:
    """When it has passed both the tolerance and 3 kg, if it does so within a minute."""
    spec, fault = setup.spec, strike.fault
    limit_kg = max(spec.tolerance_kg, _FORCE_CAPACITY * spec.capacity_kg)
    size = abs(fault.size or 0.0)
    if fault.kind is K.TANK_BINDS:
        after_s = limit_kg / (size * spec.coarse_kg_per_s * (1 - spec.flow_lost_to_back_pressure))
    else:
        after_s = fault.grows_s * limit_kg / size if size > limit_kg else math.inf
    known = spec.has_transmitter and strike.fed_s >= (_FIELD_KNOWN_S if setup.field else _KNOWN_S)
    return after_s if known and after_s <= _FORCE_S else math.inf
