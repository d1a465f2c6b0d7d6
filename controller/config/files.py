"""A site and a recipe together."""

from pathlib import Path

from controller.config.recipe import RecipeFile, load_recipe
from controller.config.site import Site, load_site
from controller.errors import InputError


def load_site_and_recipe(site_path: Path, recipe_path: Path) -> tuple[Site, RecipeFile]:
    """Both files, or the faults of both in one error."""
    try:
        site = load_site(site_path)
    except InputError as site_error:
        try:
            load_recipe(recipe_path)
        except InputError as recipe_error:
            raise InputError(*site_error.problems, *recipe_error.problems) from None
        raise
    return site, load_recipe(recipe_path, site)
