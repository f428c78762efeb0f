"""`tail estimate`: heavy-tailed losses in; risk measures, quantiles and premiums beyond the data out."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo.base import Floats, InputError, Notes, counted, quoted
from perilmap.geo.tables import Screen, Table, usual_columns
from perilmap.models.base import SOLVENCY_PERIOD
from perilmap.models.tail import Distortion, TailEstimate, cross_validate, estimate, hill_curve
from perilmap.pipeline.inputs import doubt_ground_up, filtered_out, flag_totals, one_currency, open_table, set_aside
from perilmap.pipeline.results import COLOURS, Band, Chart, Dots, Line, Picture, Result, Rule, rounded

from .options import TailOptions

_ASSUMES = (
    "The losses are independent, from one distribution, and their tail falls as a power above the threshold.",
    "Intervals are asymptotic. Only those of the corrected figures are 95% intervals: the others leave out bias.",
)
_CORRECTED = "bias_corrected"
_VALUE_NAMES = ("loss", "size", "amount", "claim", "claim_amount", "claim_size", "value", "gross", "annual_loss")


@dataclass(frozen=True)
class Losses:
    """They are `annual` if each is a year's, and no year is left out."""

    values: Floats
    annual: bool
    column: str
    currency: str | None
    rejected: pa.Table | None
    filtered: int


def read_losses(options: TailOptions, notes: Notes) -> Losses:
    screen = Screen(open_table(options, notes))
    screen.ignore(filtered := filtered_out(screen.table, options.where))
    column = screen.table.require("loss", _VALUE_NAMES, options.value, "--value")
    flag_totals(screen, losses := screen.amounts(column))
    if options.value is None:
        doubt_ground_up(screen.table, column, "--value")
    rejected, currency = set_aside(screen, options), one_currency(screen, [column], options.currency)
    losses, annual = _with_quiet_years(losses[screen.sound], screen.table.keep(screen.sound), options)
    return Losses(losses, annual, column, currency, rejected, int(filtered.sum()))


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


def read_distortion(options: TailOptions) -> Distortion:
    named = getattr(Distortion, options.distortion.replace("-", "_"))
    return named() if options.distortion_parameter is None else named(options.distortion_parameter)  # type: ignore[no-any-return]


def read_tail(losses: Losses, distortion: Distortion, options: TailOptions, notes: Notes) -> TailEstimate:
    """Only the fit shows whether the options suit these losses."""
    settings = options.model_dump(include={"k", "levels", "alpha", "winsorise_at"})
    tail = estimate(losses.values, distortion=distortion, allow_infinite=True, **settings)
    tail.range_var(*options.range)  # Refuses levels that do not rise.
    for text in tail.warnings:
        notes.warn(text)
    if np.isfinite(tail.factor) and np.isnan(tail.intermediate["value"][options.estimator.replace("-", "_")]):
        raise InputError(
            f"The {options.estimator} estimator has no value here. Raise --k or --winsorise-at, or choose another."
        )
    if options.alpha != 1:
        notes.remark("Unless alpha is 1, the measure is not an amount of money, and two premiums depend on the unit.")
    return tail


def tail_estimate(
    losses: Annotated[Losses, read_losses],
    distortion: Annotated[Distortion, read_distortion],
    tail: Annotated[TailEstimate, read_tail],
    options: TailOptions,
    notes: Notes,
) -> Result:
    curve, chosen = hill_curve(losses.values), options.estimator.replace("-", "_")
    at_threshold = tail.intermediate.assign(level=tail.level).set_index("level", append=True)
    measures = pd.concat([at_threshold, tail.extreme])
    measures["interval"] = np.where(measures.index.get_level_values(0) == _CORRECTED, "95%", "noise alone")
    summary, headlines = _summary(losses, tail, chosen, options), _headlines(tail, chosen, options, losses.currency)
    summary["estimates_part_at"] = _parting(tail, notes)
    tables = {"measures": measures, "quantiles": tail.quantiles, "hill": curve, "rejected": losses.rejected}
    if options.cross_validate:
        splits = {"repeats": options.cross_validate, "train_share": options.train_share, "seed": options.seed}
        tried = cross_validate(losses.values, tail.k, options.levels, options.alpha, distortion, **splits)  # type: ignore[arg-type]
        if tried.infinite:
            notes.warn(f"The premium is infinite in {counted(tried.infinite, 'split')}, so the means are too low.")
        tables |= {"validated_premiums": tried.premiums, "validated_costs": tried.costs}
        premiums = tried.premiums["premium"].unstack().T
        summary["cross_validation"] = splits | {"training": tried.training, "infinite": tried.infinite}
        summary["cross_validation"]["premiums"] = {name: premiums[name] for name in premiums}
        first = tried.premiums.iloc[0]
        text = f"{rounded(first['premium'])} a loss, against {rounded(first['ceded'])} ceded by the unseen ones"
        headlines.append((f"Premium at {min(options.levels):g}, cross-validated", text))
    return Result(
        summary,
        headlines,
        tables=tables,
        pictures={"hill": _picture(tail, curve, losses.currency)},
        assumptions=_ASSUMES,
        main="measures",
    )


def _parting(tail: TailEstimate, notes: Notes) -> list[float]:
    """The levels at which the corrected measure lies outside the noise of the plain one."""
    plain, corrected = tail.extreme.loc["hill"], tail.extreme.loc[_CORRECTED]["value"]
    apart = plain.index[plain["low"].notna() & ~corrected.between(plain["low"], plain["high"])].tolist()
    if apart:
        level = apart[-1]
        other = f"is {rounded(corrected[level])}" if np.isfinite(corrected[level]) else "cannot be made"
        notes.warn(
            f"The corrected and uncorrected estimates part. At {level:g} the uncorrected measure is"
            f" {rounded(plain['value'][level])}, and the corrected one {other}. The tail may be only roughly Pareto,"
            " and then every uncorrected figure is biased, the VaR and premiums too. Rely on the corrected interval,"
            " and try a lower --k."
        )
    return list(apart)


def _summary(losses: Losses, tail: TailEstimate, chosen: str, options: TailOptions) -> dict[str, Any]:
    fitted = ("n", "k", "level", "threshold", "gamma", "gamma_interval", "moment_gamma", "rho")
    solvency = {"fitted": {"value": tail.var(1 - 1 / SOLVENCY_PERIOD)}}
    return {
        "corrected": tail.extreme.loc[_CORRECTED],
        "corrected_gamma": dict(zip(("value", "low", "high"), tail.corrected_gamma, strict=True)),
        **{name: getattr(tail, name) for name in fitted},
        "k_chosen_by": "the user" if options.k else "Guillou and Hall's rule",
        **options.model_dump(include={"alpha", "distortion", "distortion_parameter", "estimator"}),
        "lambda": tail.factor if np.isfinite(tail.factor) else None,
        "infinite": bool(np.isinf(tail.factor)),
        "intermediate": tail.intermediate["value"][chosen],
        "extreme": tail.extreme.loc[chosen]["value"],
        "estimators": {
            name: {"intermediate": row, "extreme": tail.extreme.loc[name]} for name, row in tail.intermediate.iterrows()
        },
        **{name: tail.quantiles[name] for name in ("var", "var_corrected", "tvar")},
        "range_var": {"levels": options.range, "value": tail.range_var(*options.range)},
        "premiums": {
            name.removeprefix("premium_"): values for name, values in tail.quantiles.filter(like="premium_").items()
        },
        "left_out": {"rejected": len(losses.rejected or []), "filtered": losses.filtered},
        "column": losses.column,
        "currency": losses.currency,
        "annual_1_in_200": solvency if losses.annual and not losses.column.lower().startswith("max") else None,
    }


def _headlines(tail: TailEstimate, chosen: str, options: TailOptions, currency: str | None) -> list[tuple[str, str]]:
    unit, (gamma, low, high) = currency if options.alpha == 1 else None, tail.corrected_gamma
    lines = [
        ("Tail", f"the {tail.k:,} of {tail.n:,} losses above {rounded(tail.threshold, currency)}"),
        ("Gamma", f"{gamma:.3g} corrected for bias (95%: {low:.3g} to {high:.3g}); Hill's is {tail.gamma:.4g}"),
    ]
    if np.isinf(tail.factor):
        return [*lines, ("Measure", "infinite")]
    other = "hill" if chosen == _CORRECTED else chosen
    for level, row in tail.extreme.loc[_CORRECTED].tail(4).iterrows():
        text = f"{rounded(row['value'], unit)} corrected" if np.isfinite(row["value"]) else "no corrected figure"
        text += f" (95%: {rounded(row['low'])} to {rounded(row['high'])})" if np.isfinite(row["low"]) else ""
        plain = rounded(tail.extreme["value"][other, level])
        lines.append((f"Measure at {level:g}", f"{text}; {other.replace('_', '-')} gives {plain}"))
    return lines


def _picture(tail: TailEstimate, curve: pd.DataFrame, currency: str | None) -> Picture:
    shown = curve[(curve.index >= min(5, tail.k)) & (curve.index <= max(len(tail._top) // 2, 2 * tail.k))]
    band = Band(shown.index, shown["low"], shown["high"], "Noise alone")
    hill, chosen = Line(shown.index, shown["gamma"]), Rule(x=tail.k, label=f"k = {tail.k:,}", colour=COLOURS[1])
    ranks = np.union1d([1], curve.index[curve.index <= shown.index.max()])
    ends = np.array([tail.n / tail.k, max(tail.n, 1 / (1 - tail.quantiles.index.max()))])
    seen = Dots(tail.n / ranks, tail._top[ranks - 1], "Losses")
    fitted = Line(ends, tail.threshold * (ends / ends[0]) ** tail.gamma, "Fitted Pareto tail", COLOURS[1])
    ranked, rarity, loss = "k, the number of largest losses", "Exceeded once in so many", f"Loss {currency or ''}"
    return Picture(
        Chart("Hill plot", ranked, "Gamma", [band, hill, chosen], log_x=True, y_range=(0, 3 * tail.gamma)),
        Chart("A Pareto tail is a straight line", rarity, loss, [seen, fitted], log_x=True, log_y=True),
    )
