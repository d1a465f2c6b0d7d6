"""No damage, edit or restore hides an unfinished fill."""

import json
import os
import shutil
import sqlite3
from contextlib import closing

import pytest

from controller.certificate.render import certificate_html
from controller.core.states import State, Verb
from controller.errors import InputError
from controller.records import spare_copy, store
from controller.records.entry import Draft
from controller.records.export import back_up
from controller.records.reader import Records
from controller.records.recovery import trusted_unfinished
from controller.records.salvage import salvage
from controller.records.verify import verify
from controller.records.writer import Writer, append_entry
from controller.runtime.past_fills import folder_warnings
from tests.controller.certificate.recorded import LINE, Recorded
from tests.controller.records.host import Host
from tests.controller.records.test_records_command import document, edit, records

DATABASE, WAL = store.DATABASE_NAME, f"{store.DATABASE_NAME}-wal"


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """As kill -9 leaves a folder: a finished fill in the database, and the second in its log."""
    host = Host(tmp_path_factory.mktemp("live"))
    host.start(target_kg=3.0)
    host.finish()
    host.ask(Verb.RESET)
    host.crash()
    first_kg = host.plant.stage_kg
    with Records(host.folder) as reader:  # it keeps the log from being folded in
        assert reader.results()
        host.start(target_kg=10.0)
        host.load(first_kg + 6.0)
        host.stop()
        folder = shutil.copytree(host.folder, tmp_path_factory.mktemp("killed") / "data")
    assert (folder / WAL).stat().st_size
    (folder / f"{DATABASE}-shm").unlink()
    return folder, host.plant.stage_kg - first_kg


@pytest.fixture
def folder(killed, tmp_path):
    return shutil.copytree(killed[0], tmp_path / "data")


def cut(name, share):
    return lambda folder: os.truncate(folder / name, int((folder / name).stat().st_size * share))


def delete(*names):
    return lambda folder: [(folder / name).unlink() for name in names]


def change(assignment, where):
    sql = f"UPDATE entries SET {assignment} WHERE fill_id = 'fill-2' AND {where}"
    return lambda folder: edit(folder, sql)


def spoil_pages(folder):
    edit(folder, "UPDATE entries SET seq = seq WHERE seq = 1")  # folds the log in
    with (folder / DATABASE).open("r+b") as file:
        file.seek(-6 * 4096, os.SEEK_END)
        file.write(b"\xff" * 3 * 4096)


DAMAGE = {
    "empty head": cut(store.HEAD_NAME, 0),
    "no head": delete(store.HEAD_NAME),
    "cut log": cut(WAL, 0.5),
    "no log": delete(WAL),
    "no database": delete(DATABASE),
    "empty database": cut(DATABASE, 0),
    "spoilt pages": spoil_pages,
    "spoilt block": change("data = x'00'", "kind = 'scans'"),
    "hidden checkpoints": change("kind = 'note'", "kind = 'checkpoint'"),
    "false result": change("kind = 'result'", "kind = 'note'"),
    "edited load": change(
        "body = json_set(body, '$.checkpoint.metered.delivered_kg', 0)", "kind = 'checkpoint'"
    ),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_is_refused_says_what_is_in_the_stage_and_can_be_recovered(killed, folder, damage):
    DAMAGE[damage](folder)
    with pytest.raises(store.DamagedRecordError, match="fuelctl weigh"):
        trusted_unfinished(folder)
    (fill,) = salvage(folder).unfinished
    # The last checkpoint is up to a second old, and the scale lags.
    assert killed[1] - 1.5 < fill.metered.delivered_kg <= killed[1]
    told = f"the stage may hold {fill.metered.delivered_kg:.3f} kg or more of its 10 kg"
    assert told in records(folder, "verify", status=1).stderr

    assert told in records(folder, "recover", "--yes").stdout
    assert document(folder, "verify")["ok"]
    (taken_up,) = trusted_unfinished(folder)
    assert (taken_up.id, taken_up.checkpoint) == (fill.id, fill.checkpoint)
    assert taken_up.cautions()


@pytest.mark.parametrize("damage", ["empty head", "no head", "no log", "no database"])
def test_what_survives_is_listed_and_shown(folder, damage):
    DAMAGE[damage](folder)
    listed = [(fill["id"], fill["outcome"]) for fill in document(folder, "list", status=1)]
    assert listed[-1] == ("fill-2", "held")
    assert (("fill-1", "in_tolerance") in listed) == (damage != "no database")
    assert document(folder, "show", "fill-2", status=1)["delivered_kg"] > 4


@pytest.mark.parametrize("damage", ["empty head", "spoilt block", "spoilt pages"])
def test_a_folder_with_no_spare_copies_is_read_for_what_is_left(folder, damage):
    shutil.rmtree(folder / spare_copy.FOLDER_NAME)
    DAMAGE[damage](folder)
    done, held = salvage(folder).fills
    assert (done.outcome, held.outcome) == ("in_tolerance", "held")
    records(folder, "recover", "--yes")
    assert [fill.checkpoint for fill in trusted_unfinished(folder)] == [held.checkpoint]


def test_recovery_asks_first_deletes_nothing_and_leaves_a_sound_record_alone(folder):
    with pytest.raises(InputError, match="nothing to recover"):
        records(folder, "recover", "--yes")
    DAMAGE["no database"](folder)
    log = (folder / WAL).read_bytes()
    with pytest.raises(InputError, match="not confirmed"):
        records(folder, "recover")
    records(folder, "recover", "--yes")
    (aside,) = folder.glob("damaged-*")
    assert (aside / WAL).read_bytes() == log


@pytest.mark.parametrize("backed_up_at_kg", [None, 0.0, 2.0])
def test_a_record_that_is_emptied_or_put_back_still_finishes_on_target(tmp_path, backed_up_at_kg):
    host = Host(tmp_path / "data")
    append_entry(host.folder, "note", {})
    if backed_up_at_kg != 0:
        host.start(target_kg=10.0)
        host.load(2.0)
        host.crash()
    with Records(host.folder) as old:
        back_up(old, tmp_path / "backup")
    host.resume() if backed_up_at_kg != 0 else host.start(target_kg=10.0)
    host.load(7.0)
    host.disk.write(host.folder)
    for path in host.folder.glob("records.*"):
        path.unlink()
    if backed_up_at_kg is not None:
        shutil.copytree(tmp_path / "backup", host.folder, dirs_exist_ok=True)
    assert "is unfinished" in folder_warnings(host.folder, host.runner.view.line)[0]

    assert len(trusted_unfinished(host.folder)) == 1
    host.disk.synced_ticket = 0
    host.crash()
    host.until(lambda: host.now.at_rest)
    host.resume()
    host.finish()
    host.stop()
    assert host.now.state is State.COMPLETE
    assert host.plant.stage_kg == pytest.approx(10.0, rel=0.003)
    assert (spare_copy.fill_ids(host.folder), trusted_unfinished(host.folder)) == ([], [])


def test_a_backup_is_known_for_one_and_the_folder_that_it_came_from_is_not(tmp_path):
    host = Host(tmp_path / "data")
    host.start(target_kg=10.0)
    host.load(2.0)
    host.crash()
    with Records(host.folder) as old:
        back_up(old, tmp_path / "backup")
    for folder, copied in ((host.folder, False), (tmp_path / "backup", True)):
        (fill,) = trusted_unfinished(folder)
        assert fill.checkpoint.progress["left"]["copied"] is copied


def test_the_certificate_says_that_the_record_lost_entries(tmp_path):
    stand = Recorded(tmp_path)
    assert "no earlier fill" in folder_warnings(stand.data, LINE)[0]
    stand.start()
    stand.run_until(lambda: stand.plant.stage_kg > 1)
    stand.save()
    delete(DATABASE, store.HEAD_NAME)(stand.data)
    trusted_unfinished(stand.data)
    assert "<li>The record had lost entries" in certificate_html(stand.data, stand.fill_id)


def test_a_spoilt_spare_copy_matters_only_if_the_record_lacks_its_fill(folder):
    path = spare_copy.path_of(folder, "fill-2")
    path.write_text(path.read_text().replace("10.0", "90.0"))
    assert [fill.order.recipe.target_kg for fill in trusted_unfinished(folder)] == [10.0]
    for name in folder.glob("records.*"):
        name.unlink()
    with pytest.raises(InputError, match="lacks fill fill-2"):
        trusted_unfinished(folder)
    assert "may hold all of its load" in records(folder, "recover", "--yes").stdout
    assert trusted_unfinished(folder) == []


def test_a_spare_copy_of_a_newer_format_is_refused(folder):
    spare_copy.path_of(folder, "fill-2").write_text(json.dumps({"format": spare_copy.FORMAT + 1}))
    with pytest.raises(InputError, match="Upgrade fuelctl"):
        trusted_unfinished(folder)


def test_a_reader_that_pauses_does_not_pin_the_log(tmp_path):
    with closing(Writer(tmp_path)) as writer, Records(tmp_path) as reader:
        writer.append([Draft("note", {})] * 300)
        paused = reader.entries()
        next(paused)
        writer.append([Draft("note", {}, data=lambda: bytes(2**20))] * 12)
        with closing(sqlite3.connect(tmp_path / DATABASE, timeout=0)) as database:
            busy, frames, folded = database.execute("PRAGMA wal_checkpoint").fetchone()
        assert (busy, folded) == (0, frames)
        writer.append([Draft("note", {})])
        assert (tmp_path / WAL).stat().st_size <= 8 * 2**20
        assert len(list(paused)) == 299


def test_a_reader_with_no_lock_notices_a_controller_that_starts(tmp_path, monkeypatch):
    append_entry(tmp_path, "note", {})
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    with Records(tmp_path) as reader:
        assert verify(reader).ok
        append_entry(tmp_path, "note", {}, user="x" * 5000)
        with pytest.raises(InputError, match="began to write"):
            verify(reader)
