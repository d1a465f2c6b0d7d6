"""Letting the tank down to one atmosphere, and the second weighing of a vent check."""

from controller.core.alarm_table import AlarmCode, Conditions
from controller.core.instruments import Instruments
from controller.core.messages import Event, Vented
from controller.core.settings import Stand, Valve
from controller.core.weighing import Weighing, weigh

_EMPTY_KPA = 3.0
_WINDOW_S = 8.0
_SLOSH_S = 2.0
_LONGEST_S = 1800.0


class Venting:
    def __init__(
        self, stand: Stand, seen: Instruments, events: list[Event], before: Weighing | None
    ) -> None:
        """`before` is the weighing to check against, if the recipe asks for a vent check."""
        self._stand = stand
        self._seen = seen
        self._events = events
        self._before = before
        self._opened_s: float | None = None
        self._shut_s: float | None = None
        self._next_try_s = 0.0
        self.valves: frozenset[Valve] = frozenset()

    def advance(self, now_s: float, found: Conditions) -> bool:
        """Returns True when it is over."""
        if self._opened_s is None:
            self._opened_s, self.valves = now_s, frozenset({Valve.VENT})
        elif self._shut_s is not None:
            return now_s - self._shut_s > _SLOSH_S + _WINDOW_S and self._weigh_again(now_s)
        elif now_s - self._opened_s > _LONGEST_S:
            found[AlarmCode.TIMEOUT] = f"venting took over {_LONGEST_S:.0f} s"
            return True
        elif self._is_down(now_s, now_s - self._opened_s):
            self._shut_s, self.valves = now_s, frozenset()
            return self._before is None
        return False

    def _is_down(self, now_s: float, open_s: float) -> bool:
        if self._seen.pressure_kpa is not None:
            return self._seen.pressure_kpa <= _EMPTY_KPA and open_s > 2 * self._stand.valve_travel_s
        if open_s < _WINDOW_S + _SLOSH_S or now_s < self._next_try_s:
            return False
        self._next_try_s = now_s + 1.0
        weighing = self._weigh(now_s)
        # With no transmitter, the tank is down when it stops getting lighter.
        return bool(weighing and weighing.loss_kg_per_s * _WINDOW_S < self._stand.division_kg / 4)

    def _weigh_again(self, now_s: float) -> bool:
        before, after = self._before, self._weigh(now_s)
        if before and after:
            self._events.append(
                Vented(before.scale_kg, after.scale_kg, before.pressure_kpa, after.pressure_kpa)
            )
        return True

    def _weigh(self, now_s: float) -> Weighing | None:
        seen = self._seen
        if seen.scale.good_since_s > now_s - _WINDOW_S:
            return None
        return weigh(seen.since(now_s - _WINDOW_S), self._stand.division_kg, 0.0, seen.pressure_kpa)
