"""What a stage is: one typed options model and one function. All else is derived from them."""

import difflib
import importlib
import pkgutil
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ..geo._errors import InputError
from ..geo._notes import Notes, listed, quoted
from . import stages


class Options(BaseModel):
    """A field is an option, and its docstring is the help. `input` is positional; a `Path` is an input file.

    `aliases` gives a field the second name that it would have by the conventions of docs/options.md.
    """

    aliases: ClassVar[Mapping[str, str]] = {}

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        use_attribute_docstrings=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, values: dict[str, Any]) -> dict[str, Any]:
        """An option may come under its alias, and a list may be one comma-separated string."""
        values = dict(values)
        for name, alias in cls.aliases.items():
            if alias in values and name in values:
                raise ValueError(f"{flag_of(name)} and {flag_of(alias)} are one option. Keep one.")
            if alias in values:
                values[name] = values.pop(alias)
        for option in describe(cls):
            if option.is_list and isinstance(value := values.get(option.name), str):
                values[option.name] = [item.strip() for item in value.split(",") if item.strip()]
            elif option.is_list and isinstance(value, Path | int | float):
                values[option.name] = [value]
        return values


OptionsType = TypeVar("OptionsType", bound=Options)


@dataclass(frozen=True)
class Outcome:
    """`summary` becomes summary.json; `headlines` are the (label, figure) pairs that end a run."""

    summary: dict[str, Any]
    headlines: list[tuple[str, str]] = field(default_factory=list)


Work = Callable[[Path], Outcome]


@dataclass(frozen=True)
class Stage(Generic[OptionsType]):
    """`prepare` reads and checks the inputs, and returns the work, which fills the folder that it is given.

    So `check` reads exactly as `run` does. A stage's module imports the numeric stack only inside `prepare`.
    `assumes` is what every run of it takes for granted. A summary may add its own `assumptions`.
    """

    name: str
    options: type[OptionsType]
    prepare: Callable[[OptionsType, Notes], Work]
    assumes: tuple[str, ...] = ()

    @property
    def help(self) -> str:
        return (self.prepare.__doc__ or "").strip()

    def parse(self, values: Mapping[str, Any], spell: Callable[[str], str] = str) -> OptionsType:
        """Checked options. `spell` writes an option's name as the user would."""
        try:
            return self.options.model_validate(dict(values))
        except ValidationError as error:
            raise InputError("\n".join(self._explain(problem, spell) for problem in error.errors())) from None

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


@dataclass(frozen=True)
class Option:
    """One option, as the command line, the reference page and forms need it."""

    name: str
    kind: type
    choices: tuple[str, ...]
    is_list: bool
    required: bool
    default: object
    help: str
    alias: str | None = None

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    @property
    def flags(self) -> list[str]:
        return [flag_of(name) for name in (self.name, self.alias) if name]

    @property
    def default_text(self) -> str:
        """As it would be typed; nothing for an option that is unset or off."""
        if self.default is None or self.default is False:
            return ""
        return ",".join(map(str, self.default)) if isinstance(self.default, tuple) else str(self.default).lower()


def flag_of(name: str) -> str:
    return "INPUT" if name == "input" else "--" + name.replace("_", "-")


def describe(options: type[Options]) -> Iterator[Option]:
    """The stage's own options first, then those that it inherits."""
    declared = [name for model in options.__mro__ for name in vars(model).get("__annotations__", {})]
    for name in dict.fromkeys([*declared, *options.model_fields]):
        if (info := options.model_fields.get(name)) is None:
            continue
        kind: Any = info.annotation
        is_list = False
        while (origin := typing.get_origin(kind)) in (typing.Union, types.UnionType, Annotated, tuple):
            kind, is_list = typing.get_args(kind)[0], is_list or origin is tuple
        choices = typing.get_args(kind) if origin is Literal else ()
        default, text = (
            None if info.is_required() else info.default,
            " ".join((info.description or "").split()),
        )
        alias = options.aliases.get(name)
        yield Option(name, str if choices else kind, choices, is_list, info.is_required(), default, text, alias)


@cache
def all_stages() -> dict[str, Stage[Any]]:
    names = [module.name for module in pkgutil.iter_modules(stages.__path__) if not module.name.startswith("_")]
    found = [importlib.import_module(f"{stages.__name__}.{name}").STAGE for name in names]
    return {stage.name: stage for stage in found}


def stage_named(name: str) -> Stage[Any]:
    if (stage := all_stages().get(" ".join(name.split()))) is None:
        raise InputError(f"There is no stage {quoted(name)}. {suggest(name, all_stages())}")
    return stage


def suggest(wrong: str, known: typing.Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(wrong, known, 1)
    return f"Did you mean {quoted(close[0])}?" if close else f"Choose from: {listed(known, 40) or 'none yet'}."
