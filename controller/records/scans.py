"""Blocks of scans: all that went into the core, the valves it asked for, and a trace for plots.

A block is deflated JSON that stands on its own. Times are whole ticks, each counted from the scan
before, which is what makes it small; the runtime rounds every time to a tick before the core sees
it, so nothing is lost.
"""

import json
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from controller.core.alarm_table import AlarmCode
from controller.core.messages import Command, Scan, Snapshot
from controller.records.json_form import plain, restore
from drivers.readings import GasReading, IoReading, Quality, ScaleReading

TICKS_PER_S = 10_000


class StoredScan(NamedTuple):
    scan: Scan
    valves: frozenset[str]  # what the core asked for


class TracePoint(NamedTuple):
    at: float  # Unix time once read from the record; the scan's clock inside a block
    state: str
    delivered_kg: float
    scale_kg: float
    gas_kg: float
    flow_kg_per_s: float
    gross_kg: float | None
    pressure_kpa_gauge: float | None
    valves: tuple[str, ...]

    @classmethod
    def of(cls, snapshot: Snapshot) -> "TracePoint":
        metered = snapshot.metered
        return cls(
            snapshot.time_s,
            snapshot.state,
            round(metered.delivered_kg, 5),
            round(metered.scale_kg, 5),
            round(metered.gas_kg, 5),
            round(snapshot.flow_kg_per_s, 4),
            None if snapshot.gross_kg is None else round(snapshot.gross_kg, 5),
            None if snapshot.pressure_kpa_gauge is None else round(snapshot.pressure_kpa_gauge, 1),
            tuple(sorted(snapshot.valves)),
        )


def on_tick(time_s: float) -> float:
    """The nearest time that a block holds exactly."""
    return _ticks(time_s) / TICKS_PER_S


def pack(scans: Iterable[StoredScan], trace: Iterable[TracePoint]) -> bytes:
    rows, before = [], 0
    for stored in scans:
        now = _ticks(stored.scan.time_s)
        rows.append({"dt": now - before, **_pack_scan(stored, now)})
        before = now
    block = {"scans": rows, "trace": list(trace)}
    return zlib.compress(json.dumps(block, separators=(",", ":")).encode())


def unpack_scans(data: bytes) -> Iterator[StoredScan]:
    now = 0
    for row in json.loads(zlib.decompress(data))["scans"]:
        now += row["dt"]
        yield StoredScan(_unpack_scan(row, now), frozenset(row.get("valves", ())))


def unpack_trace(data: bytes) -> Iterator[TracePoint]:
    for point in json.loads(zlib.decompress(data))["trace"]:
        yield TracePoint._make([*point[:8], tuple(point[8])])


def _ticks(time_s: float) -> int:
    return round(time_s * TICKS_PER_S)


def _pack_scan(stored: StoredScan, now: int) -> dict[str, Any]:
    def reading(r: ScaleReading | GasReading | IoReading, *values: object) -> list[object]:
        trouble = () if r.quality is Quality.GOOD and not r.detail else (r.quality, r.detail)
        return [now - _ticks(r.time_s), values, *trouble]

    scan = stored.scan
    row = {
        "scale": [reading(r, r.kg, r.stable) for r in scan.scale],
        "gas": [reading(r, r.total_l, r.flow_slpm) for r in scan.gas],
        "io": [
            reading(r, sorted(r.inputs_on), sorted(r.outputs_on), r.pressure_kpa_gauge)
            for r in scan.io
        ],
        "witness": [reading(r, r.kg, r.stable) for r in scan.witness],
        "commands": [plain(command) for command in scan.commands],
        "faults": sorted(scan.host_faults),
        "saved": scan.saved_serial,
        "valves": sorted(stored.valves),
    }
    return {name: value for name, value in row.items() if value}


def _unpack_scan(row: dict[str, Any], now: int) -> Scan:
    def readings(name: str) -> Iterator[tuple[float, list[Any], Quality, str]]:
        for age, values, *trouble in row.get(name, ()):
            quality, detail = trouble or (Quality.GOOD, "")
            yield (now - age) / TICKS_PER_S, values, Quality(quality), detail

    def weights(name: str) -> list[ScaleReading]:
        return [
            ScaleReading(time_s=t, kg=v[0], stable=v[1], quality=quality, detail=detail)
            for t, v, quality, detail in readings(name)
        ]

    return Scan(
        time_s=now / TICKS_PER_S,
        scale=weights("scale"),
        witness=weights("witness"),
        gas=[
            GasReading(time_s=t, total_l=v[0], flow_slpm=v[1], quality=quality, detail=detail)
            for t, v, quality, detail in readings("gas")
        ],
        io=[
            IoReading(t, frozenset(v[0]), frozenset(v[1]), v[2], quality=quality, detail=detail)
            for t, v, quality, detail in readings("io")
        ],
        commands=[restore(Command, command) for command in row.get("commands", ())],
        host_faults=frozenset(AlarmCode(code) for code in row.get("faults", ())),
        saved_serial=row.get("saved", 0),
    )
