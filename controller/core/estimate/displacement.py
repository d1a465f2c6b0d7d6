"""The weight that has left the tank, against the liquid that the gas has made way for.

The gas law alone is some per cent off: vapour boils, gas warms, cools and dissolves, the meter
lags and has a gain. Each of these is a known shape in time with an unknown size, so a Kalman filter
learns the sizes. What it knew a minute ago then foretells the weight from the gas, and a force on
the tank shows as the miss.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.core import tuning
from controller.core.estimate.blocks import Block, Blocks, slope
from controller.core.estimate.feed import Feed
from controller.core.estimate.learnt import Owed
from controller.core.estimate.onsets import Onsets
from controller.core.estimate.segment import Segment
from controller.core.physics import ATMOSPHERE_KPA, gas_per_liquid
from controller.core.sensing.senses import Senses
from controller.core.settings import Recipe

_Floats = NDArray[np.float64]


class _Belief(NamedTuple):
    time_s: float
    sizes: _Floats
    covariance: _Floats
    loose_kg2: float  # the variance that the level had been allowed by then
    dark_kg: float


class _Seen(NamedTuple):
    block: Block
    shapes: _Floats
    excess_kg: float  # weight lost, less liquid displaced


class Displacement:
    def __init__(
        self, senses: Senses, recipe: Recipe, segment: Segment, ullage_gas_kg: float, *, sized: bool
    ) -> None:
        """`sized`: a pressurisation has shown the ullage. If not, that is only its bound."""
        stand = senses.stand
        self._senses = senses
        self._segment = segment
        self._blocks = Blocks(senses)
        kpa = segment.baseline.pressure_kpa or recipe.pressure_kpa_gauge
        self._kpa_abs = kpa + ATMOSPHERE_KPA
        molar_mass = stand.gas_molar_mass_kg_per_mol
        dry = gas_per_liquid(recipe.liquid, kpa, molar_mass, saturated=False)
        self._kg_per_l = segment.gas_kg_per_l / dry  # of liquid
        self._ullage_kg = ullage_gas_kg / dry * (1.0 if sized else 0.5)
        self._unsized_kg = 0.0 if sized else self._ullage_kg
        self._range_kg_per_s = stand.full_scale_slpm / 60 * self._kg_per_l
        self._least_kg = tuning.FORCE_TOLERANCES * max(
            recipe.tolerance_kg, tuning.FORCE_LEAST_CAPACITY * stand.capacity_kg
        )
        if not stand.has_transmitter:
            self._least_kg *= tuning.FORCE_BLIND_RATIO
        self._began_s = senses.now_s
        sds = self._prior_sds(recipe.liquid.vapour_pressure_kpa / self._kpa_abs)
        self._sizes, self._covariance = np.zeros(len(sds)), np.diag(np.square(sds))
        # Sizes that fitted one feed may not fit the next, so some doubt comes back at each move.
        self._forgotten = np.diag(np.square([0.0, *sds[1:]])) * tuning.FORCE_FORGET_SHARE**2
        self._moved_s = self._began_s
        self._beliefs: deque[_Belief] = deque()
        self._onsets = Onsets()
        self._proof_kg = (1 - tuning.PROOF_ROOM_SHARE) * recipe.target_kg
        self._seen: deque[_Seen] = deque(maxlen=round(tuning.FORCE_SPANS_S[1] / tuning.BLOCK_S))
        self._pressure_lags = [0.0] * len(tuning.COOLING_S)
        self._load_lags_kg = [0.0] * len(tuning.BOILING_S)
        self._log_pressure = self._loose_kg2 = self._dark_kg = self._kg_per_s = 0.0
        self._noise_kg2, self._noises = 0.0, 0
        self._gust_kg2, self._gusts = 0.0, 0
        self._bends_kg: deque[float] = deque(maxlen=tuning.FORCE_BLOCKS)
        self._misses_kg: deque[float] = deque()
        self._missed_kg2 = 0.0
        self._limits_kg: list[float] = []
        self.fresh = False  # this scan has renewed the next three
        self.hidden_kg = 0.0  # the gas has made way for this much more than the scale shows
        self.limit_kg = math.inf
        self.gas_at_fault = False  # the weight has kept its course
        self.hinted_kg = 0.0  # the shortest span's miss, if it can bear another witness out
        self.stopped_kg: float | None = None  # the same miss, of a tank at rest after a fault
        self.owed: Owed | None = None  # the flow by the gas, once the miss is past its limit

    @property
    def usual_limit_kg(self) -> float | None:
        return float(np.median(self._limits_kg)) if self._limits_kg else None

    @property
    def draught_kg(self) -> float:
        """The standard deviation of a wind that is plain to see in the flow, or else nought.

        A coarse division hides it at rest. A fault can pass for it, so no monitor gives way to it.
        """
        gust_kg = math.sqrt(max(self._gust_kg2, 0.0) / tuning.GUST_BEND_RATIO)
        plain = gust_kg > tuning.PLAIN_GUST_CAPACITY * self._senses.stand.capacity_kg
        counted = self._gusts > tuning.GUST_MEMORY_BLOCKS / 3
        return tuning.GUST_DRAUGHT_SHARE * gust_kg if plain and counted else 0.0

    def take(self, feed: Feed, sound: bool) -> None:
        senses, self.fresh = self._senses, False
        block = self._blocks.take([(seen.time_s, seen.load_kg) for seen in feed.sights])
        if block is None or (block.kpa is None) == senses.stand.has_transmitter:
            return
        if not sound:
            self._audit(block, feed)
            return
        seen = self._see(block, feed)
        if feed.opened_s is not None and feed.moved_s != self._moved_s:
            self._moved_s = feed.moved_s
            self._covariance += self._forgotten
        # While a valve's move comes through, no instrument is in step with another.
        moving = feed.opened_s is not None and block.time_s <= feed.visible_s + tuning.BLOCK_S
        # With no transmitter, a regulator that has shut says nothing of the pressure.
        counting = senses.flow_slpm > tuning.COUNTING_RANGE * senses.stand.full_scale_slpm
        if moving or block.kpa is None or not (counting and feed.valves == feed.full):
            self._onsets.clear()
            self.hinted_kg = 0.0
        if block.kpa is None and not counting:
            self._beliefs.clear()
            self._loosen(self._least_kg**2)
        elif moving:
            self._beliefs.clear()
        else:
            recent = list(self._seen)[-tuning.FORCE_BLOCKS :]
            if feed.valves and recent[0].block.time_s > feed.visible_s + tuning.BLOCK_S:
                self._compare(recent, feed)
            self._learn(seen, feed)

    def _audit(self, block: Block, feed: Feed) -> None:
        """After a stop nothing more is learnt, but what was known before it still tells."""
        before_s = feed.moved_s - tuning.FORCE_SPANS_S[0]
        belief = next((b for b in self._beliefs if b.time_s > before_s), None)
        if feed.valves or belief is None or block.kpa is None:
            return
        seen = self._see(block, feed)
        if block.time_s > feed.moved_s + feed.lag.late_s:
            self.stopped_kg = float(seen.shapes @ belief.sizes) - seen.excess_kg

    def _prior_sds(self, vapour: float) -> list[float]:
        """Of the size of each shape, in the order of `_see`."""
        ullage_kg, stand = self._ullage_kg + self._unsized_kg, self._senses.stand
        lagging = vapour / 2 if self._segment.before.segments else 0.0
        # Gas that still flows in at the baseline makes up for heat that has yet to leave.
        cooling_kg = tuning.COOLING_S[0] * self._senses.flow_slpm / 60 * self._kg_per_l
        left_kg = (0.01 + lagging) * ullage_kg + abs(cooling_kg)
        # With no transmitter the droop is guessed, so all that follows from it may be far off.
        push = 0.3 if stand.has_transmitter else 1.5
        return [
            0.01 * ullage_kg + stand.division_kg,  # the level
            0.15,  # the meter's gain
            tuning.GAS_SINK_RANGE * self._range_kg_per_s / 2,  # gas that dissolves
            push / 2,  # the first ullage
            push / 2,  # the share of the pressure that is vapour's
            *[push / 2] * len(tuning.COOLING_S),  # heat of compression
            *[vapour / 2 + 0.002] * len(tuning.BOILING_S),  # vapour that lags
            *[left_kg] * len(tuning.COOLING_S),  # heat that the ramp left
            lagging * ullage_kg + left_kg / 10,  # vapour that an earlier segment left
            stand.scale_delay_s + 1.0,  # the scale's delay, and thrust
            2.0,  # the meter's
            *([0.7, *[push / 2] * len(tuning.COOLING_S)] if self._unsized_kg else []),
        ]

    def _see(self, block: Block, feed: Feed) -> _Seen:
        segment, senses = self._segment, self._senses
        last = self._seen[-1].block if self._seen else None
        gap_s = block.time_s - last.time_s if last else tuning.BLOCK_S
        load_kg, since_s = block.kg - segment.before.delivered_kg, block.time_s - self._began_s
        gas_kg = self._ullage_kg + (block.total_l - segment.baseline.total_l) * self._kg_per_l
        gas_kg_per_s = senses.flow_slpm / 60 * self._kg_per_l
        # The pressure of the block before, whose noise has no part in this one's.
        log_pressure = self._log_pressure
        if block.kpa is None:
            room_kg = gas_kg
            log_pressure = -tuning.UNSEEN_SAG_SHARE * gas_kg_per_s / self._range_kg_per_s
        else:
            kept = (block.kpa + ATMOSPHERE_KPA) / self._kpa_abs
            room_kg, self._log_pressure = gas_kg / kept, math.log(kept)
        for lags, now, times_s in (
            (self._pressure_lags, log_pressure, tuning.COOLING_S),
            (self._load_lags_kg, load_kg, tuning.BOILING_S),
        ):
            for index, time_s in enumerate(times_s):
                lags[index] += (now - lags[index]) * (1 - math.exp(-gap_s / time_s))
        kg_per_s = feed.likely_kg_per_s
        shapes = [
            1.0,
            load_kg,
            since_s,
            self._ullage_kg * log_pressure,
            gas_kg * log_pressure,
            *(gas_kg * (log_pressure - lag) for lag in self._pressure_lags),
            *(load_kg - lag_kg for lag_kg in self._load_lags_kg),
            *(math.expm1(-since_s / time_s) for time_s in (*tuning.COOLING_S, tuning.BOILING_S[1])),
            self._steady_kg_per_s(feed, kg_per_s),
            gas_kg_per_s,
        ]
        if unsized_kg := self._unsized_kg:
            shapes += [unsized_kg * -math.expm1(-log_pressure)]
            shapes += [unsized_kg * (log_pressure - lag) for lag in self._pressure_lags]
            # These shapes are a block behind the pressure, which tells only while it moves.
            noise = senses.pressure_grain.noise_kpa / self._kpa_abs
            moved = abs(self._log_pressure - log_pressure) - noise if block.kpa else 0.0
            self._loosen((unsized_kg * max(moved, 0.0)) ** 2)
        if senses.flow_slpm < senses.grain.cut_off_slpm * (1 + tuning.FIRM_SHARE):
            dark_kg = senses.grain.cut_off_slpm / 60 * self._kg_per_l * gap_s
            self._dark_kg += dark_kg
            self._loosen(dark_kg**2 * tuning.FORCE_BLOCKS)
        seen = _Seen(block, np.array(shapes), load_kg - (room_kg - self._ullage_kg))
        self._seen.append(seen)
        return seen

    def _steady_kg_per_s(self, feed: Feed, kg_per_s: float) -> float:
        """The flow, changed only by a valve: a force must not pass for a change of thrust."""
        if self._senses.now_s < feed.visible_s + 2 * tuning.BLOCK_S:
            self._loosen((tuning.FORCE_MOVE_S * (kg_per_s - self._kg_per_s)) ** 2)
            self._kg_per_s = kg_per_s
        return self._kg_per_s

    def _loosen(self, kg2: float) -> None:
        self._covariance[0, 0] += kg2
        self._loose_kg2 += kg2

    def _learn(self, seen: _Seen, feed: Feed) -> None:
        now_s = seen.block.time_s
        if len(self._seen) > 2:
            bend_kg = seen.excess_kg - 2 * self._seen[-2].excess_kg + self._seen[-3].excess_kg
            self._noises = min(self._noises + 1, tuning.PRESSURE_READINGS)
            self._noise_kg2 += (bend_kg**2 / 6 - self._noise_kg2) / self._noises
        self._measure_gusts(feed)
        # A draught and a step of the transmitter last for many blocks, so each block says less.
        wander_kg = self._wander_kg(feed)
        windy = max(wander_kg / (tuning.WINDY_CAPACITY * self._senses.stand.capacity_kg), 1.0)
        lasting_kg2 = windy * wander_kg**2 + self._rounding_kg(feed) ** 2 / 3
        noise_kg2 = self._noise_kg2 + tuning.FORCE_LASTING_BLOCKS * lasting_kg2
        noise_kg2 += (self._least_kg * tuning.FORCE_NOISE_LIMITS) ** 2
        self._beliefs.append(
            _Belief(now_s, self._sizes, self._covariance.copy(), self._loose_kg2, self._dark_kg)
        )
        while now_s - self._beliefs[0].time_s > tuning.FORCE_SPANS_S[-1]:
            self._beliefs.popleft()
        spread = self._covariance @ seen.shapes
        miss_kg2 = float(seen.shapes @ spread) + noise_kg2
        gain, miss_kg = spread / miss_kg2, seen.excess_kg - float(seen.shapes @ self._sizes)
        self._onsets.take(now_s, seen.shapes, gain, miss_kg, miss_kg2)
        self._sizes = self._sizes + gain * miss_kg
        self._covariance -= np.outer(gain, spread)
        # What no shape describes, such as the sun on the tank.
        self._covariance[2, 2] += (tuning.FORCE_STRAY_SHARE * self._range_kg_per_s) ** 2
        self._loosen((self._least_kg * tuning.FORCE_STRAY_LIMITS) ** 2)

    def _measure_gusts(self, feed: Feed) -> None:
        """A flow dithers the rounding that hid a draught. The newest blocks are left out."""
        seen, gap = self._seen, tuning.GUST_BLOCKS
        if len(seen) != seen.maxlen or not feed.valves or seen[0].block.time_s < feed.visible_s:
            return
        before, middle, after = (
            seen[index].excess_kg - float(seen[index].shapes @ self._sizes)
            for index in (0, gap, 2 * gap)
        )
        # Bends are averaged before they are squared, or noise would swamp them.
        bends_kg = self._bends_kg
        bends_kg.append(before - 2 * middle + after)
        if len(bends_kg) == bends_kg.maxlen:
            kg2 = (sum(bends_kg) / len(bends_kg)) ** 2 - 6 * self._noise_kg2 / len(bends_kg)
            self._gusts = min(self._gusts + 1, tuning.GUST_MEMORY_BLOCKS)
            self._gust_kg2 += (kg2 - self._gust_kg2) / self._gusts

    def _wander_kg(self, feed: Feed) -> float:
        gust_kg2 = max(self._gust_kg2, 0.0) / tuning.GUST_BEND_RATIO
        unmeasured = 1 - self._gusts / tuning.GUST_MEMORY_BLOCKS
        gust_kg2 += (tuning.HIDDEN_WANDER_DIVISIONS * feed.noise.division_kg * unmeasured) ** 2
        unseen_kg = tuning.UNSEEN_WANDER_CAPACITY * self._senses.stand.capacity_kg
        if feed.history.smooth:
            unseen_kg *= tuning.SMOOTH_DRAUGHT_SHARE
        return max(feed.noise.wander_kg, unseen_kg, math.sqrt(gust_kg2))

    def _rounding_kg(self, feed: Feed) -> float:
        """Half a step of whichever instrument moves too slowly for a block to average its steps."""
        room_kg = self._ullage_kg + feed.load_kg - self._segment.before.delivered_kg
        division_kg = feed.noise.division_kg
        steps = feed.likely_kg_per_s * tuning.BLOCK_S * tuning.FORCE_BLOCKS / division_kg
        step_kg = room_kg * self._senses.pressure_grain.step_kpa / self._kpa_abs
        return math.hypot(division_kg / (1 + steps), step_kg) / 2

    def _compare(self, recent: list[_Seen], feed: Feed) -> None:
        now_s, count = recent[-1].block.time_s, len(recent)
        shapes = sum(seen.shapes for seen in recent) / count
        excess_kg = sum(seen.excess_kg for seen in recent) / count
        # The draught of now is held against that of then.
        noise_kg2 = self._noise_kg2 / count + 2 * self._wander_kg(feed) ** 2
        least_kg = max(self._least_kg, tuning.FORCE_MISS_RATIO * math.sqrt(self._missed_kg2))
        misses: list[tuple[float, float]] = []
        beliefs = []
        for span_s in tuning.FORCE_SPANS_S:
            belief = next((b for b in self._beliefs if now_s - b.time_s <= span_s), None)
            if belief is None or belief.time_s > recent[0].block.time_s:
                continue
            unsure_kg2 = shapes @ belief.covariance @ shapes + self._loose_kg2 - belief.loose_kg2
            limit_kg = tuning.FORCE_SD * math.sqrt(unsure_kg2 + noise_kg2) + self._rounding_kg(feed)
            hidden_kg = float(shapes @ belief.sizes) - excess_kg
            if hidden_kg < 0:
                limit_kg += self._dark_kg - belief.dark_kg
            if not misses:
                self.hinted_kg = hidden_kg * (abs(hidden_kg) > tuning.FORCE_HINT_SHARE * limit_kg)
            misses.append((hidden_kg, max(limit_kg, least_kg)))
            beliefs.append(belief)
        if not misses:
            return
        self.fresh = True
        self._limits_kg.append(misses[-1][1])
        self._remember_miss(*misses[-1], least_kg)
        grown = self._grown(feed, least_kg)
        self.hidden_kg, self.limit_kg = max(misses + grown, key=lambda miss: abs(miss[0]) / miss[1])
        if abs(self.hidden_kg) > self.limit_kg:
            # What was believed in the first seconds of a feed is too loose to size anything.
            loose_kg = tuning.FORCE_LOOSE_RATIO * max(abs(self.hidden_kg), misses[0][1])
            firm = [index for index, (_, limit_kg) in enumerate(misses) if limit_kg < loose_kg]
            same_way = [kg for index in firm if (kg := misses[index][0]) * self.hidden_kg > 0]
            self.hidden_kg = max([self.hidden_kg, *same_way], key=abs)
            self.owed = self._owed(beliefs[firm[-1]], feed)
            expected, block = feed.predicted, recent[-1].block
            strayed_kg = abs(block.kg - expected.at(now_s)) + expected.error_at(now_s)
            as_expected = strayed_kg < abs(self.hidden_kg) / 2
            self.gas_at_fault = (
                as_expected
                or self._kept_its_course(misses[0][0], feed)
                or self._belies_the_feed(beliefs[0], feed)
            )

    def _grown(self, feed: Feed, least_kg: float) -> list[tuple[float, float]]:
        """Misses and limits. An onset among the first transients would only fit their errors."""
        loose_kg = tuning.FORCE_LOOSE_RATIO * least_kg
        # In a large ullage the transmitter's noise rules, and that is not overstated.
        quiet_kg = tuning.UNSEEN_WANDER_CAPACITY * self._senses.stand.capacity_kg
        quiet = feed.history.smooth and self._noise_kg2 < quiet_kg**2
        sds = tuning.ONSET_SMOOTH_SD if quiet else tuning.ONSET_SD
        if self._proof_kg - feed.load_kg < feed.course.kg_per_s * tuning.FORCE_SPANS_S[0]:
            least_kg *= tuning.ONSET_LAST_SHARE
        return [
            (-kg, max(limit_kg, least_kg))
            for kg, sd_kg in self._onsets.growths()
            if (limit_kg := sds * sd_kg) < loose_kg
        ]

    def _belies_the_feed(self, belief: _Belief, feed: Feed) -> bool:
        """Whether the gas makes the flow one that the feed's own past rules out."""
        by_gas, most_kg_per_s = self._owed(belief, feed), feed.history.most_kg_per_s
        if by_gas is None:
            return False
        if self.hidden_kg < 0:
            # A lift that large would have shown as a rise in the flow.
            limit = feed.history.limit
            steady = (
                limit and feed.history.rise < limit / 4 and feed.course.kg_per_s < most_kg_per_s
            )
            return bool(steady) and by_gas.kg_per_s < feed.course.least_kg_per_s * (1 - limit)
        if belief.time_s > feed.visible_s + 2 * tuning.BLOCK_S:
            return by_gas.kg_per_s > most_kg_per_s
        # It never did agree, as when the tank binds from the start. But none binds so hard.
        fastest_kg_per_s = max((fit.kg_per_s for fit in feed.anchors), default=math.inf)
        return by_gas.kg_per_s * (1 - tuning.MOST_BOUND_SHARE) > fastest_kg_per_s

    def _owed(self, belief: _Belief, feed: Feed) -> Owed | None:
        """Over the shortest span, by what was believed before the force."""
        from_s = max(self._seen[-1].block.time_s - tuning.FORCE_SPANS_S[0], feed.visible_s)
        seen = [each for each in self._seen if each.block.time_s > from_s]
        by_gas = [
            block._replace(kg=block.kg + float(shapes @ belief.sizes) - excess_kg)
            for block, shapes, excess_kg in seen
        ]
        if (kg_per_s := slope(by_gas)) <= 0:
            return None
        share = 1 - slope([each.block for each in seen]) / kg_per_s
        kpa = by_gas[len(by_gas) // 2].kpa
        witnessed = kg_per_s < feed.history.most_kg_per_s < math.inf
        return Owed(kg_per_s, kpa, max(share, tuning.FLOW_LEAST_SHARE), witnessed)

    def _remember_miss(self, miss_kg: float, limit_kg: float, least_kg: float) -> None:
        """Only once it is old, so that a force cannot widen its own limit."""
        if limit_kg < 2 * least_kg:
            self._misses_kg.append(miss_kg)
        if len(self._misses_kg) * tuning.BLOCK_S > tuning.FORCE_SPANS_S[-1]:
            old_kg = self._misses_kg.popleft()
            self._missed_kg2 += (old_kg**2 - self._missed_kg2) / (2 * tuning.PRESSURE_READINGS)

    def _kept_its_course(self, sudden_kg: float, feed: Feed) -> bool:
        """Whether the miss came at once, and in the gas alone."""
        blocks = [seen.block for seen in self._seen]
        from_s = blocks[-1].time_s - tuning.FORCE_SPANS_S[0]
        before = [block for block in blocks if feed.visible_s < block.time_s < from_s]
        if len(before) < tuning.FORCE_BLOCKS or abs(sudden_kg) < abs(self.hidden_kg) * 2 / 3:
            return False
        # A force that was already growing has bent the course that it would be held against.
        earlier_kg = list(self._misses_kg)[: -round(tuning.FORCE_SPANS_S[0] / tuning.BLOCK_S)][-1:]
        if any(kg / self.hidden_kg > tuning.FORCE_EARLIER_SHARE for kg in earlier_kg):
            return False
        kg_per_s, last = slope(before), before[-1]
        off_kg = max(
            abs(block.kg - last.kg - kg_per_s * (block.time_s - last.time_s))
            for block in blocks[-tuning.FORCE_BLOCKS :]
        )
        # A flow that wanders may have cancelled a force by chance, by half of its whole range.
        chance_kg = (feed.history.limit or 1.0) / 2 * kg_per_s * tuning.FORCE_SPANS_S[0]
        return off_kg + chance_kg < abs(sudden_kg) / 2
