"""All that is estimated for one fill, behind two calls: `take` a scan, and `follow` its demand."""

import math
from collections.abc import Set
from dataclasses import replace
from typing import NamedTuple

from controller.core import tuning
from controller.core.demand import Act, Demand, Purpose
from controller.core.estimate.arrival import Arrival, Tally
from controller.core.estimate.displacement import Displacement
from controller.core.estimate.feed import Feed
from controller.core.estimate.force import Force, force_seen
from controller.core.estimate.gas import GasBalance
from controller.core.estimate.learnt import Learnt, Owed, lag_of
from controller.core.estimate.ramp import Ramp
from controller.core.estimate.rise import Rise
from controller.core.estimate.segment import GasMark, Segment
from controller.core.estimate.standstill import Standstill
from controller.core.incidents import Incident
from controller.core.physics import ATMOSPHERE_KPA, gas_mass_kg, gas_per_liquid
from controller.core.sensing.noise import Noise
from controller.core.sensing.senses import Senses
from controller.core.sensing.weighing import Weighing
from controller.core.settings import FEED_VALVES, Order, Valve
from controller.core.states import RUNNING, State

_DISTURBING = frozenset({Incident.STEP, Incident.THAWED, Incident.LEAK, Incident.GAIN})


class Knowledge(NamedTuple):
    """What outlives a restart."""

    learnt: Learnt
    noise: Noise
    ullage_gas_kg: float
    heard: GasMark
    zero_slpm: float | None
    tally: Tally


class Tank:
    def __init__(self, senses: Senses, order: Order, known: Knowledge | None = None) -> None:
        stand, recipe = senses.stand, order.recipe
        self._senses = senses
        self._recipe = recipe
        self.gas_kg_per_l = gas_mass_kg(order.gas_gain, stand.gas_density_g_per_l, stand.beta)
        # Until a pressurisation shows the ullage, take a tank as large as the scale could bear.
        self._largest_gas_kg = stand.capacity_kg * gas_per_liquid(
            recipe.liquid,
            recipe.pressure_kpa_gauge,
            stand.gas_molar_mass_kg_per_mol,
            saturated=False,
        )
        unmeasured = Noise(stand.division_kg, recipe.tolerance_kg)
        known = known or Knowledge(
            Learnt(), unmeasured, self._largest_gas_kg, GasMark(), None, Tally()
        )
        self._learnt, self.noise, self._ullage_gas_kg, self._heard, self.zero_slpm, tally = known
        self.arrival = Arrival(senses, stand.witness, tally) if stand.witness else None
        self.rise = Rise(senses, recipe, self.gas_kg_per_l)
        self.displacement: Displacement | None = None
        self.weighed_s = senses.now_s
        self.standstill = Standstill(senses, self.gas_kg_per_l)
        self.last_weighing: Weighing | None = None
        self.survey: Weighing | None = None  # the leak check that the last weighing ended
        self.ramp: Ramp | None = None
        self.unanswered_kg = 0.0  # gas that had not moved the reading by then
        self.feed: Feed | None = None
        self.gas: GasBalance | None = None
        self.segment: Segment | None = None
        self.stalled_s = -math.inf  # when the scan or the I/O link last stalled
        self.in_band_s = senses.now_s
        self._demand = Demand(State.ARMED)
        self._proving_s: float | None = None
        self._freed_kg: float | None = None
        self._ramped_kg = 0.0  # gas from ramps that were cut short, with no transmitter
        self._rests_s = -math.inf  # from when no feed moves the pressure or the gas meter
        self.standstill.disturb(0.0)

    @property
    def learnt(self) -> Learnt:
        return self.feed.learnt if self.feed else self._learnt

    @property
    def known(self) -> Knowledge:
        heard = self.gas.heard if self.gas else GasMark()
        tally = self.arrival.tally if self.arrival else Tally(closed_kg=None)
        return Knowledge(self.learnt, self.noise, self._ullage_gas_kg, heard, self.zero_slpm, tally)

    @property
    def resting_s(self) -> float:
        """From shutting a valve until a weighing can begin."""
        stand, learnt = self._senses.stand, self.learnt
        lag = lag_of(stand, learnt)
        shut_s = min(stand.scale_delay_s, learnt.lag_s or 0.0) + stand.valve_travel_s
        return max(lag.late_s + tuning.RESTING_TAIL_S, shut_s) + lag.tail_s

    @property
    def fastest_seen_kg_per_s(self) -> float | None:
        """A feed that a fault has ended has taught nothing, but its fits still stand."""
        flows = [course.kg_per_s for course in self.feed.anchors] if self.feed else []
        return max([self.learnt.full_kg_per_s or 0.0, *flows]) or None

    @property
    def gas_range_kg(self) -> tuple[float, float]:
        """The least and the most in the tank, at working pressure."""
        kg = self.gas.in_tank_kg if self.gas else self._ullage_gas_kg
        return (kg / 2, 1.5 * kg) if self._ullage_gas_kg < self._largest_gas_kg else (0.0, kg)

    @property
    def force(self) -> Force | None:
        feed, target_kg = self.feed, self._recipe.target_kg
        return force_seen(self._senses, feed, self.displacement, target_kg) if feed else None

    def take(self, sound: bool) -> None:
        """`sound`: nothing has upset the load since the last weighing."""
        senses, demand, standstill = self._senses, self._demand, self.standstill
        if self.ramp is not None:
            self.ramp.take()
        # The gas comes first, so that it is held against a load that the monitors have passed.
        # After a Resume they have passed none, until the old segment has been weighed.
        needed = demand.state in RUNNING and demand.state is not State.PRESSURIZING
        if self.gas is not None:
            self.gas.take(self.feed, sound and needed)
        if self.feed is not None and self.segment is not None:
            self.feed.take(self.segment)
            if self.displacement is not None:
                self.displacement.take(self.feed, sound)
        idle = self.feed is None or (not self.feed.valves and self.feed.opened_s is None)
        self.rise.take(
            Valve.GAS in demand.valves and (idle or senses.now_s > self._rests_s),
            max(self._largest_gas_kg, self._ullage_gas_kg),
        )
        kpa, recipe = senses.pressure_kpa, self._recipe
        if kpa is None or (kpa <= recipe.high_kpa and (kpa >= recipe.low_kpa or not needed)):
            self.in_band_s = senses.now_s
        standstill.step(demand.weigh, self.noise)
        if standstill.weighing is not None:
            self._weighed(standstill.weighing)
        if self.arrival is not None:
            self.arrival.take(at_once=standstill.weighing is not None)

    def follow(self, demand: Demand, segment: Segment | None, incidents: Set[Incident]) -> None:
        """`demand` is what the gate let through."""
        before, self._demand, senses = self._demand, demand, self._senses
        if incidents:
            if not _DISTURBING.isdisjoint(incidents):
                self.standstill.disturb(senses.stand.scale_delay_s)
            if Incident.NO_FLOW in incidents and self.feed and not self.feed.valves:
                self.feed.fell_short()
            if Incident.LATE_STOP in incidents:
                self.stalled_s = senses.now_s
        if segment is not self.segment:
            self._turn_to(segment, demand.act is Act.OPEN)
        if demand is before:
            return
        if demand.sounded_kg_per_s is not None:
            self._learn_from_pulse(*demand.sounded_kg_per_s)
        if demand.act is not None:
            self._act(demand.act)
        if demand.state is not before.state or demand.valves != before.valves:
            self._move(before, demand, incidents)

    def resume(self, segment: Segment | None) -> None:
        """After a restart, with the valves left to the watchdog."""
        stand = self._senses.stand
        self._turn_to(segment, False)
        self.standstill.disturb(stand.watchdog_s + self.resting_s)

    def _move(self, before: Demand, demand: Demand, incidents: Set[Incident]) -> None:
        feed, stand = self.feed, self._senses.stand
        if feed is not None and (valves := demand.valves & FEED_VALVES) != feed.valves:
            self._move_feed(feed, valves, incidents)
            self.standstill.disturb(self.resting_s)
            rests_s = self._senses.now_s + self.resting_s + tuning.METER_LAGS_S
            self._rests_s = math.inf if valves else rests_s
        if Valve.VENT in before.valves:
            self.standstill.disturb(self.resting_s)
        if Valve.VENT in demand.valves:
            self._ramped_kg = 0.0
        if demand.state not in RUNNING:
            if self.ramp is not None:
                self._size_roughly(self.ramp)
            self.ramp = None
            if before.state in RUNNING:
                # Gas that was still coming in or going out disturbs a weighing too.
                late_s = stand.watchdog_s if Incident.LATE_STOP in incidents else 0.0
                self.standstill.disturb(late_s + self.resting_s)
        elif demand.state is State.LEAK_CHECK:
            if self.ramp is not None and stand.has_transmitter:
                self._size_roughly(self.ramp)
            self.standstill.disturb(0.0)
        elif demand.state is not State.PRESSURIZING:
            self.ramp = None
        elif self.ramp is None and Valve.GAS in demand.valves and self.last_weighing:
            self.ramp = Ramp(self._senses, self._recipe, self.gas_kg_per_l, self.last_weighing)

    def _move_feed(self, feed: Feed, valves: frozenset[Valve], incidents: Set[Incident]) -> None:
        """The flow from before a fault is kept, so that a Resume cannot learn the fault."""
        kpa, owed = self._senses.pressure_kpa, None
        before = feed.anchor if feed.valves == feed.full else None
        force = self.force if Incident.FORCE in incidents else None
        if force is not None:
            owed, self._freed_kg = force.owed, force.freed_kg
        elif Incident.SAG in incidents and before:
            owed = Owed(before.kg_per_s, kpa, tuning.SAGGED_SHARE, witnessed=False)
        sound = incidents <= {Incident.GAS_MISSED, Incident.GAS_STOOD}
        feed.move(valves, sound=sound, blind=Incident.FROZEN in incidents)
        if Incident.SPILL in incidents and before and not feed.learnt.least_kg_per_s:
            least_kg_per_s = before.most_kg_per_s * (1 + tuning.FLOW_WANDER_SHARE)
            feed.learnt = replace(feed.learnt, least_kg_per_s=least_kg_per_s, least_at_kpa=kpa)
        unknown = feed.trim == feed.full and feed.learnt.trim_kg_per_s is None
        if incidents == {Incident.SPILL} and before and unknown:
            feed.learnt = feed.learnt.before_spill(before)
        if incidents and kpa is None and (gas := self.gas) and gas.heard.gas_kg < gas.low_kg:
            feed.learnt = feed.learnt.starved()
        if force is not None and force.hidden_kg < 0:
            # It may be the end of a weight that grew from the start, and made the flow seem low.
            feed.learnt = replace(feed.learnt, least_kg_per_s=None)
        if Incident.NO_FLOW in incidents and feed.full != feed.trim:
            feed.learnt = feed.learnt.without_false_least().unblocked()
        if owed is not None:
            feed.learnt = replace(feed.learnt, owed=owed)

    def _act(self, act: Act) -> None:
        segment, weighing, senses = self.segment, self.last_weighing, self._senses
        if act is Act.CARRY_ON and segment and weighing:
            before = self.feed
            feed = self._start_feed(segment.weighed_kg(weighing))
            if before and senses.scale_changed_s <= before.changed_s:
                feed.unshown_kg = before.unshown_kg
            if before and not self.noise.windy:
                feed.last_kg_per_s = before.ended_kg_per_s
        elif act is Act.PROVING and self.feed and self.learnt.trim_kg_per_s is None:
            # The first move shows how the tank sloshes, and comes while there is room to spare.
            room_kg = self._recipe.target_kg - self.feed.load_kg
            if room_kg > tuning.UNMEASURED_ROOM_BANDS * self.noise.band_kg:
                self._proving_s = senses.now_s
                self.feed.noise = replace(self.noise, measured=False)
        elif act is Act.PROVED and self.feed and segment and self._proving_s is not None:
            offsets_kg = [
                segment.load_kg(sample.scale_kg, sample.total_l) - self.feed.course.kg
                for sample in senses.since(self._proving_s)
            ]
            # Slosh swings both ways, which neither a flow nor a step does.
            swing_kg = min(max(offsets_kg, default=0.0), -min(offsets_kg, default=0.0))
            self.feed.noise = self.noise = replace(
                self.noise, swing_kg=max(swing_kg, self.noise.swing_kg)
            )
            self._proving_s = None

    def _turn_to(self, segment: Segment | None, feeding: bool) -> None:
        if self.gas is not None:
            self._ullage_gas_kg, self._heard = self.gas.in_tank_kg, GasMark()
        if self.arrival is not None and self.segment is not None:
            self.arrival.close()
        self._learnt, self.segment, self._ramped_kg = self.learnt, segment, 0.0
        self.feed = self.gas = self.displacement = self._proving_s = self._freed_kg = None
        if segment is not None:
            self.gas = GasBalance(
                self._senses, self._recipe, segment, self._ullage_gas_kg, self._heard
            )
            if feeding:
                if segment.before.segments and self._senses.stand.has_transmitter:
                    self._learnt = self._learnt.resumed()
                self._start_feed(segment.before.delivered_kg)
                sized = self._ullage_gas_kg < self._largest_gas_kg
                self.displacement = Displacement(
                    self._senses, self._recipe, segment, self._ullage_gas_kg, sized=sized
                )
                if self.arrival is not None:
                    self.arrival.open((self.survey or segment.baseline).span_s)

    def _start_feed(self, load_kg: float) -> Feed:
        self.feed = Feed(self._senses, self._recipe.target_kg, self.learnt, self.noise, load_kg)
        return self.feed

    def _learn_from_pulse(self, least_kg_per_s: float, most_kg_per_s: float) -> None:
        learnt = replace(self.learnt, sounded=True)
        if most_kg_per_s > 0:
            learnt = replace(
                learnt,
                trim_kg_per_s=(most_kg_per_s + least_kg_per_s) / 2,
                trim_error_kg_per_s=(most_kg_per_s - least_kg_per_s) / 2,
            )
        self._learnt, self.feed = learnt, None

    def _size_roughly(self, ramp: Ramp) -> None:
        """With the gas still warm, for a ramp or a leak check that is cut short."""
        from_kpa, kpa = ramp.before.pressure_kpa, self._senses.pressure_kpa
        if not self._senses.stand.has_transmitter:
            self._ramped_kg += ramp.gas_kg
        elif from_kpa is not None and kpa is not None and not ramp.missed_gas:
            self._size_ullage(ramp.gas_kg, kpa - from_kpa)

    def _size_ullage(self, gas_kg: float, rise_kpa: float | None) -> None:
        kpa, gas_kg = self._recipe.pressure_kpa_gauge, gas_kg + self._ramped_kg
        # With no transmitter, only a ramp from a shut gas valve is known to begin at nothing.
        whole = rise_kpa is not None or Valve.GAS in self._senses.stand.valves
        rise_kpa = kpa if rise_kpa is None else rise_kpa
        counted = gas_kg > tuning.LEAST_ULLAGE_SHARE * self._largest_gas_kg
        if whole and counted and rise_kpa > tuning.SHOWN_ULLAGE_SHARE * kpa:
            self._ullage_gas_kg = gas_kg * (kpa + ATMOSPHERE_KPA) / rise_kpa

    def _weighed(self, weighing: Weighing) -> None:
        senses, wanted = self._senses, self._demand.weigh
        self.last_weighing, self.survey = weighing, self.standstill.survey
        self.weighed_s = senses.now_s
        freed_kg, feed, segment = self._freed_kg, self.feed, self.segment
        if feed and segment and freed_kg is not None and segment.weighed_kg(weighing) > freed_kg:
            feed.learnt = replace(feed.learnt, owed=None)
        if self.survey is not None and self.ramp is not None:
            self.noise = self.noise.surveyed(self.survey)
            ramp = self.ramp.finish(weighing).pressurised
            self._size_ullage(ramp.gas_kg, ramp.rise_kpa)
            unsized = self._ullage_gas_kg == self._largest_gas_kg
            if unsized and ramp.gas_kg > tuning.SOME_ULLAGE_SHARE * self._largest_gas_kg:
                # The meter may count too little, and the scale bounds what it should have.
                self._size_ullage(ramp.weighed_kg + senses.stand.most_hose_pull_kg, ramp.rise_kpa)
            # With no pressure to go by, a meter that counted next to nothing may be frozen too.
            untold = self._ullage_gas_kg == self._largest_gas_kg and ramp.rise_kpa is None
            self.unanswered_kg = self._largest_gas_kg if untold else self.ramp.unanswered_kg
        elif wanted and wanted.purpose is Purpose.PROOF and self.standstill.last_try:
            self.noise = self.noise.watched(self.standstill.last_try)
        elif wanted and wanted.purpose is Purpose.LOAD:
            self.noise = self.noise.swung(weighing)
        elif wanted and wanted.purpose is Purpose.SETTLE and self.zero_slpm is None:
            # A meter that shows nothing may only be under its cut-off.
            shut = Valve.GAS in senses.stand.valves
            self.zero_slpm = senses.flow_slpm if shut and senses.flow_slpm else None
