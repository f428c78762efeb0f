"""How well an intensity fits: residuals on cells and pixels, and the N- and L-tests of Schorlemmer and others."""

import itertools
import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely
from scipy.special import pdtr

from perilmap.geo.base import Floats, InputError, Ints, Objects, progress
from perilmap.geo.rings import Polygons, cells_of, clipped, only_polygons, root_integrals

from .intensity import Intensity, Pattern

_PIXELS_ACROSS, _MOST_PIXELS = 40, 250_000
_CATALOGUES = 1000


def residuals(
    pattern: Pattern, models: Mapping[str, Intensity], pixel_km: float | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each site's cell, and one for each pixel, with their shapes in km under `geometry`."""
    progress("Making the Voronoi cells")
    cells = cells_of(pattern.sites, pattern.window)
    squares, pixel_of_site = _pixels(pattern, pixel_km)
    # Each piece lies in one cell and one pixel, so one set of integrals serves both.
    pixel, cell = shapely.STRtree(cells).query(squares, predicate="intersects")
    pixels = clipped(squares, pattern.window)
    smaller = shapely.get_num_coordinates(pixels[pixel]) > 5
    pieces = Polygons(
        only_polygons(shapely.intersection(np.where(smaller, pixels[pixel], squares[pixel]), cells[cell]))
    )
    terms = {}
    for name, model in models.items():
        terms[name] = _terms(model, pieces, cell)
        progress("Integrating the intensities", len(terms), len(models))
    by_cell = _table(pattern, terms, cells, np.arange(len(cells)), cell)
    by_pixel = _table(pattern, terms, pixels, pixel_of_site, pixel)
    by_pixel = by_pixel[(by_pixel.area_km2 > 0) | (by_pixel.events > 0)]
    return by_cell, by_pixel.drop(columns=[name for name in by_pixel if "_loo_" in name]).reset_index(drop=True)


def _pixels(pattern: Pattern, size: float | None) -> tuple[Objects, Ints]:
    low, high = shapely.bounds(pattern.window).reshape(2, 2)
    size = size or float(f"{(high - low).max() / _PIXELS_ACROSS:.1g}")
    first = np.floor(low / size)
    columns, rows = (np.floor(high / size) - first + 1).astype(int).tolist()
    if columns * rows > _MOST_PIXELS:
        raise InputError(f"Pixels of {size:g} km would be {columns * rows:,}, over {_MOST_PIXELS:,}. Raise `pixel_km`.")
    row, column = np.divmod(np.arange(rows * columns), columns) + first[::-1, None]
    at = (np.floor(pattern.sites / size) - first).astype(np.int64).clip(0, [columns - 1, rows - 1])
    return shapely.box(column * size, row * size, (column + 1) * size, (row + 1) * size), at[:, 1] * columns + at[:, 0]


def _terms(model: Intensity, pieces: Polygons, site_of: Ints) -> dict[str, tuple[Floats, Floats]]:
    """For each residual, what a site adds and what a piece takes away."""
    pattern, counts = model.pattern, model.pattern.counts
    expected = without = pieces.areas * model.floor
    root = root_without = pieces.areas * math.sqrt(model.floor)
    if model.kernels:
        others, own = pieces.integrals(*model.kernels[:3], site_of)
        expected, without = expected + others + own, expected + others * pattern.rescale[site_of]
        root, root_without = root_integrals(pieces, site_of, model.kernels)
    fitted, left_out = model.at(pattern.sites), model.at_sites_left_out
    with np.errstate(divide="ignore"):
        return {
            "raw": (counts, expected),
            "raw_loo": (counts, without),
            "pearson": (counts / np.sqrt(fitted), root),
            "pearson_loo": (counts / np.sqrt(left_out), root_without),
            "deviance": (counts * np.log(fitted), expected),
            "deviance_loo": (counts * np.log(left_out), expected),
        }


def _table(
    pattern: Pattern, terms: Mapping[str, Mapping[str, tuple[Floats, Floats]]], shapes: Objects, site: Ints, piece: Ints
) -> pd.DataFrame:
    def residual(name: str, kind: str) -> Floats:
        added, taken = terms[name][kind]
        return np.asarray(np.bincount(site, added, len(shapes)) - np.bincount(piece, taken, len(shapes)), float)

    events = np.bincount(site, pattern.counts, len(shapes))
    columns = {"events": events.astype(np.int64), "area_km2": shapely.area(shapes)}
    for name in terms:
        columns[f"expected_{name}"] = events - residual(name, "raw")
        columns |= {f"{kind}_{name}": residual(name, kind) for kind in ("raw", "raw_loo", "pearson", "pearson_loo")}
    with np.errstate(invalid="ignore"):
        for (second, first), kind in itertools.product(itertools.combinations(terms, 2), ("deviance", "deviance_loo")):
            columns[f"{kind}_{first}_vs_{second}"] = residual(first, kind) - residual(second, kind)
    return pd.DataFrame(columns).replace([np.inf, -np.inf], np.nan).assign(geometry=shapes)


def adequacy(model: Intensity, observed: Floats, expected: float, rng: np.random.Generator) -> dict[str, float]:
    """The share of the model's catalogues that have fewer events, or are less likely, than the observed one.

    `observed` is the model's intensity at each observed event, and `expected` is its number for their period.
    Counts drown the plain L-test, so the conditional one draws catalogues of the observed size. Ties count half.
    """
    pattern, count = model.pattern, len(observed)
    # Catalogues are resampled from one large draw: the intensity at each of a thousand would cost too much.
    drawn = model.at(pattern.draw(model.smoothing, rng, int(np.clip(20 * count, 20_000, 200_000)))[0])
    with np.errstate(divide="ignore"):
        pool, score = np.log(drawn * expected / pattern.events), np.log(observed * expected / pattern.events).sum()

    def share_below(sizes: list[int]) -> float:
        scores = np.array([rng.choice(pool, size).sum() for size in sizes])
        return float(np.where(np.isclose(scores, score, rtol=1e-10), 0.5, scores < score).mean())

    return {
        "n_test": float(pdtr(count, expected) + (pdtr(count - 1, expected) if count else 0)) / 2,
        "l_test": share_below(rng.poisson(expected, _CATALOGUES).tolist()),
        "l_test_conditional": share_below([count] * _CATALOGUES),
    }
