"""`wildfire downscale`: fine probabilities, tile by tile, that keep those of their parent cells."""

from collections import Counter
from typing import Annotated

from perilmap.geo.base import InputError, Notes, counted
from perilmap.models.wildfire import Downscaling, in_region, plan_downscaling
from perilmap.pipeline.formats import WILDFIRE_MODEL
from perilmap.pipeline.inputs import open_stored
from perilmap.pipeline.results import Look, Map, Picture, Raster, Result, Spool, chance_classes, in_legend

from .maps import IGNITIONS, PER_YEAR, band_name, read_features, regions_layer, report_missing, report_outside
from .options import DownscaleOptions

_ASSUMES = (
    IGNITIONS,
    "What the model learnt between coarse cells also holds between the fine cells within one.",
)


def read_plan(options: DownscaleOptions, notes: Notes) -> Downscaling:
    model, fine = open_stored(options.model, WILDFIRE_MODEL), read_features(options.input)
    with read_features(options.coarse) as coarse, fine:
        if coarse.attrs["resolution"] == str(model.resolution):
            in_region(coarse)
        barren = () if options.unburnable == ("none",) else options.unburnable or None
        return plan_downscaling(model, coarse, fine, options.rule, barren, notes)


def wildfire_downscale(
    plan: Annotated[Downscaling, read_plan], options: DownscaleOptions, notes: Notes, spool: Spool
) -> Result:
    model, lattice, error, tally = plan.model, plan.lattice, 0.0, Counter[str]()
    band = band_name(model.response)
    bands = {band: {"units": PER_YEAR}, "outside_range": {"units": "flag"}}
    with plan.fine, spool.grid("probability.tif", lattice, bands) as fine:  # A closed file opens again when it is read.
        for tile in plan.tiles(options.tile):
            fine.put(tile.lattice, {band: tile.probability, "outside_range": tile.outside_range})
            tally.update(tile.counts)
            error = max(error, tile.error)
        regions = regions_layer(plan.fine)
    expected = tally.pop("expected_ignitions")
    counts = {name: int(count) for name, count in tally.items()}
    if not (cells := counts["cells"]):
        raise InputError("No fine cell has a parent and every predictor. Check the regions of the two grids.")
    whole = cells + counts["cells_missing"] + counts["cells_without_parent"]
    report_missing(counts["cells_missing"], whole, "a predictor", notes)
    report_missing(counts["cells_without_parent"], whole, "a parent with a probability", notes)
    report_outside(counts["cells_outside_range"], cells, notes, usual=0.25)
    if counts["parents_cut"]:
        notes.warn(
            f"The fine cells cover only part of {counted(counts['parents_cut'], 'parent cell')}. Each one's whole"
            " probability goes to that part, which overstates it there. Make the fine features with --whole-cells"
            f" {model.resolution}, from rasters that cover those cells."
        )
    raster = Raster(fine.layers, Look(band, chance_classes(fine.preview.astype(float))), fine.preview)
    summary = counts | {"resolution": str(lattice.step), "response": model.response, "rule": options.rule}
    figures = {
        "mean_probability": expected / cells,
        "expected_ignition_cells": expected,
        "conservation_error": error,
    }
    headlines = [
        ("Cells", f"{cells:,} of {lattice.step} degree, in {counted(counts['parents'], 'parent')}"),
        (band.capitalize(), f"{in_legend(expected / cells)} a year in the mean cell"),
        ("Conservation", f"every parent's {options.rule} to within {error:.1g} of itself"),
    ]
    return Result(
        summary | figures,
        headlines,
        layers={"regions": regions},
        grids={"probability": raster},
        pictures={"map": Picture(Map(f"Annual {band}, in cells of {lattice.step}°", [raster, regions]))},
        assumptions=_ASSUMES,
        main="probability",
    )
