"""Statistics of a grid in polygons, by the exact share of each cell. The grid is read once, in blocks."""

import math
from functools import partial

import numpy as np
import shapely

from perilmap.geo.base import Floats, Ints, Objects, each, kernel, spans
from perilmap.geo.places import WGS84, Places, across_antimeridian, in_degrees, transform
from perilmap.geo.rings import Outlines, outlines_of

from .grid import Grid
from .overlap import add_rings, steps_along
from .regridding import by_area

_Task = tuple[Objects, tuple[slice, slice]]


def zonal_statistics(grid: Grid, zones: Places) -> dict[str, Floats]:
    """`count` is the cells with data, each by its share, and `coverage` is that over all that the zone spans.

    `area_mean` weighs cells by their area too. All but those two and `on_grid` are NaN for a zone with no data.
    """
    shapes, owner = _among_cells(grid, zones)
    (height, width), (tall, wide) = grid.values.shape, grid._large_block
    rows, columns = np.array(spans(height, tall)), np.array(spans(width, wide))
    blocks = shapely.box(columns[:, 0], rows[:, :1], columns[:, 1], rows[:, 1:]).ravel()
    block, shape = shapely.STRtree(shapes).query(blocks)
    groups = np.split(np.arange(len(block)), np.flatnonzero(np.diff(block)) + 1) if len(block) else []
    boxes = shapely.bounds(shapes)

    def task(group: Ints) -> _Task:
        """The zones of a block, and the part of it that they span."""
        limits, mine = shapely.bounds(blocks[block[group[0]]]), boxes[shape[group]]
        left, top = np.floor(mine[:, :2].min(axis=0)).clip(limits[:2], limits[2:] - 1).astype(int).tolist()
        right, bottom = np.ceil(mine[:, 2:].max(axis=0)).clip([left + 1, top + 1], limits[2:]).astype(int).tolist()
        return shapes[shape[group]], (slice(top, bottom), slice(left, right))

    sides = np.diff(by_area(grid, grid.y_edges))[::-1].copy(), np.diff(grid.x_edges)
    parts = [np.empty((0, 8)), *each(partial(_in_block, grid, sides), groups, "Adding up", cut=task)]
    count, total, squares, least, most, weighted, area, on_grid = np.concatenate(parts).T
    zone, spanned = owner[shape], np.zeros(len(zones))
    spanned[owner] = shapely.area(shapes)

    def added(values: Floats) -> Floats:
        return np.bincount(zone, values, len(zones)).astype(float)

    cells, lowest, highest = added(count), np.full(len(zones), np.nan), np.full(len(zones), np.nan)
    np.fmin.at(lowest, zone[count > 0], least[count > 0])
    np.fmax.at(highest, zone[count > 0], most[count > 0])
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = added(total) / cells
        between = np.where(count > 0, count * (total / count - mean[zone]) ** 2, 0)
        return {
            "count": cells,
            "sum": np.where(cells > 0, added(total), np.nan),
            "mean": mean,
            "area_mean": added(weighted) / added(area),
            "min": lowest,
            "max": highest,
            "std": np.sqrt(added(squares.clip(0) + between) / cells),
            "coverage": np.nan_to_num(cells / spanned).clip(0, 1).round(9),
            "on_grid": np.nan_to_num(added(on_grid) / spanned).clip(0, 1).round(9),
        }


def _among_cells(grid: Grid, zones: Places) -> tuple[Objects, Ints]:
    """The shapes in columns and rows, on each turn of the Earth on which they meet the grid; and their zones."""
    shapes, owner = zones.geometries(), np.arange(len(zones))
    if not zones.crs.equals(grid.crs, ignore_axis_order=True):
        shapes = in_degrees(zones, 500)
        shapes = shapely.transform(shapes, lambda x, y: transform(x, y, WGS84, grid.crs), interleaved=False)
    owner = owner[np.isfinite(shapely.length(shapes))]
    shapes, turn = shapes[owner], np.zeros(len(owner))
    if grid.crs.is_geographic:
        shapes, turns = across_antimeridian(shapes), np.array([-360.0, 0, 360])
        west, _, east, _ = shapely.bounds(shapes).T[:, :, None] + turns
        met, which = np.nonzero((west < min(grid.x_edges[-1], grid.x_edges[0] + 360)) & (east > grid.x_edges[0]))
        shapes, owner, turn = shapes[met], owner[met], turns[which]
    steps = [np.diff(edges) for edges in (grid.x_edges, grid.y_edges)]
    if any(np.ptp(step) > 1e-6 * step.min() for step in steps):  # A straight edge bends among uneven cells.
        shapes = shapely.segmentize(shapes, np.median(np.concatenate(steps)) / 20)
    xy, of = shapely.get_coordinates(shapes, return_index=True)
    cells = [steps_along(grid.x_edges, xy[:, 0] + turn[of]), len(steps[1]) - steps_along(grid.y_edges, xy[:, 1])]
    xy = np.column_stack(cells)
    return shapely.set_coordinates(shapes.copy(), np.where(np.abs(xy - xy.round()) < 1e-8, xy.round(), xy)), owner


def _in_block(grid: Grid, sides: tuple[Floats, Floats], task: _Task) -> Floats:
    shapes, (rows, columns) = task
    pixels, nodata = grid._stored(rows, columns)
    values = np.require(pixels, np.float32 if np.can_cast(pixels.dtype, np.float32) else float, ["C", "W"])
    if not math.isnan(nodata):
        values[pixels == nodata] = np.nan
    corner, rings = np.array([columns.start, rows.start] * 2), outlines_of(shapes)
    boxes = shapely.bounds(shapes) - corner
    boxes = np.hstack([np.floor(boxes[:, :2]), np.ceil(boxes[:, 2:])]).clip(0, values.shape[::-1] * 2).astype(np.int64)
    out = np.zeros((len(shapes), 8))
    _add_zones(rings._replace(xy=rings.xy - corner[:2]), boxes, values, sides[0][rows], sides[1][columns], out)
    return out


@kernel
def _add_zones(rings: Outlines, boxes: Ints, values: Floats, heights: Floats, widths: Floats, out: Floats) -> None:
    """A row of `out` has the cells with data, their sum, their squares about their mean, the least and the most;
    the sum by area and that area; and the cells with or without data."""
    ring = 0
    for shape in range(len(boxes)):
        left, top, right, bottom = boxes[shape, 0], boxes[shape, 1], boxes[shape, 2], boxes[shape, 3]
        changes = np.zeros((bottom - top, right - left + 1))
        size, ring = add_rings(rings, shape, ring, left, top, changes)
        count = total = squares = shifted = weighted = area = spanned = shift = 0.0
        least, most, noise = math.inf, -math.inf, 1e-9 * min(size, 1.0)
        for row in range(top, bottom):
            covered = 0.0
            for column in range(left, right):
                covered += changes[row - top, column - left]
                if covered > noise:
                    spanned, value = spanned + covered, float(values[row, column])
                    if math.isfinite(value):
                        shift = value if count == 0 else shift  # Squares about a near value lose no digits.
                        count, total = count + covered, total + covered * value
                        shifted, squares = shifted + covered * (value - shift), squares + covered * (value - shift) ** 2
                        least, most, weight = (
                            min(least, value),
                            max(most, value),
                            covered * heights[row] * widths[column],
                        )
                        weighted, area = weighted + weight * value, area + weight
        squares -= shifted**2 / count if count > 0 else 0.0
        for slot, figure in enumerate((count, total, squares, least, most, weighted, area, spanned)):
            out[shape, slot] = figure
