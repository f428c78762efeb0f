"""Capital for catastrophe risk."""

from ._solvency import CatastropheCapital, combine

__all__ = ["CatastropheCapital", "combine"]
