"""What every registered stage must do, a user's own included. Each is tried on its steps of the demo."""

import copy
import json
import warnings
from contextlib import contextmanager
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rioxarray
import xarray as xr
from results import figures_in, record_of
from support import ROOT

from perilmap.pipeline import Look, Result, main, transform
from perilmap.pipeline.options import describe
from perilmap.pipeline.review import read_step
from perilmap.pipeline.stages import all_stages, keep_only, load_plugin, stage_named

EXAMPLE, OWN = ROOT / "examples/zone_totals.py", "my zone-totals"
each_stage = pytest.mark.parametrize("name", [*all_stages(), OWN])


@contextmanager
def no_writing():
    """The system refuses every byte, whichever library would write it."""
    resource = pytest.importorskip("resource", reason="Needs POSIX limits.")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def opened(path):
    """As an analyst would, with no help from Perilmap."""
    if path.suffix == ".xml":  # NRML has no form in memory.
        return path
    if path.suffix == ".csv":
        return pd.read_csv(path)
    if path.suffix == ".tif":
        return rioxarray.open_rasterio(path, chunks=True)
    return xr.open_dataset(path) if path.suffix == ".nc" else gpd.read_file(path)


class Steps:
    """The demo again, in memory: files become objects, and a step's folder becomes its `Result`."""

    def __init__(self, demo, own):
        self.records = {name: (demo / name, step) for name, step in record_of(demo)["steps"].items()}
        self.records["own"] = own, next(iter(record_of(own)["steps"].values()))
        self._done = {}

    def of(self, stage):
        found = [name for name, (_, record) in self.records.items() if record["stage"] == stage]
        assert found, "Every stage needs a step in the demo."
        return found

    def source(self, path):
        maker = next((name for name, (folder, _) in self.records.items() if path.is_relative_to(folder)), None)
        return self.run(maker)[0] if maker else opened(path)

    def run(self, step):
        """The result, and each input with a copy from before."""
        if step not in self._done:
            record = self.records[step][1]
            options, inputs = dict(record["options"]), []
            for option in describe(stage_named(record["stage"]).options):
                if option.kind is Path and (given := options[option.name]):
                    found = {Path(one).name: self.source(Path(one)) for one in np.atleast_1d(given)}
                    options[option.name] = found if option.is_list else next(iter(found.values()))
                    inputs += [(one, state_of(one)) for one in found.values()]
            with no_writing(), warnings.catch_warnings(action="error", category=UserWarning):
                self._done[step] = transform(record["stage"], **options), inputs
        return self._done[step]


def state_of(source):
    if isinstance(source, Path):
        return {"bytes": source.read_bytes()}
    if isinstance(source, Result):
        outputs = [*source.layers.values(), *source.tables.values(), *source.grids.values()]
        return copy.deepcopy(source.summary), list(map(state_of, outputs))
    if isinstance(source, pd.DataFrame):
        return source.copy(deep=True)
    return source.copy(deep=True).compute()


def assert_same(now, then):
    if isinstance(then, tuple | list):
        for pair in zip(now, then, strict=True):
            assert_same(*pair)
    elif isinstance(then, pd.DataFrame):
        pd.testing.assert_frame_equal(now, then, check_exact=True)
        assert now.attrs == then.attrs
    elif isinstance(then, dict):
        assert now == then
    else:
        xr.testing.assert_identical(now, then)


@pytest.fixture(scope="module")
def steps(demo, tmp_path_factory):
    before, own = dict(all_stages()), tmp_path_factory.mktemp("own")
    assert load_plugin(EXAMPLE) is None
    book, zones = (demo / "inputs" / f"synthetic_{name}" for name in ("portfolio.csv", "municipalities.geojson"))
    assert main([*OWN.split(), str(book), "--zones", str(zones), "--out", str(own)]) == 0
    yield Steps(demo, own)
    keep_only(before)


def figures(summary):
    """What names a file or a row of one may differ: an object has no file name, and no header row."""
    if isinstance(summary, dict):
        about_files = ("notes", "assumptions", "source_row", "id", "raster")
        return {key: figures(value) for key, value in summary.items() if key not in about_files}
    if isinstance(summary, list):
        return list(map(figures, summary))
    return pytest.approx(summary, rel=1e-9) if isinstance(summary, float) else summary


def assert_numbers_agree(ours, written):
    assert (list(ours), len(ours)) == (list(written), len(written))
    for column in written.select_dtypes("number").columns.difference(["source_row", "source_row_2"]):
        np.testing.assert_allclose(
            pd.to_numeric(ours[column]).astype(float), written[column], rtol=1e-9, err_msg=column
        )


@each_stage
def test_objects_in_memory_give_what_files_give(steps, demo, name):
    for step in steps.of(name):
        result, folder = steps.run(step)[0], steps.records[step][0]
        written = json.loads((folder / "summary.json").read_text("utf-8"))
        assert result.summary.keys() == written.keys()
        assert figures(written) == json.loads(json.dumps(figures(result.summary), default=lambda near: near.expected))
        assert set(result.tables) == {path.stem for path in folder.glob("*.csv")}
        assert set(result.grids) == {path.stem for path in folder.glob("*.tif")}
        for table, frame in result.tables.items():
            assert_numbers_agree(frame, pd.read_csv(folder / f"{table}.csv"))
        layers = pyogrio.list_layers(folder / "layers.gpkg")[:-1, 0] if result.layers else []
        assert list(result.layers) == list(layers)
        for layer, frame in result.layers.items():
            stored = gpd.read_file(folder / "layers.gpkg", layer=layer)
            assert_numbers_agree(frame, stored)
            np.testing.assert_allclose(frame.bounds, stored.bounds, rtol=1e-12)
        for grid, bands in result.grids.items():
            if (folder / f"{grid}.nc").exists():
                stored = xr.load_dataset(folder / f"{grid}.nc")
                xr.testing.assert_allclose(bands.drop_vars("spatial_ref"), stored.drop_vars("spatial_ref"))
            else:
                cells = (bands if isinstance(bands, xr.Dataset) else bands.to_dataset()).to_dataarray()
                stored = rioxarray.open_rasterio(folder / f"{grid}.tif")
                np.testing.assert_allclose(cells.sortby("y", ascending=False), stored, rtol=1e-6)


@each_stage
def test_inputs_are_left_as_they_were(steps, demo, name):
    for step in steps.of(name):
        for source, before in steps.run(step)[1]:
            assert_same(state_of(source), before)


@each_stage
def test_every_layer_is_described_and_written_in_that_look(steps, demo, name):
    for step in steps.of(name):
        result, (folder, record) = steps.run(step)[0], steps.records[step]
        assert result.looks.keys() == {*result.layers, *result.grids}
        stored = read_step(step, record, [folder / file for file in record["outputs"]]).layers
        assert {layer.name for layer in stored} == result.looks.keys()
        for layer in stored:
            look = result.looks[layer.name][0]
            assert isinstance(look, Look)
            assert look.title
            assert (layer.shows, layer.legend.label, layer.legend.switched_off) == (
                look.column,
                look.label,
                not look.shown,
            )
            colours = [f"#{bytes(entry.colour[:3]).hex()}" for entry in layer.legend.entries]
            wanted = [colour for _, colour, _ in look.categories.values()] or list(look.classes.colours)
            assert colours[-len(wanted) :] == wanted
            if not look.categories:
                assert layer.legend.entries[-1].label.endswith(look.unit or "")


@each_stage
def test_a_result_shows_itself_and_writes_what_the_command_does(steps, demo, name, tmp_path):
    step = steps.of(name)[0]
    result, (folder, record) = steps.run(step)[0], steps.records[step]
    with no_writing():
        page = result._repr_html_()
    assert ("data:image/png" in page) == any(file.endswith(".png") for file in record["outputs"])
    assert all(label in repr(result) for label, _ in record["headlines"])
    result.write(tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {
        *record["outputs"],
        "run.json",
        "report.html",
        "project.qgz",
    }
    assert json.loads((tmp_path / "summary.json").read_text("utf-8")) == result.summary
    for file in (file for file in record["outputs"] if file.endswith((".tif", ".qml"))):
        assert figures_in(tmp_path)[file] == figures_in(folder)[file]
