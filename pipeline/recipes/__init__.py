"""Recipes: named steps in YAML."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .recipe import Recipe, Step, full_path, read_recipe
else:
    __getattr__, __dir__ = on_first_use(__name__)
