"""Capital for catastrophe risk."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .solvency import GROUPS, MODULES, CatastropheCapital, combine

__all__ = ["CatastropheCapital", "combine"]
