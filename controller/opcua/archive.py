"""What clients may look up in the record: stages, events and old trends."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from typing import Any

from controller.certificate.outline import outline_of
from controller.errors import InputError
from controller.opcua import limits
from controller.opcua.arguments import CallRefusedError
from controller.opcua.declaration import as_json
from controller.opcua.standard import Codes
from controller.records.event_log import events_page
from controller.records.reader import Records
from controller.stages.lookup import known_stage, read_stages
from controller.wording.phrase import Phrase, as_one

_STAGES = 50
_WAITING = 16
_LAST_SEQ = 2**62


class Archive:
    """One look-up runs at a time, off the server's loop."""

    def __init__(self, data_dir: Path) -> None:
        self._data_dir = data_dir
        self._turn = asyncio.Lock()
        self._waiting = 0

    async def look_up(self, method: str, *arguments: Any) -> str:
        if self._waiting >= _WAITING:
            raise CallRefusedError(Codes.BadTooManyOperations, Phrase("too_many_look_ups"))
        self._waiting += 1
        try:
            async with self._turn:
                found = await asyncio.to_thread(LOOK_UPS[method], self._data_dir, *arguments)
        except InputError as error:
            raise CallRefusedError(Codes.BadNotFound, as_one(error.problems)) from None
        finally:
            self._waiting -= 1
        text = as_json(found).encode(errors="replace")
        if len(text) > limits.MESSAGE_BYTES - 1024:
            raise CallRefusedError(Codes.BadResponseTooLarge, "use `fuelctl records` or `stages`")
        return text.decode()


def _stages(data_dir: Path) -> object:
    stages = [stage.to_json() for stage in read_stages(data_dir)[::-1][:_STAGES]]
    for stage in stages:
        for line in stage["lines"].values():
            del line["postings"]
    return stages


def _stage(data_dir: Path, stage: str) -> object:
    return known_stage(data_dir, stage).to_json()


def _events(data_dir: Path, before: float, only: str) -> object:
    if only not in ("", "alarms"):
        raise CallRefusedError(Codes.BadInvalidArgument, "only must be empty, or alarms")
    with Records(data_dir) as records:
        return events_page(records, min(int(before), _LAST_SEQ), only_alarms=bool(only))


def _trend(data_dir: Path, fill_id: str) -> object:
    with Records(data_dir) as records:
        fill = records.fill(fill_id)
        outline, recipe = outline_of(records, fill), fill.order.recipe
    points = [
        (
            round(point.at - outline.whole[0].at, 2),
            point.delivered_kg,
            point.flow_kg_per_s,
            point.pressure_kpa_gauge,
            point.at in outline.gaps,
        )
        for point in outline.whole
    ]
    return {
        "target_kg": recipe.target_kg,
        "tolerance_kg": 0.0 if fill.order.manual else recipe.tolerance_kg,
        "pressure_band_kpa": (recipe.low_kpa, recipe.high_kpa),
        "points": points,
    }


LOOK_UPS: dict[str, Callable[..., object]] = {
    "Stages": _stages,
    "Stage": _stage,
    "Events": _events,
    "FillTrend": _trend,
}
