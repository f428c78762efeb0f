"""What a result depends on: options, the content of inputs, the seed, and the code."""

import hashlib
import json
import uuid
from itertools import chain
from pathlib import Path

from perilmap.geo.base import InputError, existing, file_digests, files_behind, is_read_late
from perilmap.pipeline.formats import code_digest, version
from perilmap.pipeline.recipes import Step


class Fingerprint:
    """A step's inputs as they are now. `unseen` are sources that cannot be checked, so the step always runs."""

    def __init__(self, step: Step, seed: int | None) -> None:
        behind = {path: files_behind(existing(path)) for path in step.inputs()}
        self.files = {path: files for path, (files, _) in behind.items()}
        self.unseen = [name for _, names in behind.values() for name in names]
        self.in_memory = [one for one in step.sources() if not isinstance(one, Path)]
        every = [file for files in self.files.values() for file in files]
        self.stamps = dict(zip(every, stamps(every), strict=True))
        self.digests = dict(zip(self.stamps, file_digests(list(self.stamps)), strict=True))
        # Inputs count by name and content, not by folder, so a project can move without running again.
        content = [
            ((file.relative_to(path).as_posix() if file.is_relative_to(path) else file.name), self.digests[file])
            for path in step.inputs()
            for file in self.files[path]
        ]
        chance = uuid.uuid4() if self.unseen or self.in_memory or step.stage.code is None else None
        parts = [step.stage.name, dict(step.options), content, seed, version(), code_digest(), step.stage.code, chance]
        text = json.dumps(
            parts, sort_keys=True, default=lambda value: value.name if isinstance(value, Path) else str(value)
        )
        self.key = hashlib.sha256(text.encode()).hexdigest()

    def listed(self) -> list[dict[str, str]]:
        """As run.json has them. An object in memory has no digest."""
        return [
            {"path": str(one), "sha256": digest}
            for one, digest in [*self.digests.items(), *((one, "") for one in self.in_memory)]
        ]

    def shared(self) -> dict[Path, list[tuple[str, int, int, str]]]:
        """As a cluster's workers must find them."""
        return {
            path: [(str(file.absolute()), *self.stamps[file], self.digests[file]) for file in files]
            for path, files in self.files.items()
        }

    def refuse_changes(self, *, only_grids: bool = False) -> None:
        watched = [files for path, files in self.files.items() if is_read_late(path) or not only_grids]
        for file in chain.from_iterable(watched):
            if not file.exists() or stamps([file]) != [self.stamps[file]]:
                raise InputError(f"An input changed while it was being read: {file}. Run again once it is saved.")


def stamps(files: list[Path]) -> list[tuple[int, int]]:
    """A quick way to notice that files were written to."""
    return [(stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, files)]
