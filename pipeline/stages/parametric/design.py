"""`parametric design`: events with rates and losses in; the best payment table, and the checks on it, out."""

import itertools
import math
import re
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import shapely

from perilmap.geo.base import Floats, InputError, Ints, Notes, counted, progress, quoted, spans
from perilmap.geo.places import WGS84, Places, near
from perilmap.geo.tables import Screen, as_text
from perilmap.models.parametric import (
    SPREAD,
    TARGET_GAP,
    Alternatives,
    CubeGrid,
    Design,
    Errors,
    alternatives,
    checked_magnitudes,
    design,
    held_out,
)
from perilmap.pipeline.formats import PAYMENT_TABLE, PaymentTable
from perilmap.pipeline.inputs import (
    EVENT_ID_NAMES,
    annual_rates,
    depths,
    epicentres,
    event_losses,
    magnitudes,
    one_currency,
    open_catalogue,
    set_aside,
)
from perilmap.pipeline.results import (
    COLOURS,
    GREY,
    Chart,
    Dots,
    Layer,
    Look,
    Map,
    Picture,
    Result,
    Rule,
    Spool,
    as_arrow,
    rounded,
    table_name,
    with_currency,
)

from .cubes import cube_layer
from .options import DesignOptions

_ASSUMES = (
    "Events occur independently at their rates, and each pays on its own, with no annual limit.",
    "The design is the best for these events. The held-out figure shows what it would do on others.",
)
_OUTCOMES = {
    "paid_without_loss": ("Paid without loss", "#cc79a7", 0.0),
    "caught": ("Caught", "#0072b2", 0.0),
    "missed": ("Missed", "#8c8c8c", 0.0),
}
_SHARES = {"share": "Best", "heuristic_share": "Heuristic", "held_out_share": "Held out, at its own rate"}
_SWEEP_ITERATIONS, _MOST_CSV_ROWS, _HIGHEST_CV = 100, 1_000_000, 10
_MISSED_SHOWN, _TRIGGERS_SHOWN, _DEPTHS_SHOWN = 2000, 50_000, 3


@dataclass(frozen=True)
class Events:
    """The sound rows, their ids, and the bad rows."""

    frame: pd.DataFrame
    ids: pa.ChunkedArray
    rejected: pa.Table | None
    currency: str | None
    errors: Errors | None


def read_events(options: DesignOptions, notes: Notes) -> Events:
    screen = Screen(table := open_catalogue(options, notes))
    places = epicentres(screen, options)
    columns = {
        "lon": places.x,
        "lat": places.y,
        "depth": depths(screen, options.depth, options.depth_unit, required=True),
    }
    screen.flag(np.isnan(columns["depth"]), "no depth")
    columns["magnitude"] = magnitudes(screen, options.magnitude, notes)
    columns["rate"] = annual_rates(screen, options.rate)
    columns["loss"], loss = event_losses(screen, options.loss, "loss")
    rate_cv, loss_cv = (_own_errors(screen, name, columns[name], options) for name in ("rate", "loss"))
    currency = one_currency(screen, [loss], options.currency)
    rejected, sound = set_aside(screen, options), screen.sound
    if rejected is not None:
        risk = np.nansum((columns["rate"].clip(0) * columns["loss"].clip(0))[screen.bad])
        notes.warn(
            f"The rows left out have an average annual loss of {rounded(risk, options.currency)}, and may trigger too."
        )
    events = pd.DataFrame(
        columns if sound.all() else {name: column[sound] for name, column in columns.items()}, copy=False
    )
    if (events["loss"] > 0).all() and len(events) > 100:
        notes.warn("Every event has a loss. If those without were left out of the table, the trigger rate is too low.")
    column = table.find("event id", EVENT_ID_NAMES, options.id, "--id")
    ids = pa.chunked_array([table.rows]) if column is None else table.data[column]
    if column is not None and (repeats := int(sound.sum()) - len(pc.unique(ids.filter(sound)))):
        notes.warn(
            f"{table.name}: {counted(repeats, 'row')} with an earlier row's {quoted(column)}. Each counts in full."
        )
    shared, errors = (options.shared_rate_cv, options.shared_loss_cv), None
    if any(shared) or options.rate_cv or options.loss_cv or options.rate_sd or options.loss_sd:
        errors = Errors(rate_cv[sound], loss_cv[sound], *shared, options.seed)
    ids = (ids if pa.types.is_integer(ids.type) else as_text(ids)).filter(sound)
    return Events(events, ids, rejected, currency, errors)


def _own_errors(screen: Screen, name: str, means: Floats, options: DesignOptions) -> Floats:
    """Each event's coefficient of variation."""
    if (given := getattr(options, f"{name}_sd")) is None:
        return np.broadcast_to(float(getattr(options, f"{name}_cv")), means.shape)
    sd = screen.amounts(column := screen.table.require(f"SD of the {name}", (), given, f"--{name}-sd"))
    screen.flag(sd > _HIGHEST_CV * means, f"an SD of over {_HIGHEST_CV} times the {name}", column)
    return np.divide(sd, means, out=np.zeros(len(sd)), where=means > 0)


def read_menus(events: Events, options: DesignOptions) -> list[tuple[CubeGrid, Floats]]:
    """The grid and the thresholds to choose from: the design's own, and then those of the sweep."""
    grid = _grid_of(options.cells, events.frame, options)
    levels = checked_magnitudes(options.magnitudes or _tenths_of(events.frame))
    spaced = [np.unique(np.linspace(levels[0], levels[-1], count).round(6)) for count in options.sweep_magnitudes]
    grids = [grid, *(_grid_of(cells, events.frame, options) for cells in options.sweep_cells)]
    return [*((one, levels) for one in grids), *((grid, others) for others in spaced)]


def _grid_of(cells: str, events: pd.DataFrame, options: DesignOptions) -> CubeGrid:
    if not (
        counts := re.fullmatch(r"\s*(\d{1,12})\s*[x*\u00d7]\s*(\d{1,12})\s*[x*\u00d7]\s*(\d{1,12})\s*", cells.lower())
    ):
        raise InputError(f"The grid {quoted(cells)} is not three numbers. Write it as 30x26x2.")
    bounds = options.bounds
    if not bounds:
        lon = min(
            events["lon"], events["lon"] % 360, (events["lon"] + 180) % 360 - 180, key=lambda lon: round(np.ptp(lon), 6)
        )
        west, south = math.floor(lon.min()), min(math.floor(events["lat"].min()), 89)
        bounds = (west, south, max(math.ceil(lon.max()), west + 1), max(math.ceil(events["lat"].max()), south + 1))
    deepest = options.max_depth or max(math.ceil(events["depth"].max() / 10) * 10, 10)
    return CubeGrid(bounds, deepest, (int(counts[1]), int(counts[2]), int(counts[3])), options.min_depth)  # type: ignore[arg-type]


def _tenths_of(events: pd.DataFrame) -> list[float]:
    low, high = (max(math.floor(end * 10 + 1e-9), 0) for end in (events["magnitude"].min(), events["magnitude"].max()))
    return [tenth / 10 for tenth in range(low, high + 1)]


def parametric_design(
    events: Annotated[Events, read_events],
    menus: Annotated[list[tuple[CubeGrid, Floats]], read_menus],
    options: DesignOptions,
    notes: Notes,
    spool: Spool,
) -> Result:
    (grid, levels), currency = menus[0], events.currency
    budget = 1 / options.return_period if options.return_period else options.max_rate or 0.0
    heuristic = options.model_dump(include={"iterations", "bias", "years", "seed"})
    progress("Designing")
    best = design(events.frame, grid, levels.tolist(), budget)
    unguarded = best.cover
    if events.errors and options.budget_probability:
        best = events.errors.within_budget(best, options.budget_probability)
    allowed = best.cover._problem.budget
    sweep = pd.DataFrame([_swept(events.frame, *menu, allowed, heuristic) for menu in menus[1:]])
    found = alternatives(best, **heuristic)
    rival = found.covers[found.table["risk"].idxmax()]
    if rival.risk > best.cover.risk and not options.budget_probability:  # Only within the gap.
        best = replace(best, cover=rival, upper_bound=max(best.upper_bound, rival.risk))
        found = alternatives(best, **heuristic)
    halves = held_out(best, seed=options.seed)
    _comment(best, halves, allowed, notes)

    progress("Writing the tables")
    payments, outcomes = best.cover.payments, best.cover.outcomes()
    with spool.table(file := table_name("events", len(outcomes), _MOST_CSV_ROWS)) as every_event:
        for start, stop in spans(len(outcomes), 1 << 18):
            every_event.add(_event_rows(events, outcomes, np.arange(start, stop)))
    notable = _event_layer(_event_rows(events, outcomes, _notable(events.frame, outcomes)))
    cubes = {
        (top, bottom): cube_layer(payments[payments["min_depth"] == top], payments, currency)
        for top, bottom in itertools.pairwise(grid._edges[2])
    }
    layers = {f"cubes_{top:.4g}_to_{bottom:.4g}_km".replace(".", "_"): one for (top, bottom), one in cubes.items()}
    extremes = found.table.index[found.table["extreme"] != ""]
    tables = {"payment_table": payments, **{f"payment_table_{i}": found.covers[i].payments for i in extremes}}
    summary: dict[str, Any] = {
        "events": len(outcomes),
        "rejected": len(events.rejected or []),
        "currency": currency,
        "grid": {**asdict(grid), "cubes": grid.size, "magnitudes": levels.tolist()},
        "max_rate": budget,
        **_figures(best, found, halves, heuristic),
        "sweep": sweep.to_dict("records"),
    }
    headlines = _headlines(best, found.table[1:], halves, currency)
    if events.errors:
        spread, chance = events.errors.spread(best.cover), events.errors.chance_within(best.cover, budget)
        summary["errors"] = spread | {"within_budget_probability": chance, "designed_for_rate": allowed}
        summary["errors"]["risk_given_up"] = max(0.0, unguarded.risk - best.cover.risk)
        headlines += _error_lines(spread, chance, currency)
    return Result(
        summary,
        headlines,
        layers=layers | {"events": notable},
        tables={
            **{name: with_currency(table, currency) for name, table in tables.items()},
            "alternatives": found.table,
            file: every_event,
            "sweep": sweep if len(sweep) else None,
            "rejected": events.rejected,
        },
        pictures={"map": _map(grid, cubes, notable), "checks": _checks(found.table, notable, sweep, currency)},
        assumptions=_ASSUMES,
        stored=(PAYMENT_TABLE, PaymentTable(payments, currency)),
        key_figures={"Risk transferred, a year": "best/risk"},
    )


def _swept(
    events: pd.DataFrame, grid: CubeGrid, levels: Floats, budget: float, heuristic: dict[str, Any]
) -> dict[str, Any]:
    """A row like those of the paper's Tables 1 to 3. Risks and losses are over the gridless bound."""
    progress(f"Sweeping {'x'.join(map(str, grid.cells))} with {len(levels)} magnitudes")
    best = design(events, grid, levels.tolist(), budget)
    table = alternatives(best, **heuristic | {"iterations": min(heuristic["iterations"], _SWEEP_ITERATIONS)}).table
    unseen, own, bound = (
        held_out(best, seed=heuristic["seed"]).loc["held_out"],
        table.iloc[0],
        best.gridless_bound or np.nan,
    )
    return {
        "cells": "x".join(map(str, grid.cells)),
        "magnitudes": len(levels),
        "cubes": grid.size,
        "variables": grid.size * len(levels),
        "risk": best.cover.risk,
        "rate": best.cover.rate,
        "gap": best.gap,
        "share": best.cover.risk / bound,
        "heuristic_share": table["risk"][1:].max() / bound,
        "held_out_share": unseen["risk"] / bound,
        "held_out_rate": unseen["rate"],
        "simulated_share": own["simulated_risk"] / bound,
        "simulated_probability": own["probability"],
        **{name: own[name] / bound for name in SPREAD},
    }


def _comment(best: Design, halves: pd.DataFrame, budget: float, notes: Notes) -> None:
    outside, unseen, events = best.outside, halves.loc["held_out"], best.cover._problem.events
    if outside["events"]:
        share = _share(outside["risk"], best.total_risk) or 0
        count = counted(int(outside["events"]), "event")
        text = f"Outside the region or its depths: {count}, with {share:.2%} of the risk."
        (notes.warn if share > 0.01 else notes.remark)(text)
    if not len(best.cover.payments):
        reached = events.take((events.cube >= 0) & (events.level >= 0))
        sums = (
            pd.DataFrame({"rate": reached.rate, "risk": reached.rate * reached.loss})
            .groupby([reached.cube, -reached.level])
            .sum()
        )
        sums = sums.groupby(level=0).cumsum().query("risk > 0")
        why = "no event with a loss lies in the region and reaches a threshold. Check --bounds and --magnitudes"
        if len(sums):
            why = (
                f"the cheapest threshold that catches a loss has a rate of {sums['rate'].min():.4g}, over the budget"
                f" of {budget:.4g}. Raise it, or use more --cells or higher --magnitudes"
            )
        notes.warn(f"The design is empty: {why}.")
    if best.gap > TARGET_GAP:
        notes.warn(f"The search was cut short: another design may transfer up to {best.gap:.2g} more, as a share.")
    too_often = unseen["rate"] - 2 * unseen["rate_se"] > 1.1 * budget
    if too_often or unseen["risk"] + 2 * unseen["risk_se"] < 0.8 * halves["risk"]["designed"]:
        notes.warn(
            "The grid overfits the events: designed on half of them, it transfers"
            f" {unseen['risk'] / halves['risk']['designed']:.0%} as much on the other half, at a rate of"
            f" {unseen['rate']:.4g}. Use fewer --cells, or more events."
        )


def _figures(best: Design, found: Alternatives, halves: pd.DataFrame, heuristic: dict[str, Any]) -> dict[str, Any]:
    cover, rivals, bound = best.cover, found.table[1:], best.gridless_bound
    extremes = rivals[rivals["extreme"] != ""]
    return {
        "total_risk": best.total_risk,
        "outside": best.outside | {"share_of_risk": _share(best.outside["risk"], best.total_risk)},
        "gridless_bound": bound,
        "best": {"risk": cover.risk, "rate": cover.rate, "upper_bound": best.upper_bound, "gap": best.gap}
        | {"cubes": len(cover.payments), "share_of_gridless_bound": _share(cover.risk, bound)},
        "simulated": {"years": heuristic["years"]}
        | {name.removeprefix("simulated_"): value for name, value in found.table.iloc[0, 2:-2].items()},
        "basis_risk": cover.basis_risk(),
        "held_out": halves,
        "heuristic": {
            **heuristic,
            "best_risk": rivals["risk"].max(),
            "share_of_gridless_bound": _share(rivals["risk"].max(), bound),
            "non_dominated": rivals["non_dominated"].sum(),
            "extremes": extremes.assign(rate=[found.covers[row].rate for row in extremes.index]),
        },
    }


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _headlines(best: Design, rivals: pd.DataFrame, halves: pd.DataFrame, currency: str | None) -> list[tuple[str, str]]:
    cover, bound, unseen = best.cover, best.gridless_bound or np.inf, halves.loc["held_out"]
    proof = "proven best" if best.gap <= TARGET_GAP else f"within {best.gap:.2g} of the best"
    lines = [
        (
            "Risk transferred",
            f"{rounded(cover.risk, currency)} a year ({proof}): {cover.risk / bound:.1%} of the gridless bound",
        ),
        ("Triggers", f"{cover.rate:.6g} a year, in {counted(len(cover.payments), 'cube')}"),
        ("On held-out events", f"{rounded(unseen['risk'], currency)} a year, at a rate of {unseen['rate']:.4g}"),
    ]
    return lines + [("The heuristic's best", f"{rivals['risk'].max() / bound:.1%} of that bound")] * bool(len(rivals))


def _error_lines(spread: dict[str, dict[str, float]], chance: float, currency: str | None) -> list[tuple[str, str]]:
    rate, risk = spread["rate"], spread["risk"]
    return [
        ("True risk, 90% range", f"{rounded(risk['p5'])} to {rounded(risk['p95'], currency)} a year"),
        (
            "True rate, 90% range",
            f"{rate['p5']:.4g} to {rate['p95']:.4g}; within the budget with probability {chance:.1%}",
        ),
    ]


def _event_rows(events: Events, outcomes: pd.DataFrame, which: Ints) -> pa.Table:
    both = pd.concat([events.frame.iloc[which], outcomes.iloc[which].astype({"outcome": str})], axis=1)
    return as_arrow(both).add_column(0, "event_id", events.ids.take(which))


def _notable(events: pd.DataFrame, outcomes: pd.DataFrame) -> Ints:
    """The events that trigger, and the costliest that are missed."""
    missed = events["loss"][outcomes["outcome"] == "missed"].nlargest(_MISSED_SHOWN).index
    return np.append(
        missed, np.flatnonzero(outcomes["outcome"].isin(["caught", "paid_without_loss"]))[:_TRIGGERS_SHOWN]
    ).astype(np.int64)


def _event_layer(rows: pa.Table) -> Layer:
    places = Places(rows["lon"].to_numpy(), rows["lat"].to_numpy(), WGS84)
    return Layer(places, rows, Look("outcome", _OUTCOMES, shown=False))


def _map(grid: CubeGrid, cubes: dict[tuple[float, float], Layer], events: Layer) -> Picture:
    """The depths that transfer the most risk, and the events. The region's outline gives all panels one extent."""
    west, east, south, north = (edge for edges in grid._edges[:2] for edge in edges[[0, -1]])
    outline = Places.of_geometries(np.array([shapely.segmentize(shapely.box(west, south, east, north), 1)]), WGS84)
    region = Layer(outline, {"kind": ["region"]}, Look("kind", {"region": GREY}, mark="outline"))
    chosen = sorted(cubes, key=lambda span: -cubes[span].data["risk"].to_numpy().sum())[:_DEPTHS_SHOWN]
    panels = [
        Map("Cubes from {:.4g} to {:.4g} km deep".format(*span), [region, cubes[span]]) for span in sorted(chosen)
    ]
    lon, lat = near(events.places.x, (west + east) / 2), events.places.y
    within = _event_layer(events.data.filter((west <= lon) & (lon <= east) & (south <= lat) & (lat <= north)))
    return Picture(*panels, Map("Events that trigger, and the costliest missed", [region, within]))


def _checks(designs: pd.DataFrame, events: Layer, sweep: pd.DataFrame, currency: str | None) -> Picture:
    unit, shown = currency or "", events.data.select(["outcome", "loss", "payout"]).to_pandas()
    groups = (
        (designs[1:], "Alternatives", "#c8c8c8", 12),
        (designs[designs["non_dominated"]], "Not dominated", COLOURS[0], 12),
        (designs[:1], "Best", COLOURS[1], 40),
    )
    rivals = [Dots(rows["risk"], rows["cv"], text, colour, size) for rows, text, colour, size in groups]
    paid = [
        Dots(shown["loss"][shown["outcome"] == name], shown["payout"][shown["outcome"] == name], text, colour, 6)
        for name, (text, colour, _) in _OUTCOMES.items()
    ]
    charts = [
        Chart("Designs", f"Risk transferred a year {unit}", "CV of loss in years with a trigger", rivals),
        Chart("Basis risk", f"An event's loss {unit}", f"Its payout {unit}", [*paid, Rule()]),
    ]
    if len(sweep):
        shares = [
            Dots(sweep["variables"], 100 * sweep[name], text, colour, 20)
            for colour, (name, text) in zip(COLOURS, _SHARES.items(), strict=False)
        ]
        charts.append(Chart("Resolution", "Cubes times magnitudes", "% of the gridless bound", shares, log_x=True))
    return Picture(*charts)
