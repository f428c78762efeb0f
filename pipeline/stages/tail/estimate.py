"""`tail estimate`: its reading, tables, picture and summary."""

from pathlib import Path

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, Notes, quoted
from perilmap.geo.tables import Screen, Table, usual_columns
from perilmap.models.base import SOLVENCY_PERIOD
from perilmap.models.tail import Distortion, TailEstimate, estimate, hill_curve
from perilmap.pipeline.inputs import doubt_ground_up, filtered_out, flag_totals, one_currency, open_table, set_aside
from perilmap.pipeline.options import Outcome, Work
from perilmap.pipeline.results import plain, rounded, write_table
from perilmap.pipeline.review import charts, maps

from .options import TailOptions

_ASSUMES = (
    "The losses are independent, from one distribution, and their tail falls as a power above the threshold.",
    "Intervals are asymptotic, and count noise but not bias.",
)

_VALUE_NAMES = ("loss", "size", "amount", "claim", "claim_amount", "claim_size", "value", "gross", "annual_loss")


def prepare(options: TailOptions, notes: Notes) -> Work:
    screen = Screen(open_table(options, notes))
    screen.ignore(filtered := filtered_out(screen.table, options.where))
    column = screen.table.require("loss", _VALUE_NAMES, options.value, "--value")
    flag_totals(screen, losses := screen.amounts(column))
    if options.value is None:
        doubt_ground_up(screen.table, column, "--value")
    rejected, currency = set_aside(screen, options), one_currency(screen, [column], options.currency)
    losses, annual = _with_quiet_years(losses[screen.sound], screen.table.keep(screen.sound), options)
    named = getattr(Distortion, options.distortion.replace("-", "_"))
    distortion = named() if options.distortion_parameter is None else named(options.distortion_parameter)
    result = estimate(
        losses, distortion=distortion, **options.model_dump(include={"k", "levels", "alpha", "winsorise_at"})
    )
    range_var, chosen = result.range_var(*options.range), options.estimator.replace("-", "_")
    for text in result.warnings:
        notes.warn(text)
    if np.isnan(result.intermediate["value"][chosen]):
        raise InputError(
            f"The {options.estimator} estimator has no value here. Raise --k or --winsorise-at, or choose another."
        )
    if options.alpha != 1:
        notes.remark("Unless alpha is 1, the measure is not an amount of money, and two premiums depend on the unit.")

    def work(folder: Path) -> Outcome:
        curve = hill_curve(losses)
        at_q = result.intermediate.assign(level=result.level).set_index("level", append=True)
        for name, table in (
            ("measures", pd.concat([at_q, result.extreme])),
            ("quantiles", result.quantiles),
            ("hill", curve),
        ):
            write_table(folder / f"{name}.csv", table)
        write_table(folder / "rejected.csv", rejected)
        _draw(folder / "hill.png", result, curve, currency)
        extreme = result.extreme.loc[chosen]
        solvency = {"fitted": {"value": result.var(1 - 1 / SOLVENCY_PERIOD)}}
        summary = {
            **{
                name: getattr(result, name)
                for name in ("n", "k", "level", "threshold", "gamma", "gamma_interval", "moment_gamma", "rho")
            },
            "k_chosen_by": "the user" if options.k else "Guillou and Hall's rule",
            **options.model_dump(include={"alpha", "distortion", "distortion_parameter", "estimator"}),
            "lambda": result.factor,
            "intermediate": result.intermediate["value"][chosen],
            "extreme": extreme["value"],
            "estimators": {
                name: {"intermediate": row, "extreme": result.extreme.loc[name]}
                for name, row in result.intermediate.iterrows()
            },
            **{name: result.quantiles[name] for name in ("var", "tvar")},
            "range_var": {"levels": options.range, "value": range_var},
            "premiums": {
                name.removeprefix("premium_"): values
                for name, values in result.quantiles.filter(like="premium_").items()
            },
            "left_out": {"rejected": len(rejected or []), "filtered": filtered.sum()},
            "column": column,
            "currency": currency,
            "annual_1_in_200": solvency if annual and not column.lower().startswith("max") else None,
        }
        unit, (low, high) = currency if options.alpha == 1 else None, result.gamma_interval
        headlines = [
            ("Tail", f"the {result.k:,} of {result.n:,} losses above {rounded(result.threshold, currency)}"),
            ("Gamma", f"{result.gamma:.4g} (95%: {low:.3g} to {high:.3g})"),
            *(
                (
                    f"Measure at {level:g}",
                    f"{rounded(row['value'], unit)} (95%: {rounded(row['low'])} to {rounded(row['high'])})",
                )
                for level, row in extreme.tail(4).iterrows()
            ),
        ]
        return Outcome(plain(summary), headlines)

    return work


def _with_quiet_years(losses: Floats, table: Table, options: TailOptions) -> tuple[Floats, bool]:
    """The losses, and whether each is a year's."""
    for column in usual_columns(table.columns, ("rate", "EventRate")):
        table.notes.warn(
            f"{table.name} has {quoted(column)}, but its rows count equally. For an event loss table, run `elt"
            " simulate` first."
        )
    found = usual_columns(table.columns, ("year", "period", "period_no"))
    each_once = bool(found) and len(table.distinct(found[0])[0]) == len(table)
    years = table.numbers(found[0]) if each_once else np.full(1, np.nan)
    span = float(np.ptp(years)) + 1
    if options.years is None:
        if span > len(losses):
            table.notes.warn(
                f"{table.name} leaves some years out. If they had no loss, say how many there are in all with --years."
            )
        return losses, each_once and not span > len(losses)
    if not each_once and (found or usual_columns(table.columns, ("date", "loss_date", "claim_date"))):
        raise InputError(f"--years needs one row a year, and {table.name} has not that. Sum its years, or use --where.")
    if options.years < len(losses) or options.years < span:
        raise InputError(f"{table.name} spans more than --years {options.years:,}. Give the number of years in all.")
    return np.append(losses, np.zeros(options.years - len(losses))), True


def _draw(path: Path, result: TailEstimate, curve: pd.DataFrame, currency: str | None) -> None:
    figure, (left, right) = charts.panels(2, height=4.8)
    shown = curve[(curve.index >= min(5, result.k)) & (curve.index <= max(len(result._top) // 2, 2 * result.k))]
    left.fill_between(shown.index, shown["low"], shown["high"], color="#d9d9d9", lw=0, label="95% interval")
    left.plot(shown.index, shown["gamma"], color=charts.COLOURS[0])
    left.axvline(result.k, color=charts.COLOURS[1], label=f"k = {result.k:,}")
    charts.label(left, "Hill plot", "k, the number of largest losses", "Gamma", log_x=True)
    left.set_ylim(0, 3 * result.gamma)
    ranks = np.union1d([1], curve.index[curve.index <= shown.index.max()])
    right.scatter(result.n / ranks, result._top[ranks - 1], 8, charts.COLOURS[0], label="Losses")
    ends = np.array([result.n / result.k, max(result.n, 1 / (1 - result.quantiles.index.max()))])
    right.plot(
        ends, result.threshold * (ends / ends[0]) ** result.gamma, color=charts.COLOURS[1], label="Fitted Pareto tail"
    )
    charts.label(
        right,
        "A Pareto tail is a straight line",
        "Exceeded once in so many",
        f"Loss {currency or ''}",
        log_x=True,
        log_y=True,
    )
    maps.save(figure, path)
