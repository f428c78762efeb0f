"""What a result depends on: options, the content of inputs, the seed, and this version of Perilmap."""

import hashlib
import json
import platform
import re
import uuid
from functools import cache
from importlib import metadata
from itertools import chain
from pathlib import Path

from ..geo._errors import InputError
from ..geo._io.companions import files_behind, is_read_late
from ..geo._io.sources import existing
from ._recipe import Step


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Fingerprint:
    """A step's inputs as they are now. `unseen` are sources that cannot be checked, so the step always runs."""

    def __init__(self, step: Step, seed: int | None) -> None:
        behind = {path: files_behind(existing(path)) for path in step.inputs()}
        self.files = {path: files for path, (files, _) in behind.items()}
        self.unseen = [name for _, names in behind.values() for name in names]
        every = [file for files in self.files.values() for file in files]
        self.stamps = dict(zip(every, stamps(every), strict=True))
        self.digests = {file: file_digest(file) for file in self.stamps}
        # Inputs count by name and content, not by folder, so a project can move without running again.
        content = [
            ((file.relative_to(path).as_posix() if file.is_relative_to(path) else file.name), self.digests[file])
            for path in step.inputs()
            for file in self.files[path]
        ]
        chance = uuid.uuid4() if self.unseen else None
        parts = [step.stage.name, step.options.model_dump(), content, seed, version(), code_digest(), chance]
        text = json.dumps(
            parts, sort_keys=True, default=lambda value: value.name if isinstance(value, Path) else str(value)
        )
        self.key = hashlib.sha256(text.encode()).hexdigest()

    def refuse_changes(self, *, only_grids: bool = False) -> None:
        watched = [files for path, files in self.files.items() if is_read_late(path) or not only_grids]
        for file in chain.from_iterable(watched):
            if not file.exists() or stamps([file]) != [self.stamps[file]]:
                raise InputError(f"An input changed while it was being read: {file}. Run again once it is saved.")


def stamps(files: list[Path]) -> list[tuple[int, int]]:
    """A quick way to notice that files were written to."""
    return [(stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, files)]


def version() -> str:
    return metadata.version("perilmap")


@cache
def package_versions() -> dict[str, str]:
    needed = [line for line in metadata.requires("perilmap") or [] if "extra" not in line]
    versions = {"perilmap": version(), "python": platform.python_version()}
    for name in (re.split(r"[^\w.-]", line)[0] for line in needed):
        versions[name] = next((found.version for found in metadata.distributions(name=name)), "missing")
    return versions


@cache
def code_digest() -> str:
    """An install from git changes its code without changing its version number."""
    from .. import data, geo, models

    digest = hashlib.sha256()
    for package in (data.__file__, geo.__file__, models.__file__, __file__):
        for path in sorted(Path(package).parent.rglob("*")):
            if path.suffix in (".py", ".toml", ".csv"):
                digest.update(path.read_bytes())
    return digest.hexdigest()
