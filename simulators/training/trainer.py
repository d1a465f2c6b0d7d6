"""The trainer's page: what is truly happening, and the faults to spring on a pupil."""

import asyncio
from pathlib import Path
from typing import Any, Literal

from aiohttp import web
from pydantic import BaseModel

from controller.errors import InputError
from controller.panel.cross_site import body_of, find_session, session_of
from simulators.live.line import LiveLine
from simulators.live.stand import LiveStand
from simulators.plant.faults import Fault, FaultKind

TRAINER = "trainer"
STAND = web.AppKey("stand", LiveStand)

_STATIC = Path(__file__).parent / "static"

routes = web.RouteTableDef()


class TrainerAction(BaseModel):
    line: str
    act: Literal["inject", "clear", "refill"]
    kind: FaultKind | None = None
    valve: Literal["coarse", "fine", "isolation", "gas", "vent"] = "coarse"


def add_trainer_page(app: web.Application, stand: LiveStand) -> None:
    app[STAND] = stand
    app.add_routes(routes)
    app.router.add_static("/trainer/static", _STATIC)


@routes.get("/trainer")
async def page(request: web.Request) -> web.FileResponse:
    if find_session(request) is None:
        raise web.HTTPFound("/?next=trainer")
    _admit(request)
    return web.FileResponse(_STATIC / "trainer.html")


@routes.get("/trainer/truth")
async def truth(request: web.Request) -> web.Response:
    _admit(request)
    lines = request.app[STAND].lines.values()
    return web.json_response(await asyncio.to_thread(lambda: [_truth(line) for line in lines]))


@routes.post("/trainer/act")
async def act(request: web.Request) -> web.Response:
    _admit(request)
    order = await body_of(request, TrainerAction)
    try:
        await asyncio.to_thread(_carry_out, request.app[STAND].line(order.line), order)
    except InputError as error:
        return web.json_response({"refusal": str(error)})
    return web.json_response({"refusal": None})


def _admit(request: web.Request) -> None:
    if session_of(request).user != TRAINER:
        raise web.HTTPForbidden(text=f"This page is for the user {TRAINER}.")


def _truth(line: LiveLine) -> dict[str, Any]:
    return {**line.truth(), "possible": [kind for kind in FaultKind if not line.obstacle(kind)]}


def _carry_out(line: LiveLine, order: TrainerAction) -> None:
    if order.act == "refill":
        line.refill()
    elif order.act == "clear":
        line.clear(order.kind)
    elif order.kind is None:
        raise InputError("name the fault to inject")
    else:
        line.inject(Fault(order.kind, order.valve))
