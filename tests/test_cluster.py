"""A real scheduler and two worker processes on loopback give the figures of a local run."""

import json
import os
import signal
from collections import Counter
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import processes
import pytest
import seismic
from results import figures_in, record_of
from support import BOOK, ORIGIN, UTM, awkward_shapes, distances, scatter

from perilmap.geo.base.parallel import running
from perilmap.models import elt, fire
from perilmap.pipeline import run_recipe, run_stage
from perilmap.pipeline.cluster.connection import DaskCluster, connected
from perilmap.pipeline.recipes.recipe import read_recipe

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with processes.cluster(tmp_path_factory.mktemp("cluster"), workers=2) as started:
        yield started


def tasks_run(cluster):
    """By kind, as the workers themselves noted them."""
    keys = [key for worker in cluster.workers for key in cluster.tasks_of(worker)]
    return Counter(key.split("-")[0].removeprefix("perilmap_") for key in keys)


def demo_step(demo, name):
    (step,) = (step for step in read_recipe(demo / "inputs/recipe.yml", demo, {}).steps if step.name == name)
    return step.stage.name, {"input": None} | step.options.model_dump(mode="json", exclude_unset=True)


@contextmanager
def using(cluster):
    with connected(cluster.address) as connection, running(cluster=(client := DaskCluster(connection))):
        yield client


@pytest.mark.parametrize(
    ("step", "kinds", "smaller"),
    [
        ("fire-buildings", {"sum_tile"}, {}),
        ("fire-net-50m", {"sum_tile", "search_chunk"}, {}),
        ("earthquake-simulate", {"shake_years"}, {"years": 3000}),
        ("resimulate", {"draw_years"}, {}),
        ("flood-losses", {"flood_buildings"}, {}),
        ("wildfire-fine-features", {"sum_block"}, {}),
        ("wildfire-fit", {"try"}, {"trees": 10, "folds": 2, "block_folds": 2, "models": "poisson,random_forest"}),
        ("wildfire-downscale", {"tile"}, {}),
    ],
)
def test_the_demos_steps_run_on_the_workers_and_write_the_same_files(cluster, demo, tmp_path, step, kinds, smaller):
    (stage, options), local, before = demo_step(demo, step), demo / step, tasks_run(cluster)
    if smaller:
        run_stage(stage, out=(local := tmp_path / "local"), **options | smaller)
    run_stage(stage, out=tmp_path / "out", scheduler=cluster.address, **options | smaller)
    assert figures_in(tmp_path / "out") == figures_in(local)
    run, ran = record_of(tmp_path / "out"), tasks_run(cluster) - before
    (done,) = (one["cluster"] for one in run["steps"].values())
    assert (run["scheduler"], set(done)) == (cluster.address, kinds)
    assert all(ran[kind] >= done[kind]["tasks"] > 0 for kind in kinds)


def test_recipes_take_a_scheduler_and_share_their_cache_with_local_runs(cluster, cli, tmp_path):
    Path("book.csv").write_text(BOOK)
    Path("r.yml").write_text("vars: {r: 200}\nsteps: {a: {stage: fire concentration, input: book.csv, radius: '${r}'}}")
    before = tasks_run(cluster)["sum_tile"]
    assert run_recipe("r.yml", "out", scheduler=cluster.address)["a"]["free_centre"]["value"] == 170
    assert "unchanged" in cli("run", "r.yml", "--out", "out").err
    finished = cli(
        "run", "r.yml", "--out", "out", "--set", "r=9", "--scheduler", cluster.address.removeprefix("tcp://")
    )
    assert (finished.status, "2 workers with 2 threads" in finished.err) == (0, True)
    assert tasks_run(cluster)["sum_tile"] == before + 2


def test_the_demo_takes_a_scheduler(cluster, cli, monkeypatch):
    Path("book.csv").write_text(BOOK)
    Path("r.yml").write_text("steps: {a: {stage: fire concentration, input: book.csv}}")
    monkeypatch.setattr("perilmap.pipeline.cli.commands.write_demo", lambda out, reporter: Path("r.yml").absolute())
    assert cli("demo", "--out", "out", "--scheduler", cluster.address).status == 0
    assert record_of(Path("out"))["steps"]["a"]["cluster"]["sum_tile"]["tasks"] == 1


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr("perilmap.geo.discs.index._SITES_IN_TILE", 150)
    monkeypatch.setattr("perilmap.geo.discs.index._SHAPES_IN_TILE", 60)


@pytest.mark.parametrize(("lon", "lat"), [(6, 53), (180, -17), (0, 90)])
def test_fire_tiles_are_exact_at_their_edges_the_antimeridian_and_the_pole(cluster, small_tiles, lon, lat):
    rng = np.random.default_rng(1)
    points, values = scatter(rng, lon, lat, 1000, 3000), rng.integers(90, 100, 1000).astype(float)
    with using(cluster) as client:
        found = fire.concentration(points, values, radius_m=130, top=3, margin_m=30)
    near = distances(points, points, "geodesic") <= 130
    assert (found.sums.value == near @ values).all()
    assert (found.sums.count == near.sum(axis=1)).all()
    np.testing.assert_equal(asdict(found), asdict(fire.concentration(points, values, radius_m=130, top=3, margin_m=30)))
    sums, search = client.work_done()["sum_tile"], client.work_done()["search_chunk"]
    assert min(sums["tasks"], search["tasks"]) >= 14
    whole_bytes = 1000 * 48  # A key, three coordinates, a weight and a count.
    assert sums["sent_bytes"] / sums["tasks"] < whole_bytes / 3
    assert search["sent_bytes"] / search["tasks"] < whole_bytes / 2


def test_fire_tiles_hold_every_footprint_that_reaches_into_them(cluster, small_tiles):
    rng = np.random.default_rng(2)
    shapes = gpd.GeoSeries(awkward_shapes(rng, 400, 5000), crs=UTM).translate(*ORIGIN)
    with using(cluster) as client:
        found = fire.concentration(shapes, np.ones(400), distance="planar", top=2)
    assert found.sums.count.tolist() == [shapes.dwithin(middle, 200).sum() for middle in shapes.centroid]
    np.testing.assert_equal(asdict(found), asdict(fire.concentration(shapes, np.ones(400), distance="planar", top=2)))
    assert set(client.work_done()) == {"sum_tile", "search_chunk"}


TABLE = elt.EventLossTable(pd.DataFrame({"rate": [300, 200], "mean": [10, 50], "sd": [5, 0], "exposure": 100}))


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("perilmap.models.elt.simulation._OCCURRENCES_IN_BLOCK", 1000)


def test_many_tasks_of_years_come_back_in_order(cluster, small_blocks):
    small = elt.EventLossTable(TABLE.rows.assign(rate=1))
    with using(cluster) as client:
        years, compared = elt.simulate(TABLE, 1100, seed=3), elt.compare(small, small, repeats=20, years=100)
    pd.testing.assert_frame_equal(years, elt.simulate(TABLE, 1100, seed=3), check_exact=True)
    assert compared.quantiles.equals(elt.compare(small, small, repeats=20, years=100).quantiles)
    work = client.work_done()
    assert (work["draw_years"]["tasks"], work["draw_years"]["workers"], work["annual_losses"]["tasks"]) == (9, 2, 2)
    assert work["draw_years"]["sent_bytes"] < 9 * 300  # Only the numbers of the blocks.


def die_in_second_task():
    from perilmap.pipeline.cluster import worker as _cluster_worker

    pack, calls = _cluster_worker.pack, []

    def dying(results):
        if calls:
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        calls.append(True)
        return pack(results)

    _cluster_worker.pack = dying


def test_a_worker_killed_mid_run_changes_nothing(demo, tmp_path):
    """It starts alone, and so takes with it the only copy of the model."""
    stage, options = demo_step(demo, "earthquake-simulate")
    (tmp_path / "r.yml").write_text(json.dumps({"steps": {"a": {"stage": stage, **options, "years": 4000}}}))
    run_recipe(tmp_path / "r.yml", tmp_path / "local")
    with processes.cluster(tmp_path / "cluster", workers=0) as own:
        (doomed,) = own.add_workers(1, die_in_second_task)
        line = ["run", "r.yml", "--out", "out", "--scheduler", own.address]
        command = processes.Command(tmp_path, line, processes.without_maps)
        processes.until(lambda: not (doomed.is_alive() and command.process.is_alive()))
        own.add_workers(1)
        status, said = command.finish()
        assert (status, bool(doomed.exitcode)) == (0, True), said
        assert own.tasks_of(doomed)[-1] in own.tasks_of(own.workers[1])
    assert figures_in(tmp_path / "out/a") == figures_in(tmp_path / "local/a")


def test_one_of_two_workers_killed_mid_run_changes_nothing(tmp_path, small_blocks):
    with processes.cluster(tmp_path, workers=1) as own:
        (doomed,) = own.add_workers(1, die_in_second_task)
        with using(own):
            years = elt.simulate(TABLE, 1100, seed=3)
        doomed.join(processes.PATIENCE)
        assert doomed.exitcode
    pd.testing.assert_frame_equal(years, elt.simulate(TABLE, 1100, seed=3), check_exact=True)


def test_years_of_ground_motion_and_hazard_curves_are_the_same_on_the_workers(cluster, tmp_path):
    (tmp_path / "s.xml").write_text(seismic.model(seismic.area(rates=seismic.bins(5, 2, 1)), seismic.fault()))
    (tmp_path / "book.csv").write_text("lon,lat,value\n20.3,38.4,1000\n20.6,38.3,3000\n")
    seismic.motion("rjb").to_csv(tmp_path / "g.csv", index=False)
    seismic.LINEAR.to_csv(tmp_path / "v.csv", index=False)
    model = {"input": tmp_path / "book.csv", "sources": tmp_path / "s.xml", "ground_motion": tmp_path / "g.csv"}
    losses = {"vulnerability": tmp_path / "v.csv", "years": 2000, **seismic.TERMS}
    for name, more, kind in (("simulate", losses, "shake_years"), ("hazard", {"cell_km": 10}, "sum_hazard")):
        before, folders = tasks_run(cluster), (tmp_path / name, tmp_path / f"{name}-far")
        run_stage(f"earthquake {name}", out=folders[0], **model, **more)
        run_stage(f"earthquake {name}", out=folders[1], scheduler=cluster.address, **model, **more)
        assert figures_in(folders[1]) == figures_in(folders[0])
        assert (tasks_run(cluster) - before)[kind] >= 2
