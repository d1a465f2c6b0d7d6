"""One line under test, and which parts of it are simulated."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from controller.config.recipe import load_recipe
from controller.config.site import LineSettings, Site
from controller.errors import InputError
from simulators.live.control import CONTROL_FILE, RemoteLine


class Tester(Protocol):
    def tell(self, text: str) -> None: ...
    def ask(self, question: str) -> bool: ...


@dataclass(frozen=True)
class Bench:
    site_path: Path
    line: str
    settings: LineSettings
    recipe_path: Path | None
    plant: RemoteLine | None
    simulated: frozenset[str]  # the roles that the plant's stand-ins play
    operator: Tester | None  # None: nobody is there to watch a valve or press a button
    progress: Callable[[str], None]

    def plant_behind(self, *roles: str) -> RemoteLine | None:
        return self.plant if self.simulated.issuperset(roles) else None


def find_bench(
    site_path: Path,
    site: Site,
    line: str,
    recipe_path: Path | None,
    operator: Tester | None,
    progress: Callable[[str], None],
) -> Bench:
    """A stand that `fuelsim serve` runs in the site file's folder supplies truth and faults."""
    settings = site.lines[line]
    folder = site_path.parent
    plant: RemoteLine | None = None
    simulated: frozenset[str] = frozenset()
    if site.simulated and (folder / CONTROL_FILE).exists():
        plant = RemoteLine(folder, line)
        ports = plant.simulated_ports()
        simulated = frozenset(role for role in ports if getattr(settings, role).port == ports[role])
    if recipe_path is None and simulated:
        recipe_path = folder / "recipes" / f"{line}.toml"
    if recipe_path:
        recipe = load_recipe(recipe_path, site)
        if recipe.line != line:
            recipe_path = None
        elif not simulated and recipe.liquid != "water":
            raise InputError(f'{recipe_path}: the suite is for water only; give liquid = "water"')
    return Bench(site_path, line, settings, recipe_path, plant, simulated, operator, progress)
