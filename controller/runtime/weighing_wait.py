"""How long a command waits for a stopped line to be weighed."""

from controller.core import tuning
from controller.core.messages import Metered
from controller.core.settings import Stand

_QUICK_STAND_S = 15.0


def last_weighing_s(stand: Stand, metered: Metered) -> float:
    """A slow valve, a slow filter and a draught each put the weighing off."""
    valves_s = max(stand.valve_travel_s - Stand.valve_travel_s, 0.0)
    filter_s = (1 + 2 * tuning.TAIL_DELAYS) * max(stand.scale_delay_s - Stand.scale_delay_s, 0.0)
    draught_s = 2 * tuning.LONGEST_DRAUGHT_WINDOW_S if metered.wander_kg else 0.0
    return _QUICK_STAND_S + valves_s + filter_s + draught_s
