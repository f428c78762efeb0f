"""How one step's inputs, options and figures differ between two runs."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from perilmap.pipeline.options import Option, describe
from perilmap.pipeline.running import FinishedStep
from perilmap.pipeline.stages import all_stages

Row = dict[str, Any]
_SENTENCES = ("stage", "assumptions", "notes", "warnings")
_NO_AMOUNTS = ("lon", "lat", "x", "y", "seed", "rank", "row", "source_row")


def changed_options(before: FinishedStep, after: FinishedStep) -> list[Row]:
    """An input's path is left out, since a project may move: `changed_inputs` goes by its content."""
    old, new, files = before.record["options"], after.record["options"], _file_options(before, after)
    usual = {one.name: one.default for one in _described(after)}
    found = []
    for name in dict.fromkeys([*old, *new]):
        default = list(value) if isinstance(value := usual.get(name), tuple) else value
        if name not in files and old.get(name, default) != new.get(name, default):
            found.append({"option": name, "before": old.get(name, default), "after": new.get(name, default)})
    return found


def changed_inputs(before: FinishedStep, after: FinishedStep, remade: Mapping[str, str]) -> list[Row]:
    """Each option whose files have other content. An object from Python leaves no digest, so may have changed.

    `remade` has the digests and names of the results of unchanged steps, whose bytes may differ by a time stamp.
    """
    found = []
    for name in _file_options(before, after):
        (old_names, old), (new_names, new) = (_files(step, name) for step in (before, after))
        if [remade.get(one, one) for one in old] != [remade.get(one, one) for one in new] or "" in old:
            change = "added" if not old_names else "removed" if not new_names else "changed"
            change = "unknown" if change == "changed" and "" in old + new else change
            found.append({"option": name, "change": change, "before": old_names, "after": new_names})
    return found


def _described(step: FinishedStep) -> list[Option]:
    return list(describe(stage.options)) if (stage := all_stages().get(step.stage)) else []


def _file_options(before: FinishedStep, after: FinishedStep) -> list[str]:
    """Found from the records too, for a user's own stage that is not loaded."""
    names = [one.name for one in _described(after) if one.kind is Path]
    names += [name for step in (before, after) for name in step.record["options"] if _files(step, name)[1]]
    return list(dict.fromkeys(names))


def _files(step: FinishedStep, option: str) -> tuple[list[str], list[str]]:
    """The names that were given, and the digests of the files behind them. A step's record of itself has its time."""
    given = step.record["options"].get(option) or []
    paths = [PureWindowsPath(one) for one in (given if isinstance(given, list) else [given]) if isinstance(one, str)]
    read = [(PureWindowsPath(entry["path"]), entry["sha256"]) for entry in step.record["inputs"]]
    others = {PureWindowsPath(one) for one in step.record["options"].values() if isinstance(one, str)} - set(paths)
    digests = [
        digest
        for path in paths
        for file, digest in read
        if (file.is_relative_to(path) and path.name and not file.name.startswith(".perilmap"))
        or (file.parent == path.parent and file.name.startswith(f"{path.stem}.") and file not in others)
    ]
    return [path.name for path in paths], digests


def moved_figures(before: dict[str, Any], after: dict[str, Any]) -> tuple[list[Row], int]:
    """Those of two summaries that differ, each named by its path, and how many are the same."""
    old, new = (dict(_leaves({key: one[key] for key in one if key not in _SENTENCES})) for one in (before, after))
    names = list(dict.fromkeys([*new, *old]))
    moved = [
        moved_figure(name, old.get(name), new.get(name)) for name in names if _differ(old.get(name), new.get(name))
    ]
    return moved, len(names) - len(moved)


def _differ(old: Any, new: Any) -> bool:
    return not math.isclose(old, new, rel_tol=1e-14) if type(old) is type(new) is float else bool(old != new)


def moved_figure(name: str, before: Any, after: Any) -> Row:
    """
    >>> moved_figure("aal", 200, 150)
    {'figure': 'aal', 'before': 200, 'after': 150, 'change': -50, 'relative_change': -0.25}
    """
    numbers = all(type(one) in (int, float) for one in (before, after))
    change = after - before if numbers else None
    has_ratio = numbers and before and name.rpartition("/")[2] not in _NO_AMOUNTS
    ratio = change / abs(before) if has_ratio else None
    return {"figure": name, "before": before, "after": after, "change": change, "relative_change": ratio}


def _leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The items of a list go by their ids, or else are counted from 1."""
    if isinstance(value, list) and all(isinstance(item, dict) and "id" in item for item in value):
        by_id = {item["id"]: item for item in value}
        value = by_id if len(by_id) == len(value) else value
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _leaves(item, f"{path}/{key}" if path else str(key))
    else:
        yield path, value
