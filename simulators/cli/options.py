"""Options that the commands of a live stand share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_FOLDER = Path("stand")

FolderOption = Annotated[
    Path, typer.Option("--dir", help="The simulated stand's folder.", metavar="DIR")
]
SeedOption = Annotated[int, typer.Option("--seed", help="Picks the stand's flows and delays.")]
ScenarioOption = Annotated[
    Path | None, typer.Option("--scenario", help="A file of faults to inject.", metavar="FILE")
]
