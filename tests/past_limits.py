"""A request past each limit of docs/limits.md. Run as a program, it makes them all within 2 GB of memory."""

import contextlib
import gzip
import io
import json
import os
import sys
import time
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from samples import BOUNDS, FLOOD, QUAKE, TERMS, write_samples

from perilmap.pipeline import main

SHAKE = f"earthquake scenario wards.csv {QUAKE} {TERMS}"
MOTION = "--ground-motion motion.csv --vulnerability functions.csv"
HAZARD = "earthquake hazard people.csv --sources sources.xml --ground-motion motion.csv"
YEARS = f"earthquake simulate book.csv --model model.json {TERMS}"
DESIGN = "parametric design events.csv --max-rate 1 --iterations 0"
SOAK = "--unit m --jrc-region europe"
GRID = "wildfire features --elevation depth.tif"
LARGE_FLOOD, HOMES = "--rasters large.vrt --probabilities 1", "--households 1 --population people.csv"
LOSSES, BURN = "portfolio losses --damage-ratios 1", "wildfire simulate book.csv --fires vast.csv --probability"
PERIODS = ",".join(map(str, range(2, 502)))
FLOODS = " ".join(f"--rasters flood{number}.vrt --return-periods {number + 2}" for number in range(60))
CLASSES = ",".join(f"{number}=class{number}" for number in range(300))
# The start of a row of the page, the limit as that row gives it, the request, and what its refusal says.
REQUESTS = [
    ("Rows in a Parquet", "100,000,000", "tail estimate long.parquet", "limit is 100,000,000 rows"),
    ("A text file", "8 GB", "tail estimate sparse.csv", "more than 8 GB"),
    ("A gzip", "250 times", "tail estimate bomb.csv.gz", "250 times"),
    ("A gzip", "250 times", "tail estimate bomb.zip", "250 times"),
    ("A gzip", "250 times", "tail estimate bomb.xlsx", "250 times"),
    ("Columns", "16,384", "tail estimate wide.csv", "limit is 16,384"),
    ("Columns", "1,998", "fire concentration broad.csv", "1,998"),
    ("Cells", "128 MB", "tail estimate unclosed.csv.gz", "over 128 MB"),
    ("Cells", "100,000,000", "tail estimate hollow.csv", "100,000,000 missing cells"),
    ("Cells", "100,000,000", "tail estimate far.xlsx", "limit is 100,000,000"),
    ("A raster", "5,000,000", "wildfire price book.csv --probability endless.vrt", "5,000,000 along a side"),
    ("A raster", "5,000,000", "wildfire price book.csv --probability endless.nc", "5,000,000 along a side"),
    ("A raster", "2,000,000,000,000", "wildfire price book.csv --probability vast.vrt", "2,000,000,000,000 in all"),
    ("A recipe", "1 MB", "run heavy.yml", "1 MB"),
    ("A recipe", "100,000", "run aliases.yml", "limit is 100,000"),
    ("A recipe", "10,000", "run doubling.yml", "limit is 10,000"),
    ("A recipe", "1,000 steps", "run steps.yml", "limit is 1,000"),
    ("Threads", "1,024", "tail estimate losses.csv --workers 100000", "1,024"),
    ("Return periods", "100", f"elt simulate elt.csv --return-periods {PERIODS}", "at most 100"),
    ("Return periods", "10,000,000", "elt simulate elt.csv --return-periods 1e9", "10000000"),
    ("Radius", "10 km", "fire concentration book.csv --radius 1e6", "10000"),
    ("Radius", "10 km", "fire concentration book.csv --margin 1e6", "10,000 m"),
    ("Circles", "10,000", "fire concentration book.csv --top 1000000", "10000"),
    ("Circles", "10,000", "fire concentration crowd.parquet --limit 0.5", "10,000"),
    ("One footprint", "50 km", "fire concentration wards.csv", "50 km"),
    ("Earthquakes fitted", "200,000", "earthquake fit crowd.parquet", "limit is 200,000"),
    ("Earthquakes fitted", "11,000 km", "earthquake fit catalogue.csv --bounds -179,-80,179,80", "most of the Earth"),
    ("Earthquakes fitted", "250,000", "earthquake fit catalogue.csv --pixel-km 0.001", "250,000"),
    ("Earthquakes fitted", "9999", "earthquake fit catalogue.csv --until 1000000000", "9,999"),
    ("A simulation", "10,000,000", f"{YEARS} --years 1000000000", "10000000"),
    ("A simulation", "50,000,000", f"{YEARS} --years 10000000".replace("model.json", "busy.json"), "50,000,000"),
    ("A simulation", "500", f"{YEARS} --region id".replace("book", "many"), "limit is 500"),
    ("`earthquake hazard`", "200,000", HAZARD.replace("people.csv", "crowd.parquet"), "limit is 200,000"),
    ("`earthquake hazard`", "2,000,000", f"{HAZARD} --cell-km 0.05".replace("people", "events"), "limit is 2,000,000"),
    ("`earthquake hazard`", "60 maps", f"{HAZARD} --return-periods {','.join(map(str, range(2, 70)))}", "over 60 maps"),
    ("Squares of", "5,000,000", f"{SHAKE} {MOTION} --site-km 0.05".replace("wards", "world"), "limit is 5,000,000"),
    ("An MMI ring", "5,000 km", f"{SHAKE} --attenuation flat.csv", "5,000 km"),
    ("An MMI ring", "11,000 km", SHAKE.replace("wards", "world"), "11,000 km"),
    ("A raster for `--spread`", "10,000,000,000", f"{SHAKE} --spread large.vrt", "limit is 10,000,000,000"),
    ("A raster for `--spread`", "10,000,000", f"{SHAKE} --spread full.vrt", "over 10,000,000"),
    ("`elt simulate`", "100,000,000", "elt simulate elt.csv --years 1000000000", "100000000"),
    ("`elt simulate`", "20,000,000,000", "elt simulate often.csv --years 100000000", "20,000,000,000"),
    ("`elt simulate`", "100,000 a year", "elt simulate always.csv --years 1", "100,000"),
    ("`elt simulate`", "200", "elt simulate many.csv --portfolio id --id event", "limit is 200"),
    ("`elt simulate`", "50", f"elt simulate elt.csv{' --layers aggregate~retention=1' * 51}", "0 to 50"),
    ("Losses written", "5,000,000,000", "elt simulate often.csv --years 9000000 --write-occurrences", "5,000,000,000"),
    ("`elt cluster`", "1,000,000,000", "elt cluster elt.csv --repeats 9999 --years 999999", "1,000,000,000"),
    ("`elt cluster`", "5,000,000", "elt cluster often.csv --years 1000000 --write-occurrences", "5,000,000"),
    ("`elt cluster`", "10,000", "elt cluster elt.csv --repeats 100000", "10000"),
    ("`tail estimate`", "100,000,000", "tail estimate years.csv --years 10000000000", "100000000"),
    ("A grid of cubes", "100,000,000", f"{DESIGN} --cells 10000x10000x10", "100,000,000"),
    ("A grid of cubes", "100,000", f"{DESIGN} --cells 1000000x1x1", "100,000"),
    ("A grid of cubes", "100 in depth", f"{DESIGN} --cells 1x1x1000", "100 in depth"),
    ("A design", "10,000", f"{DESIGN} --magnitudes {','.join(map(str, np.linspace(0, 9, 10_001)))}", "10,000"),
    ("A design", "10,000", f"{DESIGN} --iterations 1000000", "10000"),
    ("A design", "20,000,000", f"{DESIGN} --years 1000000000", "20,000,000"),
    ("Floods", "500", f"flood losses book.csv {SOAK} {'--rasters depth.tif ' * 501}", "500"),
    ("Floods", "250,000,000", f"flood losses long.parquet/0.parquet {SOAK} {FLOODS}", "250,000,000"),
    ("Floods", "1,000", f"flood losses book.csv {FLOOD} {SOAK} --arrivals 100000", "1000"),
    ("Raster cells", "25,000,000", f"flood losses wards.csv {SOAK} {LARGE_FLOOD}", "25,000,000"),
    ("A pool", "20,000,000", "flood pool diagonal.csv", "20,000,000"),
    ("A pool", "1,000 years", "flood pool scenarios.csv --years 1001", "1000"),
    ("A pool", "50", "flood pool scenarios.csv --insurers market.csv", "1 to 50"),
    ("A grid of features", "500,000,000", f"{GRID} --bounds -170,10,-50,80 --resolution 0.001", "500,000,000"),
    ("A grid of features", "0.0001", f"{GRID} --bounds -122,49,-121,50 --resolution 1e-9", "0.0001"),
    ("A grid of features", "100,000 tiles", f"{GRID} --bounds -130,40,-110,60 --resolution 0.001 --tile 1", "100,000"),
    ("A tile", "100,000,000", f"{GRID} {BOUNDS} --resolution 0.001 --neighbourhoods-km 500", "100,000,000"),
    ("A tile", "250", f"{GRID} --bounds -122,49,-121,50 --land-cover depth.tif --class-map {CLASSES}", "limit is 250"),
    ("A fit", "5,000,000", "wildfire fit held.nc", "5,000,000"),
    ("A fit", "200,000,000", "wildfire fit rich.nc", "200,000,000"),
    ("A fit", "2,000", "wildfire fit rich.nc --trees 100000", "2000"),
    ("Cells spanned", "20,000,000", f"wildfire price world.csv --probability chance.tif {HOMES}", "20,000,000"),
    ("Pairs of a location", "50,000,000", f"{LOSSES} tower.csv --accounts tower.csv", "limit is 50,000,000"),
    ("`portfolio losses`", "1,000", f"{LOSSES} book.csv --damage-ratios {'0,' * 1001}", "at most 1,000"),
    ("`portfolio losses`", "100,000", f"{LOSSES} book.csv --samples 100001", "100000"),
    ("A ShakeMap", "256 MB", "portfolio losses book.csv --footprints bomb.xml.gz --curves mmi.csv", "256 MB"),
    ("`elt combine`", "12 perils", f"elt combine often.csv --with-tables {'many.csv,' * 12}", "at most 11"),
    ("`elt combine`", "2,000,000", "elt combine often.csv --years 2000001", "2000000"),
    ("`elt combine`", "20,000,000", "elt combine often.csv --ord", "limit is 20,000,000"),
    ("`wildfire simulate`", "50,000,000", f"{BURN} large.vrt", "limit is 50,000,000"),
    ("`wildfire simulate`", "10,000,000", f"{BURN} chance.tif --years 10000001", "10000000"),
    ("`wildfire simulate`", "20,000,000,000", f"{BURN} chance.tif --years 10000000", "20,000,000,000 in all"),
]  # fmt: skip


def _vrt(name, width, height, source="depth.tif"):
    """A raster of any size over the samples' region, which is only a few lines on disk."""
    Path(name).write_text(
        f'<VRTDataset rasterXSize="{width}" rasterYSize="{height}"><SRS>EPSG:4326</SRS>'
        f"<GeoTransform>-122.6, {2.4 / width}, 0, 50, 0, {-1 / height}</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1"><SimpleSource><SourceFilename relativeToVRT="1">{source}'
        '</SourceFilename><SrcRect xOff="0" yOff="0" xSize="120" ySize="50"/>'
        f'<DstRect xOff="0" yOff="0" xSize="{width}" ySize="{height}"/></SimpleSource></VRTRasterBand></VRTDataset>'
    )


def _features(name, side, predictors):
    from perilmap.geo.grids import Lattice, growing_netcdf
    from perilmap.pipeline.formats import features_header

    lattice = Lattice.covering((0, 0, side / 100, side / 100), 0.01)
    layers = {"years_any": {"role": "response", "units": "years", "years": 9, "since": 2001, "until": 2009}}
    layers |= {f"p{i}": {"units": "m"} for i in range(predictors)}
    layers |= {name: {"role": "region", "units": "number"} for name in ("region", "region_share")}
    header = features_header(lattice, ["All"], np.array([shapely.box(*lattice.bounds)]))
    with growing_netcdf(Path(name), lattice, layers, header) as put:
        put(lattice, dict.fromkeys(["region", "region_share", "years_any"], np.ones(lattice.shape, np.float32)))


def _write_large_files():
    zeros = b"0" * (1 << 24)
    Path("bomb.csv.gz").write_bytes(gzip.compress(zeros, 6) * 1000)
    os.link("bomb.csv.gz", "bomb.xml.gz")
    Path("unclosed.csv.gz").write_bytes(gzip.compress(b'loss\n"') + gzip.compress(zeros, 6) * 9)
    with zipfile.ZipFile("bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", zeros)
        archive.filelist[0].file_size = 4000 << 20  # What it says of itself is believed, and is all that is unpacked.
    Path("bomb.xlsx").write_bytes(Path("bomb.zip").read_bytes())
    with Path("sparse.csv").open("wb") as file:
        file.truncate(9 << 30)
    Path("long.parquet").mkdir()
    pq.write_table(pa.table({"loss": pa.nulls(1 << 22, pa.int8())}), "long.parquet/0.parquet")
    for part in range(1, 25):
        os.link("long.parquet/0.parquet", f"long.parquet/{part}.parquet")
    book = openpyxl.Workbook()
    for row in range(1, 6200):
        book.active.cell(row, 16_384, 1)
    book.save("far.xlsx")
    x, y = np.meshgrid(np.linspace(-122, -110, 800), np.linspace(40, 50, 640))
    crowd = {"lon": x.ravel(), "lat": y.ravel(), "value": 1, "year": 2000, "magnitude": 5 + np.arange(x.size) % 9 / 10}
    pd.DataFrame(crowd).to_parquet("crowd.parquet")
    with netCDF4.Dataset("endless.nc", "w") as file:
        for axis in ("lat", "lon"):
            file.createVariable(axis, "f8", file.createDimension(axis, 10**9).name, chunksizes=[1000])
    for name, side in {"endless": 2 * 10**9, "vast": 4 * 10**6, "large": 120_000, "full": 4000}.items():
        _vrt(f"{name}.vrt", side, side)
    for number in range(60):
        _vrt(f"flood{number}.vrt", 120, 50)
    _features("held.nc", 2300, 1)
    _features("rich.nc", 1000, 220)


def write_inputs():
    write_samples(Path())
    _write_large_files()
    names = ",".join(f"c{number}" for number in range(2000))
    model = json.loads(Path("model.json").read_text())
    levels = "".join(f"  v{i}: &v{i} [{', '.join([f'*v{i - 1}'] * 9)}]\n" for i in range(1, 12))
    texts = {
        "wide.csv": "1," * 100_000,
        "broad.csv": f"lon,lat,value,{names}\n6.5,53.2,1{',1' * 2000}\n",
        "hollow.csv": f"loss,{names}\n" + "1\n" * 1_000_000,
        "many.csv": "id,event,lon,lat,value,rate,loss\n" + "".join(f"r{i},1,-121,49,1,0.1,1\n" for i in range(600)),
        "tower.csv": "AccNumber,PolNumber,value\n" + "".join(f"A,{i},1\n" for i in range(8000)),
        "mmi.csv": "MMI,fraction\n6,0.1\n",
        "vast.csv": "lon,lat,year,size_ha\n-121,49.5,2000,1e6\n",
        "often.csv": "rate,loss\n900,1\n",
        "always.csv": "rate,loss\n1e9,1\n",
        "flat.csv": "intercept,per_magnitude,per_km,per_log10_km\n5,1,0,-0.01\n",
        "world.csv": f'value,wkt\n1,"{shapely.box(-170, -60, 170, 70).segmentize(10)}"\n',
        "diagonal.csv": "scenario,location,loss\n" + "".join(f"s{i},z{i},1\n" for i in range(50_000)),
        "market.csv": "insurer,reserve\n" + "".join(f"i{i},1\n" for i in range(60)),
        "busy.json": json.dumps(model | {"annual_rates": [1000] * len(model["annual_rates"])}),
        "heavy.yml": "#" * (2 << 20),
        "aliases.yml": "vars:\n  v0: &v0 x\n" + levels,
        "doubling.yml": "steps: {a: {}}\nvars:\n  v0: x\n"
        + "".join(f"  v{i}: ${{v{i - 1}}}${{v{i - 1}}}\n" for i in range(1, 60)),
        "steps.yml": "steps:\n" + "".join(f"  s{i}: {{stage: capital combine, fire: 1}}\n" for i in range(1001)),
    }
    for name, text in texts.items():
        Path(name).write_text(text, "utf-8")


def refusals():
    """The exit status, the message and the processor seconds of each request."""
    for *_, line, _ in REQUESTS:
        words = [word.replace("~", " ") for word in line.split()]
        start = time.process_time()
        with contextlib.redirect_stderr(said := io.StringIO()), contextlib.redirect_stdout(io.StringIO()):
            status = main([*words, "--out", "out"])
        yield status, said.getvalue().rpartition("Error: ")[2][-900:], round(time.process_time() - start, 1)


if __name__ == "__main__":
    import resource

    write_inputs()
    resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
    for refusal in refusals():
        sys.stdout.write(json.dumps(refusal) + "\n")
        sys.stdout.flush()
