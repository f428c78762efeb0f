"""A file that predictors are made from, as a function from a tile of cells to its layers."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ....geo._io.grid import Grid
from ....geo._lattice import Lattice
from ....geo._types import Floats
from ..._side_tables import about


@dataclass(frozen=True)
class Source:
    """`layers` has the attributes of each layer that `on` gives. `grid` is None for points."""

    flag: str
    path: Path
    layers: dict[str, dict[str, str]]
    compute: Callable[[Lattice], list[Floats]]
    grid: Grid | None = None

    def on(self, tile: Lattice) -> dict[str, Floats]:
        with about(self.flag, self.path):
            return dict(zip(self.layers, self.compute(tile), strict=True))
