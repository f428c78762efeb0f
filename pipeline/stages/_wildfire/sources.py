"""The files that predictors are made from, each as a function from a tile of cells to its layers."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ....data._tables import shipped
from ....geo._cover.regridding import means_on, shares_on, sums_on
from ....geo._crs import WGS84
from ....geo._errors import InputError
from ....geo._io.grid import Grid
from ....geo._io.grid_files import is_grid, load_grid
from ....geo._io.locating import locate
from ....geo._io.screening import Screen
from ....geo._lattice import Lattice
from ....geo._notes import Notes, listed, quoted
from ....geo._types import Floats
from ....models.wildfire._climate import calendar_of, seasonal_mean
from ....models.wildfire._features import SHARE_OF
from ..._currency import doubt_scale
from ..._input_options import pairs
from ..._tables import Spelling, about, side_table
from ..wildfire_features import FeatureOptions
from .units import KINDS, MONTHLY_TOTAL, compact, conversion

_RESERVED = re.compile(r"(x|y|lon|lat|region\w*|years_\w*|slope|cover\w*|spatial_ref|land_cover|population\w*)")
_COUNT_NAMES = ("population", "pop", "count", "people", "persons", "weight", "total_population")
_DENSITY = r".*(/|per)(sq)?km2?|.*km-2"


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


def key_of(text: str) -> str:
    """
    >>> key_of("Fuel Model (2020)"), key_of("land-cover"), key_of("2m")
    ('fuel_model_2020', 'land_cover', '2m')
    """
    return "_".join(re.findall(r"[^\W_]+", text.lower()))


def read_sources(options: FeatureOptions, years: tuple[int, int] | None, notes: Notes) -> list[Source]:
    roles = ("land_cover", "elevation", "population", *(name for name in KINDS if name != "elevation"))
    files = {name: (path, name) for name in roles if (path := getattr(options, name))}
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
        for key in ("variables", "units", "raster_crs")
    }
    settings["classes"] = {key_of(code.rpartition(":")[0]) or "land_cover": "" for code in pairs(options.classes)}
    for key, given in settings.items():
        if strangers := set(given) - set(files):
            raise InputError(
                f"--{key.replace('_', '-')} is for {listed(sorted(strangers))}, but the inputs are {listed(files, 30)}."
            )
    sources = []
    for name, (path, option) in files.items():
        flag, own = "--" + option.replace("_", "-"), {key: given.get(name) for key, given in settings.items()}
        with _advice(name):
            if option in ("population", "counts"):
                sources.append(
                    read_counts(name, flag, path, options, notes, own["variables"], own["units"], own["raster_crs"])
                )
                continue
            with about(flag, path):
                grid = load_grid(path, notes, variable=own["variables"], fallback_crs=own["raster_crs"])
                if option in ("land_cover", "class_rasters"):
                    sources.append(Source(flag, path, *_shares(name, path, grid, options, notes), grid))
                else:
                    sources.append(
                        Source(flag, path, *_means(name, path, grid, own["units"], options, years, notes), grid)
                    )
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
            re.sub(r"--variable\b", f"--variables {name}=NAME", text).split(" That option is")[0]
        ) from None


def _flat(grid: Grid) -> Grid:
    """Without axes of one step."""
    others = [name for name in grid.values.dims[:-2] if grid.values.sizes[name] > 1]
    if others:
        raise InputError(f"it has {grid.values.sizes[others[0]]} bands or times. Choose a band with --variable.")
    return (
        grid if grid.values.ndim == 2 else replace(grid, values=grid.values.squeeze(grid.values.dims[:-2], drop=True))
    )


_Layers = tuple[dict[str, dict[str, str]], Callable[[Lattice], list[Floats]]]


def _shares(name: str, path: Path, grid: Grid, options: FeatureOptions, notes: Notes) -> _Layers:
    legend, grid = {}, _flat(grid)
    if name == "land_cover" and options.legend:
        legend = pairs(tuple(shipped("land_cover_legends").set_index("legend")["classes"][options.legend].split()))
    for key, label in pairs(options.classes).items():
        owner, _, code = key.rpartition(":")
        if not re.fullmatch(r"-?\d{1,9}", code.strip()) or not key_of(label):
            raise InputError(f"--classes has {quoted(key)}. Write a whole code and then its name, as in 15=barren.")
        legend |= {str(int(code)): key_of(label)} if (key_of(owner) or "land_cover") == name else {}
    if not (classes := list(dict.fromkeys(label for label in legend.values() if label != "nodata"))):
        remedy = "--legend, or --classes 1" if name == "land_cover" else f"--classes {name}:1"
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
    path: Path,
    grid: Grid,
    unit: str | None,
    options: FeatureOptions,
    years: tuple[int, int] | None,
    notes: Notes,
) -> _Layers:
    stated, kind = str(grid.values.attrs.get("units", "")), KINDS.get(name)
    if not (unit or stated) and name in ("elevation", "lightning") and kind:
        notes.warn(f"{path.name} states no unit, and is taken as {kind.unit}. Confirm that with --units {name}=UNIT.")
        unit = kind.unit
    if unit and stated and compact(unit) != compact(stated):
        notes.remark(f"{path.name} says that it is in {quoted(stated)}, and {quoted(unit)} was used.")
    unit = unit or stated
    factor, offset = conversion(name, unit) if kind else (1, 0)
    totals = name == "precipitation" and bool(re.fullmatch(MONTHLY_TOTAL, compact(unit)))
    attributes = {"units": kind.unit if kind else unit}
    if name in ("elevation", "lightning") or grid.values.size == np.prod(grid.values.shape[-2:]):
        grids, layers, factor = [_flat(grid)], {name: attributes}, factor * (12 / 365.25 if totals else 1)
    else:
        first, last = options.season
        season, year = [(first - 1 + i) % 12 + 1 for i in range((last - first) % 12 + 1)], calendar_of(grid.values)[3]
        parts = {"in": season, "off": [] if name.endswith("_wind") else sorted(set(range(1, 13)) - set(season))}
        years = years if years and year is not None and ((year >= years[0]) & (year <= years[1])).sum() >= 12 else None
        if year is not None:
            used = year if years is None else year[(year >= years[0]) & (year <= years[1])]
            notes.remark(f"{path.name}: its means are over {used.min()} to {used.max()}.")
        parts = {part: months for part, months in parts.items() if months}
        grids = [
            replace(grid, values=seasonal_mean(grid.values, months, years=years, totals=totals))
            for months in parts.values()
        ]
        layers = {f"{name}_{part}_season": attributes | {"season": f"months {first} to {last}"} for part in parts}

    def compute(tile: Lattice) -> list[Floats]:
        label = f"Regridding {path.name}"
        found = [means_on(tile, one, interpolate=options.interpolate, label=label) * factor + offset for one in grids]
        for values in found:
            if len(
                wrong := values[(values < (kind.low if kind else -1e30)) | (values > (kind.high if kind else 1e30))]
            ):
                raise InputError(
                    f"a cell comes to {wrong[0]:g} {attributes['units']}, which cannot be. Check its unit (--units"
                    f" {name}=UNIT), and that its nodata value is set."
                )
        return found

    return layers, compute


def read_counts(
    name: str,
    flag: str,
    path: Path,
    spelling: Spelling,
    notes: Notes,
    variable: str | None = None,
    unit: str | None = None,
    crs: str | None = None,
) -> Source:
    """The count in each cell, which is conserved, and its density, which means the same at any resolution."""
    layers = {name: {"units": "count", "role": "count"}, f"{name}_density": {"units": "per km2"}}
    if is_grid(path):
        with about(flag, path):
            grid = _flat(load_grid(path, notes, variable=variable, fallback_crs=crs))
        dense = bool(re.fullmatch(_DENSITY, compact(unit or str(grid.values.attrs.get("units", "")))))
        notes.remark(f"{path.name} is read as {'a density per km2' if dense else 'a count in each pixel'}.")
        if not (dense or unit) and "dens" in f"{path.name} {grid.values.name}".lower():
            raise InputError(
                f"{flag} {path.name} is named as a density, but states no unit per km2. Say which it is with --units"
                f" {name}=/km2 or {name}=count."
            )

        def from_raster(tile: Lattice) -> list[Floats]:
            label = f"Regridding {path.name}"
            counts = means_on(tile, grid, label=label) * tile.areas_km2 if dense else sums_on(tile, grid, label=label)
            if (counts < 0).any():
                raise InputError("it has counts below zero. Set its nodata value.")
            return [counts, counts / tile.areas_km2]

        return Source(flag, path, layers, from_raster, grid)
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

    return Source(flag, path, layers, from_points)
