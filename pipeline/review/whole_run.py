"""The files that show a whole run."""

import hashlib
import json
from pathlib import Path
from typing import Any

from .._fingerprint import code_digest, file_digest
from .._reporter import Reporter
from .._stored import read_record
from .shelf import Shelf

PROJECT, REPORT = "project.qgz", "report.html"


def write_review(out: Path, scratch: Path, reporter: Reporter) -> None:
    """Called once `run.json` is complete, while the folder is still locked."""
    run = read_record(out / "run.json", "perilmap-run") or {}
    files = {name: _files_of(out, record) for name, record in run["steps"].items()}
    title = Path(run["recipe"]["path"]).name if run["recipe"] else next(iter(run["steps"].values()))["stage"]
    key, shelf = _key(title, run, files), Shelf(out, scratch, reporter)
    if shelf.holds(PROJECT, key) and shelf.holds(REPORT, key):
        return

    from .contents import read_step
    from .project import project_file
    from .report.page import report_file

    reporter.progress("Writing the QGIS project and the report", 0, 0)
    steps = [read_step(name, record, files[name]) for name, record in run["steps"].items()]
    if not shelf.holds(PROJECT, key):
        shelf.put(PROJECT, key, project_file(title, steps, out))
    if not shelf.holds(REPORT, key):
        shelf.put(REPORT, key, report_file(title, run, steps))


def _files_of(out: Path, record: dict[str, Any]) -> list[Path]:
    """Those of a step that is no longer in the recipe may since have been edited or deleted, and are then left out."""
    paths = {out / record["folder"] / name: digest for name, digest in record["outputs"].items()}
    if record["status"] != "earlier":
        return list(paths)
    return [path for path, digest in paths.items() if path.is_file() and file_digest(path) == digest]


def _key(title: str, run: dict[str, Any], files: dict[str, list[Path]]) -> str:
    steps = [
        [name, record["key"], record["outputs"], record["status"] == "earlier", [path.name for path in files[name]]]
        for name, record in run["steps"].items()
    ]
    digest = hashlib.sha256(json.dumps([title, run["seed"], steps, code_digest()]).encode())
    for path in sorted(Path(__file__).with_name("report").glob("*.*")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
