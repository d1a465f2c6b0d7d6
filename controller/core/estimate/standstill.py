"""Waiting for the tank to come to rest, and what it does instead if it will not.

Over a few seconds a draught looks like a leak. So a drift only prolongs the watch: it ends when the
tank is still, or has changed by more, and along a straighter line, than its measured wander could.
"""

import math
from collections import deque

from controller.core import tuning
from controller.core.demand import Purpose, Weigh
from controller.core.estimate import drift as drifts
from controller.core.estimate.drift import Drift
from controller.core.sensing.noise import Noise, lasting_wander_kg, restlessness
from controller.core.sensing.senses import Senses
from controller.core.sensing.weighing import Weighing, weigh


class Standstill:
    def __init__(self, senses: Senses, gas_kg_per_l: float) -> None:
        self._senses = senses
        self._gas_kg_per_l = gas_kg_per_l
        self._quiet_from_s = self._next_try_s = -math.inf
        self._pressure_kpa: float | None = None
        self._looks = 0
        self._watched_kpa: deque[tuple[float, float]] = deque(maxlen=tuning.WATCH_LOOKS)
        self.stuck_kg_per_s = 0.0  # a flow that the isolation valve has yet to be seen to end
        # Each of these stands for the one scan that found it.
        self.weighing: Weighing | None = None
        self.survey: Weighing | None = None  # a whole leak check, once it has run long enough
        self.drift: Drift | None = None
        self.proved_kg_per_s: float | None = None  # the most drift that a proof left possible
        self.unrest_s = 0.0  # how long it has been waited for
        self.patience_s = math.inf
        self.last_try: Weighing | None = None

    def disturb(self, for_s: float) -> None:
        self._quiet_from_s = max(self._quiet_from_s, self._senses.now_s + for_s)
        self._pressure_kpa = self._senses.pressure_kpa

    def step(self, wanted: Weigh | None, noise: Noise) -> None:
        self.weighing = self.survey = self.drift = self.proved_kg_per_s = None
        self.unrest_s = 0.0
        senses = self._senses
        if wanted is None or senses.now_s < self._next_try_s:
            return
        # A meter that comes back brings a jump in its total.
        gas_from_s = senses.gas.good_since_s if senses.gas.good else -math.inf
        waited_s = senses.now_s - max(self._quiet_from_s, senses.scale.good_since_s, gas_from_s)
        window_s = noise.window_s(senses.scale.period_s)
        if wanted.purpose is Purpose.WATCH:
            self._watch(waited_s, noise)
        elif wanted.purpose is Purpose.PROOF:
            self._prove(waited_s, window_s, wanted, noise)
        elif wanted.purpose is Purpose.SURVEY:
            rounding = tuning.SURVEY_DIVISIONS * noise.division_kg / noise.tolerance_kg
            self._survey(waited_s, max(window_s, wanted.window_s * max(rounding, 1.0)), noise)
        elif waited_s >= (window_s := max(wanted.window_s, window_s)):
            self._retry_after(window_s)
            self._weigh(waited_s, window_s, noise)
            if self.stuck_kg_per_s and waited_s < tuning.LAST_WINDOW_S:
                self._see_it_stop(waited_s, noise)
            if self.weighing and wanted.purpose is Purpose.LOAD:
                # A proof may follow at once. What came before this rest would pass for a draught.
                self._quiet_from_s, self._next_try_s = senses.now_s - window_s, -math.inf

    def _retry_after(self, span_s: float) -> None:
        retry_s = max(tuning.RETRY_S, tuning.SURVEY_RETRY_SHARE * span_s)
        self._next_try_s = self._senses.now_s + min(retry_s, tuning.LONGEST_RETRY_S)

    def _weigh(self, waited_s: float, window_s: float, noise: Noise) -> None:
        self.last_try = latest = self._over(window_s)
        # Before the stand has been measured, no load rests on a weighing.
        if latest and not noise.measured:
            self.weighing = latest
            return
        # The taper leaves out the newest reading, which may be a frozen scale's thaw.
        if latest and abs(latest.scale_kg - self._senses.scale_kg) >= noise.band_kg:
            latest = None
        if latest and drifts.still(latest, noise, tuning.STILL_DIVISIONS):
            self.weighing = latest
            return
        if waited_s < window_s + tuning.LEAK_PATIENCE_S:
            return
        whole = self._over(min(waited_s, tuning.LONGEST_SURVEY_S))
        self._judge(noise, self._over(window_s + tuning.LEAK_PATIENCE_S / 2), whole)
        self.unrest_s = waited_s
        self.patience_s = tuning.UNREST_WINDOWS * window_s + tuning.UNREST_PATIENCE_S
        if waited_s > self.patience_s and latest and drifts.harmless(latest, noise):
            self.weighing, self.unrest_s = latest, 0.0

    def _see_it_stop(self, waited_s: float, noise: Noise) -> None:
        """A leak passes for a stuck valve, until it is seen to go on behind the isolation valve."""
        if (whole := self._over(waited_s)) is None:
            return
        seen_kg = self.stuck_kg_per_s * whole.span_s
        blur_kg = drifts.blur_kg(whole, noise, tuning.SEEN_LEAK_DIVISIONS)
        limit_kg = max(tuning.SEEN_LEAK_SHARE * seen_kg, blur_kg)
        # Far more than was seen to flow is something else, and is left to the monitors.
        if not seen_kg / 2 - blur_kg < whole.loss_kg < 2 * seen_kg + blur_kg:
            self.stuck_kg_per_s = 0.0
            return
        self.weighing = None
        if whole.loss_kg > limit_kg:
            self.drift = self.drift or Drift(whole, limit_kg, gas=False)

    def _survey(self, waited_s: float, check_s: float, noise: Noise) -> None:
        if waited_s < check_s:
            return
        span_s = min(waited_s, tuning.LONGEST_SURVEY_S)
        self._retry_after(span_s)
        self.last_try = whole = self._over(span_s)
        self.patience_s = check_s + tuning.LONGEST_SURVEY_S
        if whole is None:
            self.unrest_s, self.patience_s = waited_s, check_s + tuning.LEAK_PATIENCE_S
            return
        draught = lasting_wander_kg(whole) / (tuning.SURVEY_DRAUGHT_TOLERANCES * noise.tolerance_kg)
        hopeless = whole.wander_kg > noise.tolerance_kg
        if waited_s < tuning.SURVEY_DRAUGHT_S * min(draught, 1.0) and not hopeless:
            return
        self.survey, self.unrest_s = whole, waited_s
        measured = noise.surveyed(whole)
        # A hose's pull fades, and a leak does not.
        late = self._over(span_s / 2) if waited_s > tuning.SURVEY_WHOLE_RATIO * check_s else None
        judged = late or whole
        self._judge(measured, whole, late)
        if max(restlessness(whole, noise)) > 1:
            return  # were this taken for the stand's noise, it would blind the fill after Resume
        if drifts.still(judged, measured, tuning.SURVEY_STILL_DIVISIONS) or (
            waited_s > tuning.LONGEST_SURVEY_S and drifts.harmless(judged, measured)
        ):
            window_s = tuning.BASELINE_WINDOW_RATIO * measured.window_s(self._senses.scale.period_s)
            self.weighing = self._over(min(max(window_s, tuning.BASELINE_WINDOW_S), span_s))
            self.unrest_s = 0.0

    def _prove(self, waited_s: float, window_s: float, wanted: Weigh, noise: Noise) -> None:
        """Watch until no drift is left that could have taken the tolerance."""
        fed_s = wanted.window_s
        if waited_s < window_s:
            return
        span_s = min(waited_s, tuning.LONGEST_PROOF_S)
        self._retry_after(span_s)
        self.last_try, latest = self._over(span_s), self._over(window_s)
        whole, self.unrest_s = self.last_try, waited_s
        self.patience_s = tuning.PROOF_PATIENCE_RATIO * fed_s + tuning.LONGEST_SURVEY_S
        if whole is None or latest is None:
            return
        if not (calm := drifts.still(latest, noise, tuning.STILL_DIVISIONS)):
            self._judge(noise, whole, self._over(min(window_s + tuning.LEAK_PATIENCE_S, span_s)))
        elif waited_s > tuning.LEAK_PATIENCE_S:
            self._judge(noise, whole)
        if calm and drifts.proves(whole, noise, self._senses.stand, wanted):
            self.weighing, self.unrest_s = latest, 0.0
            self.proved_kg_per_s = drifts.most_kg_per_s(whole, noise, self._senses.stand)

    def _watch(self, waited_s: float, noise: Noise) -> None:
        """For a leak alone: a crew may lean on a tank that is not in use, or load it."""
        senses, spans_s = self._senses, tuning.WATCH_SPANS_S
        if not senses.pushed:
            self.disturb(0.0)
        if waited_s < spans_s[0] or not senses.pushed:
            return
        self._next_try_s, self._looks = senses.now_s + tuning.WATCH_LOOK_S, self._looks + 1
        if senses.pressure_kpa is not None:
            self._watched_kpa.append((senses.now_s, senses.pressure_kpa))
        span_s = min(spans_s[self._looks % len(spans_s)], waited_s)
        if over := self._over(span_s):
            from_s = senses.now_s - span_s - tuning.WATCH_LOOK_S
            before_kpa = next((kpa for at_s, kpa in self._watched_kpa if at_s > from_s), None)
            self.drift = drifts.watched(over, noise, senses.stand, before_kpa)

    def _over(self, window_s: float) -> Weighing | None:
        senses = self._senses
        samples = senses.since(senses.now_s - window_s)
        return weigh(samples, senses.stand.division_kg, self._gas_kg_per_l, senses.pressure_kpa)

    def _judge(self, noise: Noise, *overs: Weighing | None) -> None:
        stand, kpa = self._senses.stand, self._pressure_kpa
        found = [drifts.of(over, noise, stand, kpa) for over in overs if over]
        self.drift = max(found, key=lambda drift: abs(drift.share), default=None)
