"""Recipes: named steps in YAML."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .recipe import Recipe, Step, full_path, full_source, read_recipe
