"""A recipe: variables, a seed and named steps, checked and put in running order."""

import graphlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from perilmap.geo.base import Database, InputError, quoted
from perilmap.pipeline.options import Options, Source, describe, suggest
from perilmap.pipeline.stages import Stage, stage_named

from .yaml_text import read_yaml

_KEYS = ("title", "vars", "seed", "steps")
_STEP_NAME = re.compile(r"(?!(?i:con|prn|aux|nul|com\d|lpt\d)$)\w[\w-]{0,63}")  # A folder name on any system.
_REFERENCE = re.compile(r"\$\$(?=\{)|\$\{([^{}]*)\}")
_LONGEST_VALUE, _MOST_STEPS = 10_000, 1000


@dataclass(frozen=True)
class Step:
    """`folder` is where its results go. `needs` are the steps whose results it reads."""

    name: str
    stage: Stage
    options: Options
    folder: Path
    needs: frozenset[str] = frozenset()

    def inputs(self) -> list[Path]:
        return [source for source in self.sources() if isinstance(source, Path)]

    def sources(self) -> list[Source]:
        values = [getattr(self.options, option.name) for option in describe(self.stage.options) if option.kind is Path]
        return [path for value in values if value for path in (value if isinstance(value, tuple) else [value])]


@dataclass(frozen=True)
class Recipe:
    steps: list[Step]
    seed: int | None = None
    path: Path | None = None
    title: str = ""


@dataclass(frozen=True)
class _Text:
    """A value, and the folder that it is relative to if it is a path."""

    text: str
    base: Path


def read_recipe(path: Path, out: Path, settings: Mapping[str, object]) -> Recipe:
    content, path = read_yaml(path), path.absolute()
    if not isinstance(content, dict) or not isinstance(content.get("steps"), dict) or not content["steps"]:
        raise InputError(f"{path.name} has no steps. Under `steps:`, give each a name, its `stage` and its options.")
    for key in content.keys() - _KEYS:
        raise InputError(f"{path.name} has the unknown key {quoted(key)}. {suggest(key, _KEYS)}")
    names = list(content["steps"])
    if len(names) > _MOST_STEPS:
        raise InputError(f"{path.name} has {len(names):,} steps; the limit is {_MOST_STEPS:,}. Split it.")
    for name in names:
        if not _STEP_NAME.fullmatch(name) or [other.casefold() for other in names].count(name.casefold()) > 1:
            raise InputError(
                f"{path.name}: {quoted(name)} cannot name a step's folder. Use letters, digits, - and _, and names"
                " that differ by more than case."
            )
    scope = _Scope(path, out, names)
    scope.define(content.get("vars") or {}, settings)
    seed = scope.expand(str(content.get("seed") or 0)).text
    if not re.fullmatch("[0-9]{1,18}", seed):
        raise InputError(f"{path.name}: the seed is {quoted(seed)}. Give a whole number of zero or more.")
    steps = {name: _read_step(name, body, scope, int(seed)) for name, body in content["steps"].items()}
    if not isinstance(title := content.get("title") or "", str) or len(title) > 200:
        raise InputError(f"{path.name}: the title must be one line of text, of up to 200 characters.")
    usual = "Catastrophe risk report" if path.stem == "recipe" else re.sub("[-_]+", " ", path.stem).capitalize()
    return Recipe(_in_order(steps, path), int(seed), path, scope.expand(title).text or usual)


class _Scope:
    """What ${...} can name: a variable, `steps.NAME` for a step's results, or `env.NAME:-default`."""

    def __init__(self, recipe: Path, out: Path, steps: list[str]) -> None:
        self.recipe, self.out, self._steps = recipe, out, steps
        self._variables: dict[str, _Text] = {}

    def define(self, variables: object, settings: Mapping[str, object]) -> None:
        if not isinstance(variables, dict) or any(isinstance(value, dict | list) for value in variables.values()):
            raise InputError(f"{self.recipe.name}: `vars` takes lines of `name: value`, with one value each.")
        for name in settings.keys() - variables.keys():
            raise InputError(f"--set {name}: {self.recipe.name} has no such variable. {suggest(name, variables)}")
        for name, value in variables.items():
            if name in settings:  # Typed in a shell, so relative to where it was typed.
                self._variables[name] = _Text(str(settings[name]), Path.cwd())
            elif value is None:
                raise InputError(f"{self.recipe.name}: {quoted(name)} has no value. Pass --set {name}=VALUE.")
            else:
                self._variables[name] = self.expand(value)

    def expand(self, text: str) -> _Text:
        base = self.recipe.parent

        def replacement(match: re.Match[str]) -> str:
            nonlocal base
            if match[1] is None:
                return "$"
            found = self._look_up(match[1].strip())
            base = found.base if match.start() == 0 else base
            return found.text

        text = _REFERENCE.sub(replacement, text)
        if len(text) > _LONGEST_VALUE:
            raise InputError(f"A value grows to {len(text):,} characters; the limit is {_LONGEST_VALUE:,}. Shorten it.")
        return _Text(text, base)

    def _look_up(self, name: str) -> _Text:
        kind, _, rest = name.partition(".")
        if kind == "steps" and rest:
            if rest not in self._steps:
                raise InputError(f"There is no step {quoted(rest)}. {suggest(rest, self._steps)}")
            return _Text(str(self.out / rest), self.out)
        if kind == "env" and rest:
            key, has_default, default = rest.partition(":-")
            if not (os.environ.get(key) or has_default):
                raise InputError(f"The environment variable {key} is not set. Set it, or write ${{{name}:-DEFAULT}}.")
            return _Text(os.environ[key], Path.cwd()) if os.environ.get(key) else _Text(default, self.recipe.parent)
        if name not in self._variables:
            raise InputError(f"${{{name}}} is not under `vars`. {suggest(name, self._variables)}")
        return self._variables[name]


def _read_step(name: str, body: object, scope: _Scope, seed: int) -> Step:
    try:
        if not isinstance(body, dict) or not isinstance(body.get("stage"), str):
            raise InputError("It has no stage. Add a line such as `stage: fire concentration`.")
        stage, values = stage_named(body["stage"]), dict[str, Any]()
        paths = {option.name for option in describe(stage.options) if option.kind is Path}
        for key, value in body.items():
            option = key.replace("-", "_")
            if option in values:
                raise InputError(f"{quoted(key)} is given twice. Remove one.")
            if key != "stage" and value is not None:
                values[option] = _resolved(value, scope, is_path=option in paths)
        if "seed" in stage.options.model_fields:
            values.setdefault("seed", seed)
        return Step(name, stage, stage.parse(values), scope.out / name)
    except InputError as error:
        raise InputError(f"{scope.recipe.name}, step {quoted(name)}: {error}") from None


def _resolved(value: object, scope: _Scope, *, is_path: bool) -> object:
    if isinstance(value, list):
        return [_resolved(_flat(item), scope, is_path=is_path) for item in value]
    if isinstance(value, dict):  # `rates: {GBP: 1.15}` is the list "GBP=1.15".
        return [f"{key}={_resolved(item, scope, is_path=False)}" for key, item in value.items()]
    found = scope.expand(str(value))
    if not is_path:
        return found.text
    return Database.named_by(found.text) or full_path(found.text.replace("\\", "/"), found.base)


def _flat(item: object) -> object:
    """The list item `surplus: {retention: 5, lines: 4}` is the text "surplus retention=5 lines=4"."""
    if not isinstance(item, dict):
        return item
    return " ".join(f"{key} {_flat(part)}" if isinstance(part, dict) else f"{key}={part}" for key, part in item.items())


def full_path(path: str | Path, base: Path = Path()) -> Path:
    """Absolute and without "..", but a link to a file keeps its name, which says what format it is in."""
    path = base / os.path.expanduser(path)  # noqa: PTH111  Path.expanduser fails on a name like ~old.csv.
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def full_source(given: str | Path) -> Source:
    """An input as it was typed: a database's address, or a path."""
    return Database.named_by(given) or full_path(given)


def _in_order(steps: dict[str, Step], recipe: Path) -> list[Step]:
    """As written, except that a step follows those whose results it reads."""
    needs = {
        name: [other for other in steps if any(path.is_relative_to(steps[other].folder) for path in step.inputs())]
        for name, step in steps.items()
    }
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        raise InputError(
            f"{recipe.name}: steps read their own results, in the loop {' > '.join(error.args[1])}. Take one input"
            " from elsewhere, or choose another --out."
        ) from None
    ordered: dict[str, Step] = {}
    while len(ordered) < len(steps):
        name = next(name for name in steps if name not in ordered and all(other in ordered for other in needs[name]))
        ordered[name] = replace(steps[name], needs=frozenset(needs[name]))
    return list(ordered.values())
