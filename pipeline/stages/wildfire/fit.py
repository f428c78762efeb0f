"""`wildfire fit`: from features.nc to the stored model, its tables and maps."""

from fnmatch import fnmatchcase
from pathlib import Path

from perilmap.geo.base import InputError, Notes, listed, quoted
from perilmap.geo.grids import Lattice
from perilmap.models.wildfire import POSITION, RESPONSES, fit, predictors_in, training_cells
from perilmap.pipeline.formats import read_features, regions_of, write_model
from perilmap.pipeline.options import Outcome, Work
from perilmap.pipeline.results import chance_classes, plain, signed_classes, write_table
from perilmap.pipeline.review import rasters

from .maps import PER_YEAR, band_name, draw_maps, draw_skill, report_missing, write_bands, write_regions
from .options import WildfireFitOptions

_ASSUMES = (
    IGNITIONS,
    "Every year has the same probability. Random folds leak between neighbours, and spatial blocks far less.",
)


def prepare(options: WildfireFitOptions, notes: Notes) -> Work:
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
        training_cells(features, response, used, options.seed)
        features.load()

    def work(folder: Path) -> Outcome:
        found = fit(features, response, predictors=used, **options.model_dump(exclude={"input", "response", "without"}))
        model, scores = found.model, found.scores
        report_missing(found.cells_missing, found.cells + found.cells_missing, "a predictor", notes)
        if scores["rmse"]["spatial", model.name] >= scores["rmse"]["spatial", "baseline"]:
            notes.warn(
                f"On spatial blocks {model.name} is no better than one mean everywhere. Do not use it elsewhere."
            )
        if abs((ratio := scores["mean_ratio"]["random", model.name]) - 1) > 0.1:
            notes.warn(f"On unseen cells {model.name} predicts {ratio:.2f} times the fires that were observed.")
        write_model(folder, model)
        for name, table in (
            ("scores", scores),
            ("search", found.search),
            ("importance", found.importance.to_frame()),
            ("holdout", found.holdout),
        ):
            write_table(folder / f"{name}.csv", table)
        grids = {name: array.to_numpy() for name, array in found.maps.items()}
        residuals = {
            f"residual on {kind} folds": (grids[kind] - grids["observed"], PER_YEAR) for kind in ("random", "spatial")
        }
        unseen = {f"{band_name(response)} on {kind} folds": (grids[kind], PER_YEAR) for kind in ("random", "spatial")}
        signed, chances = signed_classes(grids["random"] - grids["observed"]), chance_classes(grids["random"])
        write_bands(folder / "residuals.tif", Lattice.of(features), residuals, signed)
        write_bands(folder / "unseen.tif", Lattice.of(features), unseen, chances)
        write_regions(folder, features, notes)
        panels = [
            (f"{title}, on {kind} folds", rasters.overview(folder / f"{file}.tif", band), classes)
            for file, title, classes in (
                ("unseen", "Predicted", chances),
                ("residuals", "Predicted minus observed", signed),
            )
            for band, kind in enumerate(("random", "spatial"), 1)
        ]
        draw_maps(folder / "map.png", panels, regions_of(features)[1])
        draw_skill(folder / "skill.png", found)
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
            own, base = scores.loc[kind, model.name], scores["rmse"][kind, "baseline"]
            error = f"RMSE {own['rmse']:.4f}, {own['rmse'] / base:.3f} of the baseline's"
            headlines.append((label, f"correlation {own['correlation']:.3f}; {error}"))
        return Outcome(plain(summary), headlines)

    return work
