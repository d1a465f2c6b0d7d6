"""The small steps of which a run is made. Each yields one demand for each scan."""

import math
from collections.abc import Callable, Generator
from typing import Any, TypeVar

from controller.core import tuning
from controller.core.accounting.books import Books
from controller.core.demand import ALL_SHUT, Act, Demand, Guess, Passed, Purpose, Weigh
from controller.core.estimate.feed import Feed
from controller.core.estimate.tank import Tank
from controller.core.procedures.cut_off import stop_short_kg
from controller.core.procedures.room import aim_kg
from controller.core.procedures.unshown import Unshown
from controller.core.sensing.senses import Senses
from controller.core.settings import Order, Valve
from controller.core.states import State

T = TypeVar("T")
Steps = Generator[Demand, None, T]


class Run:
    """From Start or Resume until the fill completes or stops. It reads, and only asks."""

    def __init__(
        self, senses: Senses, order: Order, tank: Tank, books: Books, saved: Callable[[], bool]
    ) -> None:
        self.senses = senses
        self.stand = senses.stand
        self.order = order
        self.recipe = order.recipe
        self.tank = tank
        self.books = books
        self.saved = saved  # whether the newest checkpoint is on disk
        self.demand = Demand(State.PRESSURIZING)  # what stands between the steps
        self.fed_s = 0.0
        self.proof_due = False  # the last feed was stopped for a drift that it could hide
        self.suspect: Passed | None = None  # the last feed or pulse, if it passed nearly too much
        self._unshown = Unshown()
        self._notes: list[str] = []

    @property
    def feed(self) -> Feed:
        if self.tank.feed is None:
            raise RuntimeError("liquid may not move before a baseline is taken")
        return self.tank.feed

    @property
    def aim_kg(self) -> float:
        """In the open segment's own figures, as the feed's course is."""
        return self._goal_kg + self.books.ledger.overstated_kg

    @property
    def proof_kg(self) -> float:
        """Where the feed stops for the proof weighing."""
        room_kg = tuning.PROOF_ROOM_SHARE * self.recipe.target_kg
        return aim_kg(self.recipe, self.books.ledger.booked) - room_kg

    @property
    def short_kg(self) -> float:
        return self._goal_kg - self.books.metered().delivered_kg

    @property
    def spare_kg(self) -> float:
        """Past the aim: the tolerance, less what doubt has taken of it."""
        tolerance_kg, doubt_kg = self.recipe.tolerance_kg, self.books.ledger.booked.doubt_kg
        return tolerance_kg - min(doubt_kg, tuning.SPENT_TOLERANCES * tolerance_kg)

    @property
    def unshown(self) -> Unshown:
        return self._unshown.standing(self.senses)

    @property
    def window_s(self) -> float:
        """Of a weighing between feeds."""
        return min(tuning.FEED_WINDOW_SHARE * self.fed_s, tuning.LONGEST_TOP_UP_WINDOW_S)

    @property
    def _goal_kg(self) -> float:
        return min(aim_kg(self.recipe, self.books.ledger.booked), self.books.next_hold_kg)

    def has_room(self, kg_per_s: float | None, pause_kg: float = math.inf) -> bool:
        """Whether a feed of this flow can run for long enough to be stopped by the scale."""
        running_kg = (kg_per_s or 0.0) * (tuning.WORTH_FEED_S + self.feed.lag.late_s)
        if pause_kg - self.books.metered().delivered_kg <= running_kg:
            return False
        if kg_per_s is None:
            return self.short_kg > self.recipe.tolerance_kg
        short_kg = stop_short_kg(
            self.feed, self.senses, tuning.ROOM_RATIO * kg_per_s, self.spare_kg
        )
        return self.short_kg > short_kg + tuning.WORTH_FEED_S * kg_per_s

    def not_shown(self, likely_kg: float, least_kg: float, most_kg: float) -> None:
        """After a weighing, of the feed or pulse that went before it."""
        self._unshown = self.unshown.plus(self.senses.now_s, likely_kg, least_kg, most_kg)

    def carry_on(self) -> Steps[None]:
        yield from self.once(act=Act.CARRY_ON, hidden_kg=self.unshown.likely_kg)

    def say(self, note: str) -> None:
        self._notes.append(note)

    def take_notes(self) -> list[str]:
        notes, self._notes = self._notes, []
        return notes

    def once(self, **changes: Any) -> Steps[None]:
        yield self.demand._replace(**changes)

    def enter(self, state: State) -> Steps[None]:
        self.demand = self.demand._replace(state=state)
        yield self.demand

    def set_valves(self, feed_valves: frozenset[Valve], *, isolation: bool) -> None:
        others = {Valve.GAS, Valve.ISOLATION} if isolation else {Valve.GAS}
        self.demand = self.demand._replace(valves=feed_valves | others)

    def wait(self, duration_s: float) -> Steps[None]:
        end_s = self.senses.now_s + duration_s
        while self.senses.now_s < end_s:
            yield self.demand

    def until(self, done: Callable[[], object], demand: Demand | None = None) -> Steps[None]:
        """Always lets one scan pass first. Monitors bound the wait."""
        yield demand or self.demand
        while not done():
            yield demand or self.demand

    def weigh(
        self,
        window_s: float,
        reckoned: Guess | None = None,
        purpose: Purpose = Purpose.LOAD,
        to_go_s: float = 0.0,
    ) -> Steps[None]:
        memo = self.books.memo
        wanted = Weigh(purpose, window_s, reckoned, to_go_s, memo.drifted_kg, memo.proved_s)
        yield from self.until(
            lambda: self.tank.standstill.weighing and not self.books.dispute,
            self.demand._replace(weigh=wanted),
        )

    def pulse(self, pulse_s: float) -> Steps[float]:
        """Move both valves together, so that either one ends the pulse. Returns its true length."""
        if Valve.ISOLATION in self.demand.valves:
            self.set_valves(ALL_SHUT, isolation=False)
            if self.stand.isolated:
                yield from self.wait(tuning.ISOLATION_TRAVELS * self.stand.valve_travel_s)
        began_s = self.senses.now_s
        end_s = began_s + pulse_s
        self.set_valves(self.feed.trim, isolation=True)
        pulsing = self.demand._replace(hidden_kg=self.unshown.likely_kg, next_move_s=end_s)
        yield pulsing._replace(act=Act.CARRY_ON)
        while self.senses.now_s + self.senses.scan_s / 2 < end_s:
            yield pulsing
        self.set_valves(ALL_SHUT, isolation=False)
        return self.senses.now_s - began_s
