"""`earthquake simulate`: units and a source model in; an event loss table, annual losses and the PML out."""

from textwrap import shorten
from typing import Annotated, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.data import shipped
from perilmap.geo.base import Notes, Objects, listed, progress
from perilmap.geo.places import WGS84, Places
from perilmap.geo.tables import joined, named
from perilmap.models.base import RankedYears
from perilmap.models.earthquake import (
    Capital,
    HazardGrid,
    Shaker,
    Simulation,
    SourceModel,
    capital,
    check_size,
    simulate,
)
from perilmap.pipeline import inputs
from perilmap.pipeline.results import (
    BLANK,
    COLOURS,
    INK,
    WARM,
    Band,
    Bubbles,
    Chart,
    Dots,
    Layer,
    Line,
    Look,
    Map,
    Picture,
    Result,
    as_arrow,
    assumptions_headline,
    columns_of,
    ratio_classes,
    rounded,
)

from .breakdowns import event_counts, lines_picture, sources_picture, tail_column, tail_sources
from .laws import open_model, read_hazard_grid
from .motion import read_fields, regions_of
from .options import SimulateOptions
from .sources import Published, read_sources
from .units import Units, read_any_units

_REGION_NAMES = ("region", "province", "PRNAME")
_CAPITAL_PERIOD = 500
_MAPPED_EVENTS = 5000
_ELT_COLUMNS = ["event_id", "lon", "lat", "depth", "magnitude", "rate", "loss", "claims"]
_REGIONS_SHOWN = 5
_PERIOD_AXIS = "Return period in years"


def read_source(options: SimulateOptions, notes: Notes) -> SourceModel | Published:
    if options.model is None:
        check_size((published := read_sources(options, notes)).sources, options.years)
        return published
    source = open_model(options.model)
    source = source.using(options.intensity or source.selected)
    check_size(source, options.years)
    return source


def read_shaker(
    source: SourceModel | Published, units: Units[Any], options: SimulateOptions, notes: Notes
) -> Shaker | None:
    if options.ground_motion is None:
        return None
    tree = inputs.MotionTree(options.ground_motion, options, notes)
    regions = (
        list(source.table["region"]) if isinstance(source, Published) else regions_of(source._zone_names, tree, options)
    )
    return Shaker(units.model, *read_fields(units.model, tree, regions, options, notes))


def read_regions(units: Units[Any], options: SimulateOptions) -> Objects | None:
    table = units.portfolio.table
    column = None if options.region == "none" else table.find("region", _REGION_NAMES, options.region, "--region")
    return None if column is None else np.asarray(table.keys(column).to_numpy())


def read_sides(units: Units[Any], options: SimulateOptions, assumed: Notes) -> Objects | None:
    table = units.portfolio.table
    if options.side is not None:
        return np.asarray(table.text(table.require("side", (), options.side, "--side")).to_numpy())
    for column in named(table.columns, "PRUID"):
        sides = pd.Series(table.keys(column).to_numpy()).map(shipped("canada_sides").set_index("PRUID")["side"])
        if sides.notna().all():
            assumed.remark("For the OSFI total, the east is Ontario, Nunavut and all east of them (--side).")
            return np.asarray(sides)
    assumed.remark("For the OSFI total, a Canadian rule, units are east or west of 100 W (--side).")
    return None


def earthquake_simulate(
    source: Annotated[SourceModel | Published, read_source],
    grid: Annotated[HazardGrid | None, read_hazard_grid],
    units: Annotated[Units[Any], read_any_units],
    shaker: Annotated[Shaker | None, read_shaker],
    regions: Annotated[Objects | None, read_regions],
    sides: Annotated[Objects | None, read_sides],
    options: SimulateOptions,
    notes: Notes,
    assumed: Notes,
) -> Result:
    settings = options.model_dump(include={"years", "seed", "min_magnitude", "max_magnitude", "every_event"})
    drawn = source.sources if isinstance(source, Published) else source
    run = simulate(shaker or units.model, drawn, regions=regions, sides=sides, hazard_grid=grid, **settings)
    progress("Estimating the PML")
    tail = options.model_dump(include={"return_periods", "threshold_quantile"})
    figures = {measure: capital(run, measure, **tail) for measure in units.model._measures}
    for text in [*run.warnings, *_doubts(figures["loss"], options)]:
        notes.warn(text)
    method: dict[str, Any] = (
        {"intensity": None, "magnitudes": "sources", "sources": source.summary}
        if isinstance(source, Published)
        else {"intensity": source.selected, "magnitudes": "hazard-grid" if grid else "gutenberg-richter"}
    )
    drivers, tail_share = tail_sources(run, options.return_periods), tail_column(options.return_periods)
    method["tail_sources"] = drivers[tail_share].head(_REGIONS_SHOWN)
    method["lines"] = run.lines.groupby("line", observed=True)[["value", "insured_value", "aal", "aal_claims"]].sum()
    method |= {"beyond_tables": run._beyond_tables} if shaker else {}
    method |= options.model_dump(include={"seed", "terms_on"})
    if bases := units.bases({name: found.areas["aal"].iloc[0] for name, found in figures.items()}, notes):
        method["bases"] = bases
    assumptions, currency = [*run.assumptions, *units.assumptions, *assumed.remarks], units.portfolio.currency
    tables = _long_tables(run, units.bases(run.events, notes), currency, options.format) | _pml_tables(figures, notes)
    tables |= {"event_counts": event_counts(run), "lines": run.lines, "tail_sources": drivers}
    tables["sources"] = source.table if isinstance(source, Published) else None
    layers, headlines = _layers(run, units, notes), _headlines(run, figures, currency)
    if len(leading := drivers[tail_share].dropna()) > 1:
        headlines.append(
            ("The tail comes from", ", ".join(f"{name} {share:.0%}" for name, share in leading.head(4).items()))
        )
    return Result(
        _summary(run, figures) | method | units.summary(),
        [*headlines, assumptions_headline(len(assumptions))],
        layers=layers,
        tables=tables | {"rejected": units.portfolio.rejected},
        pictures={
            "map": _map(layers["units"], currency),
            "exceedance": _curves(run, figures, currency or ""),
            "lines": lines_picture(run.lines, currency or ""),
            "tail_sources": sources_picture(drivers, tail_share),
        },
        assumptions=assumptions,
        main="event_loss_table",
        key_figures={
            "Net earthquake loss, 1-in-200 year": "annual_1_in_200/net/value",
            "Earthquake claims, 1-in-200 year": "annual_1_in_200/claims/value",
            "Earthquake loss, 1-in-200 year": "annual_1_in_200/loss/value",
            "Average annual earthquake loss": "aal",
        },
    )


def _doubts(figures: Capital, options: SimulateOptions) -> list[str]:
    whole, said = figures.pml.loc["country"].loc["all"], []
    if thin := [f"{period:g}" for period in whole.index if options.years < 10 * period]:
        said.append(
            f"{options.years:,} years are too few for the PML at {listed(thin)} years: it is rough, or null. Raise"
            " --years."
        )
    gap = (whole["pareto"] - whole["empirical"]).abs()
    if (far := (gap > 0.2 * whole["empirical"]) & (gap > 3 * whole["empirical_se"])).any():
        said.append(
            f"At {whole.index[far][0]:g} years the Pareto PML is over 20% off the empirical one, so the tail is not"
            " Pareto from that threshold. Trust the empirical figure, or raise --threshold-quantile."
        )
    return said


def _summary(run: Simulation, figures: dict[str, Capital]) -> dict[str, Any]:
    summary = {
        "years": run.years,
        "events": len(run.events),
        "damaging_events": (run.events["loss"] > 0).sum(),
        "years_with_loss": run.parts["year"].nunique(),
        "aal": figures["loss"].areas["aal"].iloc[0],
        "pml": figures["loss"].pml.loc["country"].loc["all"]["empirical"],
    }
    for measure, found in figures.items():
        areas = {
            key: {"aal": row["aal"], "aal_se": row["aal_se"], "pml": found.pml.loc[key[0]].loc[key[1]]}
            for key, row in found.areas.iterrows()
        }
        summary[measure] = {
            **areas["country", "all"],
            "totals": {estimate: table.loc[estimate] for estimate, table in found.totals.groupby("estimate")},
            **{
                f"{level}s": {name: area for (kind, name), area in areas.items() if kind == level}
                for level in ("side", "region")
            },
        }
    annual = run.events.groupby("year")[list(figures)].sum()
    solvency = {name: RankedYears(annual[name].to_numpy(), run.years).solvency() for name in figures}
    return summary | {"annual_1_in_200": solvency, "hazard_grid": run.hazard_grid or None}


def _headlines(run: Simulation, figures: dict[str, Capital], currency: str | None) -> list[tuple[str, str]]:
    lines = [("Events", f"{len(run.events):,} in {run.years:,} years, {(run.events['loss'] > 0).sum():,} with loss")]
    for measure, found in figures.items():
        whole, totals = found.areas.iloc[0], found.totals.loc["empirical"].dropna()
        lines.append(
            (f"Average annual {measure}", f"{rounded(whole.aal, currency)} (standard error {rounded(whole.aal_se)})")
        )
        if len(totals):
            period = min(totals.index, key=lambda period: abs(period - _CAPITAL_PERIOD))
            row = totals.loc[period]
            others = f"; OSFI {rounded(row.osfi)}, Pearson {rounded(row.pearson)}, Kendall {rounded(row.kendall)}"
            lines.append(
                (f"1-in-{period:g} PML, {measure}", rounded(row.direct, currency) + others * (len(found.pearson) > 1))
            )
    return lines


def _long_tables(run: Simulation, bases: dict[str, Any], currency: str | None, ending: str) -> dict[str, Any]:
    label = {"currency": currency} if currency else {}
    tables = {
        "events": run.events.drop(columns="rate"),
        "event_loss_table": run.events[_ELT_COLUMNS].assign(**bases, **label),
        "annual_losses": run.annual().assign(**label),
        "annual_losses_by_region": run.parts.groupby(["year", "region"], observed=True)[
            ["loss", "claims", *["net"] * bool(bases)]
        ].sum(),
    }
    return {f"{name}.{ending}": table for name, table in tables.items()}


def _pml_tables(figures: dict[str, Capital], notes: Notes) -> dict[str, Any]:
    tables: dict[str, Any] = {
        name: pd.concat({measure: getattr(found, part) for measure, found in figures.items()}, names=["measure"])
        for name, part in (("pml", "pml"), ("pml_totals", "totals"), ("areas", "areas"))
    }
    for measure, found in figures.items():
        for method, matrix in (("pearson", found.pearson), ("kendall", found.kendall)):
            cells = as_arrow(matrix.reset_index(drop=True))
            square = joined({"region": list(matrix.index)}, cells, "the correlation tables", notes)
            tables[f"correlation_{measure}_{method}"] = square
    return tables


def _layers(run: Simulation, units: Units[Any], notes: Notes) -> dict[str, Layer]:
    currency = units.portfolio.currency
    ours = run.units.drop(columns=["region", "side"]).rename(columns={"value": "unit_value"})
    ours["aal_ratio"] = ours["aal"] / ours["unit_value"].where(ours["unit_value"] > 0)
    amounts = dict.fromkeys(["aal", "aal_claims", "conditional_loss", "conditional_claims"], currency)
    looks = [
        Look(name, ratio_classes(ours[name].to_numpy()), unit=unit)
        for name, unit in (amounts | {"aal_ratio": "of value", "damage_rate": "a year"}).items()
    ]
    worst = run.events.nlargest(_MAPPED_EVENTS, "loss")
    epicentres = Places(worst["lon"].to_numpy(), worst["lat"].to_numpy(), WGS84)
    warm = ratio_classes(worst["loss"].to_numpy())._replace(colours=WARM)
    return {
        "units": Layer(units.portfolio.places, units.attributes(columns_of(ours), notes), *looks).per_input(),
        "costliest_events": Layer(epicentres, worst, Look("loss", warm, unit=currency, shown=False)),
    }


def _map(units: Layer, currency: str | None) -> Picture:
    places, aal = units.places, units.data["aal"].to_numpy()
    land = Layer(places, {"kind": pa.repeat("unit", len(places))}, Look("kind", {"unit": ("", BLANK, 0.0)}))
    shown = aal > aal.max() / 1000
    bubbles = Bubbles(places.take(shown), aal[shown], key=True)
    return Picture(
        Map("Average annual loss over value", [units.by("aal_ratio")]),
        Map(f"Where the {rounded(aal.sum(), currency)} a year falls", [land, bubbles]),
    )


def _curves(run: Simulation, figures: dict[str, Capital], unit: str) -> Picture:
    totals = figures["loss"].totals.loc["empirical"]
    lines = [
        Line(totals.index, totals[name], "OSFI" if name == "osfi" else name.capitalize(), colour, dotted=True)
        for colour, name in zip((INK, *COLOURS), totals, strict=False)
    ]
    return Picture(
        *(_worst_events(run, found, measure, unit) for measure, found in figures.items()),
        Chart("Country-wide PML of loss", _PERIOD_AXIS, unit, lines),
    )


def _worst_events(run: Simulation, found: Capital, measure: str, unit: str) -> Chart:
    """The exceedance curve of a year's worst event, in all and in the costliest regions."""
    periods, fitted = np.geomspace(1.5, max(run.years / 10, 2), 81), found.pml.loc["country"].loc["all"]
    worst = RankedYears(run.events.groupby("year")[measure].max().to_numpy(), run.years)
    low, high = np.array([worst.interval(period) for period in periods[::4]]).T
    marks: list[Band | Line | Dots] = [
        Band(periods[::4], low, high, "95% interval"),
        Line(periods, list(map(worst.at, periods)), "All, simulated", INK),
        Dots(fitted.index, fitted["pareto"], "All, Poisson-Pareto", INK, 22, crosses=True),
    ]
    means = found.areas["aal"].xs("region")
    for colour, name in zip(COLOURS, means[means > 0].nlargest(_REGIONS_SHOWN * (len(means) > 1)).index, strict=False):
        events = run.parts[run.parts["region"] == name].groupby(["year", "event_id"])[measure].sum()
        worst = RankedYears(events.groupby("year").max().to_numpy(), run.years)
        marks.append(Line(periods, list(map(worst.at, periods)), shorten(name, 28, placeholder="..."), colour, 1))
    title, longest = f"{measure.capitalize()} of a year's worst event", max(periods[-1], fitted.index.max())
    return Chart(title, _PERIOD_AXIS, unit, marks, log_x=True, x_range=(1, 1.2 * longest))
