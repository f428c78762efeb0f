"""Comparing folders of results."""

import hashlib
import json
import sqlite3
from contextlib import closing


def figures_in(folder):
    """A digest of each file that a step wrote, but for pictures and the time at which a GeoPackage was written."""
    skipped = ("run.json", "report.html", "project.qgz")
    files = [path for path in folder.glob("[!.]*") if path.is_file() and path.name not in skipped]
    return {path.name: hashlib.sha256(_content(path)).hexdigest() for path in files if path.suffix != ".png"}


def _content(path):
    if path.suffix != ".gpkg":
        return path.read_bytes()
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
        layers = database.execute("SELECT table_name FROM gpkg_contents WHERE data_type = 'features'").fetchall()
        return repr([database.execute(f'SELECT * FROM "{name}"').fetchall() for (name,) in layers]).encode()


def record_of(folder):
    return json.loads((folder / "run.json").read_text("utf-8"))
