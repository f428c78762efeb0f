"""A stage's options as one typed model. Its command, recipe keys, reference page and QGIS form come from that."""

import difflib
import os
import types
import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, model_validator

from perilmap.geo.base import OPTION_NAME, Database, InMemory, listed, quoted


class Options(BaseModel):
    """A field is an option, and its docstring is the help. `input` is positional; a `Source` is an input.

    `aliases` gives a field the second name that it would have by the conventions of docs/options.md.
    """

    aliases: ClassVar[Mapping[str, str]] = {}

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        use_attribute_docstrings=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,  # Only the stage that runs needs its checks built.
    )

    large_layers: Literal["gpkg", "parquet", "none"] = Field(default="gpkg", exclude=True)  # Stages pass the others on.
    """Where layers of one row for each row of INPUT go: into layers.gpkg, into a GeoParquet file each, or nowhere."""

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, values: dict[str, Any]) -> dict[str, Any]:
        """An option may come under its alias, a list may be one comma-separated string, and pairs a mapping."""
        values = dict(values)
        for name, alias in cls.aliases.items():
            if alias in values and name in values:
                raise ValueError(f"{flag_of(name)} and {flag_of(alias)} are one option. Keep one.")
            if alias in values:
                values[name] = values.pop(alias)
        for option in describe(cls):
            if option.kind is Path and (database := Database.named_by(values.get(option.name))):
                values[option.name] = database  # Before any message could quote its password.
            if option.is_list and isinstance(value := values.get(option.name), str):
                values[option.name] = [item.strip() for item in value.split(",") if item.strip()]
            elif option.is_list and isinstance(value, set | frozenset):
                raise ValueError(f"{option.flag} is a set, which has no order. Give a list.")
            elif option.is_list and (isinstance(value, Mapping) or _is_labelled(value)):
                values[option.name] = [f"{key}={item}" for key, item in dict(value).items()]  # type: ignore[arg-type]
            elif option.is_list and isinstance(value, Path | InMemory | int | float):
                values[option.name] = [value]
        return values


def _is_labelled(value: Any) -> bool:
    """A pandas Series with names for an index."""
    return type(value).__name__ == "Series" and all(isinstance(key, str) for key in value.index)


def _as_source(value: object) -> Path | InMemory:
    if isinstance(value, InMemory):
        return value
    if not isinstance(value, str | os.PathLike):
        raise ValueError("it should be a path, a GeoDataFrame, a DataFrame, an xarray object or a Result")
    return Database.named_by(value) or Path(value)


# An input: a file or folder, or from Python an object in memory.
Source = Annotated[Path | InMemory, PlainValidator(_as_source), PlainSerializer(str, when_used="json")]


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


def as_flags(text: str) -> str:
    """A message of `geo` or `models`, with its options spelled as the command's flags.

    >>> as_flags("Raise `min_magnitude`, in `earthquake fit`.")
    'Raise --min-magnitude, in `earthquake fit`.'
    """
    return OPTION_NAME.sub(lambda found: flag_of(found[1]), text)


def suggest(wrong: str, known: typing.Iterable[str]) -> str:
    known = list(known)
    close = difflib.get_close_matches(wrong, known, 1)
    return f"Did you mean {quoted(close[0])}?" if close else f"Choose from: {listed(known, 40) or 'none yet'}."
