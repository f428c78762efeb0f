"""The demo and the examples, run by this checkout and by an earlier release, and compared file by file.

    python benchmarks/release.py [--against COMMIT] [--keep DIR] [--only then|now] [NAME ...]

NAME is `demo` or a recipe of examples/. With --keep, the release's results stay in DIR and are used again.
"""

import argparse
import io
import json
import math
import os
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rasterio
import xarray as xr

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "87ee0ee"
_TOLERANCE = 1e-9
_ADDED = ("elt.csv",)  # Outputs that a released stage has gained.


def unpacked(commit: str, folder: Path) -> dict[str, str]:
    """Put a release in `folder`, and give the environment in which Python finds it before this checkout."""
    if not (folder / "perilmap").exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "perilmap", filter="data")
    environment = os.environ | {"PYTHONPATH": str(folder)}
    where = [sys.executable, "-c", "import perilmap.pipeline as found; print(found.__file__)"]
    assert str(folder) in subprocess.run(where, env=environment, capture_output=True, text=True).stdout
    return environment


def run(name: str, source: Path, out: Path, environment: dict[str, str]) -> None:
    data = Path(os.environ.get("PERILMAP_DATA", ROOT.parent / "shared" / "data")).resolve()
    recipe = ["demo"] if name == "demo" else ["run", source / "examples" / f"{name}.yml", "--set", f"data={data}"]
    command = [sys.executable, "-m", "perilmap.pipeline", *map(str, recipe), "--out", str(out)]
    finished = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


def differences(then: Path, now: Path) -> Iterator[str]:
    """Every file must be there again. Pictures, styles and records of the run may differ in content.

    A later recipe may have more steps and inputs.
    """
    names = [{path.relative_to(top) for path in top.rglob("[!.]*") if path.is_file()} for top in (then, now)]
    yield from (f"{name}: gone" for name in sorted(names[0] - names[1]))
    steps = {name.parent for name in names[0]} - {Path("inputs")}
    yield from (
        f"{name}: new" for name in sorted(names[1] - names[0]) if name.parent in steps and name.name not in _ADDED
    )
    for name in sorted(names[0] & names[1]):
        if name.name not in ("run.json", "recipe.yml") and (read := _READERS.get(name.suffix)):
            yield from _unlike(read(then / name), read(now / name), str(name))


def _unlike(then: Any, now: Any, where: str) -> Iterator[str]:
    if isinstance(then, dict) and isinstance(now, dict):
        yield from (f"{where}: {key} is {'gone' if key in then else 'new'}" for key in sorted(then.keys() ^ now.keys()))
        for key in (key for key in then if key in now):
            yield from _unlike(then[key], now[key], f"{where}/{key}")
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for number, pair in enumerate(zip(then, now, strict=True)):
            yield from _unlike(*pair, f"{where}/{number}")
    elif not _same(then, now):
        yield f"{where}: {str(then)[:300]!r} became {str(now)[:300]!r}"


def _same(then: Any, now: Any) -> bool:
    if isinstance(then, np.ndarray):
        if then.shape != now.shape or then.dtype != now.dtype:
            return False
        return np.allclose(then, now, _TOLERANCE, 0, equal_nan=True) if then.dtype.kind == "f" else (then == now).all()
    if isinstance(then, float) and isinstance(now, float):
        return math.isclose(then, now, rel_tol=_TOLERANCE)
    return bool(then == now)


def _columns(frame: pd.DataFrame) -> dict[str, Any]:
    cells = {name: column if column.dtype.kind in "fi" else column.map(repr) for name, column in frame.items()}
    return {"order": " ".join(frame), "columns": {name: column.to_numpy() for name, column in cells.items()}}


def _layers(path: Path) -> dict[str, Any]:
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
        kinds = "SELECT table_name, geometry_type_name, srs_id FROM gpkg_geometry_columns"
        return {
            name: {"kind": [kind, crs], **_columns(pd.read_sql(f'SELECT * FROM "{name}"', database))}
            for name, kind, crs in database.execute(kinds).fetchall()
        }


def _bands(path: Path) -> dict[str, Any]:
    with rasterio.open(path) as file:
        place = {"crs": file.crs.to_wkt(), "transform": list(file.transform), "nodata": str(file.nodata)}
        return place | {"names": list(file.descriptions), "units": list(file.units), "cells": file.read()}


def _variables(path: Path) -> dict[str, Any]:
    with xr.open_dataset(path, decode_timedelta=False) as file:
        found = {
            name: {"cells": array.to_numpy(), "about": {key: str(value) for key, value in array.attrs.items()}}
            for name, array in file.variables.items()
        }
        return found | {"about": {key: str(value) for key, value in file.attrs.items()}}


_READERS = {
    ".json": lambda path: json.loads(path.read_text("utf-8")),
    ".csv": lambda path: _columns(pd.read_csv(path, low_memory=False)),
    ".parquet": lambda path: _columns(pd.read_parquet(path)),
    ".npz": lambda path: dict(np.load(path)),
    ".gpkg": _layers,
    ".tif": _bands,
    ".nc": _variables,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["demo", *sorted(p.stem for p in ROOT.glob("examples/*.yml"))])
    parser.add_argument("--against", default=RELEASE)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--only", choices=["then", "now"])
    asked, unlike = parser.parse_args(), 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = (asked.keep or Path(scratch)).resolve()
        released = unpacked(asked.against, folder / "release")
        for name in asked.names:
            if name != "demo" and not (folder / "release/perilmap/examples" / f"{name}.yml").exists():
                continue
            then, now = folder / "then" / name, folder / "now" / name
            if asked.only != "now" and not (then / "report.html").exists():
                run(name, folder / "release/perilmap", then, released)
            if asked.only != "then":
                shutil.rmtree(now, ignore_errors=True)
                run(name, ROOT, now, dict(os.environ))
                found = list(differences(then, now))
                files = sum(path.is_file() for path in then.rglob("[!.]*"))
                print("\n  ".join([f"| {name} | {files} files | {len(found)} differences |", *found]), flush=True)
                unlike += len(found)
    return bool(unlike)


if __name__ == "__main__":
    sys.exit(main())
