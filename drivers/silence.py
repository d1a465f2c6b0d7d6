"""How long each kind of device may go without a good reading before a fill holds."""

from drivers.settings.io_block import IoSettings
from drivers.settings.link import LinkSettings
from drivers.settings.scale import ScaleSettings

SLOWEST_PERIOD_S = 1.0  # of a scale or a gas meter


def allowed_silence_s(settings: LinkSettings, period_s: float) -> float:
    """`period_s` is the usual time from one of its readings to the next."""
    if isinstance(settings, IoSettings):
        return max(0.4, settings.watchdog_s)
    least_s = 0.7 if isinstance(settings, ScaleSettings) else 2.0
    return max(least_s, 2.5 * min(period_s, SLOWEST_PERIOD_S))
