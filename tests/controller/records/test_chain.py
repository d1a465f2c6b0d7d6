import json
import sqlite3
from contextlib import closing

import pytest

from controller.errors import InputError
from controller.records import store
from controller.records.entry import Draft, Row
from controller.records.export import back_up
from controller.records.lock import hold_folder
from controller.records.reader import Records
from controller.records.verify import verify
from controller.records.writer import Writer, append_entry

ENTRIES = 40


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "data #1 100%"
    with closing(Writer(folder)) as writer:
        writer.open()
        writer.append(
            [
                Draft("note", {"n": n}, "fuel", f"fill-{n // 10}", lambda: bytes(500))
                for n in range(ENTRIES)
            ]
        )
    return folder


def check(folder):
    with Records(folder) as records:
        return verify(records)


def edit(folder, sql):
    with closing(sqlite3.connect(folder / store.DATABASE_NAME)) as database, database:
        database.execute(sql)


def test_an_untouched_record_verifies(folder):
    found = check(folder)
    assert (found.ok, found.entries, found.problems) == (True, ENTRIES, ())
    assert found.head == store.read_head(folder).hash


def test_a_missing_folder_is_made_and_reads_as_empty(tmp_path):
    with Records(tmp_path / "new") as records:
        assert records.results() == []
    assert (tmp_path / "new").is_dir()


@pytest.mark.parametrize("seq", [1, 17, ENTRIES])
@pytest.mark.parametrize("column", Row._fields)
def test_a_change_to_any_cell_is_found(folder, column, seq):
    edit(folder, f"UPDATE entries SET {column} = 99 WHERE seq = {seq}")
    assert not check(folder).ok


@pytest.mark.parametrize(
    "sql",
    [
        f"DELETE FROM entries WHERE seq = {ENTRIES}",
        "DELETE FROM entries WHERE seq = 1",
        "DELETE FROM entries WHERE fill_id = 'fill-1'",
        "DELETE FROM entries WHERE fill_id = 'fill-3'",
        "DELETE FROM entries",
        "DROP TABLE entries",
        "PRAGMA user_version = 0",
        "UPDATE entries SET kind = CAST(kind AS BLOB) WHERE seq = 5",
        "UPDATE entries SET body = CAST(x'ff' AS TEXT) WHERE seq = 5",
        "INSERT INTO entries VALUES (0, '', 'note', NULL, NULL, '{}', x'', '')",
        "INSERT INTO entries VALUES (41, '', 'note', NULL, NULL, '{}', x'', '')",
    ],
)
def test_entries_removed_added_or_spoilt_are_found(folder, sql):
    edit(folder, sql)
    found = check(folder)
    assert not found.ok
    assert found.problems


@pytest.mark.parametrize("name", [store.DATABASE_NAME, store.HEAD_NAME])
@pytest.mark.parametrize("kept", [None, 0, 0.01, 0.5, 0.9])
def test_a_cut_or_missing_file_is_found_and_never_added_to(folder, name, kept):
    path = folder / name
    if kept is None:
        path.unlink()
    else:
        content = path.read_bytes()
        path.write_bytes(content[: int(len(content) * kept)])
    assert not check(folder).ok
    with pytest.raises(InputError, match="damaged"):
        append_entry(folder, "note", {})
    assert not check(folder).ok


def test_a_shortened_chain_is_not_healed_by_the_next_writer(folder):
    edit(folder, "DELETE FROM entries WHERE seq > 30")
    with pytest.raises(InputError, match="had 40 entries, and now ends at 30"):
        append_entry(folder, "note", {})


def test_a_crash_between_commit_and_head_still_verifies(folder):
    head = store.read_head(folder)
    append_entry(folder, "note", {})
    store.write_head(folder, head)
    assert check(folder).ok


def test_a_write_repeated_after_an_error_is_stored_once(folder):
    obstacle = folder / f"{store.HEAD_NAME}.new"
    obstacle.mkdir()
    drafts = [Draft("once", {})]
    with closing(Writer(folder)) as writer:
        with pytest.raises(OSError, match="head"):
            writer.append(drafts)
        obstacle.rmdir()
        writer.append(drafts)
    assert check(folder).entries == store.read_head(folder).seq == ENTRIES + 1


def test_a_record_deleted_while_in_use_is_an_error(folder):
    with closing(Writer(folder)) as writer:
        writer.open()
        (folder / store.DATABASE_NAME).unlink()
        with pytest.raises(FileNotFoundError):
            writer.append([Draft("note", {})])


def test_two_writers_and_a_reader_share_one_chain(folder):
    with closing(Writer(folder)) as controller, Records(folder) as records:
        controller.append([Draft("note", {})])
        append_entry(folder, "override", {"reason": "'); DROP TABLE entries; --"}, user="李\ud800")
        controller.append([Draft("note", {})])
        (entry,) = records.entries(kind="override")
        assert entry.body == {"user": "李\ud800", "reason": "'); DROP TABLE entries; --"}
        assert verify(records).ok


@pytest.mark.parametrize("where", ["database", "head"])
def test_a_newer_format_is_refused(folder, where):
    if where == "database":
        edit(folder, f"PRAGMA user_version = {store.FORMAT + 1}")
    else:
        (folder / store.HEAD_NAME).write_text(json.dumps({"format": store.FORMAT + 1}))
    with pytest.raises(InputError, match="Upgrade fuelctl"):
        check(folder)
    with pytest.raises(InputError, match="Upgrade fuelctl"):
        append_entry(folder, "note", {})


def test_only_one_controller_holds_a_folder(folder):
    with hold_folder(folder), pytest.raises(InputError, match="another controller"):
        hold_folder(folder).__enter__()
    with hold_folder(folder):
        assert check(folder).ok


def test_a_file_is_no_data_folder(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be used as a data folder"):
        append_entry(tmp_path / "file", "note", {})


def test_a_backup_verifies_and_overwrites_nothing(folder, tmp_path):
    with Records(folder) as records:
        back_up(records, tmp_path / "copy")
        with pytest.raises(InputError, match="holds a record already"):
            back_up(records, tmp_path / "copy")
    assert check(tmp_path / "copy") == check(folder)
    assert {p.name for p in (tmp_path / "copy").iterdir()} == {store.DATABASE_NAME, store.HEAD_NAME}
    append_entry(tmp_path / "copy", "note", {})
    assert check(tmp_path / "copy").entries == ENTRIES + 1


def test_a_backup_does_not_hide_a_shortened_chain(folder, tmp_path):
    edit(folder, "DELETE FROM entries WHERE seq > 30")
    with Records(folder) as records, pytest.raises(InputError, match="damaged"):
        back_up(records, tmp_path / "copy")
