"""`fuelctl panel` beside `fuelctl serve`: rights, forged requests, old data and TLS."""

import asyncio
import contextlib
import re
import signal
import socket
import ssl
from dataclasses import dataclass
from pathlib import Path

import aiohttp
import pytest
from playwright.sync_api import expect

from controller.access.identity import ensure_identity
from controller.access.roles import Role
from controller.access.trust import TrustList
from controller.access.users import Users
from controller.records.reader import Records
from tests.system import rig
from tests.system.browser import chromium, control, line_card, live, log_in, needs_chromium

PASSWORD = "correct horse"
SITE_NAME = "<img src=x onerror=alert(1)> stand"
ARM = {"line": "water", "method": "Arm", "arguments": ["water", 0]}


@dataclass
class Installation:
    stand: object
    data: Path
    service: rig.Running
    panel: rig.Running
    address: str

    def trust_panel(self):
        TrustList(self.data).add((self.data / "panel.der").read_bytes())


@contextlib.contextmanager
def installation(tmp_path, *panel_options):
    endpoint, data = f"opc.tcp://127.0.0.1:{rig.free_port()}", tmp_path / "data"
    site = {"name": SITE_NAME, "opcua": {"endpoint": endpoint, "operator_timeout_s": 3}}
    for role in (Role.VIEWER, Role.OPERATOR):
        Users(data).add(role.value, role, PASSWORD)
    with rig.stand(tmp_path, site=site, recipe={"leak_check_s": 600}) as stand:
        files = ["--site", stand.site_path, "--recipes", stand.recipes_dir, "--data", data]
        options = ["--data", data, "--endpoint", endpoint, "--port", 0, *panel_options]
        with (
            rig.start("fuelctl", "serve", *files) as service,
            rig.start("fuelctl", "panel", *options) as panel,
        ):
            rig.wait_until(lambda: "Serving" in service.stdout, "the service", timeout_s=90)
            found = rig.wait_until(lambda: re.search(r"Panel at (\S+)/", panel.stdout), "the panel")
            yield Installation(stand, data, service, panel, found[1])
            assert "Traceback" not in panel.stdout + panel.stderr


@pytest.mark.lasts_s(30)
@needs_chromium
def test_rights_stops_and_old_data_in_the_browser(tmp_path):
    with installation(tmp_path) as site, chromium() as browser:
        page = browser.new_page()
        page.goto(site.address)
        log_in(page, "viewer", PASSWORD)
        expect(page.locator("#login-trouble")).to_contain_text("does not trust this panel")
        site.trust_panel()
        log_in(page, "viewer", "not the password")
        expect(page.locator("#login-trouble")).to_contain_text("Wrong user or password")
        log_in(page, "viewer", PASSWORD)
        live(page)
        expect(page.locator("#site-name")).to_have_text(SITE_NAME)

        a_viewer_cannot_command(page)
        page.get_by_role("button", name="Log out").click()
        log_in(page, "operator", PASSWORD)
        live(page)
        leaving_the_page_holds_the_fill(page, site)
        one_press_holds_or_aborts(page)
        every_lost_link_marks_the_page(page, site)


def a_viewer_cannot_command(page):
    page.get_by_role("radio").check()
    expect(control(page, "Arm")).to_be_disabled()
    expect(page.locator("#reasons")).to_contain_text("a viewer cannot give commands")
    # A stop is always sent, so this refusal is the controller's own.
    line_card(page, "water").get_by_role("button", name="Abort").click(force=True)
    expect(page.locator("#notice")).to_contain_text("this takes the role of operator")


def leaving_the_page_holds_the_fill(page, site):
    page.get_by_role("radio").check()
    page.get_by_label("Stage", exact=True).fill("S-1")
    control(page, "Arm").click()
    page.get_by_label("The plan is right").check()
    control(page, "Start").click()
    line = site.stand.line()
    rig.wait_until(lambda: line.outputs_on, "the gas valve to open")
    page.goto("about:blank")
    rig.wait_until(lambda: not line.outputs_on, "the valves to shut")
    page.goto(site.address)
    expect(line_card(page, "water")).to_have_attribute("data-state", "held")


def one_press_holds_or_aborts(page):
    card = line_card(page, "water")
    hold = card.get_by_role("button", name="Hold")
    for press in (hold.click, lambda: page.keyboard.press("Escape")):
        card.locator(".choose").click()
        page.get_by_label("clear of people").check()
        control(page, "Resume").click()
        page.get_by_role("button", name="Fills", exact=True).click()
        expect(hold).to_be_enabled()
        press()
        expect(card).to_have_attribute("data-state", "held")
    card.get_by_role("button", name="Abort").click()
    expect(card).to_have_attribute("data-state", "aborted")
    card.locator(".choose").click()


def every_lost_link_marks_the_page(page, site):
    stale = page.locator("#stale")
    for process in (site.service, site.panel):
        process.signal(signal.SIGSTOP)
        expect(stale).to_be_visible(timeout=4000)
        process.signal(signal.SIGCONT)
        live(page)
    site.service.signal(signal.SIGTERM)
    expect(stale).to_contain_text("The controller cannot be reached")
    expect(stale).to_be_visible()
    expect(page.locator("#gross")).to_have_css("text-decoration-line", "line-through")
    line_card(page, "water").get_by_role("button", name="Hold").click()
    expect(page.locator("#notice")).to_contain_text("press the emergency stop")


def test_requests_are_guarded_over_tls(tmp_path):
    identity = ensure_identity(tmp_path, "web")
    certificate = tmp_path / "web.crt"
    certificate.write_text(ssl.DER_cert_to_PEM_cert(identity.certificate.read_bytes()))
    with installation(tmp_path, "--tls-cert", certificate, "--tls-key", identity.key) as site:
        site.trust_panel()
        asyncio.run(try_requests(site.address, ssl.create_default_context(cafile=certificate)))
        assert site.stand.line().output_log == []

        def commands():
            with Records(site.data) as records:
                return [entry.body for entry in records.entries(kind="command")]

        (refused,) = rig.wait_until(commands, "the refusal to be recorded")
        assert (refused["verb"], refused["user"]) == ("Arm", "viewer")


async def try_requests(address, tls):
    ours, theirs = {"Origin": address}, {"Origin": "https://localhost:1"}
    connector, jar = aiohttp.TCPConnector(ssl=tls), aiohttp.CookieJar(unsafe=True)
    async with aiohttp.ClientSession(address, connector=connector, cookie_jar=jar) as http:

        async def status(path, headers=None, **body):
            method = "POST" if body else "GET"
            async with http.request(method, path, headers=headers, **body) as reply:
                return reply.status

        login = {"user": "viewer", "password": PASSWORD}
        for path in ("/api/feed", "/api/trend/water", "/certificate/1"):
            assert await status(path) == 401
        assert await status("/api/command", ours, json=ARM) == 401
        assert await status("/api/login", theirs, json=login) == 403

        reply = await http.post("/api/login", headers=ours, json=login)
        cookie = reply.headers["Set-Cookie"]
        assert all(part in cookie for part in ("__Host-", "HttpOnly", "Secure", "SameSite=Strict"))
        assert "frame-ancestors 'none'" in reply.headers["Content-Security-Policy"]
        token = {"X-CSRF-Token": (await reply.json())["csrf"]}
        for forged in (ours, token, theirs | token, ours | {"X-CSRF-Token": "é"}):
            assert await status("/api/command", forged, json=ARM) == 403
        with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
            await http.ws_connect("/api/feed", headers=theirs)

        good = ours | token
        assert await status("/api/command", good, data="method=Arm") == 415
        assert await status("/api/command", good, json=ARM | {"method": "WhoAmI"}) == 400
        assert await status("/api/command", good, json=ARM | {"arguments": [float("nan")]}) == 400
        assert await status("/api/command", good, json=ARM | {"line": "Site"}) == 404
        assert await status("/api/command", good, json={"line": "x" * 20_000}) == 413
        reply = await http.post("/api/command", headers=good, json=ARM)
        assert (await reply.json())["refusal"] == "this takes the role of operator"

        assert await status("/api/logout", good, json={}) == 200
        assert await status("/api/trend/water", {"Cookie": cookie.split(";")[0]}) == 401


def test_without_tls_the_panel_is_for_this_pc_alone(tmp_path):
    refused = rig.fuelctl("panel", "--data", tmp_path, "--host", "0.0.0.0", "--port", 0)
    assert refused.returncode == 2
    assert "--tls-cert" in refused.stderr

    port = rig.free_port()
    with rig.start("fuelctl", "panel", "--data", tmp_path, "--port", port) as panel:
        rig.wait_until(lambda: "Panel at" in panel.stdout, "the panel", timeout_s=60)
        for host, status in (("localhost", b"200"), ("stand.example", b"403"), ("[", b"40")):
            with socket.create_connection(("127.0.0.1", port)) as connection:
                connection.sendall(f"GET / HTTP/1.1\r\nHost: {host}:{port}\r\n\r\n".encode())
                assert connection.recv(100).split()[1].startswith(status)
        panel.signal(signal.SIGTERM)
        assert panel.wait().returncode == 0
