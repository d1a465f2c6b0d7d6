"""What the certificates and `records show` say beyond the load and its uncertainty."""

import json
import re

import pytest

from controller.certificate.stage_page import stage_certificate_html
from controller.cli.records import show
from controller.core.states import State, Verb
from controller.records.detection_limits import leaks_of
from controller.records.reader import Records
from controller.stages.forms import load_label
from controller.wording.phrase import Language
from simulators.plant.cases import draw
from simulators.plant.faults import Fault, FaultKind
from simulators.plant.spec import WitnessSpec
from tests.controller.certificate.recorded import Recorded
from tests.controller.certificate.test_certificate import Page, page_of

WITNESSED = {"witness": WitnessSpec("stage_scale", 0.002, start_kg=7.0)}
ONE_VALVE = {
    "has_fine": False,
    "valves": {name: draw("bench", 1).valves[name] for name in ("coarse", "gas", "vent")},
}


def started(folder, **keywords):
    stand = Recorded(folder, recipe={"target_kg": 8, "tolerance_percent": 1}, **keywords)
    stand.start(label=load_label("S1"))
    return stand


def leak_until_seen(stand):
    stand.plant.inject(Fault(FaultKind.LIQUID_LEAK, size=0.02))
    stand.run_until(lambda: any(a.code == "liquid_leak" for a in stand.runner.view.snapshot.alarms))
    stand.plant.clear(FaultKind.LIQUID_LEAK)


def shown(stand, capsys, **options):
    show(stand.fill_id, stand.data, **options)
    return capsys.readouterr().out


def in_chinese(stand):
    return Page(stage_certificate_html(stand.data, "S1", Language.CHINESE)).text


@pytest.mark.parametrize(("plant", "share"), [({}, 0.2), (WITNESSED, 0.001)])
def test_a_leak_that_went_unseen_is_within_the_stated_bound(tmp_path, capsys, plant, share):
    stand = started(tmp_path, plant=plant)
    stand.plant.inject(Fault(FaultKind.HOSE_LEAK, size=share))
    stand.run_out()
    text = page_of(stand).text
    result = json.loads(shown(stand, capsys, as_json=True))
    assert (result["outcome"], result["alarms"]) == ("in_tolerance", [])
    most_kg = float(re.search(r"did not raise the flow up to ([\d.]+) kg short", text)[1])
    assert result["unseen_kg"]["early_spill"] == pytest.approx(most_kg, rel=0.01)
    assert 0 < result["delivered_kg"] - stand.plant.stage_kg < most_kg
    assert (most_kg < 0.03) == bool(plant)
    assert ("any amount" in text) != bool(plant)
    assert f"软管泄漏 最多欠加 {most_kg:g} kg" in in_chinese(stand)
    assert f"did not raise the flow: up to {most_kg:g} kg short" in shown(stand, capsys)


def test_a_split_that_went_unseen_is_within_the_stated_bound(tmp_path, capsys):
    stand = Recorded(tmp_path)
    stand.start()
    stand.run_until(lambda: stand.plant.stage_kg > 8)
    stand.plant.inject(Fault(FaultKind.HOSE_BURST, size=1.02))
    stand.run_out()
    stand.save()
    result = json.loads(shown(stand, capsys, as_json=True))
    assert result["alarms"] == []
    assert result["uncertainty_kg"] < stand.plant.spilt_kg < result["unseen_kg"]["later_spill"] < 2


def test_a_disagreement_gives_both_figures_and_a_range_that_holds_the_truth(tmp_path, capsys):
    stand = started(tmp_path, plant=WITNESSED)
    stand.plant.inject(Fault(FaultKind.HOSE_LEAK, size=0.3))
    stand.run_out()
    stand.ask(Verb.ABORT)
    stand.run_out()
    true_kg = stand.plant.stage_kg
    pages = {
        page_of(stand).text: (r"Stage scale ([\d.]+) kg", r"between ([\d.]+) and ([\d.]+) kg"),
        shown(stand, capsys): (r"arrived +([\d.]+) kg", r"between ([\d.]+) and ([\d.]+) kg"),
        in_chinese(stand): (r"箭体秤：到达 ([\d.]+) kg", r"在 ([\d.]+) 至 ([\d.]+) kg 之间"),
    }
    for text, (arrived, doubt) in pages.items():
        assert float(re.search(arrived, text)[1]) == pytest.approx(true_kg, abs=0.02)
        low_kg, high_kg = map(float, re.search(doubt, text).groups())
        assert low_kg < true_kg < true_kg + stand.plant.spilt_kg < high_kg + 0.01


def test_a_witness_that_fell_silent_bounds_nothing(tmp_path):
    stand = started(tmp_path, plant=WITNESSED)
    stand.run_until(lambda: stand.plant.stage_kg > 2)
    stand.plant.inject(Fault(FaultKind.WITNESS_SILENT))
    stand.run_out()
    text = page_of(stand).text
    assert "not heard to the end" in text and "any amount" in text


def test_a_leak_while_held_is_not_called_none(tmp_path):
    stand = started(tmp_path)
    stand.run_until(lambda: stand.plant.stage_kg > 2)
    stand.ask(Verb.HOLD)
    stand.run_until(lambda: stand.runner.view.snapshot.at_rest)
    leak_until_seen(stand)
    stand.ask(Verb.ABORT)
    stand.run_out()
    text = page_of(stand).text
    assert "A liquid leak was seen at 2026-03-01" in text
    assert re.search(r"Leak systematic [\d.]+ \d+ % seen", text) and "none in the leak" not in text


@pytest.mark.parametrize("plant", [{}, ONE_VALVE], ids=["isolated", "one valve"])
def test_a_leak_after_the_result_is_on_the_certificate(tmp_path, capsys, plant):
    stand = started(tmp_path, plant=plant)
    stand.run_out()
    assert stand.state is State.COMPLETE
    assert "leak was seen" not in page_of(stand).text
    leak_until_seen(stand)
    text = page_of(stand).text
    for words in (text, shown(stand, capsys)):
        assert "after the result" in words and "none in the leak" not in words
        assert ("may have gone into the stage" in words) == bool(plant)
        assert ("cannot be shut" in words) == bool(plant)
    assert ("not assured" in text) == bool(plant)
    assert "（加注结束后）发现液体泄漏" in in_chinese(stand)
    assert ("存疑" in in_chinese(stand)) == bool(plant)
    assert ("无法切断" in in_chinese(stand)) == bool(plant)


def test_a_leak_in_the_next_fill_is_not_laid_to_this_one(tmp_path):
    stand = started(tmp_path)
    stand.ask(Verb.ABORT)
    stand.run_out()
    first = stand.fill_id
    stand.run_until(lambda: stand.ask(Verb.RESET) is None)
    stand.start()
    stand.run_until(lambda: stand.state is State.LEAK_CHECK)
    leak_until_seen(stand)
    stand.save()
    with Records(stand.data) as records:
        leaks = [leaks_of(records, records.fill(each)) for each in (first, stand.fill_id)]
    assert list(map(len, leaks)) == [0, 1]
