"""Users' own stages: a plain function, whose parameters are its inputs and its options."""

import ast
import hashlib
import inspect
import re
import sys
import types
import typing
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pydantic import Field, create_model

from perilmap.geo.base import InputError, Notes, quoted
from perilmap.geo.tables import Screen, as_text, free_names
from perilmap.geo.vectors import as_frame, locate, with_places
from perilmap.pipeline import inputs
from perilmap.pipeline.options import (
    CatalogueOptions,
    LocatedOptions,
    Options,
    PortfolioOptions,
    Source,
    TableOptions,
    flag_of,
)
from perilmap.pipeline.results import Result

from .registry import PluginError, Stage, known_stages, own_stages

Function = TypeVar("Function", bound=Callable[..., Result])
_COMMANDS = ("check", "compare", "demo", "qgis-plugin", "run", "serve")
_OF_THE_RUNNER = ("help", "input", "large_layers", "out", "plugin", "scheduler", "stage", "workers")


@dataclass(frozen=True)
class _Kind:
    """A kind of input: the options by which it is read, and a reader that gives it with any rows that it left out."""

    options: type[Options]
    read: Callable[[Any, Notes], tuple[Any, Any]]


class _GridOptions(Options):
    input: Source
    """The raster to read."""
    layer: str | None = None
    """Its band or variable, when it has several."""
    crs: str | None = None
    """The CRS of a raster that states none."""
    raster_nodata: float | None = None
    """A value that marks no data in it, if the file does not say so."""


def _with_ours(frame: pd.DataFrame, ours: dict[str, Any], notes: Notes) -> pd.DataFrame:
    """Checked columns come first. One of the user's that has such a name, but other values, is renamed."""
    same = [
        name
        for name in ours
        if name in frame and np.array_equal(frame[name].astype(str), pd.Series(ours[name]).astype(str))
    ]
    same += [name for name in ours if name in frame and name not in same and np.array_equal(frame[name], ours[name])]
    theirs = frame.drop(columns=same)
    theirs.columns = free_names(theirs.columns, ours, "the stage's input", notes)
    return pd.concat([pd.DataFrame(ours, frame.index), theirs], axis=1)


def _read_portfolio(options: PortfolioOptions, notes: Notes) -> tuple[Any, Any]:
    book = inputs.read_portfolio(options, notes)
    ours = {"risk_id": as_text(book.ids).to_numpy(), "sum_insured": book.sum_insured}
    if book.converted:
        ours["currency"] = np.full(len(book.ids), book.currency)
    frame = with_places(_with_ours(as_frame(book.table, [book.id_column or ""]), ours, notes), book.places, notes)
    frame.attrs["currency"] = book.currency
    return frame, book.rejected


def _read_catalogue(options: CatalogueOptions, notes: Notes) -> tuple[Any, Any]:
    found = inputs.read_catalogue(options, options, notes)
    ours = {name: found.events[name].to_numpy() for name in ("time", "magnitude", "depth")}
    notes.remarks += found.assumptions
    return gpd.GeoDataFrame(
        _with_ours(as_frame(found.table), ours, notes), geometry=found.events.geometry
    ), found.rejected


def _read_features(options: LocatedOptions, notes: Notes) -> tuple[Any, Any]:
    screen = Screen(table := inputs.open_table(options, notes))
    places = locate(screen, crs=options.crs, x=options.x, y=options.y, geometry=options.geometry)
    rejected = inputs.set_aside(screen, options)
    return with_places(as_frame(table.keep(screen.sound)), places.take(screen.sound), notes), rejected


def _read_polygons(options: LocatedOptions, notes: Notes) -> tuple[Any, Any]:
    frame, rejected = _read_features(options, notes)
    if len(flat := frame.index[shapely.area(frame.geometry.to_numpy()) == 0]):
        raise InputError(f"{options.input.name}: row {flat[0]} is a point or a line. Give polygons.")
    return frame, rejected


Portfolio = Annotated[gpd.GeoDataFrame, _Kind(PortfolioOptions, _read_portfolio)]
Catalogue = Annotated[gpd.GeoDataFrame, _Kind(CatalogueOptions, _read_catalogue)]
Polygons = Annotated[gpd.GeoDataFrame, _Kind(LocatedOptions, _read_polygons)]
_PLAIN_KINDS = {
    "GeoDataFrame": _Kind(LocatedOptions, _read_features),
    "DataFrame": _Kind(TableOptions, lambda options, notes: (as_frame(inputs.open_table(options, notes)), None)),
    "DataArray": _Kind(
        _GridOptions,
        lambda options, notes: (
            inputs.open_grid(options.input, notes, options.layer, crs=options.crs, nodata=options.raster_nodata).values,
            None,
        ),
    ),
}


def stage(name: str) -> Callable[[Function], Function]:
    """Make a function, which returns a `Result`, the stage of this name. The name is two words, such as "my totals".

    A parameter annotated as `Portfolio`, `Catalogue`, `Polygons`, GeoDataFrame, DataFrame or DataArray is an input, and
    arrives read and checked; the first parameter is INPUT. The others are options. The docstring is the help, in which
    a line such as "limit: The most that a zone may hold." explains a parameter.
    """
    if (
        not isinstance(name, str)
        or not re.fullmatch(r"[a-z][a-z0-9-]* [a-z][a-z0-9-]*", name)
        or name.split()[0] in _COMMANDS
    ):
        raise InputError('Name a stage by a group of your own and a word, in lower case, as in @stage("my totals").')

    def register(function: Function) -> Function:
        file = Path(function.__code__.co_filename)
        seen = file.is_file() and function.__globals__.get("__file__") is not None
        other = known_stages(name.split()[0]).get(name)
        if other and (other.is_built_in or (seen and other.file not in (None, file))):
            where = f"in {other.file}" if other.file else "built in"
            raise InputError(f"The stage {quoted(name)} is already {where}. Choose another name.")
        options, kinds, first = _options_of(function, name)
        adapted = _adapted(function, name, kinds, first)
        own_stages()[name] = Stage(
            name, options, lambda: adapted, _digest(function) if seen else None, file if seen else None
        )
        return function

    return register


def _options_of(function: Callable[..., Result], name: str) -> tuple[type[Options], dict[str, _Kind], str | None]:
    """The options model, the kind of each input, and which parameter is INPUT."""
    hints, parameters = typing.get_type_hints(function, include_extras=True), inspect.signature(function).parameters
    text = inspect.getdoc(function) or f"The stage {name}."
    line = rf"(?m)^[ \t]*({'|'.join(parameters)}): (.+)$"
    helps, kinds, fields, first = dict(re.findall(line, text)), dict[str, _Kind](), dict[str, Any](), None
    for position, (key, parameter) in enumerate(parameters.items()):
        default = ... if parameter.default is parameter.empty else parameter.default
        hint = hints.get(key, type(default) if default not in (..., None) else str if position else gpd.GeoDataFrame)
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY) or key.startswith("_"):
            raise InputError(f"{name}: {parameter} cannot be an option. Give each option a plain name of its own.")
        optional = typing.get_origin(hint) in (typing.Union, types.UnionType) and type(None) in typing.get_args(hint)
        hint = next(one for one in typing.get_args(hint) if one is not type(None)) if optional else hint
        kind = getattr(hint, "__metadata__", [None])[-1] or _PLAIN_KINDS.get(getattr(hint, "__name__", ""))
        about = helps.get(key, key.replace("_", " ").capitalize() + ".")
        if isinstance(kind, _Kind):
            kinds[key], hint, first = kind, Source, first if position else key
        if key != first:
            hint, default = _checked(hint, name, key), tuple(default) if isinstance(default, list) else default
            fields[key] = (hint | None if default is None else hint, Field(default, description=about))
        if key != first and key in kinds:
            fields[f"{key}_layer"] = (
                str | None,
                Field(None, description="Its layer, sheet or band, if it has several."),
            )
    base = kinds[first].options if first else Options
    for key in fields.keys() & {*base.model_fields, *_OF_THE_RUNNER, *dir(Options), "aliases"}:
        raise InputError(f"{name}: {flag_of(key)} is an option of Perilmap's own. Rename the parameter {quoted(key)}.")
    about = re.sub(r"(?m)^(Args|Arguments|Parameters):$", "", re.sub(line, "", text)).strip()
    about += f"\n\nINPUT: {helps[first]}" if first in helps else ""
    return create_model("OwnOptions", __base__=base, __doc__=about, **fields), kinds, first


def _checked(hint: Any, name: str, key: str) -> Any:
    """A type that can be typed in a command and a recipe."""
    if typing.get_origin(hint) in (list, tuple) or hint in (list, tuple):
        return tuple[_checked((typing.get_args(hint) or [str])[0], name, key), ...]  # type: ignore[misc]
    if hint in (bool, int, float, str, Source) or typing.get_origin(hint) in (Literal, Annotated):
        return hint
    raise InputError(
        f"{name}: the parameter {quoted(key)} is annotated as {getattr(hint, '__name__', hint)}. An input is a"
        " Portfolio, Catalogue, Polygons, GeoDataFrame, DataFrame or DataArray, and an option is a bool, int, float,"
        " str, Literal or list of those."
    )


def _adapted(
    function: Callable[..., Result], name: str, kinds: dict[str, _Kind], first: str | None
) -> Callable[..., Result]:
    """The function as the runner calls any stage."""

    def read(options: Any, notes: Notes) -> dict[str, tuple[Any, Any]]:
        found = {first: kinds[first].read(options, notes)} if first else {}
        for key, kind in kinds.items():
            if key != first and (source := getattr(options, key)) is not None:
                with inputs.about(flag_of(key), source, has_layer=True):
                    found[key] = kind.read(kind.options(input=source, layer=getattr(options, f"{key}_layer")), notes)  # type: ignore[call-arg]
        crs = getattr(found[first][0], "crs", None) if first else None
        for key, (value, rejected) in found.items():
            if isinstance(value, gpd.GeoDataFrame) and crs is not None and value.crs != crs:
                found[key] = value.to_crs(crs), rejected
        return found

    def adapted(found: Annotated[dict[str, tuple[Any, Any]], read], options: Options) -> Result:
        given = {
            key: found[key][0] if key in found else getattr(options, key)
            for key in inspect.signature(function).parameters
        }
        try:
            result = function(**given)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise PluginError(
                f"This is a fault in the stage {quoted(name)}, in {function.__code__.co_filename}."
            ) from error
        if not isinstance(result, Result):
            raise InputError(f"The stage {quoted(name)} returned a {type(result).__name__}. Return a Result.")
        if first and (rejected := found[first][1]) is not None:
            result._tables["rejected.csv"] = rejected
        return result

    return adapted


def _digest(function: Callable[..., Result]) -> str:
    """Of its file and those beside it that it imports; or, in a package, of the whole package."""
    file, top = Path(function.__code__.co_filename), sys.modules.get(function.__module__.partition(".")[0])
    files = [path for folder in getattr(top, "__path__", ()) for path in sorted(Path(folder).rglob("*.py"))] or [file]
    installed = file.parent.name in ("site-packages", "dist-packages")
    for path in files if files == [file] and not installed else ():  # The list grows as it is read.
        for node in ast.walk(ast.parse(path.read_bytes())):
            names = (
                [alias.name for alias in node.names]
                if isinstance(node, ast.Import)
                else [node.module or ""]
                if isinstance(node, ast.ImportFrom)
                else []
            )
            for near in (file.parent / name.partition(".")[0] for name in names if name):
                files += [
                    one
                    for one in (near.with_suffix(".py"), *sorted(near.rglob("*.py")))
                    if one.is_file() and one not in files
                ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
