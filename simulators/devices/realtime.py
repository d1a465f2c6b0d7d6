"""A plant that keeps up with the clock."""

import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from simulators.plant.plant import Plant

_LOGGED_CHANGES = 10_000


class OutputChange(NamedTuple):
    time_s: float
    outputs_on: frozenset[str]


class RealTimePlant:
    """The plant, and the field wiring through which an I/O block drives it."""

    def __init__(self, plant: Plant, clock: Callable[[], float] = time.monotonic) -> None:
        self.plant = plant
        self.clock = clock
        self.outputs_on: frozenset[str] = frozenset()
        self.output_log: deque[OutputChange] = deque(maxlen=_LOGGED_CHANGES)
        self._origin_s = clock() - plant.time_s
        self._driven: frozenset[str] = frozenset()
        self._forced: frozenset[str] = frozenset()

    def replace(self, plant: Plant) -> None:
        self.plant = plant
        self._origin_s = self.clock() - plant.time_s
        plant.drive(self.outputs_on)

    def catch_up(self) -> None:
        behind_s = self.clock() - self._origin_s - self.plant.time_s
        if behind_s > 1e-4:
            self.plant.advance(behind_s)

    def drive(self, outputs_on: frozenset[str]) -> None:
        self._driven = outputs_on
        self._apply()

    def force(self, outputs_on: frozenset[str]) -> None:
        """Hold outputs on whatever the controller writes, as a manual override would."""
        self._forced = outputs_on
        self._apply()

    def _apply(self) -> None:
        outputs_on = self._driven | self._forced
        if outputs_on != self.outputs_on:
            self.catch_up()
            self.plant.drive(outputs_on)
            self.outputs_on = outputs_on
            self.output_log.append(OutputChange(self.clock(), outputs_on))
