"""A whole loading day in a real browser, judged by true mass."""

import contextlib
import re
import subprocess

import pytest
from playwright.sync_api import Error, expect

from controller.access.identity import ensure_identity
from controller.access.trust import TrustList
from simulators.bench.usage import children
from tests.system import loading_day as day
from tests.system import rig
from tests.system.browser import chromium, control, key, line_card, live, log_in, needs_chromium
from tests.system.loading_day import PASSWORD, REMARK, STAGE

STALLED = re.compile("Scan overrun|I/O link lost|silent|Operator lost")
WATCH_FOR_OLD_DATA = """() => {
  const stale = document.querySelector("#stale");
  window.wasOld = false;
  new MutationObserver(() => (window.wasOld ||= !stale.hidden)).observe(stale, {attributes: true});
}"""


@contextlib.contextmanager
def screens(folder):
    """Gives the stand, and a function that opens a user's screen."""
    endpoint, data = f"opc.tcp://127.0.0.1:{rig.free_port()}", folder / "data"
    TrustList(data).add(ensure_identity(data, "panel").certificate.read_bytes())
    with contextlib.ExitStack() as exits:
        stand = exits.enter_context(day.guarded_stand(folder, opcua={"endpoint": endpoint}))
        files = ["--site", stand.site_path, "--recipes", stand.recipes_dir, "--data", data]
        service = exits.enter_context(rig.start("fuelctl", "serve", *files))
        options = ["--data", data, "--endpoint", endpoint, "--port", 0]
        panel = exits.enter_context(rig.start("fuelctl", "panel", *options))
        browser = exits.enter_context(chromium())
        rig.wait_until(lambda: "Serving" in service.stdout, "the service", timeout_s=120)
        port = rig.wait_until(lambda: re.search(r"Panel at \S+:(\d+)", panel.stdout), "the panel")
        # Other tests' controllers run ahead of ordinary processes, and would starve these two.
        for pid in (panel.popen.pid, *children(service.popen.pid)):
            rig.put_ahead(pid)
        hosts = iter(["127.0.0.1", "localhost"])  # each has cookies of its own

        def screen(user):
            page = browser.new_page()
            page.goto(f"http://{next(hosts)}:{port[1]}/")
            log_in(page, user, PASSWORD)
            live(page)
            return page

        yield stand, screen
        assert "Traceback" not in service.stderr + panel.stderr


@pytest.mark.lasts_s(250)
@needs_chromium
@pytest.mark.timeout(600)
def test_the_day_on_the_panel(tmp_path):
    with screens(tmp_path) as (stand, screen):
        oxidizer, enzo = stand.line("oxidizer"), screen("enzo")
        from_idle(enzo, lambda: fill_the_line_by_hand(enzo))

        load(enzo, "oxidizer", until=f"Held: planned at {day.HOLD_KG} kg")
        assert oxidizer.true_kg == pytest.approx(day.HOLD_KG, abs=0.3)

        erin = screen("erin")
        expect(erin.locator("#reasons")).to_contain_text("enzo is in control")
        key(enzo, "Hand over").click()
        answer(enzo, "Hand over", to="erin")
        enzo.close()
        resume(erin)
        run_until(erin, "Emergency stop")
        line_card(erin, "oxidizer").get_by_role("button", name="Abort").click()
        oxidizer.clear()
        acknowledge_and_reset(erin)

        load(erin, "oxidizer", until="In tolerance", plan="On board now")
        read_the_trend_afresh(erin)
        book_a_sample(erin)
        load(erin, "fuel", until="In tolerance")
        print_the_certificate(erin, tmp_path / "stage.pdf")
        day.judge(stand, tmp_path / "data")
        assert erin.locator("#panel img, #panel i").count() == 0


def answer(page, submit, **fields):
    form = page.locator("#ask")
    for name, value in fields.items():
        if name == "to":
            form.locator("select").first.select_option(value)
        else:
            form.locator(f"[name={name}]").fill(str(value))
    key(form, submit).click()
    expect(form).to_be_hidden()


def from_idle(page, step):
    """A stall disarms a plan and ends a manual move, and a crew would begin again."""
    for _ in range(2):
        page.evaluate(WATCH_FOR_OLD_DATA)
        try:
            return step()
        except (AssertionError, Error):
            if not (page.evaluate("wasOld") or STALLED.search(page.inner_text("#banner"))):
                raise
        live(page)
        for leave in page.locator("[data-key=EndManual], [data-key=Disarm]").all():
            leave.dispatch_event("click")
    return step()


def choose(page, line):
    line_card(page, line).locator(".choose").click()
    page.get_by_role("radio").check()
    page.locator("#stage").fill(STAGE)


def start(page):
    page.get_by_label("The plan is right").check()
    control(page, "Start").click()
    expect(page.locator("#process")).not_to_have_attribute("data-state", re.compile("armed|idle"))


def resume(page):
    page.get_by_label("The stand is sound").check()
    control(page, "Resume").click()
    expect(control(page, "Resume")).to_be_hidden()


def run_until(page, wanted):
    heading = page.locator("#heading")
    for _ in range(day.PATIENCE):
        expect(heading).to_contain_text(re.compile("Held|tolerance|DOUBT|OVER"), timeout=180_000)
        if wanted in (said := heading.inner_text()):
            return
        assert STALLED.search(said), said
        resume(page)
    raise AssertionError(f"held too often on the way to {wanted}")


def fill_the_line_by_hand(page):
    choose(page, "oxidizer")
    control(page, "Manual…").click()
    answer(page, "Arm", to="line", kg=day.BY_HAND_KG, reason="fill the hose")
    start(page)
    for valve in ("gas", "isolation", "fine"):
        page.locator(f"#valve-keys [data-key={valve}]").click()
    fine = page.locator("#valve-keys [data-key=fine]")
    expect(fine).to_have_attribute("aria-pressed", "true")
    expect(fine).to_have_attribute("aria-pressed", "false", timeout=120_000)  # at the limit
    control(page, "End manual mode").click()
    expect(line_card(page, "oxidizer")).to_have_attribute("data-state", "idle", timeout=120_000)


def load(page, line, until, plan=STAGE):
    def begin():
        choose(page, line)
        page.get_by_label("Vehicle").fill("Y12")
        page.get_by_label("Remark").fill(REMARK)
        control(page, "Arm").click()
        expect(page.locator("#plan")).to_contain_text(plan)
        expect(page.locator("#reasons")).to_contain_text("a second person must approve")
        control(page, "Approve").click()
        answer(page, "Approve", target=day.TARGETS_KG[line], user="otto", password=PASSWORD)
        start(page)

    from_idle(page, begin)
    run_until(page, until)


def acknowledge_and_reset(page):
    page.locator("nav [data-view=alarms]").click()
    key(page, "Acknowledge all").click()
    expect(page.locator("#alarm-list [data-code=emergency_stop]")).to_be_hidden()
    key(page, "Process").click()
    expect(page.locator("#heading")).to_contain_text(re.compile("Aborted: .*Emergency stop"))
    control(page, "Reset").click()
    expect(line_card(page, "oxidizer")).to_have_attribute("data-state", "idle")


def read_the_trend_afresh(page):
    """The past comes back from the controller's history."""
    page.reload()
    live(page)
    expect(page.locator("#trend .curve")).to_have_attribute("d", re.compile("(L[^L]+){20}"))


def book_a_sample(page):
    key(page, "Stages").click()
    expect(page.locator("#ledger")).to_contain_text(STAGE)
    key(page, "Book…").click()
    answer(page, "Book", to="oxidizer", kg=day.SAMPLE_KG, within=0.001, reason=REMARK)
    expect(page.locator("#ledger")).to_contain_text(f"Sample erin: {REMARK}")


def print_the_certificate(page, path):
    control(page, "Certificate").click()
    fill = page.frame_locator("#certificate iframe").locator("body")
    expect(fill).to_contain_text("Load certificate", timeout=120_000)
    key(page, "Stages").click()
    expect(page.locator("#ledger")).to_contain_text("Mixture ratio")
    key(page, "Stage certificate").click()
    expect(page.locator("#certificate-wait")).to_be_hidden(timeout=120_000)
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="Open to print").click()
    expect(opened.value.locator("body")).to_contain_text(REMARK, timeout=120_000)
    opened.value.pdf(path=path, prefer_css_page_size=True)
    printed = subprocess.check_output(["pdftotext", "-layout", path, "-"], text=True)
    for text in ("US-7 <i>", "Y12", "SIMULAT", "Mixture ratio", "In tolerance", "erin"):
        assert text in printed
