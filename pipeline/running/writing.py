"""A result as files."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from pathlib import Path

from perilmap.geo import base, grids, tables, vectors
from perilmap.geo.base import Notes
from perilmap.pipeline import results, review


def write_files(result: "results.Result", folder: Path) -> None:
    """All but the summary, and what the stage has spooled there already.

    Arrow writes tables without Python's lock, so they go beside the rest unless the run has one thread.
    """
    jobs: list[Callable[[], None]] = [partial(_write_tables, result, folder)]
    with ThreadPoolExecutor(1) as beside:
        if base.threads() > 1:
            jobs = [beside.submit(copy_context().run, jobs[0]).result]
        if result._stored and not (path := folder / result._stored[0].file).exists():
            result._stored[0].write(path, result.model)
        if result._layers:
            write_layers(result, folder / results.LAYERS)
        for name, raster in result._rasters.items():
            if not (path := folder / f"{name}.tif").exists():
                base.progress(f"Writing {path.name}")
                grids.write_geotiff(path, raster.bands)
            style = review.raster_style(raster.look, raster.names.index(raster.look.column) + 1)
            path.with_suffix(".qml").write_text(style, "utf-8")
        for name, picture in result._pictures.items():
            base.progress("Drawing")
            (folder / f"{name}.png").write_bytes(review.png_of(picture))
        jobs[0]()


def _write_tables(result: "results.Result", folder: Path) -> None:
    for file in result._tables:
        if not (folder / file).exists():
            tables.write_table(folder / file, result._table(file))


def write_layers(result: "results.Result", path: Path) -> None:
    styled = []
    for name, layer in result._layers.items():
        styles = {look.column: review.layer_style(look, layer.shape) for look in layer.looks}
        first = styles.pop(layer.look.column)
        styled.append(vectors.Layer(name, layer.places, layer.data, first, styles))
    vectors.write_layers(path, styled, Notes())
