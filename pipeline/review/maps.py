"""A map in a picture. Each layer is drawn in the classes and colours of its look."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, LinearSegmentedColormap, ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from pyproj import CRS

from perilmap.geo.base import Bools, Floats, Ints
from perilmap.geo.places import WGS84, Places, Plane, metres_per_unit, middle_of, near, paths_of, transform
from perilmap.geo.tables import as_text
from perilmap.pipeline.results import BLANK, OTHERS, Bubbles, Layer, Look, Map, heading, in_legend, short

from .base_map import draw_base_map
from .sketches import M_PER_DEGREE, MOST_SHAPES, Image
from .views import plane_for

_DETAIL, _MOST_BUBBLES, _MOST_NAMES = 1500, 20_000, 10


class MapPanel:
    """Of a sketch. In the CRS of its raster, or of a map that it is `like`; or else in degrees, or on a plane."""

    def __init__(self, spec: Map, like: "MapPanel | None" = None) -> None:
        self.title, self._spec = spec.title, spec
        self._shows, self._handles = cast(Sequence[Layer | Image | Bubbles], spec.shows), list[Any]()
        rasters = [one for one in self._shows if isinstance(one, Image)]
        rims = [_rim(one.places) for one in self._shows if not isinstance(one, Image)]
        lon, lat = np.concatenate([np.empty((0, 2)), *rims]).T
        self._crs: CRS = (
            rasters[0].crs if rasters else like._crs if like and not spec.centre else _crs_for(lon, lat, spec)
        )
        self._middle = 0.0
        if rasters:
            points = np.reshape(rasters[0].extent, (2, 2)).T
            self._middle = float(points[:, 0].mean())
        else:
            self._middle = middle_of(lon, lat)[0] if len(lon) else 0.0
            if len(lon) and np.ptp(lon) > 359 and not 0 < np.ptp(near(lon, self._middle)) < 240:  # The whole world.
                self._middle = 0.0
            points = self._placed(lon, lat, WGS84)
            points = points[np.isfinite(points).all(axis=1)] if len(lon) else np.array([[-180.0, -60], [180, 60]])
        self._low, self._high = points.min(axis=0), points.max(axis=0)
        middle = (self._low + self._high) / 2
        if spec.centre:
            middle = self._placed(np.array(spec.centre[:1]), np.array(spec.centre[1:]), WGS84)[0]
        degrees = self._crs.is_geographic
        self._squeeze = max(0.05, float(np.cos(np.radians(middle[1])))) if degrees else 1.0
        unit_m = np.array([self._squeeze, 1]) * (M_PER_DEGREE if degrees else metres_per_unit(self._crs))
        half = spec.reach_m / unit_m if spec.reach_m else np.maximum(0.53 * (self._high - self._low), 250 / unit_m)
        self.tallness = float(half[1] / half[0] / self._squeeze)
        self._low, self._high = middle - half, middle + half

    @property
    def legend_rows(self) -> int:
        """At most, under the colour bar if there is one."""
        looks = [one.look for one in self._shows if not isinstance(one, Bubbles)]
        lines = sum(len(look.categories) for look in looks if _is_listed(look))
        lines += sum(3 * one.key + bool(one.label) for one in self._shows if isinstance(one, Bubbles))
        return max(-(-lines // 3) - 3 * all(look.categories for look in looks), 0)

    def _placed(self, x: Floats, y: Floats, crs: CRS) -> Floats:
        x, y = transform(x, y, crs, self._crs)
        with np.errstate(invalid="ignore"):
            x = near(x, self._middle) if self._crs.is_geographic else x
        return np.column_stack([x, y])

    def draw(self, axes: Axes, tallness: float, key: Axes) -> None:
        """`tallness` is that of the axes, which the map is widened to fill. `key` is for the colour bar."""
        more = (self._high - self._low) / 2 * (np.maximum([self.tallness / tallness, tallness / self.tallness], 1) - 1)
        self._low, self._high, self._axes = self._low - more, self._high + more, axes
        for one in self._shows:
            if isinstance(one, Bubbles):
                self._bubbles(one)
            else:
                self._raster(one) if isinstance(one, Image) else self._layer(one)
        scaled = [one.look for one in self._shows if not isinstance(one, Bubbles) and not one.look.categories]
        gaps = any(isinstance(one, Image) and np.isnan(one.values).any() for one in self._shows)
        _colour_bar(key, scaled[0], gaps=gaps) if scaled else key.set_axis_off()
        if self._handles:
            labels = [handle.get_label() for handle in self._handles]
            under = (0.5, -3.1 if scaled else 1)  # In heights of the colour bar.
            where: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": under, "bbox_transform": key.transAxes}
            spacing: dict[str, Any] = {"ncols": 3, "columnspacing": 1, "labelspacing": 0.3, "borderpad": 0}
            for text in axes.legend(self._handles, labels, fontsize=8, frameon=False, **where, **spacing).get_texts():
                text.set_parse_math(False)
        axes.set(xlim=(self._low[0], self._high[0]), ylim=(self._low[1], self._high[1]))
        draw_base_map(axes, self._of_degrees, self._in_degrees)

    def _of_degrees(self, points: Floats) -> Floats:
        """An outline of the base map keeps its longitudes, since it may run from one side of the world to the other."""
        if self._crs.is_geographic:
            turns = round((self._middle - points[:, 0].mean()) / 360) if len(points) else 0
            return np.asarray(points + np.array([360 * turns, 0]))
        return self._placed(points[:, 0], points[:, 1], WGS84)

    def _in_degrees(self, points: Floats) -> Floats:
        x, y = points.T
        return points if self._crs.is_geographic else np.column_stack(transform(x, y, self._crs, WGS84))

    def _raster(self, image: Image) -> None:
        colours, norm = _scale_of(image.look)
        self._axes.imshow(image.values, colours, norm, aspect="auto", extent=image.extent, interpolation="nearest")

    def _layer(self, layer: Layer) -> None:
        look, places = layer.look, layer.places
        if look.categories:  # The first is drawn on top.
            styles = list(look.categories.values())[::-1]
            number = {value: len(styles) - 1 - i for i, value in enumerate(look.categories)}
            coded = as_text(layer.data[look.column]).combine_chunks().dictionary_encode()
            kinds = np.array([number.get(text, number.get(OTHERS, -1)) for text in coded.dictionary.to_pylist()], int)
            kind = kinds[coded.indices.to_numpy()]
        else:
            values = np.asarray(layer.data[look.column].to_numpy(), float)
            styles = [("", colour, 0.0) for colour in (BLANK, *look.ranges.colours)]
            blank = np.isnan(values) | ((values == 0) & look.ranges.zero_apart)
            kind = np.where(blank, 0, np.searchsorted(look.ranges.breaks[1:-1], values) + 1)
        self._paint(places, kind, styles, look, layer.data[look.names].to_pylist() if look.names else [])

    def _in_view(self, points: Floats, margin: float = 0) -> Bools:
        extra = margin * (self._high - self._low)
        return np.asarray(((points >= self._low - extra) & (points <= self._high + extra)).all(axis=1))

    def _paint(
        self, places: Places, kind: Ints, styles: list[tuple[str, str, float]], look: Look, names: list[str]
    ) -> None:
        axes, across = self._axes, (self._high - self._low)[1]
        xy, codes, owner, filled = self._paths(places)
        points, count = self._placed(places.x, places.y, places.crs), np.bincount(owner, minlength=len(places))
        tops, bottoms = np.full(len(places), -np.inf), np.full(len(places), np.inf)
        np.maximum.at(tops, owner, xy[:, 1])
        np.minimum.at(bottoms, owner, xy[:, 1])
        for axis in (0, 1):  # A shape's dot is the mean of its outline.
            points[count > 0, axis] = np.bincount(owner, xy[:, axis], len(places))[count > 0] / count[count > 0]
        # Outlines that name a place, such as a hot spot, become rings where they are too small to see.
        ringed = (tops - bottoms < across / 60) & bool(look.names) & (not look.on_rim)
        dotted, seen = (count == 0) | ringed, self._in_view(points)
        seen[owner[self._in_view(xy)]] = True
        size, edge = float(np.clip(2e4 / max(seen.sum(), 1), 2, 30)), "#00000050" if seen.sum() < 1500 else "none"
        for number, (name, colour, width) in enumerate(styles):
            if not (mine := (kind == number) & seen).any():
                continue
            for closed in (True, False):
                if (drawn := (mine & ~dotted)[owner] & (filled == closed)).any():
                    solid = closed and look.mark == "fill"
                    pen = (
                        {"fc": colour, "ec": edge, "lw": 0.25}
                        if solid
                        else {"fc": "none", "ec": colour, "lw": 2.2 * (width or 0.5)}
                    )
                    axes.add_artist(PathPatch(Path(xy[drawn], codes[drawn]), **pen))
            marks: dict[str, Any] = {"s": (2.5 * width) ** 2 or size, "c": colour, "lw": 0}
            if look.mark != "fill":
                marks = (
                    {"s": 80, "marker": "+", "c": colour}
                    if look.mark == "cross"
                    else {"s": 120, "fc": "none", "ec": colour}
                )
                marks["lw"] = 1.8
            if (mine & dotted).any():
                axes.scatter(*points[mine & dotted].T, **marks)
            if name and _is_listed(look) and colour != BLANK:
                sign = {"fill": "o" if dotted.all() else "s", "cross": "+"}.get(look.mark, "")
                self._handles.insert(0, Line2D([], [], color=colour, marker=sign, ls="" if sign else "-", label=name))
        for row in [row for row, name in enumerate(names) if name and (look.on_rim or self._in_view(points[[row]])[0])][
            :_MOST_NAMES
        ]:
            if not look.on_rim or tops[row] - bottoms[row] > across / 12:
                name_at(
                    axes,
                    (points[row, 0], points[row, 1] if dotted[row] else tops[row] - across / 22 * look.on_rim),
                    names[row],
                )

    def _paths(self, places: Places) -> tuple[Floats, Any, Ints, Bools]:
        """The vertices that a picture can tell apart: each one's place, path code and row, and if it is a ring's."""
        paths = paths_of(np.empty(0, object) if places.shapes is None else places.shapes)
        xy, ends = paths.points, np.cumsum(paths.sizes)
        path, kept = np.repeat(np.arange(len(ends)), paths.sizes), np.full(len(xy), len(xy) < 20_000)
        if not kept.all():
            kept[ends - 1] = kept[ends - paths.sizes] = True
            span = max(np.ptp(xy[:, 0]), np.ptp(xy[:, 1]))
            span_m = span * (M_PER_DEGREE if places.crs.is_geographic else metres_per_unit(places.crs))
            pixel = np.floor(xy / (span / _DETAIL * min(1, 2 * (self._spec.reach_m or np.inf) / span_m)))
            kept[1:] |= (np.diff(pixel[:, 0]) != 0) | (np.diff(pixel[:, 1]) != 0)
        kept &= (paths.sizes > 1)[path]
        xy, path = xy[kept], path[kept]
        first = np.diff(path, prepend=-1) > 0
        # A hole is left unfilled only if it runs the other way round.
        turning = np.bincount(path[1:], np.diff(xy[:, 0]) * (xy[1:, 1] + xy[:-1, 1]) * ~first[1:], len(ends))
        sizes, place = np.bincount(path, minlength=len(ends)), np.arange(len(path))
        xy = xy[
            np.where(((turning > 0) != paths.is_hole)[path], (2 * np.cumsum(sizes) - sizes - 1)[path] - place, place)
        ]
        codes = np.where(first, Path.MOVETO, Path.LINETO).astype(Path.code_type)
        return self._placed(xy[:, 0], xy[:, 1], places.crs), codes, paths.owner[path], paths.is_ring[path]

    def _bubbles(self, bubbles: Bubbles) -> None:
        places = bubbles.places
        if places.shapes is not None:
            places = Places.of_geometries(shapely.centroid(places.shapes), places.crs)
        spots, position = np.unique(places.x + 1j * places.y, return_inverse=True)
        values = np.bincount(position, bubbles.values).astype(float)
        if not len(values):
            return
        order, most = np.argsort(-values, kind="stable")[:_MOST_BUBBLES], values.max() or 1
        area = np.clip(6000 / (values[order].sum() / most + 1), 6, 150) / most
        points = self._placed(spots.real[order], spots.imag[order], places.crs)
        self._axes.scatter(
            points[:, 0], points[:, 1], np.maximum(3, area * values[order]), bubbles.colour, lw=0, alpha=0.8
        )
        sizes = float(f"{most:.1g}") / np.array([1, 4, 20] if bubbles.key else [])
        keys = [(short(value), max(3, area * value)) for value in sizes] + [(bubbles.label, 30)] * bool(bubbles.label)
        self._handles += [
            Line2D([], [], color=bubbles.colour, marker="o", ms=size**0.5, mew=0, ls="", label=text)
            for text, size in keys
        ]


def _is_listed(look: Look) -> bool:
    """A lone outline needs no legend, and nor do rings that bear their names."""
    return (len(look.categories) > 1 or look.mark != "outline") and not look.on_rim


def _rim(places: Places) -> Floats:
    """Rows of lon and lat, for a few points that span the places."""
    x, y = places.x, places.y
    if places.shapes is not None and len(places) <= MOST_SHAPES:
        x, y = shapely.get_coordinates(places.shapes).T
    if not np.isfinite(x).any():
        return np.empty((0, 2))
    ends = [np.nanargmin(x), np.nanargmax(x), np.nanargmin(y), np.nanargmax(y), *range(0, len(x), len(x) // 5000 + 1)]
    degrees = np.column_stack(transform(x[ends], y[ends], places.crs, WGS84))
    return degrees[np.isfinite(degrees).all(axis=1)]


def _crs_for(lon: Floats, lat: Floats, spec: Map) -> CRS:
    if spec.centre:
        return Plane(*spec.centre, "aeqd").crs
    if not len(lon) or (np.ptp(lat) < 15 and np.abs(lat).max() < 75 and np.ptp(near(lon, lon[0])) < 60):
        return WGS84
    plane = plane_for(np.column_stack([lon, lat]))
    return plane.crs if plane else WGS84


def _scale_of(look: Look) -> tuple[Colormap, Normalize]:
    breaks, colours = look.ranges.breaks, look.ranges.colours
    if look.mark != "ramp":
        return ListedColormap(colours), BoundaryNorm(breaks, len(colours))
    stops = [(edge / breaks[-1], (colour, 0.7 if edge else 0)) for edge, colour in zip(breaks, colours, strict=True)]
    return LinearSegmentedColormap.from_list("ramp", stops, 1024), Normalize(0, breaks[-1])


def _colour_bar(axes: Axes, look: Look, *, gaps: bool) -> None:
    classes = look.ranges
    colours, norm = _scale_of(look)
    bar = axes.figure.colorbar(ScalarMappable(norm, colours), axes, orientation="horizontal")
    if classes.labels:
        bar.set_ticks((np.add(classes.breaks[1:], classes.breaks[:-1]) / 2).tolist(), labels=classes.labels)
        axes.tick_params(length=0)
    else:
        edges = [edge for edge in classes.breaks if look.mark != "ramp" or not edge or edge > classes.breaks[-1] / 12]
        bar.set_ticks(edges, labels=list(map(in_legend, edges)))
    bar.minorticks_off()
    axes.tick_params(labelsize=8)
    grey = " or ".join(["0"] * classes.zero_apart + ["no value"] * classes.gaps)
    text = (
        heading(look.title)
        + (f" ({look.unit})" if not look.title.endswith((look.unit or "").removeprefix("of ")) else "")
        + (f"; grey is {grey}" if grey else "")
        + "; blank is no data" * gaps
    )
    bar.set_label(text, parse_math=False, fontsize=9)


def name_at(axes: Axes, at: tuple[float, float], text: str) -> object:
    halo = [withStroke(linewidth=2.5, foreground="white")]
    look: dict[str, Any] = {"fontsize": 9, "fontweight": "bold", "path_effects": halo, "parse_math": False}
    return axes.annotate(text, at, (6, 6), textcoords="offset points", **look)
