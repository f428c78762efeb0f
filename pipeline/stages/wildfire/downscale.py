"""`wildfire downscale`: tiles of fine probabilities into one GeoTIFF."""

from collections import Counter
from pathlib import Path

from perilmap.geo.base import InputError, Notes, counted
from perilmap.geo.grids import growing_geotiff
from perilmap.geo.places import WGS84
from perilmap.models.wildfire import in_region, plan_downscaling
from perilmap.pipeline.formats import read_features, read_model, regions_of
from perilmap.pipeline.options import Outcome, Work
from perilmap.pipeline.results import chance_classes, in_legend, plain
from perilmap.pipeline.review import rasters, styles

from .maps import PER_YEAR, band_name, draw_maps, report_missing, report_outside, write_regions
from .options import DownscaleOptions

_ASSUMES = (
    IGNITIONS,
    "What the model learnt between coarse cells also holds between the fine cells within one.",
)


def prepare(options: DownscaleOptions, notes: Notes) -> Work:
    model, fine = read_model(options.model), read_features(options.input)
    with read_features(options.coarse) as coarse, fine:
        if coarse.attrs["resolution"] == str(model.resolution):
            in_region(coarse)
        barren = () if options.unburnable == ("none",) else options.unburnable or None
        plan = plan_downscaling(model, coarse, fine, options.rule, barren, notes)

    def work(folder: Path) -> Outcome:
        lattice, path, error, tally = plan.lattice, folder / "probability.tif", 0.0, Counter[str]()
        bands = [(band_name(model.response), PER_YEAR), ("outside_range", "flag")]
        with fine:  # A closed file opens again when it is read.
            with growing_geotiff(path, WGS84, lattice.transform, lattice.shape, bands) as put:
                for tile in plan.tiles(options.tile):
                    put(0, lattice.window(tile.lattice), tile.probability)
                    put(1, lattice.window(tile.lattice), tile.outside_range)
                    tally.update(tile.counts)
                    error = max(error, tile.error)
            write_regions(folder, fine, notes)
            outlines = regions_of(fine)[1]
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
        view = rasters.overview(path)
        classes = chance_classes(view.values)
        path.with_suffix(".qml").write_text(styles.classed_raster(classes, PER_YEAR), "utf-8")
        draw_maps(folder / "map.png", [(f"Annual {bands[0][0]}, in cells of {lattice.step}°", view, classes)], outlines)
        summary = counts | {"resolution": str(lattice.step), "response": model.response, "rule": options.rule}
        figures = {
            "mean_probability": expected / cells,
            "expected_ignition_cells": expected,
            "conservation_error": error,
        }
        headlines = [
            ("Cells", f"{cells:,} of {lattice.step} degree, in {counted(counts['parents'], 'parent')}"),
            (bands[0][0].capitalize(), f"{in_legend(expected / cells)} a year in the mean cell"),
            ("Conservation", f"every parent's {options.rule} to within {error:.1g} of itself"),
        ]
        return Outcome(plain(summary | figures), headlines)

    return work
