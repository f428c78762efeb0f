"""A finished run's steps, and their files as they were when it ran, wherever the folder has gone since."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from perilmap.geo.base import InputError, Notes, file_digest, files_behind, listed
from perilmap.pipeline.formats import FOLDER_RECORD, read_stored
from perilmap.pipeline.options import describe, flag_of
from perilmap.pipeline.stages import stage_named

RUN_AGAIN = "Run the step again, and then restart `perilmap serve`."
_PARENTS = 3  # How far above the run's folder a project that moved with it is looked for.


class StaleError(InputError):
    """A step's files are gone, or are no longer those of the run."""


@dataclass(frozen=True)
class FinishedStep:
    """`record` is the step's entry in the run.json of the folder `run`."""

    name: str
    record: dict[str, Any]
    run: Path

    @property
    def stage(self) -> str:
        return str(self.record["stage"])

    def holds(self, path: Path) -> bool:
        """Whether a file is in the run's folder, links followed."""
        return path.resolve().is_relative_to(self.run)

    def result(self, name: str, touched: list[str] | None = None) -> Path:
        """A file that the step wrote. A changed GeoPackage is refused unless there is a `touched` to list it in."""
        shown = f"{self.record['folder']}/{name}".removeprefix("./")
        path = self.run / shown
        if not self.holds(path):
            raise StaleError(f"{shown} leads out of the run's folder. Put the file itself there.")
        if name not in self.record["outputs"] or not path.exists():
            raise StaleError(f"{shown} is missing. Put it back, or run the step again.")
        if not self.is_unchanged(name):
            if touched is None or path.suffix != ".gpkg":
                raise StaleError(f"{shown} has changed since the run. {RUN_AGAIN}")
            touched.append(shown)
        return path

    def is_unchanged(self, name: str) -> bool:
        """Whether a file that the step wrote is still there as it was."""
        path = self.run / self.record["folder"] / name
        present = self.holds(path) and path.exists()
        return present and file_digest(path) == self.record["outputs"].get(name) and len(_parts(path)) == 1

    def summary(self) -> dict[str, Any]:
        return dict(json.loads(self.result("summary.json").read_text("utf-8")))

    def options(self) -> Any:
        """As they were, with the paths of that time."""
        return stage_named(self.stage).parse(self.record["options"])

    def located(self, touched: list[str]) -> Any:
        """The options, with each input where its content is now."""
        options, paths, found = self.options(), dict[str, Any](), set[str]()
        for option in describe(type(options)):
            if option.kind is Path and (given := self.record["options"].get(option.name)):
                each = [self.input(option.name, text, touched) for text in (given if option.is_list else [given])]
                paths[option.name] = tuple(each) if option.is_list else each[0]
                found |= {file.name for path in each for file in files_of(path)}
        for name, _ in self._inputs():
            if name not in found and not name.endswith(("-wal", "-shm")):
                raise StaleError(f"{name} was read by the run, and is gone. Put it back, or run the step again.")
        return options.model_copy(update=paths)

    def input(self, option: str, recorded: str, touched: list[str]) -> Path:
        """The first place that has the content that the run read."""
        if {"path": recorded, "sha256": ""} in self.record["inputs"]:
            raise StaleError(
                f"Its {flag_of(option)} was {recorded}, and the run keeps no copy of an object from Python. Save it to"
                " a file, and run the step again on the file."
            )
        names = _names(recorded)
        own = {self.run / self.record["folder"] / name for name in self.record["outputs"]}
        present = [path for path in dict.fromkeys(self._places(recorded)) if path not in own and _exists(path)]
        for path in present:
            if not self._changed(path, names):
                return path
        name = "/".join(names[-2:]) if self.run / names[-1] in own else names[-1]  # A copy must not replace a result.
        remedy = f"a copy of what the run read in the run's folder, as {name}."
        if not present:
            raise StaleError(f"{name} ({flag_of(option)}) is no longer at {recorded}. Put {remedy}")
        if not all(file.suffix in (".gpkg", ".gpkg-wal") for file in self._changed(present[0], names)):
            raise StaleError(f"{name} ({flag_of(option)}) has changed since the run. Run it again, or put {remedy}")
        touched.append(name)
        return present[0]

    def _changed(self, path: Path, names: list[str]) -> list[Path]:
        """The files behind `path` that are not those which the run read under `names`."""
        named = self._inputs(under=names)  # Another option's file may have the same name.
        taken, files = {name for name, _ in named}, files_of(path)
        known = named | {(name, digest) for name, digest in self._inputs() if name not in taken}
        if FOLDER_RECORD in taken and path / FOLDER_RECORD in files:  # No stage reads what is put beside a result.
            files = [file for file in files if file.name.removesuffix("-wal") in taken]
        return [file for file in files if (file.name, file_digest(file)) not in known] if files else [path]

    def _inputs(self, under: Sequence[str] = ()) -> set[tuple[str, str]]:
        """The name and digest of each file that was read."""
        read = [(_names(entry["path"]), entry["sha256"]) for entry in self.record["inputs"]]
        return {(names[-1], digest) for names, digest in read if names[: len(under)] == list(under)}

    def _places(self, recorded: str) -> Iterator[Path]:
        names = _names(recorded)
        endings = [Path(*names[start:]) for start in range(len(names))]
        yield from (self.run / ending for ending in endings)
        yield Path(recorded)
        yield from (parent / ending for parent in self.run.parents[:_PARENTS] for ending in endings)


def _names(recorded: str) -> list[str]:
    r"""The parts of a path of any system.

    >>> _names(r"C:\runs\exposure\layers.gpkg"), _names("/runs/../a.csv")
    (['runs', 'exposure', 'layers.gpkg'], ['runs', 'a.csv'])
    """
    return [name for name in re.split(r"[\\/]", re.sub("^[A-Za-z]:", "", recorded)) if name.strip(".")] or [recorded]


def files_of(path: Path) -> list[Path]:
    """All that is read through a path. A source that cannot be checked, such as a web address, is refused."""
    files, unseen = files_behind(path)
    if unseen:
        raise StaleError(
            f"{path.name} reads {listed(unseen, 3)}, which cannot be checked. Run on a copy that is a file."
        )
    return files


def _parts(path: Path) -> list[Path]:
    """A GeoPackage with the log of edits that are not yet in it."""
    return files_of(path) if path.suffix == ".gpkg" else [path]


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


def vouch_for(touched: list[str], notes: Notes, *, same: bool) -> None:
    """Say what follows from computing a step's own figures again, which came out the `same` or not.

    QGIS writes to a GeoPackage just to save a style, so other bytes alone are no reason to refuse one.
    """
    names = " and ".join(touched)
    if touched and not same:
        raise StaleError(f"{names} has changed since the run, and no longer gives the run's figures. {RUN_AGAIN}")
    if touched:
        notes.warn(
            f"{names} has changed since the run, perhaps by a saved style. It still gives the figures that were"
            " checked, but any edit is in use here. Run again to be sure."
        )
    elif not same:
        notes.warn("This version of Perilmap does not give the figures that the run recorded. Run again to match them.")


def read_steps(folder: Path) -> list[FinishedStep]:
    path = folder / "run.json"
    if not path.is_file():
        above = f" Give the whole run: {folder.parent}" if (folder.parent / "run.json").is_file() else ""
        raise InputError(f"{folder} has no run.json.{above or ' Give the --out folder of a run, or of perilmap demo.'}")
    remedy, shape = "Run again.", {"stage": str, "folder": str, "options": dict, "inputs": list, "outputs": dict}
    steps = read_stored(path, "perilmap-run", remedy).get("steps")
    if not isinstance(steps, dict) or not all(
        isinstance(record, dict) and all(isinstance(record.get(key), kind) for key, kind in shape.items())
        for record in steps.values()
    ):
        raise InputError(f"{path} is damaged: it does not describe its steps. {remedy}")
    return [FinishedStep(name, record, folder.resolve()) for name, record in steps.items()]
