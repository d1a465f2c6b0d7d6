"""One run of a fill, from Start or Resume until it completes or is stopped.

The run is a generator that yields once for each scan, so its steps read in their order. Stopping
a fill throws the run away; Resume begins a new one, which takes a new baseline.
"""

import math
from collections.abc import Callable, Generator
from typing import Protocol, TypeVar

from controller.core.alarm_table import AlarmCode, Conditions
from controller.core.dosing import Doser
from controller.core.feed import COARSE_OVER_FINE, LEAST_FEED_S
from controller.core.feed_watch import FeedWatch
from controller.core.instruments import Instruments
from controller.core.load import NO_ROOM_TO_TRY, Load
from controller.core.messages import Event, Metered, Note
from controller.core.ramp import Ramp
from controller.core.rest import SHORTEST_WINDOW_S
from controller.core.settings import Order, Stand, Valve
from controller.core.states import State
from controller.core.weighing import Weighing

T = TypeVar("T")
Steps = Generator[None, None, T]

_BASELINE_WINDOW_S = 10.0
_LONGEST_WINDOW_S = 60.0
_LEAK_DIVISIONS = 1.6  # a drift of this much in one weighing does not pass for rest
_SAVE_S = 10.0
_SLOW_START_S = 1.5  # of fitted fine feed
_LONGEST_START_S = 5.0
_COARSE_WORTH_S = 4.5  # of the fastest coarse feed that there could be
_UNSEEN_SLOSH = 3  # in wobbles
_SOUNDING_S = 1.0
_NO_FEED: frozenset[Valve] = frozenset()


class Host(Protocol):
    """What a run needs of its fill."""

    now_s: float
    found: Conditions
    events: list[Event]

    def checkpoint(self) -> None: ...
    def checkpoint_saved(self) -> bool: ...
    def check_supply(self) -> None: ...


class Run:
    def __init__(
        self, stand: Stand, order: Order, seen: Instruments, load: Load, host: Host
    ) -> None:
        self._stand = stand
        self._order = order
        self._recipe = order.recipe
        self._seen = seen
        self._load = load
        self._host = host
        self.state = State.PRESSURIZING
        self.valves: frozenset[Valve] = frozenset()
        self.next_move_s = math.inf  # when a feed is due to shut
        self._fed_s = 0.0
        self._steps = self._run()

    def advance(self) -> None:
        next(self._steps, None)

    def _run(self) -> Steps[None]:
        load = self._load
        leak_check, baseline = yield from self._pressurise()
        if self._order.ramp_only:
            yield from self._enter(State.COMPLETE)
            return
        priming = load.ledger.booked.delivered_kg < -load.wobble_kg and self._recipe.prime_kg > 0
        yield from self._enter(State.PRIMING if priming else State.BASELINE)
        yield from self._take_baseline(baseline, leak_check)
        if priming:
            yield from self._prove_feed_valves()
            yield from self._feed_until(self._watch.feed.trim, 0.0, stop_short=False)
            self._move(_NO_FEED, isolation=False)
            baseline = yield from self._weigh(SHORTEST_WINDOW_S)
            load.close(self._host.now_s, self._host.found)
            yield from self._enter(State.BASELINE)
            yield from self._take_baseline(baseline, None)
        if load.may_open_liquid(self._host.now_s):
            yield from self._feed()
            yield from self._top_up()
        else:
            while not load.has_enough(self._host.now_s):
                self._host.found[AlarmCode.VALVE_STUCK_OPEN] = NO_ROOM_TO_TRY
                yield
            yield from self._enter(State.SETTLING)
        yield from self._enter(State.COMPLETE)

    def _pressurise(self) -> Steps[tuple[Weighing, Weighing]]:
        """Returns the leak check and the weighing at its end."""
        host, load = self._host, self._load
        gas_kg_per_l = load.ledger.gas_kg_per_l
        before = yield from self._until(lambda: load.settle(host.now_s, host.found))
        load.close(host.now_s, host.found)
        host.checkpoint()
        yield from self._until(host.checkpoint_saved)
        ramp = Ramp(self._stand, self._order, self._seen, host.now_s, before)
        self.valves = frozenset({Valve.GAS})
        while not ramp.reached(host.now_s, host.found):
            yield
            ramp.follow(gas_kg_per_l, load.wobble_kg, host.found)
        self.state = State.LEAK_CHECK
        load.rest.disturb(host.now_s)
        check_s = max(self._recipe.leak_check_s, SHORTEST_WINDOW_S)
        end_s = host.now_s + check_s
        while host.now_s < end_s:
            yield
            ramp.follow(gas_kg_per_l, load.wobble_kg, host.found)
        leak_check = load.rest.over(host.now_s, min(check_s, _LONGEST_WINDOW_S))
        while leak_check is None or not load.rest.still(leak_check, divisions=1.2):
            load.rest.blame(leak_check, host.found)
            yield
        after = load.rest.over(host.now_s, min(check_s, _BASELINE_WINDOW_S)) or leak_check
        pressurised = ramp.compare(after, gas_kg_per_l, host.found)
        load.pressurised(pressurised)
        host.events.append(pressurised)
        if not self._order.ramp_only:
            host.check_supply()
        yield
        return leak_check, after

    def _take_baseline(self, baseline: Weighing, leak_check: Weighing | None) -> Steps[None]:
        host = self._host
        self._load.open(host.now_s, baseline, leak_check)
        self._note(f"baseline: {baseline.scale_kg:.4f} kg at {baseline.total_l:.2f} L")
        host.checkpoint()
        deadline_s = host.now_s + _SAVE_S
        while not host.checkpoint_saved():
            if host.now_s > deadline_s:
                host.found[AlarmCode.TIMEOUT] = f"the baseline was not saved within {_SAVE_S:g} s"
            yield

    def _prove_feed_valves(self) -> Steps[None]:
        """Open the isolation valve alone: nothing may flow."""
        load, feed, began_s = self._load, self._watch.feed, self._host.now_s
        # The first move shows how the tank sloshes, and comes while there is room to spare.
        first = load.learnt.trim_kg_per_s is None and self._short_kg > 40 * load.wobble_kg
        if first:
            feed.wobble_kg *= _UNSEEN_SLOSH
        self._move(_NO_FEED, isolation=True)
        yield from self._wait(feed.late_s + 0.5)
        if first:
            load.allow_for_slosh(began_s)
            feed.wobble_kg = load.wobble_kg
        load.learnt.stuck_kg_per_s = 0.0

    def _feed(self) -> Steps[None]:
        """Run the feeds that there is room for, and stop short of the aim."""
        learnt, feed = self._load.learnt, self._watch.feed
        if feed.needs_sounding and learnt.trim_kg_per_s is None and not learnt.sounded:
            yield from self._sound()
            feed = self._watch.feed
        coarse = feed.full != feed.trim and self._has_room(learnt.coarse_kg_per_s)
        if coarse or self._has_room(learnt.trim_kg_per_s):
            yield from self._prove_feed_valves()
            began_s = self._host.now_s
            self.state = State.COARSE if coarse or feed.full == feed.trim else State.FINE
            if coarse and (learnt.coarse_kg_per_s or (yield from self._start_slowly())):
                yield from self._feed_until(feed.full, self._aim_kg)
            if feed.full != feed.trim and self.state is State.COARSE:
                self._move(feed.trim, isolation=True)
                yield from self._enter(State.FINE)
            yield from self._feed_until(feed.trim, self._aim_kg)
            # The isolation valve stays open, to show that the feed valve has shut.
            self._move(_NO_FEED, isolation=True)
            self._fed_s = self._host.now_s - began_s
        elif learnt.stuck_kg_per_s:
            yield from self._prove_feed_valves()
        yield from self._enter(State.SETTLING)

    def _sound(self) -> Steps[None]:
        """One short pulse shows whether the slowest feed suits the load."""
        before_kg = self._settled.delivered_kg
        yield from self._pulse(_SOUNDING_S)
        yield from self._weigh(SHORTEST_WINDOW_S)
        passed_kg = self._settled.delivered_kg - before_kg
        most_kg_per_s = min(
            (self._short_kg + passed_kg) / LEAST_FEED_S,
            1.5 * (self._recipe.max_flow_kg_per_s or math.inf),
        )
        if passed_kg > most_kg_per_s * _SOUNDING_S:
            yield from self._too_fast(
                f"{passed_kg:.3g} kg passed in {_SOUNDING_S:g} s, too fast for this load"
            )
        learnt, rounding_kg = self._load.learnt, 2 * self._stand.division_kg
        learnt.sounded = True
        if passed_kg > 2 * rounding_kg:
            learnt.trim_kg_per_s = passed_kg / _SOUNDING_S
            learnt.trim_error_kg_per_s = (passed_kg / 2 + rounding_kg) / _SOUNDING_S
        self._load.carry_on(self._host.now_s)

    def _start_slowly(self) -> Steps[bool]:
        """Run the fine feed until it is seen. Returns whether an unseen coarse feed is safe."""
        watch = self._watch
        feed = watch.feed
        self._move(feed.trim, isolation=True)
        start_kg = watch.load_kg
        while feed.time_to_cut_s(self._host.now_s, self._aim_kg, self._recipe.tolerance_kg) > 0:
            moving = watch.load_kg - start_kg > 2 * self._stand.division_kg
            if feed.fitted and feed.trend.span_s >= _SLOW_START_S and moving:
                fine_kg_per_s = feed.course.kg_per_s + feed.course.error_kg_per_s
                needed_kg = fine_kg_per_s * COARSE_OVER_FINE * _COARSE_WORTH_S
                if feed.course.firm or feed.trend.span_s >= _LONGEST_START_S:
                    return self._aim_kg - watch.load_kg > needed_kg
            yield
        return False

    def _feed_until(
        self, valves: frozenset[Valve], aim_kg: float, *, stop_short: bool = True
    ) -> Steps[None]:
        host, feed = self._host, self._watch.feed
        tolerance_kg = self._recipe.tolerance_kg if stop_short else None
        self._move(valves, isolation=True)
        while (left_s := feed.time_to_cut_s(host.now_s, aim_kg, tolerance_kg)) > 0:
            self.next_move_s = host.now_s + left_s
            yield
        self.next_move_s = math.inf
        self._note(
            f"cut-off at {feed.course.at(host.now_s):.4f} kg and {feed.course.kg_per_s:.4g} kg/s, "
            f"allowing {feed.lag_s:.2f} s of after-flow"
        )

    def _top_up(self) -> Steps[None]:
        host, load, recipe = self._host, self._load, self._recipe
        # A long fill can spare more time for weighing.
        window_s = min(max(self._fed_s / 100, SHORTEST_WINDOW_S), 8.0)
        yield from self._weigh(window_s)
        reckoning = self._watch.reckon(host.now_s)
        missing_kg = reckoning.likely_kg - self._settled.delivered_kg
        if (surplus_kg := self._settled.delivered_kg - self._watch.ceiling_kg()) > 0:
            yield from self._refuse_surplus(max(surplus_kg, -missing_kg))
        yield from self._check_passed(missing_kg, reckoning.spread_kg)
        hidden_kg = max(missing_kg, 0.0) if self._stood_still else 0.0
        feed = self._watch.feed
        trim = feed.expected_flow(feed.trim, drifted=not self._fed_s)
        doser = Doser(*trim, self._stand.valve_travel_s, self._stand.division_kg)
        blind_kg, tolerance_kg = 0.0, recipe.tolerance_kg
        for _ in range(recipe.max_top_ups):
            # Were the scale frozen, this much would still be within tolerance, and would show it.
            safe_kg = max(self._short_kg - hidden_kg, -0.4 * tolerance_kg) + 0.8 * tolerance_kg
            pulse_s = doser.plan_s(min(self._short_kg, safe_kg), tolerance_kg)
            if pulse_s is None:
                break
            before_kg, expected_kg = self._settled.delivered_kg, doser.expected_kg(pulse_s)
            yield from self._enter(State.TOPPING_UP)
            began_s = host.now_s
            pulse_s = yield from self._pulse(pulse_s, hidden_kg)
            self.state = State.SETTLING
            weighing = yield from self._weigh(window_s)
            passed_kg = self._settled.delivered_kg - before_kg
            self._note(f"top-up of {pulse_s:.2f} s passed {passed_kg:.4f} kg")
            missing_kg, sd_kg = expected_kg - passed_kg, doser.sd_kg(pulse_s)
            blind = self._seen.scale_changed_s < began_s
            hidden_kg = hidden_kg if blind else 0.0
            # What is missing counts twice, since the next pulse is lengthened for it.
            hidden_kg += max(2 * missing_kg + 2 * sd_kg, 0.0) if self._stood_still else 0.0
            blind_kg = blind_kg + max(expected_kg - 0.15 * doser.kg_per_s, 0.0) if blind else 0.0
            while blind_kg > 2.5 * self._stand.division_kg:
                host.found[AlarmCode.SCALE_FROZEN] = "top-ups do not move the reading"
                yield
            allowed_kg = 0.2 * doser.kg_per_s + 2.5 * sd_kg + load.wobble_kg / 4
            yield from self._check_passed(missing_kg, allowed_kg)
            doser.learn(pulse_s, passed_kg, weighing.sd_kg)
        self._move(_NO_FEED, isolation=False)
        yield from self._look_for_leak()

    def _look_for_leak(self) -> Steps[None]:
        """Weigh for long enough to show a leak that could have taken the tolerance by now."""
        if last := self._load.last_weighing:
            drift_kg = _LEAK_DIVISIONS * self._stand.division_kg + last.noise_kg
            window_s = drift_kg * self._settled.metering_s / self._recipe.tolerance_kg
            if window_s > last.span_s + 0.2:
                yield from self._weigh(min(window_s, _LONGEST_WINDOW_S))

    def _check_passed(self, missing_kg: float, allowed_kg: float) -> Steps[None]:
        """Refuse to make up for liquid that went in unseen, or to count any that was spilt."""
        host = self._host
        if -missing_kg > allowed_kg:
            yield from self._refuse_surplus(-missing_kg)
        while missing_kg > allowed_kg:
            code = AlarmCode.SCALE_FROZEN if self._stood_still else AlarmCode.NO_FLOW
            host.found[code] = f"the scale shows {missing_kg:.3g} kg less than the feed passes"
            self._load.settled = None
            yield
        if missing_kg > -allowed_kg / 2 and self._fed_s:
            self._load.learnt.sound_kg = self._settled.delivered_kg

    def _refuse_surplus(self, surplus_kg: float) -> Steps[None]:
        yield from self._look_for_leak()
        yield from self._too_fast(f"{surplus_kg:.3g} kg more left than the feed passes")

    def _too_fast(self, detail: str) -> Steps[None]:
        self._watch.spilt(self._host.now_s)
        self._load.settled = None
        while True:
            self._host.found[AlarmCode.HIGH_FLOW] = detail
            yield

    def _pulse(self, pulse_s: float, hidden_kg: float = 0.0) -> Steps[float]:
        """Move both valves together, so that either one ends the pulse. Returns its true length."""
        host = self._host
        if Valve.ISOLATION in self.valves:
            self._move(_NO_FEED, isolation=False)
            yield from self._wait(1.4 * self._stand.valve_travel_s)
        self._load.carry_on(host.now_s)
        self._watch.hidden_kg, began_s = hidden_kg, host.now_s
        self._move(self._watch.feed.trim, isolation=True)
        self.next_move_s = began_s + pulse_s - 0.005  # half a scan
        yield from self._until(lambda: host.now_s >= self.next_move_s)
        self.next_move_s = math.inf
        self._move(_NO_FEED, isolation=False)
        return host.now_s - began_s

    def _weigh(self, window_s: float) -> Steps[Weighing]:
        host = self._host
        return (yield from self._until(lambda: self._load.weigh(host.now_s, window_s, host.found)))

    def _move(self, feed_valves: frozenset[Valve], *, isolation: bool) -> None:
        host, watch = self._host, self._watch
        valves = feed_valves | {Valve.GAS} | ({Valve.ISOLATION} if isolation else _NO_FEED)
        if valves == self.valves:
            return
        if feed_valves != watch.feed.valves:
            watch.feed.move(host.now_s, feed_valves)
            self._load.rest.disturb(host.now_s + watch.feed.late_s + 0.5)
        if isolation:
            self._load.settled = None
        watch.isolation_open, self.valves = isolation, valves
        host.checkpoint()

    def _has_room(self, kg_per_s: float | None) -> bool:
        """Whether a feed of this flow can run for long enough to be stopped by the scale."""
        if kg_per_s is None:
            return self._short_kg > self._recipe.tolerance_kg
        stop_short_kg = self._watch.feed.stop_short_kg(1.2 * kg_per_s, self._recipe.tolerance_kg)
        return self._short_kg > stop_short_kg + 4 * kg_per_s

    @property
    def _stood_still(self) -> bool:
        """The reading has not changed since the last valve move had to have shown."""
        feed = self._watch.feed
        return self._seen.scale_changed_s < feed.moved_s + feed.late_s

    @property
    def _aim_kg(self) -> float:
        """The target, less whatever doubt the tolerance cannot absorb."""
        doubt_kg = self._load.ledger.booked.doubt_kg
        return self._recipe.target_kg - max(doubt_kg - 0.8 * self._recipe.tolerance_kg, 0.0)

    @property
    def _short_kg(self) -> float:
        return self._aim_kg - self._settled.delivered_kg

    @property
    def _settled(self) -> Metered:
        return self._load.metered(self._host.now_s)

    @property
    def _watch(self) -> FeedWatch:
        if self._load.watch is None:
            raise RuntimeError("liquid may not move before a baseline is taken")
        return self._load.watch

    def _enter(self, state: State) -> Steps[None]:
        self.state = state
        yield

    def _wait(self, duration_s: float) -> Steps[None]:
        end_s = self._host.now_s + duration_s
        while self._host.now_s < end_s:
            yield

    def _until(self, poll: Callable[[], T | None]) -> Steps[T]:
        """Always lets one scan pass first. The fill's time-out bounds the wait."""
        while True:
            yield
            if result := poll():
                return result

    def _note(self, text: str) -> None:
        self._host.events.append(Note(text))
