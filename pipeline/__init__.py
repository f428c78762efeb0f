"""Stages as transforms, with the command line and recipes that run them. Importing this loads nothing numeric."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .cli import main
    from .results import Look, Result
    from .running import check_recipe, run_recipe, run_stage, transform
    from .stages import Catalogue, Polygons, Portfolio, stage
else:
    __getattr__, __dir__ = on_first_use(__name__)

__all__ = [
    "Catalogue",
    "Look",
    "Polygons",
    "Portfolio",
    "Result",
    "check_recipe",
    "main",
    "run_recipe",
    "run_stage",
    "stage",
    "transform",
]
