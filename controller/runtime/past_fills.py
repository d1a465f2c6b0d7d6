"""What a data folder's past means for a new fill."""

from contextlib import closing
from pathlib import Path

from controller.metrology.register import LastUse, read_register
from controller.records import spare_copy
from controller.records.reader import Records
from controller.records.salvage import explained_damage, salvage
from controller.records.store import DamagedRecordError
from controller.records.verify import check_nothing_missing


def folder_warnings(data_dir: Path, line: str) -> list[str]:
    """For the plan. It only reads, and so works beside a controller."""
    warnings = [entry.summary() for entry in read_register(data_dir) if isinstance(entry, LastUse)]
    try:
        with closing(Records(data_dir)) as records:
            check_nothing_missing(records)
            used, unfinished = records.has_fills(line), records.unfinished()
    except DamagedRecordError as error:
        return [*warnings, *explained_damage(error).problems]
    if set(spare_copy.fill_ids(data_dir)) - {fill.id for fill in unfinished}:
        unfinished = salvage(data_dir).unfinished
    if stated := [fill.what_is_loaded() for fill in unfinished if fill.line == line]:
        return warnings + stated
    if not used:
        warnings.append(
            f"{data_dir} has no earlier fill on line {line}. If one was begun from another data"
            " folder, the stage still holds it: make sure that the stage is empty."
        )
    return warnings
