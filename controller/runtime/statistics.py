"""How well the scan keeps time, in memory that does not grow."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from itertools import accumulate

_SMALLEST_S = 1e-5
_LOG_STEP = math.log(1.02)
_BUCKETS = 800  # up to 75 s


class Histogram:
    """Percentiles err on the high side, by 2 % at most."""

    def __init__(self) -> None:
        self.count = 0
        self.max_ms = 0.0
        self._buckets = [0] * _BUCKETS

    def add(self, seconds: float) -> None:
        bucket = math.ceil(math.log(max(seconds / _SMALLEST_S, 1)) / _LOG_STEP)
        self._buckets[min(bucket, _BUCKETS - 1)] += 1
        self.count += 1
        self.max_ms = max(self.max_ms, seconds * 1000)

    def percentile_ms(self, percent: float) -> float:
        bucket = bisect_left(list(accumulate(self._buckets)), self.count * percent / 100)
        if bucket == _BUCKETS - 1:
            return self.max_ms
        return min(_SMALLEST_S * math.exp(bucket * _LOG_STEP) * 1000, self.max_ms)


@dataclass(frozen=True)
class ScanSummary:
    scans: int
    missed_scans: int
    lateness_p50_ms: float
    lateness_p99_ms: float
    lateness_max_ms: float
    work_p99_ms: float
    reading_to_demand_p99_ms: float
    valve_writes: int
    reading_to_write_p99_ms: float
    reading_to_write_max_ms: float


class ScanStatistics:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.missed_scans = 0
        self.lateness = Histogram()
        self.work = Histogram()
        # From each scale reading's arrival until the driver has that scan's outputs.
        self.reading_to_demand = Histogram()
        # From the oldest reading of a scan that moves a valve until the I/O block has answered.
        self.reading_to_write = Histogram()

    def summary(self) -> ScanSummary:
        return ScanSummary(
            scans=self.lateness.count,
            missed_scans=self.missed_scans,
            lateness_p50_ms=self.lateness.percentile_ms(50),
            lateness_p99_ms=self.lateness.percentile_ms(99),
            lateness_max_ms=self.lateness.max_ms,
            work_p99_ms=self.work.percentile_ms(99),
            reading_to_demand_p99_ms=self.reading_to_demand.percentile_ms(99),
            valve_writes=self.reading_to_write.count,
            reading_to_write_p99_ms=self.reading_to_write.percentile_ms(99),
            reading_to_write_max_ms=self.reading_to_write.max_ms,
        )
