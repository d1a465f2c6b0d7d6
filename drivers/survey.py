"""Watches devices for a while, to tell how well they work. Reads only: it never arms or demands."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from statistics import linear_regression, median, stdev
from time import monotonic
from typing import Any

from drivers.api import DeviceError, DeviceInfo
from drivers.factory import DriverFactory
from drivers.gas.mapped import BLOCK_TRIPPED
from drivers.instrument import Instrument
from drivers.readings import GasReading, IoReading, Quality, ScaleReading
from drivers.remote_io.block import LineIo
from drivers.remote_io.outputs import TRIPPED
from drivers.search import Found, find_settings
from drivers.settings.any_device import DeviceSettings
from drivers.silence import allowed_silence_s

Reading = ScaleReading | GasReading | IoReading

_FEW_BAD = 0.02
_TELLING_L = 2.0


@dataclass
class Survey:
    """What has been seen of one device so far."""

    settings: DeviceSettings
    info: DeviceInfo | None = None
    failure: str = ""
    unheard: bool = False
    trying: str = ""  # the other link settings that are being tried now
    found: Found = field(default_factory=Found)
    notes: list[str] = field(default_factory=list)
    pressure_problem: str = ""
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
            said = self.found.keys is not None and str(self.found.keys) in self.failure
            return ". ".join(filter(None, [self.failure, "" if said else self.found.text]))
        total, bad = len(self.good) + self.bad.total(), self.bad.total()
        if bad > max(1, _FEW_BAD * total):
            detail = self.bad.most_common(1)[0][0]
            if detail == BLOCK_TRIPPED:
                return f"It {detail}. The next fill or serve clears that."
            if detail == TRIPPED:
                return (
                    f"It {TRIPPED}, as it will after a controller is killed, and so hides its "
                    "inputs. The next fill or serve clears that."
                )
            return f"{bad} of {total} readings were bad: it {detail}"
        gaps_s = [b.time_s - a.time_s for a, b in pairwise(self.good)]
        gap_s = self.longest_gap_s or 0.0
        allowed_s = allowed_silence_s(self.settings, median(gaps_s or [gap_s]))
        if gap_s > allowed_s or not self.good:
            return (
                f"It gave no good reading for {gap_s:.1f} s, and a fill holds after "
                f"{allowed_s:.2g} s; check its cable, baud rate and output rate"
            )
        if self.pressure_problem:
            return f"Its transmitter {self.pressure_problem}. Also check the keys of `pressure`"
        return _total_against_flow([each for each in self.good if isinstance(each, GasReading)])

    async def watch(self, device: Instrument[Any] | LineIo, seconds: float) -> None:
        def note(reading: Reading) -> None:
            if reading.quality is not Quality.GOOD:
                self.bad[reading.detail] += 1
                return
            self.good.append(reading)
            if isinstance(device, LineIo):
                self.pressure_problem = device.pressure.problem
            if device.round_trip_s is not None:
                self.round_trips_s.append(device.round_trip_s)

        self.notes = device.notes
        try:
            self.info, self.began_s = await device.connect(), monotonic()
            with suppress(TimeoutError):
                await asyncio.wait_for(device.run(note), seconds)
        except DeviceError as error:
            self.failure, self.unheard = str(error), error.unheard
        finally:
            self.ended_s = monotonic()
            await device.close()


async def watch_all(surveys: Sequence[Survey], seconds: float) -> None:
    """Then, with every port closed again, try other link settings on those that were unheard."""
    factory = DriverFactory()
    await asyncio.gather(*[each.watch(factory.device(each.settings), seconds) for each in surveys])
    ports: dict[str, list[Survey]] = {}
    for survey in surveys:
        ports.setdefault(survey.settings.port, []).append(survey)
    await asyncio.gather(*map(_search_port, ports.values()))


async def _search_port(surveys: Sequence[Survey]) -> None:
    taken_ids = [each.settings.address for each in surveys if each.settings.address is not None]
    for survey in surveys:
        if survey.unheard:
            trying = partial(setattr, survey, "trying")
            try:
                survey.found = await find_settings(survey.settings, taken_ids, trying)
            finally:
                trying("")


def _total_against_flow(readings: Sequence[GasReading]) -> str:
    """Only a gross difference shows in a few seconds."""
    if len(readings) < 2:
        return ""
    flowed_l = sum(b.flow_slpm * (b.time_s - a.time_s) for a, b in pairwise(readings)) / 60
    counted_l = readings[-1].total_l - readings[0].total_l
    both = f"Its total moved {counted_l:.4g} L while its flow came to {flowed_l:.3g} L"
    if flowed_l > _TELLING_L and counted_l == 0:
        return f"{both}; the likely cause is that its counter is off, or at its limit"
    too_slow = flowed_l > _TELLING_L and counted_l < flowed_l / 5
    if too_slow or abs(counted_l) > 5 * max(abs(flowed_l), _TELLING_L):
        return f"{both}; check the total's unit, and in a map its word_order, byte_order and scale"
    return ""


def _signal(reading: Reading) -> float | None:
    if isinstance(reading, ScaleReading):
        return reading.kg
    return reading.flow_slpm if isinstance(reading, GasReading) else reading.pressure_kpa_gauge
