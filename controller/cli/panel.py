"""`fuelctl panel`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from controller.access.identity import ensure_identity, server_certificate_path
from controller.config.documents import validate
from controller.config.opcua_settings import OpcUaSettings
from controller.errors import InputError
from controller.panel.app import make_app
from controller.panel.opcua_client import Controller
from controller.panel.server import DEFAULT_PORT, listening, stop_signal, tls_context

app = typer.Typer()

_DATA_HELP = "The folder for the panel's own certificate; the controller's data folder will do."
_SERVER_HELP = "The controller's certificate.  [default: DIR/pki/server.der]"


@app.command("panel")
def panel(
    data: Annotated[Path, typer.Option(help=_DATA_HELP, metavar="DIR")],
    endpoint: Annotated[
        str, typer.Option(help="The controller's OPC UA address.", metavar="URL")
    ] = OpcUaSettings().endpoint,
    server_cert: Annotated[Path | None, typer.Option(help=_SERVER_HELP, metavar="FILE")] = None,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Any but loopback needs TLS.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = DEFAULT_PORT,
    tls_cert: Annotated[Path | None, typer.Option(help="In PEM form.", metavar="FILE")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="In PEM form.", metavar="FILE")] = None,
) -> None:
    """Serve the operator panel to web browsers."""
    if problems := validate(OpcUaSettings, {"endpoint": endpoint})[1]:
        raise InputError(*(f"--{problem}" for problem in problems))
    if server_cert and not server_cert.is_file():
        raise InputError(f"{server_cert}: no such file; copy pki/server.der from the controller")
    tls = tls_context(host, tls_cert, tls_key)
    identity = ensure_identity(data, "panel")
    controller = Controller(endpoint, server_cert or server_certificate_path(data), identity)

    async def serve() -> None:
        stop = stop_signal()
        async with listening(make_app(controller), host, port, tls) as address:
            print(f"Panel at {address} for {endpoint}")
            trust = f"fuelctl trust add {identity.certificate} --data ITS_DATA_FOLDER"
            print(f"The controller must trust it, once: {trust}", flush=True)
            await stop.wait()

    asyncio.run(serve())
