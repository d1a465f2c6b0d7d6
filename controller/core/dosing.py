"""Top-ups: timed pulses of the trim valve, each of which improves the aim of the next.

A pulse of `t` seconds passes `flow · t + offset`. Being timed, it does not depend on the scale's
delay, and no fault of the scale can lengthen it.
"""

import math

import numpy as np

_JITTER_S = 0.03  # from one pulse to the next
_SHORTEST_S = 0.02
_LEFT_FOR_LAST_S = 0.6  # enough that the valve opens fully in the last pulse too


class Doser:
    def __init__(
        self, kg_per_s: float, error_kg_per_s: float, valve_travel_s: float, division_kg: float
    ) -> None:
        self._division_kg = division_kg
        self._travel_s = valve_travel_s
        # Where the flow is poorly known, start from its upper bound, so as to fall short.
        self._model = np.array([kg_per_s + max(error_kg_per_s - 0.15 * kg_per_s, 0.0), 0.0])
        sd = np.array([0.01 * kg_per_s + error_kg_per_s / 2, self.kg_per_s * valve_travel_s / 4])
        self._covariance = np.diag(sd**2)

    @property
    def kg_per_s(self) -> float:
        return float(self._model[0])

    def expected_kg(self, pulse_s: float) -> float:
        return float(self._model @ (pulse_s, 1.0))

    def sd_kg(self, pulse_s: float) -> float:
        gradient = np.array([pulse_s, 1.0])
        return math.sqrt(gradient @ self._covariance @ gradient + (self.kg_per_s * _JITTER_S) ** 2)

    def plan_s(self, short_kg: float, tolerance_kg: float) -> float | None:
        """The next pulse, or None if the load is as near as a pulse could bring it."""
        kg_per_s, division_kg = self.kg_per_s, self._division_kg
        if short_kg < min(max(division_kg / 2, 1.7 * _JITTER_S * kg_per_s), tolerance_kg / 2):
            return None
        sd_kg = self.sd_kg(self._pulse_s(short_kg))
        if sd_kg > max(2 * _JITTER_S * kg_per_s, 0.35 * division_kg) and short_kg > kg_per_s:
            # Too unsure to aim at the target: learn from this pulse, and finish with the next.
            leave_kg = min(max(_LEFT_FOR_LAST_S * kg_per_s, 3 * sd_kg), 0.7 * short_kg)
        else:
            # Scatter that the scale cannot resolve is not worth stopping short for.
            seen_sd_kg = math.sqrt(max(sd_kg**2 - (division_kg / 4) ** 2, 0.0))
            leave_kg = max(min(0.75 * seen_sd_kg, short_kg / 2), 3.5 * sd_kg - tolerance_kg)
        # Some valves pass more than is missing, however briefly they are told to open.
        if leave_kg >= short_kg or self.expected_kg(_SHORTEST_S) > 1.7 * short_kg:
            return None
        return self._pulse_s(short_kg - leave_kg)

    def learn(self, pulse_s: float, passed_kg: float, weighing_sd_kg: float) -> None:
        """A Kalman update of flow and offset."""
        gradient = np.array([pulse_s, 1.0])
        gain = self._covariance @ gradient / (self.sd_kg(pulse_s) ** 2 + 2 * weighing_sd_kg**2)
        slowest_kg_per_s = self.kg_per_s / 3
        self._model = self._model + gain * (passed_kg - self.expected_kg(pulse_s))
        self._covariance = self._covariance - np.outer(gain, gradient @ self._covariance)
        self._model[0] = max(self._model[0], slowest_kg_per_s)
        self._model[1] = max(self._model[1], -self.kg_per_s * self._travel_s)

    def _pulse_s(self, kg: float) -> float:
        return max(float((kg - self._model[1]) / self._model[0]), _SHORTEST_S)
