"""Capital for catastrophe risk."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .solvency import GROUPS, MODULES, CatastropheCapital, combine
else:
    __getattr__, __dir__ = on_first_use(__name__)

__all__ = ["CatastropheCapital", "combine"]
