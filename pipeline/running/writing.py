"""A result as files. Its pictures, its tables and its part of the report are made while its layers are written."""

from collections.abc import Callable
from pathlib import Path

from perilmap.geo import base, grids, tables, vectors
from perilmap.geo.base import Notes
from perilmap.pipeline import results, review
from perilmap.pipeline.formats import SUMMARY, write_json

from .easel import begin_picture


def write_files(
    result: "results.Result", folder: Path, large_layers: str, notes: Notes, look: Callable[[list[Path]], None]
) -> None:
    """All but what the stage has spooled there already. A picture that fails is a warning in `notes`.

    `look` is called with the files' paths once the summary, the rasters and the styles are there.
    """
    pictures = {name: begin_picture(picture) for name, picture in result._pictures.items()}
    for name, layer in result._layers.items():
        places = {"gpkg": results.LAYERS, "parquet": f"{name}.parquet", "none": None}
        layer.file = places[large_layers if layer.large else "gpkg"]
    apart = {layer.file: layer for layer in result._layers.values() if layer.file not in (None, results.LAYERS)}
    with base.beside() as begin:
        waiting = [begin(_write_table, result, folder / file) for file in result._tables if file not in apart]
        write_json(folder / SUMMARY, result.summary)
        for name, raster in result._rasters.items():
            if not (path := folder / f"{name}.tif").exists():
                base.progress(f"Writing {path.name}")
                grids.write_geotiff(path, raster.bands)
            style = review.raster_style(raster.look, raster.names.index(raster.look.column) + 1)
            path.with_suffix(".qml").write_text(style, "utf-8")
        for file, layer in apart.items():
            (folder / str(file)).with_suffix(".qml").write_text(review.layer_style(layer.look, layer.shape), "utf-8")
        to_come = {folder / layer.file for layer in result._layers.values() if layer.file}
        waiting.append(begin(look, sorted({*folder.iterdir(), *to_come})))
        if result._stored and not (path := folder / result._stored[0].file).exists():
            result._stored[0].write(path, result.model)
        if folder / results.LAYERS in to_come:
            write_layers(result, folder / results.LAYERS)
        for file, layer in apart.items():
            if not (folder / str(file)).exists():
                vectors.write_geoparquet(folder / str(file), layer.places, layer.data)
        for name, drawn in pictures.items():
            base.progress("Drawing")
            try:
                (folder / f"{name}.png").write_bytes(drawn())
            except OSError:
                raise
            except Exception as fault:
                notes.warn(
                    f"{name}.png could not be drawn ({type(fault).__name__}: {fault}). The figures and the layers are"
                    " whole. This is a fault in Perilmap: please report it."
                )
        for done in waiting:
            done()


def _write_table(result: "results.Result", path: Path) -> None:
    if not path.exists():
        tables.write_table(path, result._table(path.name))


def write_layers(result: "results.Result", path: Path) -> None:
    styled = []
    for name, layer in result._layers.items():
        if layer.file == results.LAYERS:
            styles = review.styles_of(layer)
            styled.append(vectors.Layer(name, layer.places, layer.data, styles.pop(layer.look.column), styles))
    vectors.write_layers(path, styled, Notes())
