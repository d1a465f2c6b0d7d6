"""A whole loading day from the terminal, judged by true mass."""

import html

import pytest

from controller.records.reader import Records
from tests.system import loading_day as day
from tests.system import rig
from tests.system.loading_day import PASSWORD, REMARK, STAGE


class Crew:
    def __init__(self, stand, data):
        self.stand, self.data = stand, data
        self.said = ""  # since the last order

    def _run(self, user, command, *more, typed):
        files = ["--site", self.stand.site_path, "--data", self.data, "--user", user, "--json"]
        stdin = "\n".join(map(str, [PASSWORD, *typed, ""]))
        for _ in range(day.PATIENCE):
            done = rig.fuelctl(command, *files, *more, stdin=stdin, timeout_s=240)
            self.said += done.stderr
            assert "Traceback" not in done.stderr
            if done.returncode != 2:  # which moves nothing, so it may be tried again
                return done.json
        raise AssertionError(self.said)

    def order(self, user, *command, typed=("y",)):
        """Returns the fill's result, once it has stopped for some reason other than a stall."""
        self.said = ""
        result = self._run(user, *command, typed=typed)
        for _ in range(day.PATIENCE):
            if result.get("outcome") != "held" or "emergency_stop" in result["alarms"]:
                return result
            if "This is the planned hold" in self.said.rpartition("Held:")[2]:
                return result
            assert day.STALLS.intersection(result["alarms"]), self.said
            result = self._run(user, "fill", "--resume", typed=["y"])
        raise AssertionError(self.said)

    def load(self, user, line, *label):
        recipe = ["--recipe", self.stand.line(line).recipe_path, "--stage", STAGE]
        approval = ["enzo", day.TARGETS_KG[line], PASSWORD]
        return self.order(user, "fill", *recipe, *label, typed=[*approval, "y"])


@pytest.mark.lasts_s(210)
@pytest.mark.timeout(600)
def test_the_day_from_a_terminal(tmp_path):
    data, page = tmp_path / "data", tmp_path / "stage.html"
    with day.guarded_stand(tmp_path) as stand:
        crew, oxidizer = Crew(stand, data), stand.line("oxidizer")

        move = ["--recipe", oxidizer.recipe_path, "--stage", STAGE, "--reason", "fill the hose"]
        move += ["--to", "line", "--kg", day.BY_HAND_KG]
        valves = ["open gas", "open isolation", "open fine", "wait", "end"]
        for _ in range(day.PATIENCE):
            moved = crew.order("enzo", "manual", *move, typed=["y", *valves])
            if day.STALLS.isdisjoint(moved["alarms"]):
                break
        assert (moved["alarms"], moved["delivered_kg"] > day.BY_HAND_KG / 3) == ([], True)

        first = crew.load("otto", "oxidizer", "--vehicle", "Y12", "--remark", REMARK)
        assert f"at {day.HOLD_KG} kg on board" in crew.said
        assert oxidizer.true_kg == pytest.approx(day.HOLD_KG, abs=0.3)

        assert "emergency_stop" in crew.order("olga", "fill", "--resume")["alarms"]
        assert f"This is the planned hold at {day.HOLD_KG} kg" in crew.said
        oxidizer.clear()
        assert crew.order("olga", "fill", "--abort")["outcome"] == "aborted"

        rest = crew.load("olga", "oxidizer")
        assert rest["outcome"] == "in_tolerance"
        sample = ["sample", "--kg", day.SAMPLE_KG, "--uncertainty", 0.001, "--reason", REMARK]
        signed = ["--user", "enzo", "--password-stdin", "--data", data]
        booked = rig.fuelctl("stages", "book", STAGE, *sample, *signed, stdin=PASSWORD)
        assert booked.returncode == 0, booked.stderr
        assert crew.load("olga", "fuel")["outcome"] == "in_tolerance"
        day.judge(stand, data)

    with Records(data) as records:
        entries = [e.body for e in records.fill(first["id"]).entries if e.kind == "command"]
    who = {body["verb"]: body["user"].split()[0] for body in entries if not body["refusal"]}
    assert [who[verb] for verb in ("Start", "Approve", "Resume")] == ["otto", "enzo", "olga"]
    assert rig.fuelctl("stages", "report", STAGE, "--data", data, "--out", page).returncode == 0
    markup = page.read_text(encoding="utf-8")
    assert "<img src=x" not in markup and "<i>" not in markup
    assert all(text in html.unescape(markup) for text in (STAGE, REMARK, "Y12", "Mixture ratio"))
