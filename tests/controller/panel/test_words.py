"""The page must have words, in both languages, for all that the controller can tell it."""

import json
import pickle
import re

import pytest

from controller.access.roles import Role
from controller.core.alarm_table import ALARMS, HOST_ALARMS, AlarmCode, Clears, Priority
from controller.core.line import Line
from controller.core.messages import Outcome, Scan
from controller.core.monitors.rest import NO_ROOM_TO_TRY, supply_lack
from controller.core.monitors.table import MONITORS, trips
from controller.core.monitors.view import Check
from controller.core.physics import LIQUIDS
from controller.core.settings import Stand, Valve
from controller.core.states import State, Verb
from controller.opcua.nodes import LINE_VARIABLES, SITE_VARIABLES
from controller.panel.app import STATIC
from controller.panel.nodes import document, watched
from controller.panel.opcua_client import Trouble
from controller.stages.accounts import LoadVerdict
from controller.stages.forms import BookingKind, Destination
from controller.wording.phrase import WORDS, coded

ENGLISH, CHINESE = (
    json.loads((STATIC / f"{name}.json").read_text(encoding="utf-8")) for name in ("en", "zh")
)
SCRIPTS = "\n".join(path.read_text(encoding="utf-8") for path in STATIC.glob("*.js"))
PAGE = (STATIC / "index.html").read_text(encoding="utf-8")
HAN = re.compile("[\u4e00-\u9fff]")


def test_both_languages_have_the_same_words_and_blanks():
    # In English, an alarm's cause and action come from the controller.
    from_controller = {f"alarm.{code}.{part}" for code in AlarmCode for part in ("cause", "action")}
    assert set(CHINESE) == set(ENGLISH) | from_controller
    for key, english in ENGLISH.items():
        assert set(re.findall(r"\{\w+\}", english)) == set(re.findall(r"\{\w+\}", CHINESE[key]))
    untranslated = {key for key, words in CHINESE.items() if not HAN.search(words)}
    assert untranslated == {"other_language", "state.unknown", "notice.unavailable", "pair"}


@pytest.mark.parametrize(
    ("prefix", "names"),
    {
        "alarm": AlarmCode,
        "command": Verb,
        "destination": Destination,
        "kind": BookingKind,
        "liquid": LIQUIDS,
        "outcome": [*Outcome, *LoadVerdict],
        "priority": Priority,
        "role": Role,
        "state": State,
        "trouble": Trouble,
        "valve": Valve,
    }.items(),
)
def test_all_that_the_controller_names_has_a_word(prefix, names):
    assert {f"{prefix}.{name}" for name in names} - set(ENGLISH) == set()


def test_every_word_that_the_page_asks_for_exists():
    asked = re.findall(r'data-word="([\w.]+)"', PAGE)
    asked += re.findall(r'(?:say|row)\("([\w.]+)"', SCRIPTS)
    assert len(asked) > 60
    assert set(asked) - set(ENGLISH) == set()


def in_chinese(text):
    """As the page gets it: through the pipe between the processes, JSON and the panel's server."""
    return document(json.dumps(coded(pickle.loads(pickle.dumps(text)))))["zh"]


@pytest.mark.parametrize("faults", [(), *([code] for code in sorted(HOST_ALARMS))])
def test_the_cores_refusals_can_be_put_in_chinese(faults):
    line = Line(Stand("water", 60, 0.002, 1.25, 0.028, 300, frozenset(Valve) - {Valve.VENT}))
    line.step(Scan(0.0, host_faults=frozenset(faults)))
    for reason in [*line.snapshot().refusals.values(), NO_ROOM_TO_TRY, supply_lack(1.0, 20.0)]:
        assert HAN.search(in_chinese(reason)), reason


def test_what_each_monitor_saw_can_be_put_in_chinese():
    # These bring a code of their own with each trip.
    own = {"emergency_stop", "permissives", "read_back", "limit_switch", "pressure", "no_pressure"}
    for name in MONITORS.keys() - own - {"no_room", "supply"}:
        (trip,) = trips([(name, Check(2.0, 1.0))])
        assert HAN.search(in_chinese(trip.detail)), f"add {name} to wording/detail_words.py"


def test_the_page_words_only_codes_that_exist_with_values_that_they_have():
    for key, words in ENGLISH.items():
        if key.startswith("coded."):
            theirs = WORDS[key.removeprefix("coded.")][0]
            assert set(re.findall(r"\{(\w+)", words)) <= set(re.findall(r"\{(\w+)", theirs))


def test_the_page_knows_which_alarms_are_events():
    listed = re.findall(r'"(\w+)"', re.search(r"const EVENTS = \[(.*?)\]", SCRIPTS, re.DOTALL)[1])
    assert set(listed) == {code for code, kind in ALARMS.items() if kind.clears is Clears.AT_ONCE}


def test_the_page_reads_only_nodes_that_it_watches_and_the_server_has():
    served = {f"Site.{variable.name}" for variable in SITE_VARIABLES}
    served |= {f"x.{variable.name}" for variable in LINE_VARIABLES}
    assert set(watched(["x"])) - served == {"x.GrossKg.EURange", "x.PressureKpaGauge.EURange"}
    read = {f"x.{name}" for name in re.findall(r'\.(?:get|status)\("([\w.]+)"\)', SCRIPTS)}
    read |= set(re.findall(r'value\("([\w.]+)"\)', SCRIPTS))
    assert read - set(watched(["x"])) == set()


def test_the_page_fetches_nothing_from_elsewhere_and_parses_no_markup():
    assert re.findall(r"https?://[^\"' ]+", SCRIPTS + PAGE) == ["http://www.w3.org/2000/svg"]
    assert not re.search("innerHTML|outerHTML|insertAdjacentHTML|document.write", SCRIPTS)
