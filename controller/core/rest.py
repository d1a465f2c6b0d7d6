"""Waiting for the tank to come to rest, and saying why if it does not."""

import math

from controller.core.alarm_table import AlarmCode, Conditions
from controller.core.instruments import Instruments
from controller.core.settings import Stand
from controller.core.weighing import Weighing, weigh

SHORTEST_WINDOW_S = 3.0
_RETRY_S = 0.5
_PATIENCE_S = 8.0


class Rest:
    def __init__(
        self, stand: Stand, seen: Instruments, gas_kg_per_l: float, tolerance_kg: float
    ) -> None:
        self._stand = stand
        self._seen = seen
        self._gas_kg_per_l = gas_kg_per_l
        self._tolerance_kg = tolerance_kg
        self._quiet_from_s = self._next_try_s = -math.inf
        self._pressure_kpa: float | None = None
        self.leak_kg_per_s = 0.0  # as last seen

    def disturb(self, until_s: float) -> None:
        self._quiet_from_s = max(self._quiet_from_s, until_s)
        self._pressure_kpa = self._seen.pressure_kpa

    def over(self, now_s: float, window_s: float) -> Weighing | None:
        """The last `window_s`, whether or not the tank was still."""
        seen = self._seen
        samples = seen.since(now_s - window_s)
        return weigh(samples, self._stand.division_kg, self._gas_kg_per_l, seen.pressure_kpa)

    def weigh(self, now_s: float, window_s: float, found: Conditions) -> Weighing | None:
        """A weighing, once a whole window has been still."""
        seen = self._seen
        # A meter that comes back brings a jump in its total.
        gas_from_s = seen.gas.good_since_s if seen.gas.good else -math.inf
        waited_s = now_s - max(self._quiet_from_s, seen.scale.good_since_s, gas_from_s)
        if waited_s < window_s or now_s < self._next_try_s:
            return None
        self._next_try_s = now_s + _RETRY_S
        weighing = self.over(now_s, window_s)
        if weighing is not None and self.still(weighing):
            return weighing
        if waited_s > window_s + _PATIENCE_S:
            longer = self.over(now_s, window_s + _PATIENCE_S / 2)
            if longer is not None and self.still(longer):
                return longer
            self.blame(longer, found)
        return None

    def still(self, weighing: Weighing, divisions: float = 0.8) -> bool:
        allowed_kg_per_s = max(
            divisions * self._stand.division_kg / weighing.span_s, 3 * weighing.loss_sd_kg_per_s
        )
        # Gas that is still coming in is known only as well as the meter's gain.
        allowed_kg_per_s += 0.04 * abs(weighing.gas_kg_per_s)
        calm = weighing.noise_kg < max(self._tolerance_kg / 6, 1.5 * self._stand.division_kg)
        return calm and abs(weighing.loss_kg_per_s) <= allowed_kg_per_s

    def blame(self, weighing: Weighing | None, found: Conditions) -> None:
        if weighing is None:
            found[AlarmCode.SCALE_UNSTEADY] = "too few readings to weigh with"
            return
        loss_kg_per_s = weighing.loss_kg_per_s
        # A leak is a straight line; a step or a swing leaves large residuals.
        straight = weighing.noise_kg < max(
            loss_kg_per_s * weighing.span_s / 12, self._stand.division_kg
        )
        if loss_kg_per_s <= 0 or not straight:
            found[AlarmCode.SCALE_UNSTEADY] = (
                f"it swings by {weighing.noise_kg:.2g} kg and drifts by {-loss_kg_per_s:+.2g} kg/s"
            )
            return
        self.leak_kg_per_s = loss_kg_per_s
        kpa, before_kpa = weighing.pressure_kpa, self._pressure_kpa
        # Mass for mass, lost gas costs a hundred times the pressure that lost liquid does.
        deflated = kpa is not None and before_kpa is not None and kpa < 0.85 * before_kpa
        gas = weighing.gas_kg_per_s > loss_kg_per_s / 3 or deflated
        code = AlarmCode.GAS_LEAK if gas else AlarmCode.LIQUID_LEAK
        found[code] = f"{loss_kg_per_s * 1000:.3g} g/s is unaccounted for"
