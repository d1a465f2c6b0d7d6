"""What has been sent since the scale's reading last changed. A frozen scale would be hiding it."""

import math
from dataclasses import dataclass

from controller.core.sensing.senses import Senses


@dataclass(frozen=True)
class Unshown:
    likely_kg: float = 0.0
    least_kg: float = 0.0
    most_kg: float = 0.0
    at_s: float = -math.inf  # of the weighing that left it so

    def standing(self, senses: Senses) -> "Unshown":
        """Nothing is hidden once the reading has changed."""
        return self if senses.scale_changed_s < self.at_s else Unshown()

    def plus(
        self, at_s: float, likely_kg: float, least_kg: float = 0.0, most_kg: float = 0.0
    ) -> "Unshown":
        return Unshown(
            self.likely_kg + max(likely_kg, 0.0),
            self.least_kg + max(least_kg, 0.0),
            self.most_kg + max(most_kg, 0.0),
            at_s,
        )
