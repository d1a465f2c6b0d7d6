"""What the page shows, and what it sends, on a scripted feed."""

import pytest
from playwright.sync_api import expect

from controller.core.alarm_table import AlarmCode
from controller.core.states import State
from tests.system.browser import chromium, control, live, needs_chromium
from tests.system.scripted_panel import LOADING, ScriptedPanel, alarm

pytestmark = [needs_chromium, pytest.mark.xdist_group("panel-page")]

CUT_OFF = """[...document.querySelectorAll(
  "html, .alarm, #steps li, #controls, #plan, #forecast div, #load, dd, footer, .state, button"
)].filter((b) => b.scrollWidth > b.clientWidth + 2 || b.scrollHeight > b.clientHeight + 2)
  .map((box) => box.innerText.slice(0, 80))"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as context:
        yield context


@pytest.fixture
def panel(browser):
    scripted = ScriptedPanel(browser)
    live(scripted.page)
    yield scripted
    scripted.page.evaluate("localStorage.clear()")
    scripted.page.close()


@pytest.mark.parametrize("language", ["English", "Chinese"])
def test_nothing_is_cut_off_on_the_smallest_screen(panel, language):
    if language == "Chinese":
        panel.page.locator("header .language").click()
    # The widest font that a bare Linux falls back on.
    panel.page.evaluate("document.documentElement.style.fontFamily = 'DejaVu Sans'")
    panel.show(**LOADING)
    for state in State:
        panel.show(State=state, Outcome="in_tolerance")
        assert panel.page.evaluate(CUT_OFF) == [], state
    for code in AlarmCode:
        refusal = f"alarm {code} is active, and clears when acknowledged."
        alarms = [alarm(code), alarm(AlarmCode.GAS_TOTAL_CARRIED, acknowledged=True)]
        panel.show(State="held", Alarms=alarms, Unavailable={"Resume": refusal})
        assert panel.page.evaluate(CUT_OFF) == [], code


def test_a_stuck_valve_is_not_shown_as_shut(panel):
    stuck = alarm(AlarmCode.VALVE_STUCK_OPEN, detail="the fine valve passes liquid")
    panel.show(**LOADING, State="fine")
    panel.show(State="held", Alarms=[stuck])
    expect(panel.page.locator("[data-valve=fine] .live")).to_have_text("unknown")
    expect(panel.page.locator("[data-valve=coarse] .live")).to_have_text("shut")
    expect(panel.page.locator("#steps .stopped")).to_have_text("Fine feed")


def test_a_value_that_is_not_good_is_marked(panel):
    panel.show(**LOADING, State="held")
    panel.show(status="UncertainLastUsableValue", DeliveredKg=1600.0)
    panel.show(status="BadSensorFailure", GrossKg=None)
    expect(panel.page.locator("#delivered span")).to_have_text("1600.00")
    sign = "getComputedStyle(document.querySelector('#delivered span'), '::before').content"
    assert panel.page.evaluate(sign) == '"? "'
    expect(panel.page.locator("#gross")).to_have_css("text-decoration-line", "line-through")
    assert panel.page.evaluate(CUT_OFF) == []


def test_only_an_unacknowledged_alarm_sounds(panel):
    panel.page.get_by_role("button", name="Alarms").click()
    panel.show(Alarms=[alarm(AlarmCode.EMERGENCY_STOP, acknowledged=True)])
    assert panel.page.evaluate("script.beeps") == 0
    panel.show(Alarms=[alarm(AlarmCode.EMERGENCY_STOP)])
    panel.page.wait_for_function("script.beeps >= 3")


def test_a_double_tap_does_not_vent(panel):
    panel.page.evaluate("""() => {
      for (const _ of [1, 2]) document.querySelector("[data-key=Vent]").click();
    }""")
    again = control(panel.page, "Press again to vent")
    expect(again).to_be_visible()
    assert panel.commands == []
    with panel.page.expect_response("**/api/command"):
        again.click(delay=500)
    assert panel.commands == [{"line": "oxidizer", "method": "Vent", "arguments": []}]


def test_a_confirmation_is_for_one_plan_only(panel):
    panel.show(**LOADING, State="armed")
    panel.page.get_by_label("The plan is right").check()
    expect(control(panel.page, "Start")).to_be_enabled()
    panel.show(FillId="2", StartWithinS=1)
    expect(control(panel.page, "Start")).to_be_disabled()
    panel.show(State="idle")
    expect(panel.page.locator("#notice")).to_contain_text("not started within a minute")


def test_escape_holds_from_inside_a_certificate(panel):
    panel.show(**LOADING, State="complete", Unavailable={"Hold": "not possible"})
    panel.show("fuel", **LOADING, State="coarse")
    control(panel.page, "Certificate").click()
    expect(panel.page.locator("#certificate-wait")).to_be_hidden()
    panel.page.frame_locator("iframe").get_by_text("Load certificate").click()
    with panel.page.expect_response("**/api/command"):
        panel.page.keyboard.press("Escape")
    assert panel.commands == [{"line": "fuel", "method": "Hold", "arguments": []}]


def test_an_engineer_is_offered_the_override_only_when_it_is_needed(panel):
    reason = panel.page.get_by_label("Reason to override")
    panel.page.get_by_role("radio").check()
    expect(reason).to_be_hidden()
    panel.refusal = "a calibration is overdue; have an engineer run `fuelctl calibration override`"
    control(panel.page, "Arm").click()
    reason.fill("checked with weights")
    with panel.page.expect_response("**/api/command"):
        control(panel.page, "Arm").click()
    assert panel.commands[-1]["method"] == "ArmWithOverride"
    assert panel.commands[-1]["arguments"] == ["n2o4-flight", 0, "checked with weights"]
