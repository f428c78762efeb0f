"""A disk that fills while GDAL writes a raster, which GDAL does not always report."""

import signal
from contextlib import suppress
from unittest import mock

import numpy as np
import pytest
import rioxarray  # noqa: F401  It adds the `rio` accessor.
import xarray as xr
from processes import PATIENCE, start

from perilmap.geo import OutputError, read_grid
from perilmap.pipeline import Result, run_stage, stage

resource = pytest.importorskip("resource", reason="Needs POSIX limits.")
VALUES = np.random.default_rng(0).random((100, 700)).astype("float32").round(1)


def run_with_room_for(sizes, folder):
    @stage("test raster")
    def raster():
        array = xr.DataArray(VALUES, {"y": np.arange(100.0)[::-1], "x": np.arange(700.0)}, ("y", "x"), name="a")
        return Result(grids={"a": array.rio.write_crs(32631)}, pictures={})

    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    for size in sizes:
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
        with suppress(OutputError), mock.patch("perilmap.pipeline.running.runner.write_review"):
            run_stage("test raster", None, folder / str(size) / "a")


def test_a_raster_is_published_whole_or_not_at_all(tmp_path):
    sizes = range(0, 240_000, 12_000)
    process = start(run_with_room_for, sizes, tmp_path)
    process.join(PATIENCE)
    assert process.exitcode == 0
    published = list(tmp_path.glob("*/a/a.tif"))
    assert 0 < len(published) < len(sizes)
    assert len({path.read_bytes() for path in published}) == 1
    assert np.array_equal(read_grid(published[0]).values, VALUES)
