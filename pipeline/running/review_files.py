"""The project and the report of a whole run: moved into place whole, and never at the cost of a user's file.

A hidden record holds what they were made from, and the digests of what Perilmap wrote.
"""

import hashlib
import html
import json
import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from perilmap.geo.base import PerilmapError, file_digest, quoted
from perilmap.pipeline import results, review
from perilmap.pipeline.formats import code_digest, read_record, write_json
from perilmap.pipeline.stages import all_stages

from .folder import spare_name, workspace
from .reporter import Reporter

PROJECT, REPORT = "project.qgz", "report.html"
_RECORD, _HEADER = ".perilmap-review.json", {"format": "perilmap-review", "format_version": 1}


class Prepared:
    """What the review needs of the steps that have just run, taken from their data while that was in memory."""

    def __init__(self, *, alone: bool) -> None:
        self._steps, self._alone = dict[str, "review.StepResults"](), alone

    def add(self, name: str, result: "results.Result", files: list[Path]) -> None:
        """If this fails, the step is read back once its figures are safe."""
        with suppress(Exception):
            step = review.read_step(name, {}, files, result._layers)
            review.prepare_report(step)
            if self._alone:
                review.prepare_project(step)
            self._steps[name] = step

    def step(self, name: str, record: dict[str, Any], files: list[Path]) -> "review.StepResults":
        if name not in self._steps:
            return review.read_step(name, record, files)
        for layer in self._steps[name].layers:
            layer.path = files[0].with_name(layer.path.name)
        return replace(self._steps[name], record=record, files=files)


def write_review(out: Path, scratch: Path, reporter: Reporter, prepared: Prepared) -> None:
    """Called once `run.json` is complete, while the folder is still locked."""
    run = read_record(out / "run.json", "perilmap-run") or {}
    files = {name: _files_of(out, record) for name, record in run["steps"].items()}
    title = run.get("title") or "Perilmap report"
    key, shelf = _key(title, run, files), Shelf(out, scratch, reporter)
    if shelf.holds(PROJECT, key) and shelf.holds(REPORT, key):
        return

    reporter.progress("Writing the QGIS project and the report", 0, 0)
    steps = [prepared.step(name, record, files[name]) for name, record in run["steps"].items()]
    if not shelf.holds(PROJECT, key):
        shelf.put(PROJECT, key, review.project_file(title, steps, out))
    if not shelf.holds(REPORT, key):
        groups = {str(step.record["stage"]).split()[0] for step in steps}
        known = {name: one.options for group in groups for name, one in all_stages(group).items()}
        shelf.put(REPORT, key, review.report_file(title, run, steps, known))


def note_failure(out: Path, step: str | None) -> None:
    """Have the last report say so, if it is as Perilmap wrote it and the folder is free. This never fails."""
    with suppress(PerilmapError, OSError):
        if (out / REPORT).is_file() and read_record(out / "run.json", "perilmap-run"):
            with workspace(out) as scratch:
                if (shelf := Shelf(out, scratch, Reporter()))._intact(out / REPORT):
                    when = datetime.now(UTC).strftime("%Y-%m-%d at %H:%M")
                    shelf.put(REPORT, "failed", _with_notice((out / REPORT).read_bytes(), step, when))


def _with_notice(page: bytes, step: str | None, when: str) -> bytes:
    """The failure's cause is left out, since it may name folders and the report is for handing on."""
    where = f" in the step {html.escape(quoted(step))}" if step else ""
    notice = (
        f'<p class="warnings failed" role="alert">A later run, of {when} UTC, failed{where}. This page shows the run'
        " before it, and may no longer agree with the inputs or with the files beside it.</p>"
    )
    return re.sub(rb'<main>(<p class="warnings failed".*?</p>)?', lambda _: f"<main>{notice}".encode(), page, count=1)


def _files_of(out: Path, record: dict[str, Any]) -> list[Path]:
    """Those of a step that is no longer in the recipe may since have been edited or deleted, and are then left out."""
    paths = {out / record["folder"] / name: digest for name, digest in record["outputs"].items()}
    if record["status"] != "earlier":
        return list(paths)
    return [path for path, digest in paths.items() if path.exists() and file_digest(path) == digest]


def _key(title: str, run: dict[str, Any], files: dict[str, list[Path]]) -> str:
    steps = [
        [name, record["key"], record["outputs"], record["status"] == "earlier", [path.name for path in files[name]]]
        for name, record in run["steps"].items()
    ]
    digest = hashlib.sha256(json.dumps([title, run["seed"], steps, code_digest()]).encode())
    for path in sorted(Path(review.__file__).with_name("static").glob("*.*")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class Shelf:
    def __init__(self, out: Path, scratch: Path, reporter: Reporter) -> None:
        self._out, self._scratch, self._reporter = out, scratch, reporter
        record = _read(out / _RECORD)
        self._keys: dict[str, str] = record.get("keys", {})
        self._digests: dict[str, list[str]] = record.get("digests", {})

    def holds(self, name: str, key: str) -> bool:
        """Whether the file was made from these results. A user's edits to it stand until the results change."""
        return self._keys.get(name) == key and (self._out / name).is_file()

    def put(self, name: str, key: str, content: bytes) -> None:
        target, draft = self._out / name, self._scratch / f".{name}"
        draft.write_bytes(content)
        problem = None
        if _taken(target) and (name not in self._digests or not target.is_file()):
            problem = "was not written by Perilmap. Move it"
        else:
            try:
                if _taken(target) and not self._intact(target):
                    kept = target.rename(spare_name(target, "edited", lambda path: not _taken(path)))
                    self._reporter.warn(f"{name} had been changed since Perilmap wrote it, and is kept as {kept}.")
                self._move(draft, target, key)
            except PermissionError:
                problem = "is locked or read-only. Release it"
        if problem:
            other = spare_name(target, "new", lambda path: not _taken(path) or self._intact(path))
            self._move(draft, other, key)
            self._reporter.warn(f"{target} {problem} and run again. It does not show this run; {other} does.")

    def _intact(self, path: Path) -> bool:
        return path.is_file() and file_digest(path) in self._digests.get(path.name, [])

    def _move(self, draft: Path, target: Path, key: str) -> None:
        """The record knows both the old content and the new until the move is made, in case the run is killed."""
        new = [file_digest(draft)]
        self._keys.pop(target.name, None)
        self._digests[target.name] = self._digests.get(target.name, []) + new
        self._save()
        draft.replace(target)
        self._keys[target.name], self._digests[target.name] = key, new
        self._save()

    def _save(self) -> None:
        write_json(self._out / _RECORD, _HEADER | {"keys": self._keys, "digests": self._digests})


def _read(path: Path) -> dict[str, Any]:
    """A record that cannot be understood vouches for no file, so none is replaced."""
    try:
        record = json.loads(path.read_text("utf-8"))
        sound = record.items() >= _HEADER.items() and isinstance(record["keys"], dict)
        return dict(record) if sound and all(isinstance(known, list) for known in record["digests"].values()) else {}
    except (FileNotFoundError, ValueError, KeyError, AttributeError):
        return {}


def _taken(path: Path) -> bool:
    return path.exists() or path.is_symlink()
