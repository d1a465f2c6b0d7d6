"""One line of a stand: gas supply, tank on its scale, valves, and the stage."""

import math
import random

from simulators.plant.faults import VALVE_FAULTS, Fault, FaultKind
from simulators.plant.forces import Forces, Wander
from simulators.plant.instruments import Meter, MeterDisplay, ScaleDisplay, Weigher
from simulators.plant.spec import PlantSpec
from simulators.plant.tank import AMBIENT_KPA, SupplyTank
from simulators.plant.valve import ActuatedValve
from simulators.plant.witness import StageInstrument

_TICK_S = 0.1
_MOVING_STEP_S = 0.01
_FLOW_WANDER_S = 5.0
_SUPPLY_LIMIT = 0.9  # an orifice keeps the inrush within the meter's range
_RELIEF = 1.4  # of working pressure: the hard-wired relief valve that every stand needs
_FLOW_CONTROLLER_LAG_S = 0.2
_LIQUID_VALVES = ("coarse", "fine", "isolation")


class Plant:
    def __init__(self, spec: PlantSpec, seed: int) -> None:
        self.spec = spec
        self.time_s = 0.0
        self.gas_setpoint_nlpm = 0.0
        self.outputs_on: frozenset[str] = frozenset()
        self.flow_kg_per_s = 0.0
        self.tank = SupplyTank(spec)
        self.valves = {
            name: ActuatedValve(valve, random.Random(f"{name} {seed}"))
            for name, valve in spec.valves.items()
        }
        self._transmitter_rng = random.Random(f"transmitter {seed}")
        self._driven: frozenset[str] = frozenset()
        self._faults: dict[FaultKind, tuple[Fault, float]] = {}  # each with the time it ends
        self._struck_s: dict[FaultKind, float] = {}
        self._frozen_kpa = self._bound_kg = self._drifted_kg = 0.0
        self.spilt_kg = 0.0
        self._bad_valves: set[tuple[FaultKind, str]] = set()
        self._opening = {"fine": 0.0, "isolation": 1.0, "gas": 1.0, "vent": 0.0}
        self._opening |= dict.fromkeys(self.valves, 0.0)
        self._switched_on = False
        self._moving = False
        self._passed_kg = 0.0
        self._gas_nl_per_s = 0.0
        self._heel_kg = 0.0
        self._ticks = 0
        rng = random.Random(f"wander {seed}")
        self._forces = Forces(spec, rng, spec.empty_kg + self.tank.contents_kg, _TICK_S)
        self._flow_wander = Wander(spec.flow_wander, _FLOW_WANDER_S, _TICK_S, rng)
        self._scale = Weigher(spec, random.Random(f"scale {seed}"), self._load_kg(0.0, 0.0))
        self._meter = Meter(spec)
        self.new_scale: list[ScaleDisplay] = []  # all that the last advance brought
        self.new_meter: list[MeterDisplay] = []
        self._witness = StageInstrument(spec, spec.witness, seed) if spec.witness else None
        self.new_witness: list[ScaleDisplay] = []

    @property
    def stage_kg(self) -> float:
        """The truth by which a fill is judged."""
        return max(self._passed_kg - self.spec.line_holdup_kg, 0.0)

    @property
    def scale(self) -> ScaleDisplay:
        return self._scale.display

    @property
    def meter(self) -> MeterDisplay:
        return self._meter.display

    @property
    def witness(self) -> ScaleDisplay | None:
        return self._witness.scale.display if self._witness else None

    @property
    def false_kg(self) -> float:
        """What faults press on the scale."""
        return self._drifted_kg + self._bound_kg + self._size(FaultKind.SCALE_LEANT_ON)

    @property
    def pressure_kpa_gauge(self) -> float | None:
        if not self.spec.has_transmitter or FaultKind.TRANSMITTER_FAILED in self._faults:
            return None
        if FaultKind.TRANSMITTER_FROZEN in self._faults:
            return self._frozen_kpa
        noise_kpa = self._transmitter_rng.gauss(0, 2e-4 * self.spec.transmitter_span_kpa)
        return max(self.tank.kpa_gauge + noise_kpa, 0.0)

    @property
    def inputs_on(self) -> frozenset[str]:
        names = []
        if FaultKind.EMERGENCY_STOP not in self._faults:
            names.append("estop_ok")
        if FaultKind.PERMISSIVE_LOST not in self._faults:
            names.append("permissive")
        for name, valve in self.valves.items():
            if valve.position > 0.95:
                names.append(name + "_open")
            elif valve.position < 0.05:
                names.append(name + "_shut")
        return frozenset(names)

    def drive(self, outputs_on: frozenset[str]) -> None:
        self._driven = outputs_on
        if self._bad_valves:
            outputs_on -= {name for kind, name in self._bad_valves if kind is FaultKind.OUTPUT_DEAD}
        self.outputs_on = outputs_on
        moved = [
            name
            for name, valve in self.valves.items()
            if valve.command(self.time_s, name in outputs_on)
        ]
        self._moving = self._moving or bool(moved)
        if any(name in _LIQUID_VALVES for name in moved):
            self._scale.jolt()
            self._forces.kick()

    def transfer(self, kg: float) -> None:
        self.tank.transfer(kg)

    def advance(self, dt_s: float) -> None:
        end_s = self.time_s + dt_s
        while self.time_s < end_s - 1e-9:
            tick_s = (self._ticks + 1) * _TICK_S
            until_s = min(tick_s, end_s)
            if self._moving or self._forces.ringing:
                until_s = min(until_s, self.time_s + _MOVING_STEP_S)
            self._flow(until_s - self.time_s)
            self.time_s = until_s
            if until_s > tick_s - 1e-9:
                self._ticks += 1
                self._forces.draught.tick()
                self._flow_wander.tick()
        self.new_scale = self._scale.show(end_s, self._faults)
        self.new_meter = self._meter.show(end_s, self._faults)
        if self._witness:
            self.new_witness = self._witness.scale.show(end_s, ())
        if self._faults:
            for kind in [kind for kind, (_, ends_s) in self._faults.items() if ends_s <= end_s]:
                self.clear(kind)

    def faulty(self, kind: FaultKind) -> bool:
        return kind in self._faults

    def inject(self, fault: Fault) -> None:
        kind = fault.kind
        duration_s = math.inf if fault.duration_s is None else fault.duration_s
        self._faults[kind] = (fault, self.time_s + duration_s)
        self._struck_s[kind] = self.time_s
        if kind in VALVE_FAULTS:
            self._bad_valves.add((kind, fault.valve))
        elif kind is FaultKind.SCALE_ZEROED:
            self._scale.zero()
        elif kind is FaultKind.SCALE_TARED:
            self._scale.tare()
        elif kind in (FaultKind.GAS_TOTAL_RESET, FaultKind.POWER_LOSS):
            self._meter.reset()
        elif kind is FaultKind.GAS_TOTAL_WRAP:
            self._meter.wrap_after(self._size(kind))
        elif kind is FaultKind.TRANSMITTER_FROZEN:
            self._frozen_kpa = max(self.tank.kpa_gauge, 0.0)
        elif kind is FaultKind.SUPPLY_SHORT:
            self._heel_kg = self.tank.liquid_kg - self._size(kind)
        self._apply_faults()

    def clear(self, kind: FaultKind) -> None:
        self._faults.pop(kind, None)
        self._bad_valves = {bad for bad in self._bad_valves if bad[0] is not kind}
        if kind is FaultKind.SUPPLY_SHORT:
            self._heel_kg = 0.0
        elif kind is FaultKind.TANK_BINDS:
            self._bound_kg = 0.0
        self._apply_faults()

    def _apply_faults(self) -> None:
        gain_off = FaultKind.GAS_METER_GAIN in self._faults
        self._meter.extra_gain = self._size(FaultKind.GAS_METER_GAIN) if gain_off else 1.0
        for name, valve in self.valves.items():
            valve.stuck_open = (FaultKind.VALVE_STUCK_OPEN, name) in self._bad_valves
            valve.stuck_shut = (FaultKind.VALVE_STUCK_SHUT, name) in self._bad_valves
        self.drive(self._driven)

    def _size(self, kind: FaultKind) -> float:
        """The size of a standing fault, or 0."""
        if kind not in self._faults:
            return 0.0
        fault = self._faults[kind][0]
        size = self._usual_size(kind) if fault.size is None else fault.size
        if (since_s := self.time_s - self._struck_s[kind]) >= fault.grows_s:
            return size
        sound = 1.0 if kind is FaultKind.HOSE_BURST else 0.0
        return sound + (size - sound) * since_s / fault.grows_s

    def _usual_size(self, kind: FaultKind) -> float:
        spec = self.spec
        return {
            FaultKind.SCALE_LEANT_ON: 2 + spec.capacity_kg / 200,
            FaultKind.GAS_METER_GAIN: 0.3,
            FaultKind.GAS_TOTAL_WRAP: spec.full_scale_slpm / 100,
            FaultKind.HOSE_BURST: 3.0,
            FaultKind.HOSE_LEAK: 0.05,
            FaultKind.TANK_BINDS: 0.15,
            FaultKind.SCALE_DRIFT: spec.coarse_kg_per_s / 100,
            FaultKind.SUPPLY_SHORT: spec.target_kg / 20,
            FaultKind.GAS_LEAK: 0.4 * spec.full_scale_slpm,
            FaultKind.LIQUID_LEAK: spec.fine_kg_per_s,
        }[kind]

    def _flow(self, dt_s: float) -> None:
        opening = self._opening
        if self._moving:
            self._moving = any(valve.busy for valve in self.valves.values())
            for name, valve in self.valves.items():
                was_busy = valve.busy
                opening[name] = valve.advance(self.time_s, dt_s)
                if was_busy and not valve.position and not valve.busy and name in _LIQUID_VALVES:
                    self._forces.kick()  # it has met its seat
        kpa = self.tank.kpa_gauge
        push = kpa / self.spec.pressure_kpa_gauge if kpa > 0 else 0.0
        self.flow_kg_per_s = self._feed_kg_per_s(push) if opening["isolation"] else 0.0
        out_kg_per_s = self.flow_kg_per_s
        # The vent's bore is such that it passes three times the meter's range.
        vent_nlpm = 3 * self.spec.full_scale_slpm * opening["vent"]
        if self._faults:
            out_kg_per_s *= self._size(FaultKind.HOSE_BURST) or 1.0
            out_kg_per_s += self._size(FaultKind.LIQUID_LEAK) * math.sqrt(push)
            out_kg_per_s = min(out_kg_per_s, max(self.tank.liquid_kg, 0.0) / dt_s)
            self.flow_kg_per_s *= 1 - self._size(FaultKind.HOSE_LEAK)
            self.spilt_kg += (out_kg_per_s - self.flow_kg_per_s) * dt_s
            self._bound_kg += self._size(FaultKind.TANK_BINDS) * out_kg_per_s * dt_s
            self._drifted_kg += self._size(FaultKind.SCALE_DRIFT) * dt_s
            vent_nlpm += self._size(FaultKind.GAS_LEAK)
            if push > _RELIEF:
                vent_nlpm += self.spec.full_scale_slpm
        gas_nl = self._gas_in_nl(dt_s, kpa)
        self._passed_kg += self.flow_kg_per_s * dt_s
        self.tank.exchange(dt_s, out_kg_per_s * dt_s, gas_nl)
        if vent_nlpm:
            self.tank.release(vent_nlpm / 60 * math.sqrt(push) * dt_s)
        self._meter.count(self.time_s, dt_s, gas_nl)
        self._scale.follow(self.time_s, dt_s, self._load_kg(dt_s, push), self.flow_kg_per_s > 0)
        if self._witness:
            self._witness.follow(self.time_s, dt_s, self.stage_kg, self.flow_kg_per_s > 0)

    def _load_kg(self, dt_s: float, push: float) -> float:
        mass_kg = self.spec.empty_kg + self.tank.contents_kg
        load_kg = self._forces.felt_kg(dt_s, mass_kg, push, self.flow_kg_per_s)
        return load_kg + (self.false_kg if self._faults else self._drifted_kg)

    def _feed_kg_per_s(self, push: float) -> float:
        spec, opening = self.spec, self._opening
        feed = spec.coarse_kg_per_s * opening["coarse"]
        if spec.has_fine:
            feed += spec.fine_kg_per_s * opening["fine"]
        if not feed or self.tank.liquid_kg <= self._heel_kg:
            return 0.0
        if self._faults and FaultKind.LINE_BLOCKED in self._faults:
            return 0.0
        # The isolation valve is full-bore: it throttles only when it is almost shut.
        isolation = 20 * spec.coarse_kg_per_s * opening["isolation"]
        back = (1 - (1 - spec.flow_lost_to_back_pressure) ** 2) * self._passed_kg / spec.target_kg
        if self._passed_kg < spec.evacuated_kg:
            back -= AMBIENT_KPA / spec.pressure_kpa_gauge
        if push <= back:
            return 0.0
        feed *= 1 + self._flow_wander.value
        return feed * isolation / math.hypot(feed, isolation) * math.sqrt(push - back)

    def _gas_in_nl(self, dt_s: float, kpa: float) -> float:
        spec = self.spec
        opening = self._opening["gas"]
        if not opening or (self._faults and FaultKind.GAS_SUPPLY_LOST in self._faults):
            self._gas_nl_per_s = 0.0
            return 0.0
        full_nl_per_s = spec.full_scale_slpm / 60
        if self._faults and FaultKind.REGULATOR_RUNAWAY in self._faults:
            return _SUPPLY_LIMIT * full_nl_per_s * opening * dt_s
        if spec.pressure_loop:
            wanted_nl_per_s = min(self.gas_setpoint_nlpm / 60, full_nl_per_s) / spec.meter_gain
            caught_up = 1 - math.exp(-dt_s / _FLOW_CONTROLLER_LAG_S)
            self._gas_nl_per_s += (wanted_nl_per_s - self._gas_nl_per_s) * caught_up
            return self._gas_nl_per_s * opening * dt_s
        if spec.switch_band_kpa:
            off_kpa = kpa - spec.pressure_kpa_gauge
            if abs(off_kpa) > spec.switch_band_kpa / 2:
                self._switched_on = off_kpa < 0
            return _SUPPLY_LIMIT * full_nl_per_s * opening * dt_s * self._switched_on
        # A regulator with droop, stepped implicitly because a small ullage makes it stiff.
        nl_per_kpa = full_nl_per_s / (spec.droop * spec.pressure_kpa_gauge) * dt_s
        short_kpa = max(spec.pressure_kpa_gauge - kpa, 0.0)
        wanted_nl = short_kpa * nl_per_kpa / (1 + nl_per_kpa / self.tank.nl_per_kpa)
        return min(wanted_nl, _SUPPLY_LIMIT * full_nl_per_s * dt_s) * opening
