"""`capital combine`: figures that are typed or come from earlier steps in; the catastrophe capital out."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import pandas as pd

from perilmap.geo.base import InputError, Notes, listed, quoted
from perilmap.geo.tables import CURRENCY_CODES, named
from perilmap.models.capital import GROUPS, MODULES, CatastropheCapital, combine
from perilmap.pipeline.formats import SUMMARY
from perilmap.pipeline.inputs import SCALED, about, doubt_scale, marked_currencies, open_summary, side_table
from perilmap.pipeline.options import Source, flag_of
from perilmap.pipeline.results import Result, amount

from .options import CombineOptions

_ASSUMES = (
    "Perils are independent, except that non-proportional reinsurance adds to the natural ones.",
    "A figure that is not given is zero, and no mean is taken off.",
)
_SUITED = {"fire concentration": ("fire", "man_made"), "earthquake simulate": ("earthquake", "natural")}
_TOLERATED_NOISE = 0.1


class Figure(NamedTuple):
    module: str
    value: float
    source: str
    currency: str | None = None


def read_figures(options: CombineOptions, notes: Notes) -> list[Figure]:
    figures = _tabled(options.input, options, notes) if options.input else []
    for module in MODULES:
        if (value := getattr(options, module)) is not None:
            figures.append(Figure(module, value, "typed"))
        if step := getattr(options, f"{module}_from"):
            with about(flag_of(f"{module}_from"), step):
                figures.append(_from_step(module, step, options, notes))
    if not figures:
        raise InputError("There is nothing to combine. Give figures such as --earthquake 5e8, or --fire-from FOLDER.")
    if (modules := pd.Index([one.module for one in figures])).has_duplicates:
        raise InputError(f"{listed(modules[modules.duplicated()])} is given twice. Keep one figure for each.")
    steps = [step for module in MODULES if (step := getattr(options, f"{module}_from"))]
    if len(set(steps)) < len(steps):
        raise InputError("One step is given for two sub-modules, and would count twice. Keep one.")
    if options.earthquake_figure == "loss" and not any(one.source.startswith("earthquake") for one in figures):
        raise InputError("--earthquake-figure is for a result of `earthquake simulate`, and none is given. Remove it.")
    return figures


def read_currency(figures: list[Figure], options: CombineOptions, notes: Notes) -> str | None:
    currencies = sorted({code.upper() for code in [options.currency, *(one.currency for one in figures)] if code})
    if len(currencies) > 1:
        raise InputError(
            f"The figures are in {listed(currencies)}. Run the steps in one currency, or type them converted."
        )
    unlabelled = [one.module for one in figures if not one.currency and getattr(options, f"{one.module}_from")]
    if unlabelled and currencies and not options.currency:
        notes.warn(
            f"The step for {listed(unlabelled)} names no currency. Confirm that it is {currencies[0]} with --currency."
        )
    return next(iter(currencies), None)


def read_capital(figures: list[Figure]) -> CatastropheCapital:
    """Combining is instant, and is what checks the figures against one another."""
    return combine({one.module: one.value for one in figures})


def capital_combine(
    figures: Annotated[list[Figure], read_figures],
    currency: Annotated[str | None, read_currency],
    capital: Annotated[CatastropheCapital, read_capital],
) -> Result:
    modules = pd.DataFrame(figures).set_index("module").drop(columns="currency")
    modules["contribution"] = pd.Series(capital.contributions)
    covered = {*modules.index, *GROUPS, *(part for group in GROUPS if group in modules.index for part in GROUPS[group])}
    summary = {name: value for name, value in asdict(capital).items() if name != "contributions"}
    summary |= {"currency": currency, "modules": modules, "not_given": [one for one in MODULES if one not in covered]}
    headlines = [
        (one.module.replace("_", "-").capitalize(), f"{amount(round(one.value, 2), currency)} ({one.source})")
        for one in figures
    ]
    headlines.append(("Catastrophe SCR", amount(round(capital.scr, 2), currency)))
    return Result(
        summary,
        headlines,
        tables={"modules": modules},
        assumptions=_ASSUMES,
        key_figures={"Catastrophe capital (SCR)": "scr", "Natural perils": "natural", "Man-made": "man_made"},
    )


def _tabled(source: Source, options: CombineOptions, notes: Notes) -> list[Figure]:
    with side_table(source, "INPUT", options, notes, options.layer) as side:
        side.text("module", "sub_module", "peril", required=True)
        column = side.number("value", "scr", "amount", required=True, kind="amount") or ""
        side.text("currency")
        modules = [named(MODULES, name) for name in side.frame["module"]]
        if not all(modules):
            stranger = side.frame.iloc[modules.index([])]
            raise InputError(
                f"there is no sub-module {quoted(stranger['module'])}, as in row {stranger.name}. Choose from:"
                f" {listed(MODULES, 20)}."
            )
        doubt_scale(side.table, [column])
        marks = marked_currencies(side.table, [column])
        if len(marks) > 1:
            raise InputError(f"it mixes the currencies {listed(marks)}. Convert them first.")
        marks = [code for code in marks if code in CURRENCY_CODES]
        rows = zip(modules, side.frame.to_dict("records"), strict=True)
        return [
            Figure(module[0], row["value"], side.table.name, row.get("currency") or next(iter(marks), None))
            for module, row in rows
        ]


def _from_step(module: str, step: Source, options: CombineOptions, notes: Notes) -> Figure:
    summary = open_summary(step)
    try:
        figure, source = _figure_of(summary, options)
        value = figure["value"]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(
            "it is no result with such a figure. Give the folder of `fire concentration`, `earthquake simulate`,"
            " `wildfire simulate`, `elt simulate`, `elt combine` or `tail estimate`, run with the options that"
            " the figure needs."
        ) from None
    if value is None:
        raise InputError("it has no 1-in-200 annual loss. Simulate at least 200 years, or estimate from annual totals.")
    if module not in _SUITED.get(summary["stage"], MODULES):
        raise InputError(
            f"it is a result of `{summary['stage']}`. Give it as {flag_of(_SUITED[summary['stage']][0])}-from."
        )
    low, high = figure.get("low", value), figure.get("high", value)
    if high is None or high - low > 2 * _TOLERATED_NOISE * value:
        notes.warn(f"The figure for {module} is uncertain by over 10% from sampling alone. Simulate more years.")
    if scaled := [text for text in summary.get("warnings", ()) if SCALED in str(text)]:
        notes.warn(f"The figure for {module} is not rescaled. {scaled[0]}")
    elif summary.get("warnings"):
        where = (
            f"{(step if step.is_dir() else step.parent).name}/{SUMMARY}" if isinstance(step, Path) else "its summary"
        )
        notes.warn(f"The figure for {module} comes from a step with warnings: see {where}.")
    return Figure(module, float(value), f"{summary['stage']}: {source}", summary.get("currency"))


def _figure_of(summary: dict[str, Any], options: CombineOptions) -> tuple[dict[str, Any], str]:
    if summary["stage"] == "fire concentration":
        basis = "net" if options.basis == "net" and summary.get("net") else "gross"
        if summary["radius_m"] != 200:
            raise InputError(f"its radius is {summary['radius_m']:g} m, and Article 132's is 200. Run it with that.")
        if options.basis == "article-132-4" and summary.get("net"):
            return _hypothetical(summary, options), f"{options.fire_figure}, chosen net, without reinsurance"
        figure = (summary["net"] if basis == "net" else summary)[options.fire_figure.replace("-", "_")]
        burnt = [one["net"] for circles in summary.get("as_one_fire", {}).values() for one in circles]
        if basis == "net" and options.fire_figure == "free-centre" and max(burnt, default=0) > figure["value"]:
            return {"value": max(burnt)}, "a circle burnt as one fire, net"
        return figure, f"{options.fire_figure}, {basis}"
    if summary.get("column") == "net" and options.basis != "net":
        raise InputError(f"it is an estimate of net losses, and --basis is {options.basis}. Estimate the gross ones.")
    figures = summary["annual_1_in_200"] or {"fitted": {"value": None}}
    if summary["stage"] == "earthquake simulate" and options.earthquake_figure == "loss":
        figures = {"loss": figures["loss"]}
    if list(figures) == ["net"] and options.basis != "net":
        raise InputError(f"it has net losses alone, and --basis is {options.basis}. Run it with --basis insured.")
    name = next(name for name in (options.basis, "gross", options.earthquake_figure, "fitted") if name in figures)
    label = "ground-up" if (name, summary.get("basis")) == ("gross", "ground-up") else name
    return figures[name], f"1-in-200 annual, {label}" + (f" to {summary['column']}" if name == "fitted" else "")


def _hypothetical(summary: dict[str, Any], options: CombineOptions) -> dict[str, Any]:
    if options.fire_figure == "article-90c":
        raise InputError(
            "Article 132(4) is about one set of buildings, which Article 90c's figure need not be. Choose another"
            " --fire-figure, or --basis gross."
        )
    if "article_132_4" not in summary:
        raise InputError("it was made before Perilmap gave the figure of Article 132(4). Run that step again.")
    return dict(summary["article_132_4"][options.fire_figure.replace("-", "_")])
