"""`wildfire predict`: maps, sensitivities and the people at risk."""

from functools import partial
from types import EllipsisType
from typing import Annotated

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.ndimage import distance_transform_edt, gaussian_filter1d

from perilmap.geo.base import Bools, Floats, InputError, Notes, listed, progress
from perilmap.geo.grids import Lattice
from perilmap.models.wildfire import (
    POSITION,
    RISK_CLASSES,
    Model,
    in_region,
    intervals,
    on_grid,
    opposite,
    risk_classes,
    scenarios,
    spread_over,
)
from perilmap.pipeline.formats import WILDFIRE_MODEL, regions_of
from perilmap.pipeline.inputs import open_stored
from perilmap.pipeline.results import (
    DIVERGING,
    INK,
    Chart,
    Line,
    Map,
    Picture,
    Raster,
    Result,
    chance_classes,
    in_legend,
    signed_classes,
)

from .maps import (
    IGNITIONS,
    PER_YEAR,
    band_name,
    raster_of,
    read_features,
    regions_layer,
    report_edge,
    report_left_out,
    report_missing,
    report_outside,
)
from .options import PredictOptions
from .shocks import WHOLE, Predictions, effect_lines, with_doubts

_ASSUMES = (
    IGNITIONS,
    "Sensitivities are associations between places, not a forecast of another climate.",
)

_PERCENTILES = (5, 25, 50, 75, 90, 95, 97.5, 99)
_NEAREST_CELLS = 3  # People on the edge take the probability of a cell that is at most so far away.
_SHADES = {"_minus_2": 0, "_plus_2": 6}  # Of the diverging ramp. Lesser shocks are one step paler.


def read_models(options: PredictOptions) -> list[Model]:
    models = sorted((open_stored(source, WILDFIRE_MODEL) for source in options.model), key=lambda model: model.response)
    if len(models) == 2 and [model.response for model in models] != ["human", "natural"]:
        raise InputError("Two models combine only if one is of natural fires and one of human-caused fires. Give one.")
    return models


def read_whole(models: list[Model], options: PredictOptions) -> xr.Dataset:
    with read_features(options.input) as features:
        in_region(features)
        features.load()
    if len(models) == 2 and options.combine == "thesis" and "years_natural" not in features:
        raise InputError("--combine thesis weighs by each cell's record. Make the features with fires and causes.")
    return features


def read_rows(models: list[Model], features: xr.Dataset, notes: Notes) -> list[tuple[Bools, np.ndarray]]:
    """For each model, the cells that have its predictors, and their values."""
    return [model._rows(features, notes) for model in models]


def wildfire_predict(
    models: Annotated[list[Model], read_models],
    features: Annotated[xr.Dataset, read_whole],
    inputs: Annotated[list[tuple[Bools, np.ndarray]], read_rows],
    options: PredictOptions,
    notes: Notes,
) -> Result:
    inside = in_region(features)
    lattice, response = Lattice.of(features), models[0].response if len(models) == 1 else "any"
    each = [
        _predictions(model, *rows, shocked=options.sensitivities) for model, rows in zip(models, inputs, strict=True)
    ]
    found = _combined(features, options, each, ...)
    base = found["base"]
    known, beyond, outside = np.isfinite(base), dict[str, int](), np.zeros(lattice.shape)
    for model, (cells, rows) in zip(models, inputs, strict=True):
        strays = model._outside(rows)
        beyond |= {name: int(count) for name, count in zip(model.predictors, strays.sum(axis=0), strict=True) if count}
        outside = np.maximum(outside, spread_over(cells, strays.any(axis=1)))
    bands = {band_name(response): (base, PER_YEAR), "outside_range": (outside, "flag")}
    if len(models) == 2:
        bands |= {band_name(model.response): (own["base"], PER_YEAR) for model, own in zip(models, each, strict=True)}
    elif models[0]._learnt.is_forest:
        limits = intervals(models[0]._learnt, inputs[0][1], models[0].years)
        bands |= {
            name: (spread_over(known, row), PER_YEAR) for name, row in zip(("lower", "upper"), limits, strict=True)
        }
    count, classes = int(known.sum()), chance_classes(base)
    report_missing(int(inside.sum()) - count, int(inside.sum()), "a predictor", notes)
    report_outside(
        int(np.nansum(outside)), count, notes, f", in {listed(sorted(beyond, key=lambda name: -beyond[name]), 4)}"
    )
    raster = raster_of(lattice, bands, classes)

    names = regions_of(features)[0]
    region = np.array(["", *names], object)[np.nan_to_num(on_grid(features, "region")).astype(int)]
    table = pd.DataFrame({name: grid[known] for name, grid in found.items()})
    statistics = _statistics(table, region[known])
    if len(found) > 1:
        _doubt_changes(table, notes)
        combine, by_region = partial(_combined, features, options), options.regional_intervals
        statistics = with_doubts(statistics, models, inputs, base, region, combine, notes, by_region=by_region)
    people = _people(features, response, base, region, inside)
    if people is not None:
        counts = features["population"]
        report_left_out("population", counts.attrs.get("left_out", 0), float(counts.sum()), notes)
        report_edge(
            "population", float(np.nansum(on_grid(features, "population")[~inside])), float(counts.sum()), notes
        )
    means = table["base"].groupby(region[known]).agg(cells="size", mean_probability="mean")
    regions = regions_layer(features, means if people is None else means.join(people.loc["predicted"]))
    summary = {
        "cells": count,
        "cells_missing": inside.sum() - count,
        "cells_outside_range": int(np.nansum(outside)),
        "outside_range": beyond,
        "response": response,
        "models": [model.name for model in models],
        "combine": options.combine if len(models) == 2 else None,
        "mean_probability": table["base"].mean(),
        "expected_ignition_cells": table["base"].sum(),
        "sensitivities": statistics.loc[WHOLE],
        "population": None if people is None else people.loc["predicted", WHOLE],
    }
    headlines = [
        (
            "Cells",
            f"{count:,} of {lattice.step} degree; {summary['cells_outside_range']:,} outside the training range",
        ),
        (
            band_name(response).capitalize(),
            f"{in_legend(table['base'].mean())} a year in the mean cell, {in_legend(table['base'].max())} at most",
        ),
    ]
    if people is not None:
        total = people.loc["predicted", WHOLE]
        spans = zip(RISK_CLASSES, ("under 10% a year", "at 10 to 40%", "over 40%"), strict=True)
        headlines.append(("People by risk", ", ".join(f"{total[name]:,.0f} {span}" for name, span in spans)))
    headlines += effect_lines(statistics.loc[WHOLE]) if len(found) > 1 else []
    return Result(
        summary,
        headlines,
        layers={"regions": regions},
        grids={"probability": raster, "sensitivities": _changes(lattice, found) if len(found) > 1 else None},
        tables={"sensitivities": statistics, "population": people},
        pictures={
            "map": Picture(Map(f"Annual {band_name(response)}", [raster, regions])),
            "sensitivities": _densities(table) if len(found) > 1 else None,
        },
        assumptions=_ASSUMES,
        main="probability",
    )


def _predictions(model: Model, cells: Bools, rows: np.ndarray, *, shocked: bool) -> dict[str, Floats]:
    found = {}
    for name, changed in scenarios(model, rows) if shocked else [("base", rows)]:
        found[name] = spread_over(cells, model._probability(changed))
        progress("Predicting", len(found))
    return found


def _changes(lattice: Lattice, found: dict[str, Floats]) -> Raster:
    effects = {
        f"effect of {name}": (grid - found[opposite(name)]) / 2 for name, grid in found.items() if "plus" in name
    }
    changes = {f"change under {name}": grid - found["base"] for name, grid in found.items() if name != "base"}
    bands = {name: (grid, PER_YEAR) for name, grid in (effects | changes).items()}
    return raster_of(lattice, bands, signed_classes(next(iter(effects.values()))))


def _doubt_changes(table: pd.DataFrame, notes: Notes) -> None:
    worst = table.nlargest(max(len(table) // 20, 1), "base").mean()
    for name in (name for name in table if "plus" in name):
        if max(worst[name], worst[opposite(name)]) < 0.99 * worst["base"]:
            notes.warn(
                f"The riskiest cells fall under both {name} and its opposite: any shock loosens the model's fit to"
                " their record. In the sensitivities read the effect, from which that cancels, and not the change."
            )
            return


def _combined(
    features: xr.Dataset, options: PredictOptions, each: list[Predictions], cells: Bools | EllipsisType
) -> Predictions:
    """The one model's predictions for these cells, or those of the two causes together."""
    if len(each) == 1:
        return each[0]
    human, natural = each
    pairs = {name: (human.get(name, human["base"]), natural.get(name, natural["base"])) for name in human | natural}
    if options.combine == "independent":
        return {name: 1 - (1 - first) * (1 - second) for name, (first, second) in pairs.items()}
    some = on_grid(features, "years_natural")
    total = some + on_grid(features, "years_human")
    share = np.divide(some, total, out=np.full(some.shape, np.nansum(some) / np.nansum(total)), where=total > 0)[cells]
    return {name: (1 - share) * first + share * second for name, (first, second) in pairs.items()}


def _statistics(table: pd.DataFrame, region: np.ndarray) -> pd.DataFrame:
    """Tables 4.7 and 4.8 of the thesis, with a row for each region and scenario."""
    found = {}
    for name, part in [*table.groupby(region), (WHOLE, table)]:
        points = {f"p{level:g}": part.quantile(level / 100) for level in _PERCENTILES}
        change = part.mean() / part["base"].mean() - 1
        effect = (change - change.rename(opposite)) / 2
        found[name] = pd.DataFrame(
            {"mean": part.mean(), "change": change, "effect": effect[change.index], "sd": part.std(ddof=0), **points}
        )
    return pd.concat(found, names=["region", "scenario"])


def _people(
    features: xr.Dataset, response: str, predicted: Floats, region: np.ndarray, inside: Bools
) -> pd.DataFrame | None:
    """Table 4.2 of the thesis, which is on the observed probabilities, beside the same on the predicted ones."""
    if "population" not in features:
        return None
    maps, found = {"predicted": predicted}, {}
    if (name := f"years_{response}") in features:
        maps["observed"] = on_grid(features, name).astype(float) / features[name].attrs["years"]
    people = on_grid(features, "population")
    apart, nearest = distance_transform_edt(~inside, return_indices=True)
    lived_in = inside | (people > 0)
    near, cell = apart[lived_in] <= _NEAREST_CELLS, tuple(axis[lived_in] for axis in nearest)
    (names, outlines), edge, owner = regions_of(features), lived_in & ~inside, region.copy()
    centres = shapely.points(*(on_grid(features, axis)[edge] for axis in POSITION))
    owner[edge] = np.array(names, object)[shapely.STRtree(outlines).nearest(centres)]
    for basis, probability in maps.items():
        table = risk_classes(np.where(near, probability[cell], np.nan), people[lived_in], owner[lived_in])
        table.loc[WHOLE] = table.sum()
        found[basis] = table.join(100 * table[list(RISK_CLASSES)].div(table.sum(axis=1), axis=0).add_suffix("_percent"))
    return pd.concat(found, names=["basis", "region"])


def _densities(probabilities: pd.DataFrame) -> Picture:
    """A chart for each kind of shock, with a curve for each of its scenarios."""
    logs, charts = np.log10(probabilities.where(probabilities > 0)), []
    low, high = np.nan_to_num(logs["base"].quantile([0.02, 1]))
    edges = np.linspace(max(low, high - 4) - 0.1, high + 0.1, 201)
    middles, step = 10 ** ((edges[1:] + edges[:-1]) / 2), edges[1] - edges[0]
    for kind in dict.fromkeys(name.split("_")[0] for name in probabilities.columns[1:]):
        curves = []
        for name in ["base", *(name for name in probabilities if name.startswith(kind))]:
            density = gaussian_filter1d(np.histogram(logs[name].dropna(), edges)[0] / len(logs) / step, 4)
            shade = _SHADES.get(name.removeprefix(kind), 1 if "minus" in name else 5)
            text = name.removeprefix(kind).replace("_minus_", "-").replace("_plus_", "+").replace("pct", "%")
            curves.append(Line(middles, density, text, INK if name == "base" else DIVERGING[shade], 1.3))
        title = kind.capitalize() + {"temperature": ", °C", "lightning": ", strikes per km²"}.get(kind, "")
        axes = "Probability a year", "Share of cells, per factor of ten"
        charts.append(Chart(title, *axes, curves, log_x=True, x_range=(middles[0], middles[-1]), y_range=(0, None)))
    return Picture(*charts)
