"""A file that predictors are made from, as a function from a tile of cells to its layers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from ....geo._errors import InputError
from ....geo._io.grid import Grid
from ....geo._lattice import Lattice
from ....geo._types import Floats
from ..._tables import about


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


def flat(grid: Grid) -> Grid:
    """Without axes of one step."""
    others = [name for name in grid.values.dims[:-2] if grid.values.sizes[name] > 1]
    if others:
        raise InputError(f"it has {grid.values.sizes[others[0]]} bands or times. Choose a band with --variable.")
    return (
        grid if grid.values.ndim == 2 else replace(grid, values=grid.values.squeeze(grid.values.dims[:-2], drop=True))
    )
