"""`transform`: a stage applied in Python, to objects or files, with its result in memory."""

import base64
import html
import os
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from perilmap.geo.base import InMemory
from perilmap.pipeline import review
from perilmap.pipeline.options import Option, Source, describe
from perilmap.pipeline.recipes import Recipe, full_path
from perilmap.pipeline.results import Result, Spool
from perilmap.pipeline.stages import stage_named

from .cache import Fingerprint
from .reporter import Reporter
from .runner import Made, execute, lone_step, make, working


def transform(
    stage: str, input: object = None, *, workers: int | None = None, scheduler: str | None = None, **options: object
) -> "Transformed":
    """Apply a stage, such as "fire concentration", with its options as keywords. Nothing is written until `write`.

    Wherever the command takes a path, this takes a path, a GeoDataFrame, a DataFrame, an xarray object, or a `Result`,
    which stands for its main output. Where it takes several, give a list, or a mapping that names them.
    The stage's warnings are in the summary, and are Python warnings too.
    """
    chosen = stage_named(stage)
    given = {name: value for name, value in {"input": input, **options}.items() if value is not None}
    for option in describe(chosen.options):
        if option.kind is Path and option.name in given:
            given[option.name] = _sources(option, given[option.name])
    recipe = lone_step(chosen, chosen.parse(given), Path())
    with working(workers, scheduler, Reporter()) as cluster:
        inputs = Fingerprint(recipe.steps[0], recipe.seed)
        made = make(recipe.steps[0], inputs, Spool(), Reporter(), cluster)
        inputs.refuse_changes(only_grids=True)
    for text in made.result.summary["warnings"]:
        warnings.warn(text, stacklevel=2)
    return Transformed(made, recipe, workers, scheduler)


def _sources(option: Option, given: object) -> Source | list[Source]:
    if option.is_list and type(given) is dict:
        return [
            InMemory(one, str(name)) if isinstance(found := _source(one), InMemory) else found
            for name, one in given.items()
        ]
    if not (option.is_list and isinstance(given, list | tuple)):
        return _source(given)
    sources = list(map(_source, given))
    names = Counter(map(str, sources))
    return [
        InMemory(one.value, f"{one.name}_{i}") if isinstance(one, InMemory) and names[str(one)] > 1 else one
        for i, one in enumerate(sources, 1)
    ]


def _source(given: object) -> Source:
    if isinstance(given, str | os.PathLike):
        return full_path(os.fspath(given))
    if isinstance(given, Result):
        return InMemory(given, given._main[0] if given._main else "Result")
    own = given.name if type(given).__name__ == "DataArray" else None  # type: ignore[attr-defined]
    return InMemory(given, str(own or type(given).__name__))


class Transformed(Result):
    """The `Result` of `transform`, which knows how it was made and so can be written."""

    def __init__(self, made: Made, recipe: Recipe, workers: int | None, scheduler: str | None) -> None:
        vars(self).update(vars(made.result))
        self._made, self._recipe, self._workers, self._scheduler = made, recipe, workers, scheduler

    def write(self, out: str | Path) -> Path:
        """Write what the command writes, the report and the QGIS project included. Gives the folder."""
        folder = full_path(out)
        recipe = replace(self._recipe, steps=[replace(self._recipe.steps[0], folder=folder)])
        execute(recipe, folder, self._workers, Reporter(), self._scheduler, replace(self._made, result=self))
        return folder

    def _lines(self) -> list[tuple[str, str]]:
        outputs: dict[str, Mapping[str, object]] = {"Layers": self.layers, "Grids": self.grids, "Tables": self.tables}
        names = [(kind, ", ".join(found)) for kind, found in outputs.items() if found]
        return [*self.headlines, *(("Warning", text) for text in self.summary["warnings"]), *names]

    def __repr__(self) -> str:
        width = max((len(label) for label, _ in self._lines()), default=0)
        return "\n".join(
            [f"Result of {self.summary['stage']}", *(f"  {label:<{width}}  {text}" for label, text in self._lines())]
        )

    def _repr_html_(self) -> str:
        """For a notebook: the figures, and the map or else the first chart."""
        cell = '<td style="text-align: left">{}</td>'.format
        rows = "".join(
            f"<tr>{cell(f'<b>{html.escape(label)}</b>')}{cell(html.escape(text))}</tr>" for label, text in self._lines()
        )
        title = html.escape(self.summary["stage"])
        page = f'<div class="tex2jax_ignore mathjax_ignore"><b>{title}</b><table>{rows}</table>'
        if picture := self._pictures.get("map") or next(iter(self._pictures.values()), None):
            data = base64.b64encode(review.png_of(picture)).decode()
            page += f'<img alt="The picture of this result" style="max-width: 100%" src="data:image/png;base64,{data}">'
        return page + "</div>"
