"""Stages as transforms, with the command line and recipes that run them. Importing this loads nothing numeric."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .cli import main
    from .comparing import compare_runs
    from .results import Look, Result
    from .running import check_recipe, run_recipe, run_stage, transform
    from .stages import Catalogue, Polygons, Portfolio, stage

__all__ = [
    "Catalogue",
    "Look",
    "Polygons",
    "Portfolio",
    "Result",
    "check_recipe",
    "compare_runs",
    "main",
    "run_recipe",
    "run_stage",
    "stage",
    "transform",
]
