"""What keeps other sites, and other programs' pages on this PC, from acting as the operator."""

import ipaddress
import secrets
import time
from typing import TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, ValidationError

from controller.panel.opcua_client import LinkError, Trouble
from controller.panel.sessions import PanelSession, Sessions

SESSIONS = web.AppKey("sessions", Sessions)

Body = TypeVar("Body", bound=BaseModel)

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


@web.middleware
async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        host = request.url.host or ""
    except ValueError:
        raise web.HTTPBadRequest(text="The Host header is malformed.") from None
    # Any site can point its own name at 127.0.0.1. Under TLS the certificate gives it away.
    if not request.secure and not is_loopback(host):
        raise web.HTTPForbidden(text="Open the panel as localhost or 127.0.0.1.")
    acts = request.method not in ("GET", "HEAD") or "Upgrade" in request.headers
    if acts and request.headers.get("Origin") != f"{request.scheme}://{request.host}":
        raise web.HTTPForbidden(text="This request did not come from the panel's own page.")
    try:
        return await handler(request)
    except LinkError as error:
        status = {Trouble.DENIED: 401, Trouble.UNTRUSTED: 403}.get(error.trouble, 503)
        return web.json_response({"trouble": error.trouble}, status=status)


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers["Server"] = "fuelctl"


def session_of(request: web.Request) -> PanelSession:
    """The request's login. One that changes anything must also carry the page's own token."""
    session = find_session(request)
    if session is None:
        raise web.HTTPUnauthorized(text="Log in first.")
    if request.method == "POST":
        token = request.headers.get("X-CSRF-Token", "")
        if not (token.isascii() and secrets.compare_digest(token, session.csrf)):
            raise web.HTTPForbidden(text="The request lacks this login's token; reload the page.")
    session.seen_s = time.monotonic()
    return session


def find_session(request: web.Request) -> PanelSession | None:
    return request.app[SESSIONS].find(request.cookies.get(_cookie_name(request), ""))


def set_cookie(request: web.Request, response: web.Response, session: PanelSession | None) -> None:
    response.set_cookie(
        _cookie_name(request),
        session.token if session else "",
        max_age=None if session else 0,
        httponly=True,
        samesite="Strict",
        secure=request.secure,
    )


async def body_of(request: web.Request, model: type[Body]) -> Body:
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Send application/json.")
    try:
        return model.model_validate_json(await request.read(), strict=True)
    except ValidationError:
        raise web.HTTPBadRequest(text="The request is malformed.") from None


def _cookie_name(request: web.Request) -> str:
    # Cookies ignore the port, and a training panel may run beside the real one.
    return f"{'__Host-' if request.secure else ''}fuelctl-{request.url.port}"
