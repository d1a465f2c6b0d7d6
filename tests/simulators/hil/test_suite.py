from xml.etree import ElementTree

import pytest

from controller.errors import InputError
from simulators.hil.findings import CannotCheckError, CheckFailedError, as_junit
from simulators.hil.suite import HilCheck, Stage, chosen, run_checks


def raising(error):
    def run():
        raise error

    return run


CHECKS = [
    HilCheck("link.io", Stage.LISTENING, lambda: "fine"),
    HilCheck("valve.coarse", Stage.VALVES, raising(CheckFailedError("<crossed> & \x1b[2J"))),
    HilCheck("valve.gas", Stage.VALVES, raising(CannotCheckError("no eyes"))),
    HilCheck("fill", Stage.FILLS, raising(AssertionError("liquid moved after a failure"))),
]


def test_a_failure_finishes_its_stage_and_bars_the_next():
    findings = list(run_checks("water", CHECKS, lambda check: None))
    assert [finding.verdict for finding in findings] == ["passed", "failed", "skipped", "skipped"]
    assert findings[-1].detail == "valve.coarse failed"


def test_junit_counts_and_keeps_a_device_s_words_as_text():
    findings = list(run_checks("water", CHECKS, lambda check: None))
    suite = ElementTree.fromstring(as_junit("Stand <1>", True, findings)).find("testsuite")
    counts = [suite.get(key) for key in ("name", "tests", "failures", "skipped")]
    assert counts == ["Stand <1>", "4", "1", "2"]
    assert suite.find("testcase/failure").get("message").startswith("<crossed> & ")


def test_checks_are_chosen_by_name_or_group():
    names = [check.name for check in chosen(CHECKS, ["fill", "valve"])]
    assert names == ["valve.coarse", "valve.gas", "fill"]
    with pytest.raises(InputError, match="valves"):
        chosen(CHECKS, ["valves"])
