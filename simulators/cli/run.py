"""`fuelsim run`."""

import sys
from typing import Annotated

import typer

from controller.cli.main import main as fuelctl
from simulators.cli.options import DEFAULT_FOLDER, FolderOption
from simulators.live.control import RemoteLine
from simulators.live.guest import obey_in_background

app = typer.Typer()


@app.command("run", context_settings={"allow_interspersed_args": False})
def run(
    command: Annotated[
        list[str], typer.Argument(metavar="COMMAND...", help="What would follow `fuelctl`.")
    ],
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Run a fuelctl command that a simulated stand may stall, break or kill.

    As in `fuelsim run fill --site stand/site.toml ...`. Only such a controller can be given
    scan_stall, task_exception, disk_full, controller_killed and power_loss.
    """
    obey_in_background(RemoteLine(folder).host_orders())
    sys.argv = ["fuelctl", *(command[1:] if command[0] == "fuelctl" else command)]
    fuelctl()
