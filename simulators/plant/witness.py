"""An instrument on the stage's side of the hose."""

import math
import random
from dataclasses import replace

from simulators.plant.forces import Wander
from simulators.plant.instruments import Weigher
from simulators.plant.spec import PlantSpec, WitnessSpec

_TICK_S = 0.5


class StageInstrument:
    def __init__(self, plant: PlantSpec, spec: WitnessSpec, seed: int) -> None:
        rng = random.Random(f"witness {seed}")
        like = replace(
            plant,
            division_kg=spec.division_kg,
            span_error=spec.span_error,
            capacity_kg=math.inf,
            recording=None,
        )
        if spec.kind == "liquid_meter":
            like = replace(like, noise_at_rest_kg=0.0, noise_in_flow_kg=0.0, draught_kg=0.0)
            like = replace(like, wild_per_s=0.0, sticks_divisions=0.0)
        self._start_kg = spec.start_kg
        self._draught = Wander(like.draught_kg, like.draught_s, _TICK_S, rng)
        self._ticks = 0
        self.scale = Weigher(like, rng, spec.start_kg)

    def follow(self, time_s: float, dt_s: float, stage_kg: float, flowing: bool) -> None:
        if time_s >= self._ticks * _TICK_S:
            self._ticks += 1
            self._draught.tick()
        self.scale.follow(time_s, dt_s, self._start_kg + stage_kg + self._draught.value, flowing)
