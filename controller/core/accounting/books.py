"""Keeping the ledger through a fill: what is open, what each weighing settles, and leaks."""

import math
from collections.abc import Set
from dataclasses import replace

from controller.core import tuning
from controller.core.accounting import rules
from controller.core.accounting.absence import Absence
from controller.core.accounting.leak import Leak, Unwatched
from controller.core.accounting.ledger import Ledger
from controller.core.accounting.memo import Memo
from controller.core.accounting.reckoner import Reckoner
from controller.core.accounting.reckoning import Finding, Reckoning, Upset
from controller.core.accounting.standing_reading import StandingReading
from controller.core.accounting.suspicion import Suspicion
from controller.core.alarm_table import AlarmCode, Conditions
from controller.core.demand import Act, Demand, Guess, Purpose, Weigh, can_flow
from controller.core.estimate.feed import Feed
from controller.core.estimate.segment import GasMark
from controller.core.estimate.tank import Tank
from controller.core.incidents import Incident
from controller.core.messages import Metered
from controller.core.sensing.senses import Senses
from controller.core.sensing.weighing import Weighing, sharpen
from controller.core.settings import FEED_VALVES, LIQUID_VALVES, Order, Valve
from controller.core.states import RUNNING, State
from controller.wording.phrase import Phrase


class Books:
    def __init__(self, senses: Senses, order: Order, tank: Tank) -> None:
        self._senses = senses
        self._stand = stand = senses.stand
        self._recipe = order.recipe
        self._tank = tank
        self.ledger = Ledger(stand, order, tank.gas_kg_per_l)
        self.memo = Memo(senses.scale_kg - stand.empty_kg, -order.recipe.prime_kg)
        self.suspicion = Suspicion()
        self.standing: StandingReading | None = None
        self.settled: Metered | None = self.ledger.booked  # None while liquid is unaccounted for
        self.weighed = Guess(0.0, 0.0)  # the last weighing, in the segment's own figures
        self.dispute: tuple[float, float] | None = None  # this scan's weighing, and the reckoning
        self._notices: Conditions = {}
        self.opened_s: float | None = None
        self.unsaved_s = 0.0  # how long the open segment's baseline has waited for the disk
        self._reckoner = Reckoner(senses, tank)
        self._demand = Demand(State.ARMED)
        self._frozen = False

    @property
    def is_open(self) -> bool:
        return self.ledger.segment is not None

    @property
    def upset(self) -> bool:
        return self._reckoner.fixed is not None

    @property
    def metering_s(self) -> float:
        open_s = 0.0 if self.opened_s is None else self._senses.now_s - self.opened_s
        return self.ledger.booked.metering_s + open_s

    @property
    def trusts_gas(self) -> bool:
        return self.ledger.distrust_from is None

    @property
    def unproved_s(self) -> float:
        return self.metering_s - self.memo.proved_s

    @property
    def next_hold_kg(self) -> float:
        """A stop for another reason, within the tolerance of a planned one, stands for it."""
        past_kg = self.ledger.booked.delivered_kg + self._recipe.tolerance_kg
        holds_kg = self._recipe.hold_at_kg
        return min(
            (kg for kg in holds_kg if kg > max(past_kg, self.memo.held_kg)), default=math.inf
        )

    @property
    def planned_hold_kg(self) -> float | None:
        return self.memo.held_kg if self.memo.pausing else None

    def take_notices(self) -> Conditions:
        notices, self._notices = self._notices, {}
        return notices

    def metered(self) -> Metered:
        if self.settled is not None:
            return self.settled
        feed, senses = self._tank.feed, self._senses
        if feed is None or self.upset or self._frozen or not senses.scale.good:
            return self._account(None)[0]
        fitted = feed.fitted and senses.now_s >= feed.visible_s
        finding = Finding(feed.course.at(senses.now_s) if fitted else feed.load_kg, 0.0, True)
        return self._timed(self.ledger.account(finding, senses.total_l))

    def supply_kg(self) -> tuple[float, float]:
        """What the tank can give, and what is still to load."""
        booked_kg, scale_kg = self.ledger.booked.delivered_kg, self._senses.scale_kg
        available_kg = scale_kg - self._stand.empty_kg
        expected_kg = self.memo.supply_kg - booked_kg - self._recipe.prime_kg
        if scale_kg < tuning.TARED_SHARE * expected_kg or available_kg < 0:
            available_kg = expected_kg
        return available_kg, self._recipe.target_kg - booked_kg

    def reckoning(self, shut_s: float) -> Reckoning:
        """What is in the stage if every valve has been told to shut by `shut_s`."""
        return self._reckoner.now(shut_s)

    def restore(self, reckoning: Reckoning | None, memo: Memo) -> None:
        self._reckoner, self.memo = Reckoner(self._senses, self._tank, reckoning), memo
        self.settled = None if self.is_open else self.ledger.booked

    def book_absence(self, absence: Absence, weighing: Weighing) -> None:
        """Before the first weighing after a restart is taken."""
        ledger, gas, reckoner = self.ledger, self._tank.gas, self._reckoner
        if reckoner.fixed is None or ledger.segment is None:
            ledger.booked, gone_kg = rules.after_absence_at_rest(ledger.booked, absence)
            self.settled = ledger.booked
        else:
            seen_kg = ledger.segment.weighed_kg(weighing)
            reckoner.fixed, gone_kg = rules.after_absence(reckoner.fixed, absence, seen_kg)
        if gas and absence.stray_gas:
            ledger.distrust(gas.heard)
        if gone_kg:
            self._notices[AlarmCode.UNEXPLAINED_LOSS] = Phrase("gone_meanwhile", kg=gone_kg)

    def take(self, incidents: Set[Incident], saved: bool) -> None:
        """Book this scan's incidents and its weighing. `saved`: the baseline is on disk."""
        tank, wanted = self._tank, self._demand.weigh
        self.dispute = None
        self.unsaved_s = 0.0 if saved or not self.opened_s else self._senses.now_s - self.opened_s
        if incidents:
            for incident in Incident:
                if incident in incidents:
                    self._book(incident)
        if tank.feed is not None:
            self._follow_feed(tank.feed)
        weighing = tank.standstill.weighing
        if weighing and wanted and self.is_open and not self._frozen:
            self._take_weighing(weighing, wanted)
        if (kg_per_s := tank.standstill.proved_kg_per_s) is not None and not self.dispute:
            self._book_proof(kg_per_s)
        if self.standing and self.standing.has_changed(self._senses):
            self._book_thaw(self.standing, incidents)

    def follow(self, demand: Demand, incidents: Set[Incident]) -> None:
        """`demand` is what the gate let through."""
        before, self._demand = self._demand, demand
        if demand is before:
            return
        feed, memo = self._tank.feed, self.memo
        if demand.act is Act.CLOSE:
            self.close()
        elif demand.act is Act.OPEN and self._tank.last_weighing:
            self._open(self._tank.last_weighing)
        elif demand.act is Act.CARRY_ON:
            self._reckoner.carry_on(demand.hidden_kg)
        elif demand.act is Act.PROVED:
            memo.stuck_kg_per_s = 0.0
        elif demand.act is Act.SOUND:
            memo.sound_kg = self.weighed.kg
        elif demand.act is Act.UNSHOWN:
            self.ledger.booked = rules.perhaps_more(self.ledger.booked, demand.hidden_kg)
        elif demand.act is Act.PAUSE:
            memo.held_kg, memo.pausing = self.next_hold_kg, True
        if demand.state is State.PRESSURIZING:
            memo.pausing = False
        if feed is not None and feed.valves and feed.valves != demand.valves & FEED_VALVES:
            self._note_unseen(feed)
        if not LIQUID_VALVES.isdisjoint(demand.valves - before.valves):
            self.settled = None
        if Valve.VENT in demand.valves and self.is_open:
            memo.vented = True
        if before.state in RUNNING and demand.state not in RUNNING:
            memo.stop_kpa = self._senses.pressure_kpa
            if feed is not None:
                memo.unweighed_s = self._senses.now_s - max(feed.began_s, self._tank.weighed_s)
                if feed.valves and Incident.LATE_STOP in incidents:
                    self._reckoner.leave_to_watchdog(feed)

    def close(self) -> None:
        """End the segment on the best that is known."""
        if not self.is_open:
            return
        booked = self.ledger.booked
        self.settled = metered = self.settled or self._account(None)[0]
        if (estimated_kg := metered.estimated_gas_kg - booked.estimated_gas_kg) > 0:
            self._notices[AlarmCode.GAS_ESTIMATED] = Phrase("gas_estimated", kg=estimated_kg)
        if (fixed := self._reckoner.fixed) is None or fixed.upset != Upset.LEAK:
            self.memo.unproven_s += metered.metering_s - booked.metering_s
        if fixed and fixed.upset in (Upset.STUCK, Upset.STUCK_UNSEEN):
            # A leak that passes for a stuck valve was in the feed's flow before the shut, too.
            sound_kg = max(self.memo.sound_kg, booked.delivered_kg)
            self.memo.stuck_kg = max(metered.delivered_kg - min(fixed.low_kg, sound_kg), 0.0)
        self.suspicion = self.suspicion.closed(self._tank, metered, self.memo.stop_kpa)
        self.ledger.close(metered)
        self._reckoner = Reckoner(self._senses, self._tank)
        self.opened_s, self.memo.vented, self._tank.standstill.stuck_kg_per_s = None, False, 0.0

    def close_for_venting(self) -> None:
        """Vented gas reads as liquid, but may leave less doubt than a flow that was never seen."""
        gas = self._tank.gas
        if gas and not (self.settled or self.upset):
            reckoning = self.reckoning(self._senses.now_s)
            if reckoning.spread_kg > tuning.VENTED_DOUBT_RATIO * gas.in_tank_kg:
                self._reckoner.fixed = reckoning
                return
        self.close()

    def _open(self, baseline: Weighing) -> None:
        ledger, tank, suspicion = self.ledger, self._tank, self.suspicion
        self.suspicion, hose_kg = suspicion.past(baseline), self._stand.most_hose_pull_kg
        if kg := suspicion.hid_kg(baseline, tank.noise.band_kg, hose_kg):
            ledger.booked = rules.perhaps_more(ledger.booked, kg)
            self._notices[AlarmCode.FORCE_ON_TANK] = Phrase("moved_in_hold", kg=kg)
        if survey := tank.survey:
            self.memo.unproven_s = self.memo.stuck_kg = 0.0
            # A draught passes for a drift, and is no measure of a leak.
            sd_kg_per_s = max(survey.loss_sd_kg_per_s, 2 * tank.noise.wander_kg / survey.span_s)
            ledger.booked = replace(
                ledger.booked,
                leak_kg_per_s=survey.loss_kg_per_s,
                leak_sd_kg_per_s=sd_kg_per_s,
                wander_kg=max(tank.noise.wander_kg, ledger.booked.wander_kg),
                gas_zero_slpm=tank.zero_slpm,
                gas_step_l=self._senses.grain.step_l,
            )
        ledger.open(baseline)
        self.memo.stop_kpa, self.opened_s, self.settled = None, self._senses.now_s, ledger.booked
        self.weighed = Guess(ledger.booked.delivered_kg, baseline.sd_kg)

    def _book(self, incident: Incident) -> None:
        feed, gas = self._tank.feed, self._tank.gas
        unseen_kg = self._recipe.target_kg * tuning.UNTRIED_SHARE * (self.memo.sound_kg <= 0)
        self.suspicion = self.suspicion.noted(incident, self._tank, unseen_kg)
        if incident in (Incident.FROZEN, Incident.THAWED):
            self._frozen = incident is Incident.FROZEN
            if self._frozen and feed is not None:
                self._reckoner.freeze(feed)
                if self.opened_s is not None and self._senses.scale_changed_s < self.opened_s:
                    self._book_frozen_baseline()
                self.settled = None
        elif incident in (Incident.LEAK, Incident.GAIN):
            book = self._book_leak if self.is_open else self._book_leak_between_segments
            book(leak := Leak(self._senses, self._tank, self.memo))
            if not leak.of_gas:  # that is back in the tank by the next baseline
                self.suspicion = self.suspicion.explained(leak.kg_per_s)
        elif gas and incident in (Incident.GAS_MISSED, Incident.GAS_STOOD, Incident.GAS_WRONG):
            marks = {Incident.GAS_MISSED: gas.heard, Incident.GAS_STOOD: gas.counted}
            self.ledger.distrust(marks.get(incident, GasMark()))
            lacking = gas.heard.gas_kg < gas.low_kg
            if lacking and feed and self._reckoner.book_lack_of_gas(feed, self.memo):
                self.settled = None
        elif feed is not None:
            open_line = can_flow(self._stand, self._demand)
            if self._reckoner.book(incident, feed, self.memo, can_flow=open_line):
                self.settled = None

    def _book_proof(self, most_kg_per_s: float) -> None:
        """One steady drift may have passed the earlier proofs too, or begun since the last."""
        memo, booked, unproved_s = self.memo, self.ledger.booked, self.unproved_s
        lasting_kg = (booked.unseen_drift_kg or 0.0) + min(
            most_kg_per_s, memo.unseen_kg_per_s
        ) * unproved_s
        if most_kg_per_s * unproved_s > lasting_kg:
            memo.unseen_kg_per_s, lasting_kg = most_kg_per_s, most_kg_per_s * unproved_s
        self.ledger.booked = replace(booked, unseen_drift_kg=lasting_kg)
        if proof := self._tank.standstill.last_try:
            memo.drifted_kg += proof.loss_kg_per_s * unproved_s
        memo.proved_s = self.metering_s

    def _book_frozen_baseline(self) -> None:
        """A reading that has stood since the gas came in lacks that gas, and the hose's pull."""
        tank, hose_kg = self._tank, self._stand.most_hose_pull_kg
        if tank.unanswered_kg > self._stand.division_kg / 2:
            booked = rules.perhaps_more(self.ledger.booked, tank.unanswered_kg + hose_kg)
            self.ledger.booked, tank.unanswered_kg = rules.perhaps_more(booked, -hose_kg), 0.0

    def _book_thaw(self, standing: StandingReading, incidents: Set[Incident]) -> None:
        self.standing = None
        # In a later segment, a first change that is no jump is only its feed.
        jumped = not self.is_open or not incidents.isdisjoint({Incident.THAWED, Incident.STEP})
        if jumped and (kg := standing.hid_kg(self._senses, self._tank)):
            if standing.saw_no_flow:
                self._book_frozen_baseline()
            self.ledger.booked = rules.perhaps_more(self.ledger.booked, kg)
            self.settled = None if self.is_open else self.ledger.booked
            self._notices[AlarmCode.UNEXPLAINED_LOSS] = Phrase("hidden_by_frozen", kg=kg)

    def _book_leak(self, leak: Leak) -> None:
        now_s = self._senses.now_s
        if not leak.is_news(reckoning := self.reckoning(now_s), upset=self.upset):
            return
        open_s = math.inf if self.opened_s is None else now_s - self.opened_s
        unwatched = Unwatched(self.unproved_s, open_s, self._recipe.leak_check_s)
        self._reckoner.fixed = leak.reckoned(reckoning, self._demand, unwatched, upset=self.upset)
        if leak.slow:
            self.memo.proved_s = self.metering_s
        self.settled = None if leak.seeps else self._account(None)[0]

    def _book_leak_between_segments(self, leak: Leak) -> None:
        memo, ledger = self.memo, self.ledger
        if lost_kg := leak.earlier_kg:
            ledger.booked, memo.stuck_kg = rules.after_earlier_leak(ledger.booked, lost_kg), 0.0
            memo.unproven_s, memo.proved_s, self.settled = 0.0, self.metering_s, ledger.booked
        if leak.seeps and (seeped := leak.seeped()):
            # All that the tank has lost since it was last weighed may have been loaded.
            baseline, lost_kg = seeped
            ledger.open(baseline)
            load_kg = ledger.booked.delivered_kg
            nothing = Reckoning(load_kg, 0.0, load_kg, load_kg, Upset.SURGE)
            self._reckoner.fixed, self.settled = rules.widened(nothing, max(lost_kg, 0.0)), None
            memo.stop_kpa = self._senses.pressure_kpa

    def _follow_feed(self, feed: Feed) -> None:
        if self.upset:
            self._reckoner.follow(feed, self.memo)
            return
        ledger, error, segment = self.ledger, feed.start_error, self.ledger.segment
        self.memo.sound_kg = max(self.memo.sound_kg, feed.sound_kg)
        if error and segment and ledger.resolved is None and feed.began_s == self.opened_s:
            division_kg = self._stand.division_kg
            ledger.resolved = sharpen(segment.baseline, -error.kg, error.sd_kg, division_kg)

    def _take_weighing(self, weighing: Weighing, wanted: Weigh) -> None:
        senses, feed = self._senses, self._tank.feed
        segment, noise = self.ledger.segment, self._tank.noise
        if segment is None:
            return
        if wanted.reckoned and noise.coarse:
            off_kg = segment.weighed_kg(weighing) - wanted.reckoned.kg
            weighing = sharpen(weighing, off_kg, wanted.reckoned.sd_kg, noise.division_kg)
        self.weighed = Guess(segment.weighed_kg(weighing), weighing.sd_kg)
        reckoning = self.reckoning(senses.now_s)
        unexplained = reckoning.upset == Upset.NONE
        metered, finding = self._account(weighing)
        if wanted.purpose is Purpose.SETTLE:
            if not finding.weighed and unexplained and self.settled is None:
                self.dispute = self.weighed.kg, finding.load_kg
            self.settled = metered
            if finding.weighed and senses.gas.good:
                more_kg = reckoning.high_kg - finding.load_kg - finding.doubt_kg
                self.standing = StandingReading.of(senses, feed, weighing.span_s, more_kg)
                self.close()
        elif finding.weighed:
            self.settled = metered
        else:
            self.settled = None
            if unexplained:
                self.dispute = self.weighed.kg, finding.load_kg

    def _account(self, weighing: Weighing | None) -> tuple[Metered, Finding]:
        senses, ledger, gas, memo = self._senses, self.ledger, self._tank.gas, self.memo
        before_kg = (ledger.segment.before if ledger.segment else ledger.booked).delivered_kg
        seen_kg = ledger.segment.weighed_kg(weighing) if weighing and ledger.segment else None
        reckoning = self.reckoning(senses.now_s)
        most_kg = self._stand.capacity_kg
        if gas and not (ledger.distrust_from or (gas.stood and reckoning.upset == Upset.STEP)):
            most_kg = min(most_kg, gas.most_displaced_kg)
        slack_kg = tuning.STEP_BANDS * self._tank.noise.band_kg
        finding = reckoning.resolve(seen_kg, slack_kg, before_kg + most_kg)
        if gas and seen_kg is not None and reckoning.upset == Upset.STEP and ledger.distrust_from:
            finding = rules.after_gas_was_right(finding, seen_kg, before_kg + gas.displaced_kg)
        if not finding.weighed and reckoning.upset in (Upset.NONE, Upset.STEP):
            finding = rules.no_less_than(finding, before_kg)  # the guess at an unseen feed is wide
        if finding.weighed and gas:
            if reckoning.upset == Upset.STUCK_UNSEEN and not memo.vented:
                finding = rules.after_lifting(finding, before_kg, gas.displaced_kg)
            if reckoning.upset == Upset.SAG and (model := self._tank.displacement):
                finding = rules.after_false_sag(finding, reckoning, model.stopped_kg or 0.0)
            from_kpa, to_kpa = memo.stop_kpa, senses.pressure_kpa
            if memo.vented and (from_kpa is None or to_kpa is None):
                from_kpa, to_kpa = self._recipe.pressure_kpa_gauge, 0.0
            if from_kpa and to_kpa is not None and to_kpa < tuning.VENTED_SHARE * from_kpa:
                hose_kg, gas_kg = self._stand.most_hose_pull_kg, self._tank.gas_range_kg
                vented = rules.after_venting(finding, gas_kg, from_kpa, to_kpa, hose_kg)
                least_kg = min(before_kg, finding.load_kg - finding.doubt_kg)
                finding = rules.no_less_than(vented, least_kg)
        unmetered_from = gas.heard if gas and not senses.gas.good else None
        total_l = senses.total_l if weighing is None else weighing.total_l
        if gas and ledger.segment and ledger.distrust_from and not finding.weighed:
            # Gas that was counted after the stop is not in the reckoning, so must not come off it.
            total_l = min(total_l, ledger.segment.total_l(gas.heard))
        metered = ledger.account(finding, total_l, weighing, unmetered_from)
        if gas:
            metered = replace(metered, dark_l=metered.dark_l + gas.dark_l)
        return self._timed(metered), finding

    def _timed(self, metered: Metered) -> Metered:
        metered = replace(metered, metering_s=self.metering_s)
        if (arrival := self._tank.arrival) is None:
            return metered
        return replace(
            metered, witness_kg=arrival.kg, witness_uncertainty_kg=arrival.uncertainty_kg
        )

    def _note_unseen(self, feed: Feed) -> None:
        """As a feed shuts: how fine its witnesses' limits were."""
        booked, displacement = self.ledger.booked, self._tank.displacement
        if (spill_kg := feed.history.unseen_kg) is not None:
            booked = replace(booked, unseen_spill_kg=spill_kg + (booked.unseen_spill_kg or 0.0))
        if not self.upset:
            booked = rules.perhaps_more(booked, -feed.history.excused_kg)
        if displacement and (force_kg := displacement.usual_limit_kg):
            booked = replace(booked, unseen_force_kg=force_kg)
        if displacement and self._tank.noise.coarse:
            booked = replace(booked, wander_kg=max(booked.wander_kg, displacement.draught_kg))
        self.ledger.booked = booked
