"""Knowing how much has gone in: the ledger, the watches on it, and what survives a crash."""

from dataclasses import replace
from typing import Any

from controller.core.alarm_table import AlarmCode, Conditions
from controller.core.feed import Feed, Learnt
from controller.core.feed_watch import FeedWatch
from controller.core.gas_total import GasTotal
from controller.core.gas_watch import GasWatch
from controller.core.instruments import Instruments
from controller.core.ledger import GasMark, Ledger, fields_of
from controller.core.messages import Metered, Pressurised
from controller.core.physics import ATMOSPHERE_KPA, gas_per_liquid
from controller.core.reckoning import Finding, Reckoning, Upset
from controller.core.rest import SHORTEST_WINDOW_S, Rest
from controller.core.settings import Order, Stand, Valve
from controller.core.trend import Course
from controller.core.weighing import Weighing

_UNSAVED_S = 4.0  # how long a feed may have run past the last checkpoint that reached the disk
NO_ROOM_TO_TRY = "a feed valve stuck open, and trying it again could overfill: abort this fill"
_TRACE = 2.5e-4  # litres for each SLPM of full scale: over two counts of a totaliser
_HALF_A_LEAK = 0.6  # with a margin, since a tank at rest has lost some pressure
_LEAKS = (AlarmCode.LIQUID_LEAK, AlarmCode.GAS_LEAK)


class Load:
    def __init__(self, stand: Stand, order: Order, seen: Instruments) -> None:
        self._stand = stand
        self._recipe = recipe = order.recipe
        self._seen = seen
        self.ledger = Ledger(stand, order)
        self.learnt = Learnt(sound_kg=-recipe.prime_kg)
        self.rest = Rest(stand, seen, self.ledger.gas_kg_per_l, recipe.tolerance_kg)
        self.watch: FeedWatch | None = None
        self.settled: Metered | None = self.ledger.booked  # None while liquid is unaccounted for
        self.last_weighing: Weighing | None = None
        self._gas_watch: GasWatch | None = None
        self._reckoning: Reckoning | None = None  # takes over from the watch
        self._stop_kpa: float | None = None
        self._unweighed_s = 0.0
        self._opened_s: float | None = None
        self._frozen_kg: float | None = None
        self.stepped = False
        self._idle_slpm = 0.0
        # How far slosh and noise can throw one reading.
        self._least_wobble_kg = self.wobble_kg = max(8 * stand.division_kg, recipe.tolerance_kg / 6)
        # Until a pressurisation shows the ullage, take a tank as large as the scale could bear.
        self._ullage_gas_kg = self._largest_gas_kg = stand.capacity_kg * gas_per_liquid(
            recipe.liquid,
            recipe.pressure_kpa_gauge,
            stand.gas_molar_mass_kg_per_mol,
            saturated=False,
        )

    @property
    def is_open(self) -> bool:
        return self.ledger.baseline is not None

    @property
    def frozen(self) -> bool:
        return self._frozen_kg is not None

    def metered(self, now_s: float) -> Metered:
        if self.settled is not None:
            return self.settled
        watch = self.watch
        if watch is None or not self._seen.scale.good or self.frozen or self.stepped:
            return self._account(now_s, None)[0]
        course = watch.feed.course
        fitted = watch.feed.fitted and now_s >= watch.feed.visible_s
        finding = Finding(course.at(now_s) if fitted else watch.load_kg, 0.0, weighed=True)
        return self._timed(now_s, self.ledger.account(finding, self._seen.total_l))

    def pressurised(self, ramp: Pressurised) -> None:
        kpa = self._recipe.pressure_kpa_gauge
        rise_kpa = kpa if ramp.rise_kpa is None else ramp.rise_kpa
        if rise_kpa > kpa / 3 and ramp.gas_kg > 0.02 * self._largest_gas_kg:
            self._ullage_gas_kg = ramp.gas_kg * (kpa + ATMOSPHERE_KPA) / rise_kpa

    def open(self, now_s: float, baseline: Weighing, leak_check: Weighing | None) -> None:
        ledger = self.ledger
        if leak_check is not None:
            self.learnt.unproven_s = 0.0
            self.wobble_kg = max(self.wobble_kg, self._least_wobble_kg + 4 * leak_check.noise_kg)
            ledger.booked = replace(
                ledger.booked,
                leak_kg_per_s=leak_check.loss_kg_per_s,
                leak_sd_kg_per_s=leak_check.loss_sd_kg_per_s,
            )
        ledger.open(baseline)
        self._stop_kpa = None
        self._opened_s, self.settled, self.last_weighing = now_s, ledger.booked, baseline
        self._gas_watch = GasWatch(
            self._stand, self._recipe, ledger, self._ullage_gas_kg, GasMark(0.0, 0.0)
        )
        self._watch_from(now_s, ledger.booked.delivered_kg)

    def check(self, now_s: float, running: bool, found: Conditions) -> None:
        seen, watch = self._seen, self.watch
        if watch is not None and self._gas_watch is not None:
            load_kg = self.ledger.load_kg
            loads = [(s, load_kg(s.scale_kg, s.total_l)) for s in seen.new_samples]
            watch.check(now_s, loads, found)
            if running and not found:
                self._check_blind(watch, self._gas_watch, found)
            feed = watch.feed
            slack_kg = self.wobble_kg + 2 * max(feed.course.kg_per_s, feed.previous.kg_per_s)
            trusted = not (watch.stopped or found)
            self._gas_watch.check(seen, watch.load_kg, slack_kg if trusted else None, found)
        elif self._gas_watch is not None:
            self._gas_watch.check(seen, 0.0, None, found)
        if seen.gas_break and self.is_open:
            found[AlarmCode.GAS_TOTAL_CARRIED] = seen.gas_break

    def keep(self, now_s: float, found: Conditions) -> None:
        """Take note of this scan's conditions, and keep up those whose cause still stands."""
        seen, watch = self._seen, self.watch
        if watch is not None and AlarmCode.VALVE_STUCK_OPEN in found:
            watch.valve_stuck(now_s)
        if watch is not None and AlarmCode.PRESSURE_LOW in found and watch.feed.is_first_flow:
            watch.spilt(now_s)  # pressure that collapses as the feed opens points to a rupture
        if any(code in found for code in _LEAKS):
            if self.is_open:
                self._leaked(now_s)
            else:
                self._leaked_earlier()
        if AlarmCode.NO_FLOW in found and watch is not None and self._gas_watch is not None:
            # A frozen scale that passed for a blocked line would hide liquid, so a trace counts.
            trace_kg = self._gas_watch.liquid_for_kg(_TRACE * self._stand.full_scale_slpm)
            self._check_blind(watch, self._gas_watch, found, trace_kg)
        if AlarmCode.SCALE_FROZEN in found:
            found.pop(AlarmCode.NO_FLOW, None)
            self._frozen_kg = seen.scale_kg
            if watch is not None:
                watch.scale_froze, self.settled = True, None
        elif self._frozen_kg == seen.scale_kg:
            found[AlarmCode.SCALE_FROZEN] = "the reading has not moved since"
        elif self._frozen_kg is not None:
            self._frozen_kg = None
            self.rest.disturb(now_s + self._stand.scale_delay_s)
        if AlarmCode.SCALE_STEP in found:
            self.stepped = True
            self.rest.disturb(now_s + self._stand.scale_delay_s)
        elif self.stepped:
            found[AlarmCode.SCALE_STEP] = "the weight has not come to rest since"

    def stop(self, now_s: float, late_s: float) -> None:
        """Every valve has been told to shut. From here only a weighing can add to what is known."""
        watch = self.watch
        # Gas that was still coming in disturbs a weighing too.
        shows_s = self._stand.scale_delay_s + self._stand.valve_travel_s
        if watch is not None:
            watch.stop(now_s, late_s)
            self._unweighed_s, shows_s = now_s - watch.feed.began_s, watch.feed.late_s + 0.5
        self.rest.disturb(now_s + late_s + shows_s)
        self._stop_kpa = self._seen.pressure_kpa

    def weigh(self, now_s: float, window_s: float, found: Conditions) -> Weighing | None:
        """Weigh with the feed shut and the segment left open. None until the tank is still."""
        weighing = self.rest.weigh(now_s, window_s, found)
        if weighing is None:
            return None
        metered, finding = self._account(now_s, weighing)
        if not finding.weighed:
            found[AlarmCode.SCALE_STEP] = self._disagreement(weighing, finding)
            return None
        self.settled, self.last_weighing = metered, weighing
        return weighing

    def allow_for_slosh(self, since_s: float) -> None:
        """Widen the wobble to suit the swing that a valve move has just set off."""
        ledger = self.ledger
        offsets_kg = [
            ledger.load_kg(sample.scale_kg, sample.total_l) - ledger.booked.delivered_kg
            for sample in self._seen.since(since_s)
        ]
        # Slosh swings both ways, which neither a flow nor a step does.
        swing_kg = min(max(offsets_kg), -min(offsets_kg))
        self.wobble_kg = max(self.wobble_kg, 3 * swing_kg)

    def carry_on(self, now_s: float) -> None:
        """Start afresh from the last weighing, before more liquid moves."""
        if self.last_weighing is not None:
            weighing = self.last_weighing
            self._watch_from(now_s, self.ledger.load_kg(weighing.scale_kg, weighing.total_l))

    def settle(self, now_s: float, found: Conditions) -> Weighing | None:
        """With everything shut, weigh what went in, and book it if the scale can be believed."""
        if self.frozen or not self._seen.scale.good:
            return None
        weighing = self.rest.weigh(now_s, SHORTEST_WINDOW_S, found)
        if weighing is None:
            return None
        self.stepped, self.last_weighing = False, weighing
        if self.is_open:
            unexplained = self._reckon(now_s).upset == Upset.NONE and self.settled is None
            self.settled, finding = self._account(now_s, weighing)
            if finding.weighed and self._seen.gas.good:
                self.close(now_s, found)
            elif unexplained and not finding.weighed:
                found[AlarmCode.SCALE_STEP] = self._disagreement(weighing, finding)
        return weighing

    def has_enough(self, now_s: float) -> bool:
        metered, recipe = self.metered(now_s), self._recipe
        return metered.delivered_kg - metered.doubt_kg >= recipe.target_kg - recipe.tolerance_kg

    def may_open_liquid(self, now_s: float) -> bool:
        """Only opening the isolation valve shows that a stuck valve is mended. Is there room to?"""
        stand, recipe, learnt = self._stand, self._recipe, self.learnt
        switches = {f"{valve}_shut" for valve in stand.valves & {Valve.COARSE, Valve.FINE}}
        if not learnt.stuck_kg_per_s or switches <= stand.limit_switches:
            return True
        metered = self.metered(now_s)
        room_kg = recipe.target_kg + recipe.tolerance_kg - metered.delivered_kg - metered.doubt_kg
        open_s = (learnt.lag_s or stand.scale_delay_s) + stand.valve_travel_s + 0.2
        # The flow may be a mere bound, but all that it passed last time has been weighed.
        passed_kg = metered.delivered_kg + metered.doubt_kg + recipe.prime_kg
        return min(learnt.stuck_kg_per_s * open_s, 2 * passed_kg) + self.wobble_kg <= room_kg

    def close(self, now_s: float, found: Conditions) -> None:
        """End the segment on the best that is known."""
        if not self.is_open:
            return
        self.settled = metered = self.settled or self._account(now_s, None)[0]
        estimated_kg = metered.estimated_gas_kg - self.ledger.booked.estimated_gas_kg
        if estimated_kg > 0:
            found[AlarmCode.GAS_ESTIMATED] = f"{estimated_kg:.3g} kg"
        if self._gas_watch is not None:
            self._ullage_gas_kg = self._gas_watch.gas_in_tank_kg()
        if self._reckon(now_s).upset != Upset.LEAK:
            self.learnt.unproven_s += metered.metering_s - self.ledger.booked.metering_s
        self.ledger.close(metered)
        self.watch = self._gas_watch = self._reckoning = self._opened_s = None

    def save(self, now_s: float, running: bool) -> dict[str, Any]:
        reckoning = None
        if self.is_open:
            # A dead controller leaves the valves to the watchdog.
            reckoning = self._reckon(now_s + 0.5 + self._stand.watchdog_s)
            if running and self.watch is not None:
                feed = self.watch.feed
                unsaved_kg = feed.fastest_kg_per_s() * (_UNSAVED_S + self._stand.watchdog_s)
                reckoning = replace(
                    reckoning,
                    spread_kg=reckoning.spread_kg + feed.course.kg_per_s * 0.8,
                    high_kg=reckoning.high_kg + unsaved_kg,
                )
        return {
            "ledger": self.ledger.save(),
            "learnt": fields_of(self.learnt),
            "reckoning": reckoning and fields_of(reckoning),
            "gas_total": fields_of(self._seen.gas_total),
            "gas_heard": self._gas_watch and fields_of(self._gas_watch.last_heard),
            "ullage_gas_kg": self._ullage_gas_kg,
            "wobble_kg": self.wobble_kg,
            "pressure_kpa": self._seen.pressure_kpa if running else self._stop_kpa,
            "metering_s": self._timed(now_s, self.ledger.booked).metering_s,
            "unweighed_s": now_s - self.watch.feed.began_s if self.watch else self._unweighed_s,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        ledger = self.ledger
        ledger.restore(saved["ledger"])
        ledger.booked = replace(ledger.booked, metering_s=saved["metering_s"])
        self.learnt = Learnt(**saved["learnt"])
        self._ullage_gas_kg, self.wobble_kg = saved["ullage_gas_kg"], saved["wobble_kg"]
        self._stop_kpa, self._unweighed_s = saved["pressure_kpa"], saved["unweighed_s"]
        self.settled = None if self.is_open else ledger.booked
        if self.is_open:
            self._seen.gas_total = GasTotal(**saved["gas_total"])
            self._seen.total_l = self._seen.gas_total.total_l
            self._reckoning = Reckoning(**saved["reckoning"])
            heard = GasMark(**saved["gas_heard"])
            self._gas_watch = GasWatch(
                self._stand, self._recipe, ledger, self._ullage_gas_kg, heard
            )

    def _watch_from(self, now_s: float, load_kg: float) -> None:
        start = Course(now_s, load_kg, 0.0)
        feed = Feed(self._stand, self._recipe.target_kg, self.learnt, self.wobble_kg, start)
        self.watch = FeedWatch(self._stand, self._recipe, feed)
        self._idle_slpm = self._seen.flow_slpm

    def _check_blind(
        self, watch: FeedWatch, gas_watch: GasWatch, found: Conditions, limit_kg: float = 0.0
    ) -> None:
        """Before any flow is known, only the gas can show that liquid moves under a still scale."""
        feed, seen = watch.feed, self._seen
        if not feed.valves or feed.opened_s is None or feed.previous.firm or feed.reduced:
            return
        still_from_s = max(watch.changed_s, feed.opened_s)
        if seen.scale.last_good_s - still_from_s < feed.late_s:
            return
        samples = seen.since(still_from_s)
        idle_l = self._idle_slpm / 60 * (samples[-1].time_s - samples[0].time_s)
        moved_kg = gas_watch.liquid_for_kg(samples[-1].total_l - samples[0].total_l - idle_l)
        if moved_kg > (limit_kg or 3 * self.wobble_kg):
            found[AlarmCode.SCALE_FROZEN] = f"gas has come in for {moved_kg:.2g} kg of liquid"

    def _reckon(self, shut_s: float) -> Reckoning:
        if self._reckoning is not None:
            return self._reckoning
        if self.watch is None:
            raise RuntimeError("an open segment has neither a watch nor a reckoning")
        return self.watch.reckon(shut_s)

    def _leaked(self, now_s: float) -> None:
        """The leak may have begun at any time since a weighing that would have shown it."""
        reckoning, watch, kg_per_s = self._reckon(now_s), self.watch, self.rest.leak_kg_per_s
        if reckoning.upset != Upset.LEAK:
            unseen_s = self._unweighed_s
            if watch is not None and not watch.stopped:
                unseen_s = now_s - watch.feed.began_s
            if self._leak_is_slow:
                unseen_s = self._timed(now_s, self.ledger.booked).metering_s
            half_kg = _HALF_A_LEAK * kg_per_s * unseen_s
            self._reckoning = replace(
                reckoning,
                likely_kg=reckoning.likely_kg - half_kg,
                spread_kg=reckoning.spread_kg + half_kg,
                upset=Upset.LEAK,
            )
            self.settled = self._account(now_s, None)[0]

    def _leaked_earlier(self) -> None:
        """The leak check of a resumed fill has found what its last weighing was too short for."""
        booked, unseen_s = self.ledger.booked, self.learnt.unproven_s
        if unseen_s and self._leak_is_slow:
            half_kg = _HALF_A_LEAK * self.rest.leak_kg_per_s * unseen_s
            self.learnt.unproven_s = 0.0
            self.settled = self.ledger.booked = replace(
                booked,
                delivered_kg=booked.delivered_kg - half_kg,
                scale_kg=booked.scale_kg - half_kg,
                doubt_kg=booked.doubt_kg + half_kg,
            )

    @property
    def _leak_is_slow(self) -> bool:
        """Too slow for the shortest weighing to be sure of seeing it."""
        return self.rest.leak_kg_per_s * SHORTEST_WINDOW_S < 3 * self._stand.division_kg

    def _account(self, now_s: float, weighing: Weighing | None) -> tuple[Metered, Finding]:
        seen, ledger, gas_watch = self._seen, self.ledger, self._gas_watch
        seen_kg = None if weighing is None else ledger.load_kg(weighing.scale_kg, weighing.total_l)
        reckoning = self._reckon(now_s)
        finding = reckoning.resolve(seen_kg, 2 * self.wobble_kg)
        if reckoning.upset == Upset.STUCK_UNSEEN and finding.weighed and gas_watch:
            half_kg = (finding.load_kg - ledger.booked.delivered_kg) / 2
            if gas_watch.displaced_kg(seen) < half_kg:
                # No room was made in the tank, so a weight may have been lifted off it instead.
                finding = Finding(finding.load_kg - half_kg, abs(half_kg), weighed=True)
        kpa, stop_kpa = seen.pressure_kpa, self._stop_kpa
        if finding.weighed and gas_watch and stop_kpa and kpa is not None and kpa < 0.7 * stop_kpa:
            # Gas let out since the stop reads as liquid delivered.
            lost_kg = gas_watch.gas_in_tank_kg() * (stop_kpa - kpa) / (stop_kpa + ATMOSPHERE_KPA)
            finding = Finding(finding.load_kg - lost_kg, finding.doubt_kg + lost_kg / 2, True)
        unmetered_from = gas_watch.last_heard if gas_watch and not seen.gas.good else None
        total_l = seen.total_l if weighing is None else weighing.total_l
        metered = ledger.account(finding, total_l, weighing, unmetered_from)
        return self._timed(now_s, metered), finding

    def _timed(self, now_s: float, metered: Metered) -> Metered:
        open_s = 0.0 if self._opened_s is None else now_s - self._opened_s
        return replace(metered, metering_s=self.ledger.booked.metering_s + open_s)

    def _disagreement(self, weighing: Weighing, finding: Finding) -> str:
        seen_kg = self.ledger.load_kg(weighing.scale_kg, weighing.total_l)
        return f"the scale makes the load {seen_kg:.6g} kg, the flow {finding.load_kg:.6g} kg"
