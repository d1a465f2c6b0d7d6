"""Recomputing the load of a fill that another version ran, whose core may have decided otherwise.

The record says when each segment began and ended. Both weighings, and the gas between them, are
taken again from the raw readings; the valve moves must leave no liquid outside a segment.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from controller.core import tuning
from controller.core.checkpoint import newest
from controller.core.messages import Checkpoint, Metered, Result
from controller.core.physics import BUOYANCY_FACTOR, gas_mass_kg
from controller.core.sensing.gas_total import GasTotal
from controller.core.sensing.weighing import Sample, Weighing, weigh
from controller.core.settings import FEED_VALVES, Order, Stand
from controller.records.entry import Entry, Kind
from controller.records.json_form import restore
from controller.records.scans import StoredScan
from drivers.readings import GasReading, Quality, ScaleReading

_KEPT_SAMPLES = 30_000  # the longest weighing, of the fastest scale
_AGREE_SD = 3.0
_SOUND_BEFORE_S = 3.0  # a fault shuts the feed sooner than this
_FLOW_S = 2.0  # a flow that was the same over two such spans is known
_FLOW_RATIO = 1.5  # by which a feed may outrun its last seconds


@dataclass
class _Segment:
    baseline: Weighing | None
    # What the readings allow, should a fault leave the scale unable to say.
    low_kg: float = 0.0
    high_kg: float = 0.0


class Reweighing:
    def __init__(self, stand: Stand, order: Order) -> None:
        self.scans = 0
        self.differences: list[str] = []
        self.notes: list[str] = []
        self._stand, self._order = stand, order
        prime_kg = order.recipe.prime_kg
        self._booked = self._latest = self._sum = Metered(-prime_kg, -prime_kg)
        self._segment: _Segment | None = None
        self._samples: deque[Sample] = deque(maxlen=_KEPT_SAMPLES)
        self._total = GasTotal()
        self._gas_s = self._now_s = -math.inf
        self._kpa: float | None = None
        self._feeding = False

    def take(self, entry: Entry) -> None:
        if entry.kind == Kind.RESTART:
            self._shut(tuning.UNSAVED_S)
            self._stand, self._gas_s = restore(Stand, entry.body["stand"]), -math.inf
            self._samples.clear()
        elif entry.kind == Kind.CHECKPOINT:
            checkpoint = restore(Checkpoint, entry.body["checkpoint"])
            saved = newest(checkpoint.progress)
            self._book(restore(Metered, saved["booked"]))
            self._latest, stored = checkpoint.metered, saved["baseline"]
            if stored and self._segment is None:
                self._segment = _Segment(self._weigh(stored["samples"]))
        elif entry.kind == Kind.RESULT:
            self._latest = restore(Result, entry.body["result"]).metered
            self.finish()  # before a vent changes the weight

    def step(self, stored: StoredScan, *, lead_in: bool) -> None:
        scan = stored.scan
        self.scans, self._now_s = self.scans + 1, scan.time_s
        readings: list[GasReading | ScaleReading] = [*scan.gas, *scan.scale]
        for reading in sorted(readings, key=lambda reading: reading.time_s):
            if reading.quality is not Quality.GOOD:
                continue
            if isinstance(reading, GasReading):
                gap_s, self._gas_s = reading.time_s - self._gas_s, reading.time_s
                self._total.take(reading, gap_s, self._stand.full_scale_slpm)
            elif math.isfinite(reading.kg):
                self._samples.append(Sample(reading.time_s, reading.kg, self._total.total_l))
        for image in scan.io:
            if image.quality is Quality.GOOD:
                self._kpa = image.pressure_kpa_gauge
        if lead_in or FEED_VALVES.isdisjoint(stored.valves):
            self._shut(0.0)
        elif not self._feeding:
            self._feeding = True
            if self._segment is None:
                self.differences.append(f"in scan {self.scans} a feed opened with no baseline")

    def finish(self) -> Metered:
        self._shut(0.0)
        if self._order.recipe.prime_kg and self._latest.delivered_kg <= 0:
            return self._latest  # nothing has reached the stage, and the record shows nought
        self._book(self._latest)
        return self._sum

    @property
    def _gas_kg_per_l(self) -> float:
        return gas_mass_kg(self._order.gas_gain, self._stand.gas_density_g_per_l, self._stand.beta)

    def _book(self, booked: Metered) -> None:
        """Add what the record has booked since, as the readings give it."""
        before, self._booked, segment = self._booked, booked, self._segment
        terms = booked.scale_kg - before.scale_kg, booked.gas_kg - before.gas_kg
        if abs(booked.delivered_kg - booked.scale_kg - booked.gas_kg) > 1e-6:
            self.differences.append(f"{booked.delivered_kg} kg is not its scale and gas terms")
        if segment is not None and booked.segments > before.segments:
            terms, self._segment = self._recompute(segment, before, booked), None
        elif abs(sum(terms)) > booked.doubt_kg - before.doubt_kg + 1e-9:
            self.differences.append(f"{sum(terms):.6g} kg were booked outside any segment")
        scale_kg, gas_kg = self._sum.scale_kg + terms[0], self._sum.gas_kg + terms[1]
        self._sum = replace(
            booked,
            delivered_kg=scale_kg + gas_kg,
            scale_kg=scale_kg,
            gas_kg=gas_kg,
            standard_litres=gas_kg / self._gas_kg_per_l,
        )

    def _recompute(self, segment: _Segment, before: Metered, after: Metered) -> tuple[float, float]:
        """A segment's scale term and gas term."""
        name, baseline = f"segment {after.segments}", segment.baseline
        scale_kg, gas_kg = after.scale_kg - before.scale_kg, after.gas_kg - before.gas_kg
        if baseline is None:
            self.differences.append(f"{name}: the record has no readings for its baseline")
            return scale_kg, gas_kg
        estimated_kg = after.estimated_gas_kg - before.estimated_gas_kg
        doubt_kg = after.doubt_kg - before.doubt_kg - tuning.ESTIMATE_DOUBT_SHARE * estimated_kg
        samples = after.weighing_samples - before.weighing_samples - baseline.samples
        end = self._weigh(samples) if samples > 0 and doubt_kg < 1e-9 else None
        slack_kg = self._stand.division_kg + _AGREE_SD * (end or baseline).noise_kg
        if end is None:
            low_kg, high_kg = segment.low_kg, segment.high_kg
            if not low_kg - doubt_kg - slack_kg <= scale_kg <= high_kg + doubt_kg + slack_kg:
                self.differences.append(
                    f"{name}: the record has {scale_kg:.6g} kg by the scale, and the readings"
                    f" allow {low_kg:.6g} to {high_kg:.6g} kg"
                )
            self.notes.append(
                f"{name} has no sound weighing at its end, so its {scale_kg + gas_kg:.6g} kg are"
                " the record's, held only against the readings up to the stop"
            )
            return scale_kg, gas_kg
        lost_kg = self._lost_kg(baseline, end.scale_kg)
        if end.pressure_kpa is not None and baseline.pressure_kpa is not None:
            rise_kpa = end.pressure_kpa - baseline.pressure_kpa
            lost_kg += rise_kpa * (self._order.hose_pull_kg_per_kpa or 0.0)
        counted_kg = (end.total_l - baseline.total_l) * self._gas_kg_per_l
        if estimated_kg > 0:
            counted_kg = gas_kg
            self.notes.append(f"{name}: the meter missed gas, so its gas term is the record's")
        if max(abs(lost_kg - scale_kg), abs(counted_kg - gas_kg)) > slack_kg:
            self.differences.append(
                f"{name}: the record has {scale_kg:.6g} kg by the scale and {gas_kg:.6g} kg of"
                f" gas, and the readings give {lost_kg:.6g} kg and {counted_kg:.6g} kg"
            )
        return lost_kg, counted_kg

    def _lost_kg(self, baseline: Weighing, scale_kg: float) -> float:
        return (baseline.scale_kg - scale_kg) * (BUOYANCY_FACTOR if self._stand.buoyancy else 1.0)

    def _weigh(self, count: int) -> Weighing | None:
        """Over the newest readings, thinned as they were then."""
        kept: list[Sample] = []
        for sample in reversed(self._samples):
            if not kept or kept[-1].time_s - sample.time_s >= tuning.INDEPENDENT_S:
                kept.append(sample)
                if len(kept) >= max(count, tuning.FEWEST_SAMPLES):
                    break
        return weigh(kept[::-1], self._stand.division_kg, self._gas_kg_per_l, self._kpa)

    def _shut(self, unrecorded_s: float) -> None:
        """Bound the segment by its loss and its flow shortly before the feed was told to shut."""
        feeding, self._feeding, segment, stand = self._feeding, False, self._segment, self._stand
        if not feeding or segment is None or segment.baseline is None:
            return
        baseline, back_s = segment.baseline, _SOUND_BEFORE_S + stand.scale_delay_s
        earlier_kg, late_kg, sound_kg = (
            self._lost_kg(baseline, next(self._weights_kg(ago_s), baseline.scale_kg))
            for ago_s in (back_s + 2 * _FLOW_S, back_s + _FLOW_S, back_s)
        )
        segment.low_kg, segment.high_kg = max(sound_kg, 0.0), math.inf
        if (sound_kg - late_kg) / _FLOW_RATIO < late_kg - earlier_kg < 2 * (sound_kg - late_kg):
            late_s = stand.scale_delay_s + stand.valve_travel_s + stand.watchdog_s + unrecorded_s
            kg_per_s = _FLOW_RATIO * (sound_kg - late_kg) / _FLOW_S
            segment.high_kg = sound_kg + kg_per_s * (back_s + late_s)

    def _weights_kg(self, before_s: float) -> Iterator[float]:
        until_s = self._now_s - before_s
        return (each.scale_kg for each in reversed(self._samples) if each.time_s <= until_s)
