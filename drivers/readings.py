"""What the instruments report. `time_s` is the arrival time on the monotonic clock."""

from enum import StrEnum
from typing import NamedTuple


class Quality(StrEnum):
    """The numbers of a reading mean something only when it is GOOD; otherwise they are 0.

    A silent device yields no reading at all: it is judged by the age of its last good one.
    """

    GOOD = "good"
    GARBLED = "garbled"
    OVER_RANGE = "over_range"
    DEVICE_FAULT = "device_fault"  # the device says so; for I/O, also a tripped watchdog
    MISMATCH = "mismatch"  # its unit, gas or division is no longer the one found at start-up


class ScaleReading(NamedTuple):
    time_s: float
    kg: float
    quality: Quality = Quality.GOOD
    stable: bool | None = None
    detail: str = ""


class GasReading(NamedTuple):
    """Litres are at the meter's own reference temperature. The total may wrap or reset."""

    time_s: float
    total_l: float
    flow_slpm: float
    quality: Quality = Quality.GOOD
    detail: str = ""


class IoReading(NamedTuple):
    """Inputs and read-back outputs that stand at 1, by their names in the site file."""

    time_s: float
    inputs_on: frozenset[str]
    outputs_on: frozenset[str]
    pressure_kpa_gauge: float | None = None  # None: no transmitter, or one that is out of range
    quality: Quality = Quality.GOOD
    detail: str = ""
