"""A reading that was taken for the load after a stop, and may have been frozen."""

from dataclasses import dataclass
from typing import Self

from controller.core import tuning
from controller.core.estimate.feed import Feed
from controller.core.estimate.tank import Tank
from controller.core.sensing.senses import Senses


@dataclass(frozen=True)
class StandingReading:
    """Checkpoints store it, since the thaw may come after a restart."""

    scale_kg: float
    total_l: float | None  # None after a restart, from which the gas is counted afresh
    most_kg: float  # that it can have been hiding
    saw_no_flow: bool

    @classmethod
    def of(cls, senses: Senses, feed: Feed | None, for_s: float, most_kg: float) -> Self | None:
        """None if the scale has shown that it is alive. `most_kg`: that the reckoning allows."""
        changed_s = senses.scale_changed_s
        moved = feed is not None and changed_s > feed.moved_s + feed.lag.late_s
        if moved or senses.now_s - changed_s < for_s:
            return None
        most_kg = max(most_kg, feed.unshown_kg if feed else 0.0)
        return cls(senses.scale_kg, senses.total_l, most_kg, bool(feed and feed.blind_s))

    def has_changed(self, senses: Senses) -> bool:
        return any(sample.scale_kg != self.scale_kg for sample in senses.new_samples)

    def hid_kg(self, senses: Senses, tank: Tank) -> float:
        """As it first changes. A crew that vents or draws off makes no such jump."""
        band_kg = tank.noise.band_kg
        litres = 0.0 if self.total_l is None else senses.total_l - self.total_l
        lost_kg = self.scale_kg - senses.scale_kg + litres * tank.gas_kg_per_l
        tared = abs(senses.scale_kg) < tuning.STEP_BANDS * band_kg
        hid_kg = lost_kg * (1 + tuning.MOST_GAS_SHARE)  # its gas may have been disbelieved
        since_kg = tank.feed.sights[0].unshown_kg if tank.feed and tank.feed.sights else 0.0
        thawed = band_kg < lost_kg < self.most_kg + since_kg + band_kg and not tared
        return min(hid_kg, self.most_kg + band_kg) if thawed and self.most_kg > 0 else 0.0
