"""Years of fires with footprints. It is statistical: a fire has a drawn size, and no wind, slope or fuel drives it."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Bools, Floats, InputError, Ints, kernel, progress, spans

MOST_BURNED_CELLS = 2e10
_CELLS_IN_BLOCK, _MOST_BLOCK_YEARS = 2_000_000, 1000


@dataclass(frozen=True)
class Landscape:
    """Each cell's annual `probability` of an ignition and whether it is `burnable`; and each row's cell sides."""

    probability: Floats
    burnable: Bools
    width_m: Floats
    height_m: Floats

    @property
    def rates(self) -> Floats:
        """Ignitions a year that give that probability of at least one."""
        chance = np.where(self.burnable, np.nan_to_num(self.probability), 0).astype(float)
        return np.asarray(-np.log1p(-np.minimum(chance, 1 - 1e-6)))


class Fires(NamedTuple):
    """Some years' fires. The last three have a row for each watched cell that one burns, with the share of it."""

    year: Ints
    ignition: Ints
    size_ha: Floats
    burned_ha: Floats
    fire: Ints
    cell: Ints
    share: Floats


class Burning:
    """`years_burned` counts, as `fires` runs, the years in which each cell burns; a part counts as that part."""

    def __init__(self, land: Landscape, sizes_ha: Floats, years: int) -> None:
        self._land, self._sizes, self._years = land, np.sort(sizes_ha), years
        rates = land.rates.ravel()
        self._cells = np.flatnonzero(rates)
        self._cumulative = np.cumsum(rates[self._cells])
        self.rate = float(rates.sum())
        if not self.rate:
            raise InputError("No burnable cell of `probability` is above zero. Check the map, and `burnable`.")
        cells_a_year = self.rate * (1 + sizes_ha.mean() * 1e4 / (land.width_m * land.height_m).mean())
        if cells_a_year * years > MOST_BURNED_CELLS or cells_a_year > 10 * _CELLS_IN_BLOCK:
            raise InputError(
                f"{years:,} years would burn {cells_a_year * years:,.0f} cells; the limits are {MOST_BURNED_CELLS:,.0f}"
                f" in all and {10 * _CELLS_IN_BLOCK:,} a year. Lower `years`, or check the unit of the sizes."
            )
        self._block = int(np.clip(_CELLS_IN_BLOCK / cells_a_year, 1, _MOST_BLOCK_YEARS))
        self.years_burned: Floats = np.zeros(land.burnable.shape)

    def fires(self, watched: Bools, seed: int) -> Iterator[Fires]:
        """In order. A longer run starts with the years of a shorter one."""
        land, count = self._land, self._land.burnable.size
        marks, this_year, first_fire = np.full((2, count), -1, np.int32), np.zeros(count, np.float32), 0
        sides, burnable = np.column_stack([land.width_m, land.height_m]), np.ascontiguousarray(land.burnable)
        for number, (start, stop) in enumerate(spans(self._years, self._block)):
            rng = np.random.default_rng([seed, number])
            year = np.repeat(np.arange(start, start + self._block), rng.poisson(self.rate, self._block))
            draws, year = rng.random((len(year), 4))[year < stop], year[year < stop]
            ignition = self._cells[np.searchsorted(self._cumulative, draws[:, 0] * self._cumulative[-1])]
            size = self._sizes[(draws[:, 1] * len(self._sizes)).astype(np.int64)]
            if first_fire + len(year) >= 2**31:
                marks[0], first_fire = -1, 0
            state = marks, this_year, self.years_burned.ravel()
            found = _burn(year, ignition, size, draws[:, 2:] - 0.5, burnable, sides, watched, first_fire, *state)
            first_fire += len(year)
            progress("Burning", stop, self._years)
            yield Fires(year, ignition, size, *found)


@kernel
def _burn(
    year: Ints,
    ignition: Ints,
    size_ha: Floats,
    offset: Floats,
    burnable: Bools,
    sides: Floats,
    watched: Bools,
    first_fire: int,
    marks: np.ndarray,
    this_year: np.ndarray,
    years_burned: Floats,
) -> tuple[Floats, Ints, Ints, Floats]:
    """A fire takes the burnable cell nearest to its start among those beside it, until it has its size or none is left.

    `marks` has the last fire to reach each cell, and the last year in which it burned; `this_year` has how much did.
    """
    (height, width), burned_ha = burnable.shape, np.zeros(len(year))
    fires, cells, shares = [0][:0], [0][:0], [0.0][:0]
    for fire in range(len(year)):
        top, left = divmod(ignition[fire], width)
        edge, marks[0, ignition[fire]] = [(0.0, ignition[fire])], first_fire + fire
        while len(edge) and burned_ha[fire] < size_ha[fire] * (1 - 1e-12):
            cell = heapq.heappop(edge)[1]
            row, column = divmod(cell, width)
            area_ha = sides[row, 0] * sides[row, 1] / 1e4
            share = min((size_ha[fire] - burned_ha[fire]) / area_ha, 1.0)
            burned_ha[fire] += share * area_ha
            if marks[1, cell] != year[fire]:
                marks[1, cell], this_year[cell] = year[fire], 0.0
            fresh = share * (1 - this_year[cell])
            years_burned[cell] += fresh
            this_year[cell] += fresh
            if watched[cell]:
                fires.append(fire)
                cells.append(cell)
                shares.append(share)
            for y, x in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)):
                if (
                    0 <= y < height
                    and 0 <= x < width
                    and burnable[y, x]
                    and marks[0, y * width + x] != first_fire + fire
                ):
                    marks[0, y * width + x] = first_fire + fire
                    east, south = (
                        (x - left - offset[fire, 0]) * sides[top, 0],
                        (y - top - offset[fire, 1]) * sides[top, 1],
                    )
                    heapq.heappush(edge, (east * east + south * south, y * width + x))
    return burned_ha, np.array(fires), np.array(cells), np.array(shares)
