"""The rasters and points that predictors are made from, each as a function from a tile of cells to its layers."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from perilmap.data import shipped
from perilmap.geo.base import Floats, InputError, Notes, listed, quoted
from perilmap.geo.grids import Grid, Lattice, flat, joined_series, means_on, shares_on, sums_on
from perilmap.geo.places import WGS84
from perilmap.geo.tables import Screen
from perilmap.geo.vectors import locate
from perilmap.models.wildfire import SHARE_OF, calendar_of, seasonal_mean
from perilmap.pipeline.inputs import Spelling, about, doubt_scale, is_grid, open_grid, side_table
from perilmap.pipeline.options import Source, pairs

from .fires import Fires
from .options import FeatureOptions
from .units import KINDS, MONTHLY_TOTAL, compact, conversion, per_km2

_COUNT_NAMES = ("population", "pop", "count", "people", "persons", "weight", "total_population")
_RESERVED = re.compile(r"(x|y|lon|lat|region\w*|years_\w*|slope|cover\w*|spatial_ref|land_cover|population\w*)")


@dataclass(frozen=True)
class Predictors:
    """`layers` has the attributes of each layer that `on` gives. `grid` is None for points."""

    flag: str
    path: Source
    layers: dict[str, dict[str, str]]
    compute: Callable[[Lattice], list[Floats]]
    grid: Grid | None = None
    factor: float = 1  # From the grid's unit to the layers'.

    def on(self, tile: Lattice) -> dict[str, Floats]:
        with about(self.flag, self.path):
            return dict(zip(self.layers, self.compute(tile), strict=True))


def read_counts(
    name: str,
    flag: str,
    path: Source,
    spelling: Spelling,
    notes: Notes,
    variable: str | None = None,
    unit: str | None = None,
    crs: str | None = None,
    nodata: float | None = None,
) -> Predictors:
    """The count in each cell, which is conserved, and its density, which means the same at any resolution."""
    layers = {name: {"units": "count", "role": "count"}, f"{name}_density": {"units": "per km2"}}
    if is_grid(path):
        with about(flag, path):
            grid = flat(open_grid(path, notes, variable, crs=crs, nodata=nodata))
            stated = unit or str(grid.values.attrs.get("units", ""))
            dense = per_km2(name, stated)
            if not (dense or unit) and "dens" in f"{path.name} {grid.values.name}".lower():
                raise InputError(
                    "it is named as a density, but states no unit of area. Say which it is with --raster-unit"
                    f" {name}=/km2 or {name}=count."
                )
        notes.remark(f"{path.name} is read as {f'a density, in {stated}' if dense else 'a count in each pixel'}.")

        def from_raster(tile: Lattice) -> list[Floats]:
            label = f"Regridding {path.name}"
            if dense:
                counts = means_on(tile, grid, plausible=(0, 1e30), label=label) * dense * tile.areas_km2
            else:
                counts = sums_on(tile, grid, plausible=(0, 1e30), label=label)
            return [counts, counts / tile.areas_km2]

        return Predictors(flag, path, layers, from_raster, grid)
    with side_table(path, flag, spelling, notes) as side:
        screen = Screen(side.table)
        places, weights = locate(screen, crs=crs), np.ones(len(side.table))
        look_up = side.table.require if name == "population" else side.table.find
        if variable != "none" and (column := look_up("count", _COUNT_NAMES, variable, "--variable")):
            weights = screen.amounts(column)
            doubt_scale(side.table, [column])
        else:
            notes.remark(f"{path.name}: each point counts as one.")
        screen.ignore(weights == 0)
        side.refuse(screen)
        if places.shapes is not None:
            raise InputError("it holds shapes. Give their centroids, or a raster.")
    points, weights = places.take(screen.sound).to_crs(WGS84), weights[screen.sound]

    def from_points(tile: Lattice) -> list[Floats]:
        counts = tile.sums_of(points.x, points.y, weights)
        return [counts, counts / tile.areas_km2]

    return Predictors(flag, path, layers, from_points)


def key_of(text: str) -> str:
    """
    >>> key_of("Fuel Model (2020)"), key_of("land-cover"), key_of("2m")
    ('fuel_model_2020', 'land_cover', '2m')
    """
    return "_".join(re.findall(r"[^\W_]+", text.lower()))


def read_predictors(fires: Fires | None, options: FeatureOptions, notes: Notes) -> list[Predictors]:
    years = (fires.since, fires.until) if fires else (options.since or 1, options.until or 9999)
    roles = ("land_cover", "elevation", "population", *(name for name in KINDS if name != "elevation"))
    given_as = {name: found for name in roles if (found := getattr(options, name))}
    series = {name: found if isinstance(found, tuple) else (found,) for name, found in given_as.items()}
    files = {name: (found[0], name) for name, found in series.items()}
    for option in ("rasters", "counts", "class_rasters"):
        for path in getattr(options, option):
            name = key_of(path.name.removesuffix(".gz").removesuffix(Path(path.name.removesuffix(".gz")).suffix))
            if not name or name in files or name in KINDS or _RESERVED.fullmatch(name):
                raise InputError(
                    f"{path.name} would give the predictor {quoted(name)}, a name that is taken. Rename the file, or"
                    " give it under the option for its kind."
                )
            files[name] = path, option
    if not files:
        raise InputError(
            "There is nothing to make a predictor from. Give a raster, such as --land-cover or --elevation."
        )
    settings = {
        key: {key_of(name): text for name, text in pairs(getattr(options, key)).items()}
        for key in ("raster_layer", "raster_unit", "raster_crs", "raster_nodata")
    }
    settings["class_map"] = {key_of(code.rpartition(":")[0]) or "land_cover": "" for code in pairs(options.class_map)}
    for key, given in settings.items():
        if strangers := set(given) - set(files) - ({"region"} if key == "raster_nodata" else set()):
            raise InputError(
                f"--{key.replace('_', '-')} is for {listed(sorted(strangers))}, but the inputs are {listed(files, 30)}."
            )
    sources = []
    for name, (path, option) in files.items():
        flag, own = "--" + option.replace("_", "-"), {key: given.get(name) for key, given in settings.items()}
        nodata = options.nodata_of(name)
        with _advice(name):
            if option in ("population", "counts"):
                sources.append(
                    read_counts(
                        name,
                        flag,
                        path,
                        options,
                        notes,
                        own["raster_layer"],
                        own["raster_unit"],
                        own["raster_crs"],
                        nodata,
                    )
                )
                continue
            parts = {}
            for number, part in enumerate(series.get(name, [path]), 1):
                with about(flag, part):
                    grid = open_grid(part, notes, own["raster_layer"], crs=own["raster_crs"], nodata=nodata)
                parts[f"{part.name} (file {number})"] = grid
            with about(flag, path):
                grid = joined_series(parts)
                if option in ("land_cover", "class_rasters"):
                    sources.append(Predictors(flag, path, *_shares(name, path, grid, options, notes), grid))
                else:
                    layers, compute, factor = _means(name, path, grid, own["raster_unit"], options, years, notes)
                    sources.append(Predictors(flag, path, layers, compute, grid, factor))
    names = [name for source in sources for name in source.layers]
    if twice := {name for name in names if names.count(name) > 1}:
        raise InputError(f"Two inputs would both give {listed(sorted(twice))}. Rename one of their files.")
    return sources


@contextmanager
def _advice(name: str) -> Iterator[None]:
    """A reader names the options of a lone file; here each file has its own pair."""
    try:
        yield
    except InputError as error:
        text = re.sub(r"--crs(, such as --crs)?( EPSG:\d+)?", f"--raster-crs {name}=EPSG:CODE", str(error))
        raise InputError(
            re.sub(r"--variable\b", f"--raster-layer {name}=NAME", text).split(" That option is")[0]
        ) from None


_Layers = tuple[dict[str, dict[str, str]], Callable[[Lattice], list[Floats]]]


def _shares(name: str, path: Source, grid: Grid, options: FeatureOptions, notes: Notes) -> _Layers:
    legend, grid = {}, flat(grid)
    if name == "land_cover" and options.legend:
        legend = pairs(tuple(shipped("land_cover_legends").set_index("legend")["classes"][options.legend].split()))
    for key, label in pairs(options.class_map).items():
        owner, _, code = key.rpartition(":")
        if not re.fullmatch(r"-?\d{1,9}", code.strip()) or not key_of(label):
            raise InputError(f"--class-map has {quoted(key)}. Write a whole code and then its name, as in 15=barren.")
        legend |= {str(int(code)): key_of(label)} if (key_of(owner) or "land_cover") == name else {}
    if not (classes := list(dict.fromkeys(label for label in legend.values() if label != "nodata"))):
        remedy = "--legend, or --class-map 1" if name == "land_cover" else f"--class-map {name}:1"
        raise InputError(f"its codes have no meaning yet. Give {remedy}=forest and so on for each code.")
    slots = {int(code): -1 if label == "nodata" else classes.index(label) for code, label in legend.items()}
    if grid._file and (nodata := grid._file.nodata) in {code for code, slot in slots.items() if slot >= 0}:
        notes.warn(
            f"{path.name} marks {nodata:g} as nodata, but in the legend that is {quoted(legend[f'{nodata:.0f}'])}. It"
            " is read as nodata: if it is the class, unset the file's nodata value."
        )
    prefix = name.removeprefix("land_")
    layers = {f"{prefix}_{label}": {"units": SHARE_OF + name.replace("_", " ")} for label in classes}
    return layers, lambda tile: list(shares_on(tile, grid, slots, label=f"Regridding {path.name}"))


def _means(
    name: str,
    path: Source,
    grid: Grid,
    unit: str | None,
    options: FeatureOptions,
    years: tuple[int, int] | None,
    notes: Notes,
) -> tuple[*_Layers, float]:
    stated, kind = str(grid.values.attrs.get("units", "")), KINDS.get(name)
    if not (unit or stated) and name in ("elevation", "lightning") and kind:
        notes.warn(
            f"{path.name} states no unit, and is taken as {kind.unit}. Confirm that with --raster-unit {name}=UNIT."
        )
        unit = kind.unit
    if unit and stated and compact(unit) != compact(stated):
        notes.remark(f"{path.name} says that it is in {quoted(stated)}, and {quoted(unit)} was used.")
    unit = unit or stated
    factor, offset = conversion(name, unit) if kind else (1, 0)
    totals = name == "precipitation" and bool(re.fullmatch(MONTHLY_TOTAL, compact(unit)))
    attributes = {"units": kind.unit if kind else unit}
    if name == "lightning" and max(grid.values.shape[:-2], default=0) >= 12:
        grid = replace(grid, values=seasonal_mean(grid.values, range(1, 13)))
    if name in ("elevation", "lightning") or grid.values.size == np.prod(grid.values.shape[-2:]):
        grids, layers, factor = [flat(grid)], {name: attributes}, factor * (12 / 365.25 if totals else 1)
    else:
        first, last = options.season
        season = [(first - 1 + i) % 12 + 1 for i in range((last - first) % 12 + 1)]
        parts = {"in": season, "off": [] if name.endswith("_wind") else sorted(set(range(1, 13)) - set(season))}
        years = _period(path, grid, years, notes)
        parts = {part: months for part, months in parts.items() if months}
        grids = [
            replace(grid, values=seasonal_mean(grid.values, months, years=years, totals=totals))
            for months in parts.values()
        ]
        layers = {f"{name}_{part}_season": attributes | {"season": f"months {first} to {last}"} for part in parts}

    plausible = ((kind.low - offset) / factor, (kind.high - offset) / factor) if kind else (-1e19, 1e19)
    regrid = partial(means_on, interpolate=options.interpolate, plausible=plausible, label=f"Regridding {path.name}")
    return layers, lambda tile: [regrid(tile, one) * factor + offset for one in grids], factor


def _period(path: Source, grid: Grid, years: tuple[int, int] | None, notes: Notes) -> tuple[int, int] | None:
    """The years to cut a series to: those of the fires, if it has a year's worth of them."""
    _, _, month, year = calendar_of(grid.values)
    if year is None:
        notes.remark(f"{path.name}: its steps are taken as the months {listed(month.tolist(), 12)}.")
        return None
    wanted = years or (1, 9999)
    during = year[(year >= wanted[0]) & (year <= wanted[1])]
    used = during if len(during) >= 12 else year
    text = f"{path.name}: its means are over {used.min()} to {used.max()}."
    if wanted[0] > 1 and wanted[1] < 9999 and len(set(during)) < (wanted[1] - wanted[0] + 1) / 2:
        notes.warn(f"{text} It has under half of the years {wanted[0]} to {wanted[1]}: check that it stands for them.")
    else:
        notes.remark(text)
    return years if len(during) >= 12 else None
