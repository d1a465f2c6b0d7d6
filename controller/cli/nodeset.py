"""`fuelctl nodeset`."""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import SiteOption
from controller.config.site import load_site
from controller.errors import InputError

app = typer.Typer()


@app.command("nodeset")
def nodeset(
    site: SiteOption,
    out: Annotated[Path, typer.Option(help="The file to write.", metavar="FILE.xml")],
) -> None:
    """Write the site's OPC UA nodes as a NodeSet file, for HMI builders. Touches no device."""
    from controller.opcua.nodeset import export

    document = asyncio.run(export(load_site(site)))
    try:
        out.write_bytes(document)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}") from None
    print(f"Wrote {out}")
