"""Alarm states after ISA-18.2, and the pages that are made from the tables."""

import runpy
from pathlib import Path

from controller.core.alarm_table import ALARMS
from controller.core.alarm_table import AlarmCode as A
from controller.core.alarms import AlarmBoard
from controller.core.messages import AlarmState as S

DOCS = Path(__file__).parents[3] / "docs"


def states(board):
    return {code: alarm.state for code, alarm in board.standing.items()}


def test_an_alarm_that_returns_still_wants_acknowledging():
    board = AlarmBoard([])
    board.update(0.0, {A.EMERGENCY_STOP: ""})
    assert states(board) == {A.EMERGENCY_STOP: S.UNACKNOWLEDGED}
    board.update(1.0, {})
    assert (states(board), board.holding) == ({A.EMERGENCY_STOP: S.RETURNED}, [])
    board.acknowledge(A.EMERGENCY_STOP)
    assert states(board) == {}


def test_acknowledging_does_not_clear_a_standing_cause():
    board = AlarmBoard([])
    board.update(0.0, {A.EMERGENCY_STOP: ""})
    board.acknowledge(None)
    assert states(board) == {A.EMERGENCY_STOP: S.ACKNOWLEDGED} and board.holding
    board.update(1.0, {})
    assert states(board) == {}


def test_a_cause_that_shut_valves_hide_holds_until_it_is_acknowledged():
    board = AlarmBoard([])
    board.update(0.0, {A.NO_FLOW: ""})
    board.update(1.0, {})
    assert board.holding
    board.acknowledge(A.NO_FLOW)
    assert not board.holding


def test_only_the_first_alarm_of_a_trip_is_first_out():
    board = AlarmBoard([])
    board.update(0.0, {A.GAS_TOTAL_CARRIED: ""})
    board.update(1.0, {A.SCALE_SILENT: ""})
    board.update(2.0, {A.SCALE_SILENT: "", A.EMERGENCY_STOP: ""})
    assert [code for code, alarm in board.standing.items() if alarm.first_out] == [A.SCALE_SILENT]
    board.update(3.0, {})
    board.update(4.0, {A.DISK_FAULT: ""})
    assert [code for code, alarm in board.standing.items() if alarm.first_out] == [A.DISK_FAULT]


def test_every_alarm_has_a_cause_and_an_action():
    assert all(ALARMS[code].cause and ALARMS[code].action for code in A)


def test_the_manual_has_the_tables_of_the_code():
    page = runpy.run_path(str(DOCS / "make_alarms.py"))["page"]()
    assert (DOCS / "alarms.md").read_text("utf-8") == page, "run python docs/make_alarms.py"
