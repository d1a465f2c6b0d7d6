"""The panel's routes. They serve its own page and are no public interface."""

import asyncio
import contextlib
import time
from pathlib import Path
from typing import Annotated, Literal

from aiohttp import WSCloseCode, WSMsgType, web
from pydantic import BaseModel, Field, FiniteFloat

from controller.panel.cross_site import (
    SESSIONS,
    add_headers,
    body_of,
    find_session,
    guard,
    session_of,
    set_cookie,
)
from controller.panel.nodes import ShownValue
from controller.panel.opcua_client import Argument, Coded, Controller, ControllerLink, LinkError
from controller.panel.sessions import PanelSession, Sessions

STATIC = Path(__file__).parent / "static"

_FRAME_S = 0.15
_ANSWER_S = 10.0
_TRENDS = ("DeliveredKg", "FlowKgPerS", "PressureKpaGauge")
CERTIFICATE_POLICY = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'self'; "
    "sandbox allow-modals allow-same-origin"
)

Text = Annotated[str, Field(max_length=1024)]

routes = web.RouteTableDef()


class Login(BaseModel):
    user: Text
    password: Text


class CommandBody(BaseModel):
    line: Text
    method: Literal[
        "Arm", "ArmWithOverride", "Start", "Hold", "Resume", "Abort", "Vent", "Reset",
        "Acknowledge", "AcknowledgeAll", "HandOver", "TakeOver", "ArmStage", "Approve", "ArmManual",
        "OpenValve", "ShutValve", "AcknowledgeOnly", "Vouch", "Book", "Adopt", "Withdraw",
    ]  # fmt: skip
    arguments: Annotated[list[Text | FiniteFloat | bool], Field(max_length=8)] = []


class Approval(Login):
    line: Text
    target_kg: FiniteFloat


def make_app(controller: Controller) -> web.Application:
    app = web.Application(middlewares=[guard], client_max_size=16 * 1024)
    app[SESSIONS] = Sessions(controller)
    app.add_routes(routes)
    app.router.add_static("/static", STATIC)
    app.on_response_prepare.append(add_headers)
    app.on_shutdown.append(lambda app: app[SESSIONS].close())
    return app


@routes.get("/")
async def page(_: web.Request) -> web.FileResponse:
    return web.FileResponse(STATIC / "index.html")


@routes.get("/api/session")
async def who(request: web.Request) -> web.Response:
    session = find_session(request)
    return web.json_response({"csrf": session.csrf if session else None})


@routes.post("/api/login")
async def log_in(request: web.Request) -> web.Response:
    login = await body_of(request, Login)
    session = await request.app[SESSIONS].log_in(login.user.strip(), login.password)
    if former := find_session(request):
        await former.end()
    response = web.json_response({"csrf": session.csrf})
    set_cookie(request, response, session)
    return response


@routes.post("/api/logout")
async def log_out(request: web.Request) -> web.Response:
    await session_of(request).end()
    response = web.json_response({})
    set_cookie(request, response, None)
    return response


@routes.post("/api/command")
async def command(request: web.Request) -> web.Response:
    """Passed on as it is: the controller alone judges the user's rights, and records it."""
    link = session_of(request).linked()
    order = await body_of(request, CommandBody)
    refusal = await link.command(_line(link, order.line), order.method, order.arguments)
    return _answer(refusal)


@routes.post("/api/approve")
async def approve(request: web.Request) -> web.Response:
    """A second person signs at the first one's screen, with a login that lasts for this alone."""
    link = session_of(request).linked()
    given = await body_of(request, Approval)
    line = _line(link, given.line)
    guest = await request.app[SESSIONS].open_link(given.user.strip(), given.password)
    try:
        return _answer(await guest.command(line, "Approve", [given.target_kg]))
    finally:
        await guest.close()


@routes.get("/api/record/{what}")
async def look_up(request: web.Request) -> web.Response:
    link, query = session_of(request).linked(), request.query
    before = query.get("before", "0")
    if not (before.isascii() and before.isdecimal() and len(before) < 16):
        raise web.HTTPBadRequest(text="The request is malformed.")
    calls: dict[str, tuple[str, list[Argument]]] = {
        "stages": ("Stages", []),
        "stage": ("Stage", [query.get("stage", "")]),
        "events": ("Events", [float(before), query.get("only", "")]),
        "trend": ("FillTrend", [query.get("fill", "")]),
    }
    if (call := calls.get(request.match_info["what"])) is None:
        raise web.HTTPNotFound
    return web.json_response(await link.look_up(call[0], *call[1]))


@routes.get("/api/trend/{line}")
async def trend(request: web.Request) -> web.Response:
    link = session_of(request).linked()
    if (variable := request.query.get("of", _TRENDS[0])) not in _TRENDS:
        raise web.HTTPNotFound(text="There is no such trend.")
    return web.json_response(await link.trend(_line(link, request.match_info["line"]), variable))


@routes.get("/certificate/{fill_id}")
async def certificate(request: web.Request) -> web.Response:
    return await _certificate(request, "Certificate", request.match_info["fill_id"])


@routes.get("/stage-certificate")
async def stage_certificate(request: web.Request) -> web.Response:
    asked = (request.query.get(name, "") for name in ("stage", "language", "zone"))
    return await _certificate(request, "StageCertificate", *asked)


async def _certificate(request: web.Request, method: str, *arguments: str) -> web.Response:
    try:
        html = await session_of(request).linked().certificate(method, *arguments)
    except LinkError:
        raise web.HTTPServiceUnavailable(
            text="No certificate came from the controller. Keep the panel open and try again.\n"
            "未能从控制器取得证书。请保持面板打开并重试。"
        ) from None
    if html is None:
        raise web.HTTPNotFound(text="There is no such certificate.\n没有这份证书。")
    headers = {"Content-Security-Policy": CERTIFICATE_POLICY}
    return web.Response(body=html, content_type="text/html", charset="utf-8", headers=headers)


@routes.get("/api/feed")
async def feed(request: web.Request) -> web.WebSocketResponse:
    """Send what has changed, several times a second.

    The page answers each frame. So none can queue up and pass for fresh, and a page that hangs
    does not count as an operator who is watching.
    """
    session = session_of(request)
    socket = web.WebSocketResponse(max_msg_size=256, compress=False, timeout=1)
    await socket.prepare(request)
    sent: dict[str, ShownValue] = {}
    with contextlib.suppress(TimeoutError, ConnectionError):
        while not session.ended:
            await socket.send_json(_frame(session, sent))
            if (await socket.receive(_ANSWER_S)).type is not WSMsgType.TEXT:
                break
            session.seen_s = time.monotonic()
            await asyncio.sleep(_FRAME_S)
    await socket.close(code=WSCloseCode.GOING_AWAY)
    return socket


def _frame(session: PanelSession, sent: dict[str, ShownValue]) -> dict[str, object]:
    samples = session.link.samples if session.link else {}
    changed = {name: sample for name, sample in samples.items() if sent.get(name) is not sample}
    sent.update(changed)
    trouble = None if session.link else session.trouble
    return {"user": session.user, "role": session.role, "trouble": trouble, "samples": changed}


def _answer(refusal: Coded | None) -> web.Response:
    return web.json_response({"refusal": refusal and refusal["text"], "coded": refusal})


def _line(link: ControllerLink, name: str) -> str:
    if name not in link.lines:
        raise web.HTTPNotFound(text="There is no such line.")
    return name
