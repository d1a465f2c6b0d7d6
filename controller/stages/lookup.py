"""Reading a stage's account from the record. It works beside a running controller."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from controller.errors import InputError
from controller.records import spare_copy
from controller.records.detection_limits import leaks_of
from controller.records.reader import Records
from controller.records.recorded_fill import Fill
from controller.records.salvage import explained_damage, salvage
from controller.records.store import DamagedRecordError
from controller.records.verify import check_figures
from controller.stages.accounts import LineAccount, StageAccount, line_account
from controller.stages.forms import Booking, BookingKind, intent_of, stage_key
from controller.wording.phrase import Phrase


def read_stages(data_dir: Path) -> list[StageAccount]:
    """Oldest first. Raises InputError if a figure on the record was changed."""
    return _read(data_dir, None)


def read_stage(data_dir: Path, stage: str) -> StageAccount:
    """One that is not on the record is empty."""
    return next(iter(_read(data_dir, stage_key(stage))), StageAccount(stage, {}))


def known_stage(data_dir: Path, stage: str) -> StageAccount:
    account = read_stage(data_dir, stage)
    if not account.lines:
        raise InputError(Phrase("stage_unknown", stage=repr(stage[:80])))
    return account


def _read(data_dir: Path, only_key: str | None) -> list[StageAccount]:
    records = Records(data_dir)
    try:
        check_figures(records)
        with records.understanding():
            return list(_accounts(records, only_key))
    except DamagedRecordError as error:
        raise explained_damage(error) from None
    finally:
        records.close()


def _accounts(records: Records, only_key: str | None) -> Iterator[StageAccount]:
    events: defaultdict[str, list[Fill | Booking]] = defaultdict(list)
    hashes: defaultdict[str, list[tuple[int, str]]] = defaultdict(list)
    for each in records.stage_entries(only_key):
        if isinstance(each, Fill):
            key, newest = intent_of(each).key, each.entries[-1]
            events[key].append(each)
        else:
            key, newest = each.body["key"], each
            events[key].append(Booking.from_json(each.body))
        hashes[key].append((newest.seq, newest.hash))
    for fill in _only_in_spare_copies(records):
        if (key := intent_of(fill).key) and only_key in (None, key):
            events[key].append(fill)
    for key, own in events.items():
        bookings = [event for event in own if isinstance(event, Booking)]
        ids = [b.subject for b in bookings if b.kind is BookingKind.ADOPTION]
        adopted = [records.fill(each) for each in ids if records.has_fill(each)]
        lines = {
            line: line_account(line, [event for event in own if event.line == line], adopted)
            for line in dict.fromkeys(event.line for event in own)
        }
        lines = {line: _with_leaks(records, account) for line, account in lines.items()}
        name = own[0].stage if isinstance(own[0], Booking) else intent_of(own[0]).label.stage
        yield StageAccount(name, lines, max(hashes[key], default=(0, ""))[1])


def _with_leaks(records: Records, account: LineAccount) -> LineAccount:
    exposed = [fill for fill in account.fills if not fill.stand.isolated]
    leaks = [leak for fill in exposed for leak in leaks_of(records, fill)]
    return replace(account, leaks_at=tuple(leak.at for leak in leaks if leak.may_be_on_board))


def _only_in_spare_copies(records: Records) -> list[Fill]:
    """A record that was put back lacks them until a controller next starts."""
    lost = {each for each in spare_copy.fill_ids(records.folder) if not records.has_fill(each)}
    return [fill for fill in salvage(records.folder).unfinished if fill.id in lost] if lost else []
