"""Every version of every stored format has a sample that is still read, and a newer version is refused."""

import json
import shutil
from pathlib import Path

import netCDF4
import pytest
from results import record_of
from support import BOOK, ROOT, snapshot

from perilmap.pipeline.formats.records import VERSIONS

pytestmark = pytest.mark.usefixtures("no_pictures")
WILDFIRE = "wildfire predict stored/features.nc --model stored/model.json --out out"
FIRE = "fire concentration book.csv --out stored"
# By format and version: the sample, a command that reads it, and a figure that only the sample can give.
SAMPLES = {
    ("perilmap-run", 1): ("format-1/run.json", FIRE, None),
    ("perilmap-folder", 1): ("format-1/.perilmap.json", FIRE, None),
    ("perilmap-earthquake-model", 1): (
        "earthquake-model-1/model.json",
        "earthquake simulate units.csv --years 4300 --model stored/model.json --out out",
        ("events", pytest.approx(1500, rel=0.1)),  # It was fitted to 15 events in 43 years.
    ),
    ("perilmap-earthquake-model", 2): (
        "earthquake-model-2/model.json",
        "earthquake simulate units.csv --years 4000 --model stored/model.json --out out",
        (
            "events",
            pytest.approx(4000 * 12 / (10 + 30 / 11), rel=0.1),
        ),  # 12 events; an eleventh are known for 40 years.
    ),
    ("perilmap-payment-table", 1): (
        "payment-table-1/payment_table.json",
        "parametric evaluate quakes.csv --payment-table stored/payment_table.json --out out",
        ("total_payout", 450),
    ),
    ("perilmap-wildfire-features", 1): ("wildfire-1/features.nc", WILDFIRE, "mean_probability"),
    ("perilmap-wildfire-model", 1): ("wildfire-1/model.json", WILDFIRE, "mean_probability"),
    ("perilmap-wildfire-model", 2): ("wildfire-2/model.json", WILDFIRE, "mean_probability"),
}
each_sample = pytest.mark.parametrize("kind", SAMPLES, ids=lambda kind: f"{kind[0]}-{kind[1]}")


@pytest.fixture
def sample(kind, cli):
    """A copy, with the other inputs of its command."""
    Path("book.csv").write_text(BOOK)
    Path("units.csv").write_text("id,lon,lat,value\na,-73,45.3,1000\n")
    Path("quakes.csv").write_text("lon,lat,depth,mag\n20.15,38.15,5,6.5\n20.15,38.15,5,6.4\n")
    original = ROOT / "tests/stored" / SAMPLES[kind][0]
    return Path(shutil.copytree(original.parent, "stored"), original.name)


def header_of(path, **changes):
    if path.suffix == ".nc":
        with netCDF4.Dataset(path, "a") as file:
            file.setncatts(changes)
            return file.format, file.format_version
    record = json.loads(path.read_text("utf-8")) | changes
    if changes:
        path.write_text(json.dumps(record), "utf-8")
    return record["format"], record["format_version"]


def test_every_version_of_every_format_has_a_sample():
    assert set(SAMPLES) == {(name, version + 1) for name, latest in VERSIONS.items() for version in range(latest)}


@each_sample
def test_a_sample_is_still_read(kind, sample, cli):
    _, line, figure = SAMPLES[kind]
    assert header_of(sample) == kind
    finished = cli(*line.split())
    if figure is None:  # Only its records show that the folder's files are Perilmap's to replace.
        assert (finished.status, "kept as" in finished.err) == (0, False), finished.err
        assert json.loads(Path("stored/summary.json").read_text("utf-8"))["total_value"] == 330
        return
    if isinstance(figure, str):
        figure = figure, pytest.approx(json.loads(Path("stored/summary.json").read_text("utf-8"))[figure])
    assert finished.summary[figure[0]] == figure[1]


@each_sample
def test_a_newer_version_is_refused_and_left_alone(kind, sample, cli):
    latest = VERSIONS[kind[0]]
    header_of(sample, format_version=latest + 1)
    before = snapshot(sample.parent)
    cli(*SAMPLES[kind][1].split()).refused(sample.name, f"version {latest + 1}", f"up to {latest}", "Upgrade Perilmap")
    assert snapshot(sample.parent).items() >= before.items()


@pytest.mark.parametrize("kind", [("perilmap-run", 1), ("perilmap-payment-table", 1)])
@pytest.mark.parametrize("version", ["1", 0, True, None])
def test_what_is_no_version_is_refused(kind, sample, cli, version):
    header_of(sample, format_version=version)
    cli(*SAMPLES[kind][1].split()).refused(sample.name, "damaged")


@pytest.mark.parametrize("kind", [("perilmap-run", 1)])
def test_a_released_run_keeps_its_record_when_other_steps_join_it(kind, sample, cli):
    (earlier,) = record_of(sample.parent)["steps"].values()
    Path("r.yml").write_text("steps: {more: {stage: capital combine, fire: 5}}")
    assert cli("run", "r.yml", "--out", "stored").status == 0
    assert record_of(sample.parent)["steps"]["fire-concentration"] == earlier | {"status": "earlier"}


@pytest.mark.parametrize(
    ("kind", "damage"),
    [
        (("perilmap-run", 1), {"steps": []}),
        (("perilmap-run", 1), {"steps": {"a": {}}}),
        (("perilmap-folder", 1), {"files": 3}),
    ],
)
def test_a_damaged_record_is_refused(kind, sample, cli, damage):
    header_of(sample, **damage)
    cli(*FIRE.split()).refused(sample.name, "damaged")
