"""run.json, kept true of its folder at every moment of a run."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from perilmap.geo.base import OutputError, file_digest
from perilmap.pipeline.formats import package_versions, read_record, write_json, write_record
from perilmap.pipeline.recipes import Recipe, Step

Record = dict[str, Any]
_FORMAT = "perilmap-run"


class RunRecord:
    """`steps` are the records of those that this run has finished, of `count`."""

    def __init__(self, recipe: Recipe, out: Path, workers: int | None, scheduler: str | None) -> None:
        self._out, self._path, self._started = out, out / "run.json", datetime.now(UTC)
        self._settings = {
            "recipe": recipe.path and {"path": str(recipe.path), "sha256": file_digest(recipe.path)},
            "title": recipe.title,
            "seed": recipe.seed,
            "workers": workers,
            "scheduler": scheduler,
            "versions": package_versions(),
        }
        self._earlier = (read_record(self._path, _FORMAT) or {}).get("steps", {})
        if not isinstance(self._earlier, dict) or not all(
            isinstance(one, dict) and isinstance(one.get("folder"), str) for one in self._earlier.values()
        ):
            raise OutputError(f"{self._path} is damaged. Move it, or choose another --out.")
        self.steps: dict[str, Record] = {}
        self.count = len(recipe.steps)

    @contextmanager
    def replacing(self, step: Step) -> Iterator[None]:
        """While a folder's results change, the record is incomplete and says nothing of them."""
        before = read_record(self._path, _FORMAT)
        if before:
            self._write(step, complete=False)
        try:
            yield
        except (OutputError, OSError):  # Nothing was replaced.
            if before:
                with suppress(OSError):
                    write_json(self._path, before)
            raise

    def add(self, step: Step, record: Record) -> None:
        self.steps[step.name] = record
        complete = len(self.steps) == self.count
        if complete or record["status"] == "ran":
            self._write(step, complete=complete)

    def _write(self, latest: Step, *, complete: bool) -> None:
        # Results of other steps that are still in the folder keep their record.
        kept = {
            name: record | {"status": "earlier"}
            for name, record in self._earlier.items()
            if name not in self.steps
            and (self._out / record["folder"]).is_dir()
            and self._out / record["folder"] != latest.folder
        }
        header = {
            "complete": complete,
            "started": self._started.isoformat(timespec="seconds"),
            "seconds": round((datetime.now(UTC) - self._started).total_seconds(), 3),
        }
        write_record(self._path, _FORMAT, header | self._settings | {"steps": self.steps | kept})
