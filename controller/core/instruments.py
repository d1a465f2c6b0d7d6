"""The newest readings, how healthy each device is, and the recent weights."""

import math
from collections import deque
from collections.abc import Mapping
from itertools import takewhile
from typing import NamedTuple

from controller.core.alarm_table import AlarmCode, Conditions
from controller.core.gas_total import GasTotal
from controller.core.messages import DeviceHealth, Scan
from controller.core.settings import Stand
from drivers.readings import GasReading, IoReading, Quality, ScaleReading

# Each outlasts one lost frame, and ends inside the time allowed for shutting the feed.
_SCALE_AGE_S = 0.7
_GAS_AGE_S = 2.0
_IO_AGE_S = 0.4
_START_UP_S = 2.0
_KEPT_SAMPLES = 6000  # a minute, even at 100 readings a second

_SCALE_ALARMS = {
    Quality.GOOD: AlarmCode.SCALE_SILENT,
    Quality.GARBLED: AlarmCode.SCALE_GARBLED,
    Quality.OVER_RANGE: AlarmCode.SCALE_OVERLOAD,
    Quality.DEVICE_FAULT: AlarmCode.SCALE_FAULT,
    Quality.MISMATCH: AlarmCode.SCALE_UNIT_CHANGED,
}
_GAS_ALARMS = {
    Quality.GOOD: AlarmCode.GAS_METER_SILENT,
    Quality.GARBLED: AlarmCode.GAS_METER_SILENT,
    Quality.OVER_RANGE: AlarmCode.GAS_METER_OVER_RANGE,
    Quality.DEVICE_FAULT: AlarmCode.GAS_METER_FAULT,
    Quality.MISMATCH: AlarmCode.GAS_METER_FAULT,
}
_IO_ALARMS = dict.fromkeys(Quality, AlarmCode.IO_LINK_LOST)


class Sample(NamedTuple):
    """A good weight, with the gas total that stood when it arrived."""

    time_s: float
    scale_kg: float
    total_l: float


class Link:
    """One device, judged by the age of its last good reading."""

    def __init__(self, max_age_s: float, alarms: Mapping[Quality, AlarmCode]) -> None:
        self._max_age_s = max_age_s
        self._alarms = alarms
        self._bad: ScaleReading | GasReading | IoReading | None = None
        self.good = False
        self.last_good_s = -math.inf
        self.good_since_s = math.inf

    def take(self, reading: ScaleReading | GasReading | IoReading, finite: bool = True) -> bool:
        if reading.quality is not Quality.GOOD:
            self._bad = reading
            return False
        if not finite:
            self._bad = reading._replace(quality=Quality.GARBLED, detail="not a number")
            return False
        self._bad = None
        self.last_good_s = reading.time_s
        return True

    def judge(self, now_s: float) -> bool:
        good = now_s - self.last_good_s <= self._max_age_s
        if good != self.good:
            self.good, self.good_since_s = good, now_s if good else math.inf
        return good

    def fault(self) -> tuple[AlarmCode, str]:
        if self._bad is None:
            return self._alarms[Quality.GOOD], f"no reading for over {self._max_age_s:g} s"
        return self._alarms[self._bad.quality], self._bad.detail or self._bad.quality.value

    def health(self) -> DeviceHealth:
        last_good_s = self.last_good_s if math.isfinite(self.last_good_s) else None
        return DeviceHealth(self.good, last_good_s, "" if self.good else self.fault()[1])


class Instruments:
    def __init__(self, stand: Stand) -> None:
        self._stand = stand
        self._began_s = math.inf
        self.scale = Link(_SCALE_AGE_S, _SCALE_ALARMS)
        self.gas = Link(_GAS_AGE_S, _GAS_ALARMS)
        self.io = Link(max(_IO_AGE_S, stand.watchdog_s), _IO_ALARMS)
        self.samples: deque[Sample] = deque(maxlen=_KEPT_SAMPLES)
        self.new_samples: list[Sample] = []
        self.scale_kg = 0.0
        self.scale_changed_s = -math.inf
        self.gas_total = GasTotal()
        self.total_l = 0.0
        self.flow_slpm = 0.0
        self.gas_break: str | None = None  # in this scan, the totaliser broke its run
        self.gas_missed: AlarmCode | None = None  # in this scan, gas went uncounted
        self.inputs_on: frozenset[str] = frozenset()
        self.outputs_on: frozenset[str] = frozenset()
        self.pressure_kpa: float | None = None
        self.io_faulted = False

    def take(self, scan: Scan, conditions: Conditions) -> None:
        now_s = scan.time_s
        self.gas_break = self.gas_missed = None
        self.io_faulted = False
        self.new_samples = []
        gas = scan.gas
        taken = 0
        for reading in scan.scale:
            while taken < len(gas) and gas[taken].time_s <= reading.time_s:
                self._take_gas(gas[taken])
                taken += 1
            if self.scale.take(reading, math.isfinite(reading.kg)):
                if reading.kg != self.scale_kg:
                    self.scale_kg, self.scale_changed_s = reading.kg, reading.time_s
                self.new_samples.append(Sample(reading.time_s, reading.kg, self.total_l))
        self.samples.extend(self.new_samples)
        for later in gas[taken:]:
            self._take_gas(later)
        for io in scan.io:
            self._take_io(io)
        self._began_s = min(self._began_s, now_s)
        for link in (self.scale, self.gas, self.io):
            if not link.judge(now_s) and now_s - self._began_s > _START_UP_S:
                code, detail = link.fault()
                conditions[code] = detail
        if not self.io.good:
            self.pressure_kpa = None

    def since(self, time_s: float) -> list[Sample]:
        return list(takewhile(lambda s: s.time_s >= time_s, reversed(self.samples)))[::-1]

    def _take_gas(self, reading: GasReading) -> None:
        gap_s = reading.time_s - self.gas.last_good_s
        if not self.gas.take(reading, math.isfinite(reading.total_l + reading.flow_slpm)):
            if reading.quality is Quality.OVER_RANGE:
                self.gas_missed = AlarmCode.GAS_METER_OVER_RANGE
            return
        if broke := self.gas_total.take(reading, gap_s, self._stand.full_scale_slpm):
            self.gas_break = broke
            if not GasTotal.bridges(gap_s):
                self.gas_missed = AlarmCode.GAS_TOTAL_CARRIED
        self.total_l = self.gas_total.total_l
        self.flow_slpm = reading.flow_slpm

    def _take_io(self, reading: IoReading) -> None:
        if self.io.take(reading):
            self.inputs_on, self.outputs_on = reading.inputs_on, reading.outputs_on
            kpa = reading.pressure_kpa_gauge
            self.pressure_kpa = kpa if kpa is not None and math.isfinite(kpa) else None
        elif reading.quality is Quality.DEVICE_FAULT:
            self.io_faulted = True
