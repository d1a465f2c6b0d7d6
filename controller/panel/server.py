"""Where the panel listens."""

import asyncio
import contextlib
import logging
import os
import signal
import ssl
from collections.abc import AsyncIterator
from pathlib import Path

from aiohttp import web

from controller.errors import InputError
from controller.panel.cross_site import is_loopback

DEFAULT_PORT = 8080


def tls_context(host: str, certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if certificate is None and key is None:
        if is_loopback(host):
            return None
        raise InputError(
            f"--host {host!r} can be reached from other machines, and passwords would cross the "
            "network in the clear; give --tls-cert and --tls-key"
        )
    if certificate is None or key is None:
        raise InputError("give both --tls-cert and --tls-key")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise InputError(
            f"{certificate} and {key} are not a PEM certificate and its unencrypted key"
        ) from None
    except OSError as error:
        raise InputError(f"{certificate} or {key} cannot be read: {error.strerror}") from None
    return context


@contextlib.asynccontextmanager
async def listening(
    app: web.Application, host: str, port: int, tls: ssl.SSLContext | None = None
) -> AsyncIterator[str]:
    """Serve the app within the block, which is given its address."""
    # asyncua logs a traceback for each try while the controller is away; the page says it better.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=2)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port, ssl_context=tls).start()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise InputError(
                f"cannot listen on {host} port {port}: {reason}; choose another --host or --port"
            ) from None
        name = f"[{host}]" if ":" in host else host
        yield f"{'https' if tls else 'http'}://{name}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()


def stop_signal() -> asyncio.Event:
    """An event that Ctrl-C or SIGTERM sets."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop
