"""A folder of results: written aside, moved into place whole, and never at the cost of a user's file.

A hidden record in the folder lists the files that Perilmap wrote, with their digests.
"""

import contextlib
import itertools
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from perilmap.geo.base import Notes, OutputError, file_digest
from perilmap.pipeline.formats import FOLDER_RECORD, SUMMARY, read_record, write_record

_WORK, _LOCK = ".perilmap-work", ".perilmap.lock"
Move = tuple[Path, Path]


@contextlib.contextmanager
def workspace(out: Path) -> Iterator[Path]:
    """Hold `out` against other runs, and give a scratch folder on the same disk."""
    if out.exists() and not out.is_dir():
        raise OutputError(f"{out} is a file. Give --out a folder.")
    created = [folder for folder in (out, *out.parents) if not folder.exists()]
    out.mkdir(parents=True, exist_ok=True)
    lock, scratch = FileLock(out / _LOCK), out / _WORK
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise OutputError(f"Another Perilmap run is writing to {out}. Wait for it, or choose another --out.") from None
    try:
        shutil.rmtree(scratch, ignore_errors=True)  # Left by a run that was killed.
        scratch.mkdir(exist_ok=True)
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        lock.release()
        with contextlib.suppress(OSError):
            if created and {path.name for path in out.iterdir()} <= {_LOCK}:
                (out / _LOCK).unlink(missing_ok=True)
                for folder in created:
                    folder.rmdir()


class ResultFolder:
    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise OutputError(f"{path} is a file, where a folder of results must go. Move it, or rename the step.")
        self.path = path
        self.record: dict[str, Any] = read_record(path / FOLDER_RECORD, "perilmap-folder") or {}
        if not isinstance(self.record.get("files", {}), dict):
            raise OutputError(f"{path / FOLDER_RECORD} is damaged. Move it, or choose another --out.")
        self.files: dict[str, str] = {
            name: digest for name, digest in self.record.get("files", {}).items() if Path(name).name == name
        }

    def holds(self, key: str) -> bool:
        """Whether these results are here, complete and as they were written."""
        return self.record.get("key") == key and all(map(self._intact, self.files))

    def refuse_inputs(self, inputs: Iterable[Path]) -> None:
        for path, name in itertools.product(inputs, self.files):
            if (self.path / name).exists() and path.exists() and path.samefile(self.path / name):
                raise OutputError(f"The input {path} would be replaced by the new results. Choose another --out.")

    def publish(self, draft: Path, details: dict[str, Any], notes: Notes) -> None:
        """Replace what Perilmap wrote here by the files of `draft`. If that fails, nothing here has changed."""
        new = {path.name: file_digest(path) for path in sorted(draft.iterdir())}
        write_record(draft / FOLDER_RECORD, "perilmap-folder", {**details, "files": new})
        present = {path.name for path in self.path.iterdir()} if self.path.exists() else set()
        ours = sorted(present & self.files.keys(), key=lambda name: name != SUMMARY)
        for name in new:
            if name not in self.files and (self.path / name).exists():
                raise self._kept_aside(draft, f"{self.path / name} was not written by Perilmap. Move it")
        for name in ours:
            if f"{name}-wal" in present:  # SQLite would apply this log to the new file, and ruin it.
                raise self._kept_aside(draft, f"{self.path / name} is open in a program such as QGIS. Close it")

        old = draft.with_name(draft.name + ".old")
        edited = {name: spare_name(self.path / name, "edited") for name in ours if not self._intact(name)}
        if not edited and present <= {*ours, FOLDER_RECORD} and not self.path.is_symlink():
            moves = [(self.path, old)] * self.path.exists() + [(draft, self.path)]
        else:
            # File by file, old and new never mix, and the summary is there only when all the rest is.
            old.mkdir()
            moves = [(self.path / name, edited.get(name, old / name)) for name in ours]
            moves += [(self.path / FOLDER_RECORD, old / FOLDER_RECORD)] * (FOLDER_RECORD in present)
            moves += [(draft / name, self.path / name) for name in (FOLDER_RECORD, *sorted(new, key=SUMMARY.__eq__))]
        try:
            _move_all(moves)
        except PermissionError as error:
            problem = f"{error.filename} is locked, perhaps by QGIS or Excel, or is read-only. Release it"
            raise self._kept_aside(draft, problem) from None
        shutil.rmtree(old, ignore_errors=True)
        self.files = new
        for name, kept in edited.items():
            notes.warn(f"{name} had been changed since Perilmap wrote it, and is kept as {kept}.")

    def _intact(self, name: str) -> bool:
        return (self.path / name).exists() and file_digest(self.path / name) == self.files[name]

    def _kept_aside(self, draft: Path, problem: str) -> OutputError:
        kept = draft.rename(spare_name(draft.parent.parent / draft.name, "new"))
        return OutputError(f"{problem} and run again. Nothing was replaced; the new results are in {kept}.")


def spare_name(path: Path, word: str, usable: Callable[[Path], bool] = lambda path: not path.exists()) -> Path:
    """The first usable one of `name.word.ending`, `name.word-2.ending` and so on."""
    names = (f"{path.stem}.{word}{'' if n == 1 else f'-{n}'}{path.suffix}" for n in itertools.count(1))
    return next(filter(usable, map(path.with_name, names)))


def _move_all(moves: list[Move]) -> None:
    """Make every move or none."""
    try:
        done = 0
        for source, target in moves:
            source.rename(target)
            done += 1
    except BaseException:
        for source, target in reversed(moves[: done + 1]):
            if target.exists() and not source.exists():
                target.rename(source)
        raise
