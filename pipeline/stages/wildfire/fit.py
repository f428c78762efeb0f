"""`wildfire fit`: features in; the best model, with its scores and its errors on unseen cells, out."""

from fnmatch import fnmatchcase
from typing import Annotated, NamedTuple

import numpy as np
import xarray as xr

from perilmap.geo.base import InputError, Notes, listed, quoted
from perilmap.geo.grids import Lattice
from perilmap.models.wildfire import POSITION, RESPONSES, Fit, fit, predictors_in, training_cells
from perilmap.pipeline.formats import WILDFIRE_MODEL
from perilmap.pipeline.results import (
    COLOURS,
    Band,
    Bars,
    Chart,
    Dots,
    Look,
    Map,
    Mark,
    Picture,
    Result,
    Rule,
    chance_classes,
    signed_classes,
)

from .maps import IGNITIONS, PER_YEAR, band_name, raster_of, read_features, regions_layer, report_missing
from .options import WildfireFitOptions

_ASSUMES = (
    IGNITIONS,
    "Every year has the same probability. Random folds leak between neighbours, and spatial blocks far less.",
    "The skill is of folds whose errors had no say in choosing the model or settings that predict them.",
)


class Training(NamedTuple):
    features: xr.Dataset
    response: str
    predictors: list[str]


def read_training(options: WildfireFitOptions) -> Training:
    features = read_features(options.input)
    response = options.response or ("large" if "years_large" in features else "any")
    names = [*POSITION, *predictors_in(features)]
    for pattern in options.without:
        if not any(fnmatchcase(name, pattern) for name in names):
            raise InputError(f"--without {quoted(pattern)} matches no predictor. They are: {listed(names, 60)}.")
    used = [name for name in names if not any(fnmatchcase(name, pattern) for pattern in options.without)]
    if not used:
        raise InputError("--without leaves no predictor. Keep some.")
    with features:
        training_cells(features, response, used)
        return Training(features.load(), response, used)


def wildfire_fit(training: Annotated[Training, read_training], options: WildfireFitOptions, notes: Notes) -> Result:
    features, response, used = training
    found = fit(features, response, predictors=used, **options.model_dump(exclude={"input", "response", "without"}))
    model, scores = found.model, found.scores
    report_missing(found.cells_missing, found.cells + found.cells_missing, "a predictor", notes)
    if found.skill["rmse"]["spatial"] >= scores["rmse"]["spatial", "baseline"]:
        notes.warn(f"On spatial blocks {model.name} is no better than one mean everywhere. Do not use it elsewhere.")
    if abs((ratio := scores["mean_ratio"]["random", model.name]) - 1) > 0.1:
        notes.warn(f"On unseen cells {model.name} predicts {ratio:.2f} times the fires that were observed.")
    grids = {name: array.to_numpy() for name, array in found.maps.items()}
    residuals = {
        f"residual on {kind} folds": (grids[kind] - grids["observed"], PER_YEAR) for kind in ("random", "spatial")
    }
    unseen = {f"{band_name(response)} on {kind} folds": (grids[kind], PER_YEAR) for kind in ("random", "spatial")}
    lattice, regions = Lattice.of(features), regions_layer(features)
    rasters = {
        "residuals": raster_of(lattice, residuals, signed_classes(grids["random"] - grids["observed"])),
        "unseen": raster_of(lattice, unseen, chance_classes(grids["random"])),
    }
    panels = [
        Map(f"{title}, on {kind} folds", [rasters[name].by(Look(band)), regions])
        for name, title in (("unseen", "Predicted"), ("residuals", "Predicted minus observed"))
        for band, kind in zip(rasters[name].names, ("random", "spatial"), strict=True)
    ]
    held = found.holdout
    summary = {
        "cells": found.cells,
        "cells_missing": found.cells_missing,
        "response": response,
        "years": model.years,
        "model": model.name,
        "settings": {key: value for key, value in model.settings.items() if key != "legends"},
        "protocol": options.protocol,
        "block_degrees": options.block_degrees,
        "cv": {kind: scores.loc[kind] for kind in ("random", "spatial")},
        "holdout": scores.loc["holdout"],
        "skill": found.skill,
        "interval_coverage": held["observed"].between(held["lower"] - 1e-12, held["upper"] + 1e-12).mean()
        if "lower" in held
        else None,
        "importance": found.importance,
    }
    size = f" ({model.settings['large_ha']:g} ha or more)" if "large_ha" in model.settings else ""
    headlines = [
        (
            "Model",
            f"{model.name} of {RESPONSES[response]}{size}, from {found.cells:,} cells over {model.years} years",
        )
    ]
    for kind, label in (("random", "Random folds"), ("spatial", f"{options.block_degrees:g}-degree blocks")):
        own, base = found.skill.loc[kind], scores["rmse"][kind, "baseline"]
        error = f"RMSE {own['rmse']:.4f}, {own['rmse'] / base:.3f} of the baseline's"
        headlines.append((label, f"correlation {own['correlation']:.3f}; {error}"))
    return Result(
        summary,
        headlines,
        layers={"regions": regions},
        grids=rasters,
        tables={
            "skill": found.skill,
            "scores": scores,
            "search": found.search,
            "importance": found.importance.to_frame(),
            "holdout": held,
        },
        pictures={"map": Picture(*panels), "skill": _skill(found)},
        stored=(WILDFIRE_MODEL, model),
        assumptions=_ASSUMES,
    )


def _skill(found: Fit) -> Picture:
    errors = found.scores["rmse"].unstack(0).loc[found.scores.loc["random"].index][::-1]
    shares = [
        Dots(errors[kind] / errors[kind]["baseline"], range(len(errors)), text, colour, 36)
        for kind, text, colour in (("random", "Random folds", COLOURS[0]), ("spatial", "Spatial blocks", COLOURS[1]))
    ]
    top, ranked = found.importance[:15][::-1], found.holdout.sort_values("predicted")
    bins = ranked.groupby(np.arange(len(ranked)) * min(20, max(len(ranked) // 15, 2)) // len(ranked)).mean()
    spread = [Band(bins["predicted"], bins["lower"], bins["upper"], "95% of the trees")] if "lower" in bins else []
    held: list[Mark] = [*spread, Dots(bins["predicted"], bins["observed"], "Observed", COLOURS[1], 36), Rule()]
    return Picture(
        Chart(
            "Error on unseen cells",
            "RMSE as a share of the baseline's",
            "",
            shares,
            y_range=(-0.5, len(errors) + 0.5),
            y_names=list(errors.index),
        ),
        Chart(
            f"Importance in {found.model.name}",
            "Rise in squared error when shuffled, %",
            "",
            [Bars(top.fillna(0))],
            y_names=list(top.index),
        ),
        Chart("Hold-out cells, in groups", "Predicted probability a year", "Probability a year", held),
    )
