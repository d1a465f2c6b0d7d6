from controller.service.roster import Roster


def test_the_stand_is_deserted_only_after_the_last_operator_has_been_gone_for_the_time_out():
    roster = Roster(["fuel"], timeout_s=30, now_s=0)
    roster.set_connected({"otto": 10, "olga": 20})
    assert not roster.deserted(1000)
    roster.set_connected({})
    assert [roster.deserted(now_s) for now_s in (49.9, 50)] == [False, True]
    roster.hear("otto", 60)
    assert not roster.deserted(61)


def test_a_line_is_freed_when_its_own_holder_stays_away():
    roster = Roster(["fuel", "oxidizer"], timeout_s=30, now_s=0)
    roster.set_connected({"otto": 10, "olga": 10})
    roster.give("fuel", "otto")
    roster.give("oxidizer", "olga")
    roster.set_connected({"olga": 20})
    assert roster.free_abandoned(39.9) == []
    assert roster.free_abandoned(40) == [("fuel", "otto")]
    assert (roster.holder("fuel"), roster.holder("oxidizer")) == ("", "olga")
