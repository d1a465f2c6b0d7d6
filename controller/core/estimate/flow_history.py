"""One feed's flow against the least that it has been.

At one pressure a sound flow only ever falls, as the stage fills. So it is held against its least,
and not against its recent past: a split that opens slowly is then seen as surely as a burst.
"""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from controller.core import tuning
from controller.core.estimate.blocks import Block, Blocks, slope
from controller.core.estimate.learnt import Learnt, Owed
from controller.core.estimate.roughness import Roughness
from controller.core.sensing.noise import Noise
from controller.core.sensing.senses import Senses
from controller.core.settings import Stand, Valve


class _Flow(NamedTuple):
    kg_per_s: float
    kpa: float | None
    slack: float = 0.0  # the share by which it may have been more
    from_kg: float = math.inf  # the load when it began to be measured
    time_s: float = 0.0


class Lack(NamedTuple):
    """By what share a feed passes less than it owes."""

    share: float
    allowed: float
    clear: bool  # no roughness of the flow could explain it
    owed_kg_per_s: float  # at today's pressure


def _pace(stand: Stand, learnt: Learnt, target_kg: float) -> float:
    """A load that is over in half a minute must be judged by shorter windows."""
    over_trim = tuning.USUAL_COARSE_OVER_FINE if Valve.FINE in stand.valves else 1
    kg_per_s = learnt.coarse_kg_per_s or over_trim * (learnt.trim_kg_per_s or 0.0)
    feed_s = target_kg / kg_per_s if kg_per_s else math.inf
    return min(max(feed_s / tuning.FLOW_LONG_FEED_S, tuning.FLOW_LEAST_PACE), 1.0)


class FlowHistory:
    def __init__(
        self, senses: Senses, noise: Noise, learnt: Learnt, target_kg: float, *, carried: bool
    ) -> None:
        """`carried`: this is the feed whose least flow was kept from its earlier runs."""
        self._senses = senses
        self._noise = noise
        self._learnt = learnt
        self._carried = carried
        self._began_s = senses.now_s
        self._pace = pace = _pace(senses.stand, learnt, target_kg)
        self.window_s, self._part_s = pace * tuning.FLOW_WINDOW_S, pace * tuning.FLOW_PART_S
        self._blocks: Blocks | None = Blocks(senses, pace * tuning.BLOCK_S)
        self._rough = tuning.FLOW_ROUGH_SHARE / pace**tuning.FLOW_ROUGH_POWER
        self._recent: deque[Block] = deque()
        known_sd = learnt.roughness if carried else None
        self._roughness = Roughness(senses, pace, known_sd, full=carried)
        self._first: _Flow | None = None
        self._least: _Flow | None = None
        self._newest: _Flow | None = None
        self._leasts: deque[_Flow | None] = deque(
            [None], maxlen=round(tuning.FORCE_SPANS_S[-1] / (pace * tuning.BLOCK_S))
        )
        # With no transmitter, a droop that is made up cannot be told from a split.
        self._unseen_push = 0.0 if senses.stand.has_transmitter else learnt.headroom - 1
        self._drooped_s = senses.now_s + tuning.RECOVERY_S if carried else math.inf
        if carried and learnt.least_kg_per_s:
            slack = 0.0 if learnt.suspect else tuning.FLOW_RESTART_SHARE
            self._least = _Flow(learnt.least_kg_per_s, learnt.least_at_kpa, slack)
        elif carried:
            self._unseen_push = 0.0
        self.owed = learnt.owed if carried else None
        self.lack: Lack | None = None  # for one scan, when the feed has been tried against that
        self.fresh = False  # this scan has renewed the next two
        self.rise = self.limit = 0.0
        self.unseen_kg: float | None = None  # what a split just under the limit would have spilt
        self.excused_kg = 0.0  # after a spill, what passed for droop and may be the same split
        self._load_kg = self._risen_kg = self._excused = 0.0

    @property
    def smooth(self) -> bool:
        return self._roughness.smooth_sd is not None

    @property
    def most_spilt_kg(self) -> float:
        """A split may have been opening ever since the flow was least, hidden by its fall."""
        first, least, newest = self._first, self._least, self._newest
        if first is None or least is None or newest is None or self.rise < self.limit / 2:
            return 0.0
        from_kg = least.from_kg if least.from_kg < math.inf else first.from_kg
        since_kg, before_kg = self._load_kg - from_kg, from_kg - first.from_kg
        fall = (first.kg_per_s / least.kg_per_s - 1) * since_kg / max(before_kg, since_kg)
        window_kg = newest.kg_per_s * self.window_s
        hidden_kg = (least.slack + max(fall, 0.0)) * (since_kg + window_kg)
        # The rise is seen a window late, and may have grown meanwhile.
        spilt_kg = self._risen_kg + 2 * self.rise * window_kg + hidden_kg
        return min(tuning.SPILT_RATIO * spilt_kg, since_kg + window_kg)

    @property
    def most_kg_per_s(self) -> float:
        """What a sound flow can be now, going by what it was before any force that is seen now."""
        then, now = self._leasts[0] or self._first, self._newest
        if then is None or now is None or not self.limit:
            return math.inf
        return self._at(then, now) * (1 + then.slack + self.limit)

    def take(self, loads: Sequence[tuple[float, float]]) -> None:
        self.fresh, self.lack = False, None
        if self._blocks is None or (block := self._blocks.take(loads)) is None:
            return
        recent = self._recent
        recent.append(block)
        while block.time_s - recent[0].time_s > self.window_s:
            recent.popleft()
        self._roughness.take(block)
        span_s = block.time_s - recent[0].time_s
        if (
            span_s < self._part_s
            or len(recent) < tuning.FEWEST_POINTS
            or (kg_per_s := slope(recent)) <= 0
        ):
            return
        kpas = [each.kpa for each in recent if each.kpa]
        kpa, limit = statistics.fmean(kpas) if kpas else None, self._limit(kg_per_s)
        if self.owed is not None:
            self._try(self.owed, _Flow(kg_per_s, kpa), limit)
        if limit > tuning.FLOW_HOPELESS_SHARE:
            return
        slack = self._slack(limit, kg_per_s, span_s)
        self._newest = flow = _Flow(kg_per_s, kpa, slack, recent[0].kg, block.time_s)
        self._first = self._first or flow
        if block.time_s > self._drooped_s:
            self._unseen_push = 0.0
        if (least := self._least) is not None:
            self.rise = kg_per_s / self._at(least, flow) - 1 - least.slack - slack
            self.limit = max(limit, self._limit(least.kg_per_s)) + self._unseen_push
            self.fresh = True
            passed_kg = block.kg - self._load_kg if self._load_kg else 0.0
            self.unseen_kg = (self.unseen_kg or 0.0) + min(self.limit, 1.0) * passed_kg
            self._risen_kg += max(self.rise + slack, 0.0) * passed_kg
            doubted = self._carried and self._learnt.suspect and self._unseen_push
            if doubted and self.rise > self.limit - self._unseen_push:
                self._excused = max(self._excused, self.rise)
            # Back-pressure soon hides that rise, but does not mend a split.
            unseen_kg = passed_kg or kg_per_s * (block.time_s - self._began_s)
            self.excused_kg += tuning.SPILT_RATIO * self._excused * unseen_kg
        self._load_kg = block.kg
        if least is None or kg_per_s * (1 + slack) < self._at(least, flow) * (1 + least.slack):
            self._least, self._risen_kg = flow, 0.0
        self._leasts.append(self._least)

    def end(self) -> None:
        self._blocks = self.lack = None

    def kept_in(self, learnt: Learnt, *, sound: bool) -> Learnt:
        """What the next run of this feed is held to. After a spill, nothing is allowed it."""
        learnt = replace(learnt, owed=self.owed)
        spilt = not sound and self.rise > self.limit / 2
        # A force or a blockage that stopped the feed has been dragging its least down.
        least = self._least if sound or spilt else self._leasts[0]
        if least is None or math.isinf(least.from_kg):
            return replace(learnt, suspect=learnt.suspect or spilt)
        return replace(
            learnt,
            least_kg_per_s=least.kg_per_s * (1 + least.slack - self._fall(least) * spilt),
            least_at_kpa=least.kpa,
            roughness=self._roughness.least_sd,
            suspect=spilt,
        )

    def _fall(self, least: _Flow) -> float:
        """By what share back-pressure has since lowered a smooth flow. It would hide a split."""
        then = self._leasts[0] or self._first
        if not self.smooth or then is None or math.isinf(then.from_kg):
            return 0.0
        fall = 1 - least.kg_per_s / min(self._at(then, least), then.kg_per_s)
        since_s = self._senses.now_s - least.time_s + self.window_s / 2
        over_s = max(least.time_s - then.time_s, self.window_s)
        return tuning.SMOOTH_FALL_SHARE * max(fall, 0.0) * since_s / over_s

    def _try(self, owed: Owed, flow: _Flow, limit: float) -> None:
        """The flow must be well nearer to what is owed than to what the scale was showing."""
        then = _Flow(owed.kg_per_s, owed.kpa)
        owed_kg_per_s = self._at(then, flow)
        allowed = min(tuning.TRIAL_SHARE * owed.hidden_share, 2 * limit)
        if not owed.hidden_share:
            # With nothing against the tank, the least that the pressure allows is enough.
            owed_kg_per_s = then.kg_per_s * min(flow.kg_per_s / self._at(flow, then), 1.0)
            allowed = tuning.RESUMED_SHARE + limit
        share = 1 - flow.kg_per_s / owed_kg_per_s
        self.lack, self.owed = Lack(share, allowed, share > 2 * limit, owed_kg_per_s), None

    def _at(self, then: _Flow, now: _Flow) -> float:
        """The most that an earlier flow would be at today's pressure."""
        if not (then.kpa and now.kpa):
            return then.kg_per_s
        change = now.kpa / then.kpa - 1
        if change > 0:
            first = self._first or now
            slowed = self._learnt.slowed * min(then.kg_per_s / first.kg_per_s, 1.0)
            change *= tuning.FLOW_PRESSURE_RATIO / max(slowed, tuning.DROOP_SHARE) ** 2
        return then.kg_per_s * math.sqrt(1 + change)

    def _slack(self, limit: float, kg_per_s: float, span_s: float) -> float:
        """A window that is not yet whole is less sure: of the scale more so than of the flow."""
        short = max((self.window_s - self._pace * tuning.BLOCK_S) / span_s, 1.0)
        rough, scale = self._rough, self._scale_share(kg_per_s)
        wider = math.hypot(rough * math.sqrt(short), scale * short) / math.hypot(rough, scale)
        return limit * ((short if self._roughness.least_sd or self._noise.windy else wider) - 1)

    def _rounding_kg(self, kg_per_s: float) -> float:
        steps = kg_per_s * self.window_s / self._noise.division_kg
        return 2 * self._noise.division_kg / math.sqrt(1 + steps)

    def _scale_share(self, kg_per_s: float) -> float:
        """Noise, doubled in flow, averages out over a window. Wander and slow steps do not."""
        noise = self._noise
        readings = self.window_s / max(self._senses.scale.period_s, tuning.INDEPENDENT_S)
        swing_kg = max(2 * noise.noise_kg, noise.slosh_kg / tuning.FLOW_SD)
        noise_kg = swing_kg * math.sqrt(12 / readings)
        wander_kg = noise.most_wander_kg(self._senses.stand.capacity_kg)
        wander_kg = max(wander_kg, tuning.HIDDEN_WANDER_DIVISIONS * noise.division_kg)
        scale_kg = tuning.FLOW_SD * math.hypot(tuning.FLOW_WANDER_RATIO * wander_kg, noise_kg)
        return (scale_kg + self._rounding_kg(kg_per_s)) / (kg_per_s * self.window_s)

    def _limit(self, kg_per_s: float) -> float:
        unresolved_kg = self._noise.wander_kg * tuning.FLOW_SD + self._rounding_kg(kg_per_s)
        least = math.hypot(tuning.FLOW_LEAST_SHARE, unresolved_kg / (kg_per_s * self.window_s))
        limit = math.hypot(self._rough, self._scale_share(kg_per_s))
        if (sd := self._roughness.sd) is not None:
            few = tuning.FLOW_ROUGH_PARTS / self._roughness.parts
            measured = tuning.FLOW_SD * sd
            # What was assumed gives way to a flow that proves rougher.
            limit = max(min(limit, measured * (1 + few + 2 * few**2)), measured, least)
            # What is restless at all has rare jolts too, which no standard deviation shows.
            limit += max(min(limit - tuning.FLOW_CLEAN_SHARE, tuning.FLOW_ROUGH_SHARE - limit), 0.0)
        if (sd := self._roughness.smooth_sd) is not None:
            return min(limit, max(tuning.FLOW_SD * sd, least))
        return limit
