"""Dead reckoning: what must have gone in, going by the flow, and whether the scale agrees."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from controller.core import tuning


class Upset(StrEnum):
    """What was seen to go wrong since the last weighing."""

    NONE = "none"
    STEP = "step"  # the weight jumped
    SURGE = "surge"  # more left than the feed passes, and may not have reached the stage
    SAG = "sag"  # less left than the feed passes
    STUCK = "stuck"  # the flow did not fall when a valve was told to shut
    STUCK_UNSEEN = "stuck_unseen"  # the same, with no known flow to hold the loss against
    LEAK = "leak"
    FORCE = "force"  # another witness contradicts the scale, so no weighing can settle it


class Finding(NamedTuple):
    load_kg: float
    doubt_kg: float
    weighed: bool  # False: reckoned, and a later weighing may still do better


@dataclass(frozen=True)
class Reckoning:
    likely_kg: float
    spread_kg: float
    low_kg: float  # the last load that was seen, since the flow may have stopped there
    high_kg: float  # with the valves as late as they can be
    upset: str = Upset.NONE
    step_kg: float = 0.0  # the weight jumped by at least this
    jump_kg: float | None = None  # the false load that a sharp step added, such as a tare
    jump_doubt_kg: float = 0.0
    ran_on_kg: float = 0.0  # a load past this shows that the feed ran on until all was shut
    drifted_kg: float = 0.0  # if it did not, a drift may have passed for this much of the feed

    def resolve(self, seen_kg: float | None, slack_kg: float, most_kg: float = math.inf) -> Finding:
        """Decide the load, given what the settled scale makes it, and the most that gas allows."""
        reckoned = Finding(self.likely_kg, self.spread_kg, weighed=False)
        top_kg, bottom_kg = self.likely_kg + self.spread_kg, self.likely_kg - self.spread_kg
        if self.upset == Upset.SURGE:
            spilt = between(self.low_kg, max(top_kg if seen_kg is None else seen_kg, top_kg))
            return spilt._replace(weighed=seen_kg is not None)
        if self.upset == Upset.SAG:  # with no weighing to go by, the flow may have ended
            reckoned = between(min(self.low_kg, bottom_kg), top_kg, weighed=False)
        if seen_kg is None or self.upset in (Upset.LEAK, Upset.FORCE):
            return reckoned
        if self.upset == Upset.STEP:
            if self.jump_kg is not None and self._allows(seen_kg - self.jump_kg, slack_kg):
                if self._allows(seen_kg, 0.0):  # or it has gone again
                    return between(seen_kg, seen_kg - self.jump_kg)
                return Finding(seen_kg - self.jump_kg, self.jump_doubt_kg, weighed=True)
            # A step that had stayed could not leave the reading this near the reckoning.
            gone = abs(seen_kg - self.likely_kg) <= self.spread_kg < self.step_kg / 2
            low_kg, high_kg = bottom_kg, top_kg
            if self.low_kg + slack_kg < most_kg < self.likely_kg + self.spread_kg / 2:
                low_kg, high_kg = self.low_kg, most_kg  # by the gas
            if abs(seen_kg - self.likely_kg) < tuning.BENT_SPREADS * self.spread_kg:
                # A weight that came and went may have bent the course instead.
                low_kg, high_kg = min(low_kg, seen_kg), max(high_kg, min(seen_kg, most_kg))
            reckoned = between(low_kg, high_kg, weighed=False)
            return Finding(seen_kg, 0.0, weighed=True) if gone else reckoned
        if not self._allows(seen_kg, slack_kg):
            # A loss that nothing explains may be in the stage, unless gas and pressure rule it out.
            may_be_in = self.high_kg < seen_kg <= most_kg + slack_kg
            unexplained = between(bottom_kg, seen_kg + slack_kg, weighed=False)
            return unexplained if may_be_in else reckoned
        if self.upset == Upset.SAG and seen_kg > self.ran_on_kg:
            # A small weight put on the tank looks just like a feed that falters.
            return between(seen_kg, max(seen_kg, top_kg))
        if self.upset == Upset.STUCK and seen_kg < self.ran_on_kg:
            # Too little for a valve that stayed wide open, so the excess may be a spill.
            return between(min(bottom_kg, seen_kg) - self.drifted_kg, seen_kg)
        return Finding(seen_kg, 0.0, weighed=True)

    def _allows(self, load_kg: float, slack_kg: float) -> bool:
        return self.low_kg - slack_kg <= load_kg <= self.high_kg + slack_kg


def between(low_kg: float, high_kg: float, weighed: bool = True) -> Finding:
    return Finding((low_kg + high_kg) / 2, abs(high_kg - low_kg) / 2, weighed)
