"""Watches devices for a while, to tell how well they work. Reads only: it never arms or demands."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import linear_regression, median, stdev
from time import monotonic
from typing import Any

from drivers.api import DeviceError, DeviceInfo
from drivers.instrument import Instrument
from drivers.links import Links
from drivers.readings import GasReading, IoReading, Quality, ScaleReading
from drivers.remote_io.block import LineIo
from drivers.remote_io.outputs import TRIPPED
from drivers.settings import GasMeterSettings, IoSettings, ScaleSettings

Settings = ScaleSettings | GasMeterSettings | IoSettings
Reading = ScaleReading | GasReading | IoReading

_FEW_BAD = 0.02


@dataclass
class Survey:
    """What has been seen of one device so far."""

    settings: Settings
    longest_gap_allowed_s: float
    info: DeviceInfo | None = None
    failure: str = ""
    good: list[Reading] = field(default_factory=list)
    bad: Counter[str] = field(default_factory=Counter)
    round_trips_s: list[float] = field(default_factory=list)
    began_s: float = 0.0
    ended_s: float | None = None

    @property
    def rate_per_s(self) -> float | None:
        if len(self.good) < 2 or self.good[-1].time_s == self.good[0].time_s:
            return None
        return (len(self.good) - 1) / (self.good[-1].time_s - self.good[0].time_s)

    @property
    def delay_s(self) -> float | None:
        """From question to answer. A filter's delay shows only when the weight moves."""
        return median(self.round_trips_s) if self.round_trips_s else None

    @property
    def longest_gap_s(self) -> float | None:
        if self.info is None:
            return None
        times_s = [self.began_s, *(each.time_s for each in self.good), self.ended_s or monotonic()]
        return max(later - earlier for earlier, later in pairwise(times_s))

    @property
    def noise(self) -> float | None:
        """Standard deviation about a straight line: of weight, gas flow or tank pressure."""
        points = [(r.time_s, value) for r in self.good if (value := _signal(r)) is not None]
        if len({time_s for time_s, _ in points}) < 3:
            return None
        slope, _ = linear_regression(*zip(*points, strict=True))
        return stdev(value - slope * (time_s - self.began_s) for time_s, value in points)

    @property
    def problem(self) -> str:
        """Why a fill could not rely on it; empty if it could."""
        if self.info is None:
            return self.failure
        total, bad = len(self.good) + self.bad.total(), self.bad.total()
        if bad > max(1, _FEW_BAD * total):
            detail = self.bad.most_common(1)[0][0]
            if detail == TRIPPED:
                return (
                    f"It {TRIPPED}, as it will after a controller is killed, and so hides its "
                    "inputs. The next fill or serve clears that."
                )
            return f"{bad} of {total} readings were bad: it {detail}"
        if (gap_s := self.longest_gap_s or 0.0) > self.longest_gap_allowed_s:
            return (
                f"It gave no good reading for {gap_s:.1f} s, and a fill holds after "
                f"{self.longest_gap_allowed_s:g} s; check its cable, baud rate and output rate"
            )
        last = self.good[-1] if self.good else None
        expected = isinstance(self.settings, IoSettings) and self.settings.pressure
        if expected and isinstance(last, IoReading) and last.pressure_kpa_gauge is None:
            return "Its transmitter reads outside `raw`; check the loop, address and type"
        return ""

    async def watch(self, device: Instrument[Any] | LineIo, seconds: float) -> None:
        def note(reading: Reading) -> None:
            if reading.quality is not Quality.GOOD:
                self.bad[reading.detail] += 1
                return
            self.good.append(reading)
            if device.round_trip_s is not None:
                self.round_trips_s.append(device.round_trip_s)

        try:
            self.info, self.began_s = await device.connect(), monotonic()
            with suppress(TimeoutError):
                await asyncio.wait_for(device.run(note), seconds)
        except DeviceError as error:
            self.failure = str(error)
        finally:
            self.ended_s = monotonic()
            await device.close()


async def watch_all(surveys: Sequence[Survey], seconds: float) -> None:
    links = Links()

    def make(settings: Settings) -> Instrument[Any] | LineIo:
        if isinstance(settings, ScaleSettings):
            return links.scale(settings)
        return links.io(settings) if isinstance(settings, IoSettings) else links.gas_meter(settings)

    await asyncio.gather(*[survey.watch(make(survey.settings), seconds) for survey in surveys])


def _signal(reading: Reading) -> float | None:
    if isinstance(reading, ScaleReading):
        return reading.kg
    return reading.flow_slpm if isinstance(reading, GasReading) else reading.pressure_kpa_gauge
