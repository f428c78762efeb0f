"""Every stage by name. A stage's options are at hand, and its function is loaded only when it runs."""

import inspect
import sys
import traceback
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module, metadata
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import ValidationError

from perilmap.geo.base import InputError, Notes, quoted
from perilmap.pipeline import inputs, results
from perilmap.pipeline.options import Options, as_flags, suggest

_GROUPS = (
    "capital",
    "earthquake",
    "elt",
    "fire",
    "flood",
    "parametric",
    "portfolio",
    "raster",
    "tail",
    "vector",
    "wildfire",
)


class PluginError(Exception):
    """A fault in a user's own stage, which is its cause."""


@dataclass(frozen=True)
class Stage:
    """A transform: a function from inputs that have been read and checked to a `Result`.

    A parameter annotated as `Annotated[Kind, reader]` is an input, which the runner reads with `read`. The function
    and each reader may also ask, by name, for an earlier input, the `options`, the `notes`, the remarks that are
    `assumed`, or the `spool`. A user's own stage has its `file`, and a digest of its `code` unless that cannot be seen.
    """

    name: str
    options: type[Options]
    load: Callable[[], Callable[..., "results.Result"]]
    code: str | None = ""
    file: Path | None = None

    @property
    def help(self) -> str:
        return (self.options.__doc__ or "").strip()

    @property
    def is_built_in(self) -> bool:
        return self.code == ""

    def for_input(self, options: Any, notes: Notes) -> "Stage":
        """Its form that works a part at a time, if it has one and INPUT is a folder of Parquet parts that allows it."""
        if not hasattr(options, "needs_whole_book") or options.large_layers == "gpkg":
            return self
        if inputs.parts_folder(options) is None:
            return self
        if options.needs_whole_book:
            notes.remark(
                f"With {options.needs_whole_book}, the parts of {options.input.name} are read into memory together."
            )
            return self
        group, name = self.name.split()
        return replace(self, load=partial(_built_in, group, f"{name}_in_parts"))

    def read(self, options: Options, notes: Notes) -> dict[str, Any]:
        """All that `perilmap check` does."""
        given = {"options": options, "notes": notes, "assumed": Notes([], notes.warnings)}
        for name, hint in typing.get_type_hints(self.load(), include_extras=True).items():
            if typing.get_origin(hint) is typing.Annotated:
                given[name] = _called(hint.__metadata__[-1], given)
        return given

    def apply(self, given: Mapping[str, Any], spool: "results.Spool") -> "results.Result":
        result: results.Result = _called(self.load(), {**given, "spool": spool})
        return result

    def parse(self, values: Mapping[str, Any], spell: Callable[[str], str] = str) -> Options:
        """Checked options. `spell` writes an option's name as the user would."""
        try:
            return self.options.model_validate(dict(values))
        except ValidationError as error:
            raise InputError(as_flags("\n".join(self._explain(problem, spell) for problem in error.errors()))) from None

    def _explain(self, problem: Mapping[str, Any], spell: Callable[[str], str]) -> str:
        message = problem["msg"].removeprefix("Value error, ")
        if not problem["loc"]:
            return str(message)
        name = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            return f"{self.name} has no option {quoted(spell(name))}. {suggest(name, self.options.model_fields)}"
        if problem["type"] == "missing":
            return f"{self.name} needs {spell(name)}: {self.options.model_fields[name].description}"
        if problem["type"] == "too_long":
            most, count = problem["ctx"]["max_length"], len(problem["input"])
            return f"{spell(name)} has {count:,} items, and takes at most {most:,}. Give fewer."
        rule = message.replace("Input should", "it should").rstrip(".")
        if problem["type"] == "float_parsing":
            rule = "it should be a number in plain digits, such as 1500, or 0.02 for 2%"
        typed = ",".join(map(str, problem["input"])) if isinstance(problem["input"], list) else problem["input"]
        return f"{spell(name)} is {quoted(typed)}: {rule}."


def _called(function: Callable[..., Any], given: Mapping[str, Any]) -> Any:
    return function(**{name: given[name] for name in inspect.signature(function).parameters if name in given})


def _built_in(group: str, name: str) -> Any:
    return getattr(import_module(f"{__package__}.{group}.{name}"), f"{group}_{name}")


@cache
def _stages_of(group: str) -> dict[str, Stage]:
    """The stage "GROUP NAME" is the function GROUP_NAME in stages/GROUP/NAME.py."""
    return {
        f"{group} {name}": Stage(f"{group} {name}", options, partial(_built_in, group, name))
        for name, options in sorted(import_module(f"{__package__}.{group}").STAGES.items())
    }


@cache
def own_stages() -> dict[str, Stage]:
    """Users' own, which `stage` adds here."""
    return {}


def known_stages(group: str | None = None) -> dict[str, Stage]:
    """All, or those of one group, which loads no other's options."""
    found = {name: stage for one in _GROUPS if group in (None, one) for name, stage in _stages_of(one).items()}
    return found | {name: stage for name, stage in own_stages().items() if group in (None, name.split()[0])}


def all_stages(group: str | None = None) -> dict[str, Stage]:
    """With those of installed plugins."""
    installed_plugins()
    return known_stages(group)


def stage_named(name: str) -> Stage:
    if (stage := all_stages(name.strip().partition(" ")[0]).get(" ".join(name.split()))) is None:
        own = "A stage of your own needs its plugin: perilmap --plugin FILE.py ..."
        advice = [
            suggest(name, all_stages()),
            *installed_plugins(),
            *[own] * (name.strip().partition(" ")[0] not in _GROUPS),
        ]
        raise InputError(f"There is no stage {quoted(name)}. {' '.join(advice)}")
    return stage


@cache
def installed_plugins() -> list[str]:
    """Load those of the entry-point group, once. Gives a sentence on each that failed."""
    found = metadata.entry_points(group="perilmap.stages")
    return [problem for entry in found if (problem := _loading(f"{entry.name} ({entry.value})", entry.load))]


def load_plugin(path: Path) -> str | None:
    """Run a Python file, which may import those beside it. Gives a sentence if that failed."""

    def run() -> None:
        module = ModuleType(f"perilmap_plugin_{path.stem}")
        module.__file__, sys.modules[module.__name__] = str(path), module
        sys.path += [str(path.parent)] * (str(path.parent) not in sys.path)
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
        if not any(stage.file == path for stage in own_stages().values()) and own_stages() == before:
            raise InputError('it has no function under @stage("group name")')

    before = dict(own_stages())
    return _loading(str(path), run)


def keep_only(stages: dict[str, Stage]) -> None:
    own_stages().clear()
    own_stages().update({name: stage for name, stage in stages.items() if not stage.is_built_in})


def _loading(name: str, load: Callable[[], object]) -> str | None:
    before = dict(own_stages())
    try:
        load()
    except (Exception, SystemExit) as error:
        keep_only(before)
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == name]
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        where = f", at line {lines[-1]}" if lines else ""
        return f"The plugin {name} was not loaded{where}: {cause.rstrip('.')}. Mend or remove it."
    return None
