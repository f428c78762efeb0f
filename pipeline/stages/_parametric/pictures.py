"""The pictures of the parametric stages."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ....models.parametric import Alternatives, Design
from ...review import charts, maps
from ...review.choropleth import legend
from .outputs import OUTCOME_LOOKS, notable, threshold_classes

_DEPTHS_SHOWN = 3


def paint_cubes(axes: Axes, cubes: pd.DataFrame, payments: pd.DataFrame, bounds: tuple[float, ...], title: str) -> None:
    scale = legend(axes, threshold_classes(payments), "Threshold magnitude")
    corners = (
        cubes[["west", "south", "east", "south", "east", "north", "west", "north"]].to_numpy(float).reshape(-1, 4, 2)
    )
    axes.add_collection(
        PolyCollection(
            list(corners),
            facecolors=scale.to_rgba(cubes["threshold"].to_numpy(float)),
            edgecolors="white",
            lw=0.3,
        )
    )
    west, south, east, north = bounds
    charts.label(axes, title, "Longitude", "Latitude")
    axes.set(xlim=(west, east), ylim=(south, north), aspect=1 / max(np.cos(np.radians((south + north) / 2)), 0.05))


def draw_cubes(path: Path, best: Design, events: pd.DataFrame) -> None:
    payments, (along, up, down) = best.cover.payments, best.cover._problem.grid._edges
    risks = payments.groupby("min_depth")["risk"].sum().reindex(down[:-1], fill_value=0)
    depths = [pair for pair in itertools.pairwise(down) if pair[0] in risks.nlargest(_DEPTHS_SHOWN).index]
    figure, panels = charts.panels(len(depths) + 1, width=5.2, height=6.2)
    bounds, outcomes = (along[0], up[0], along[-1], up[-1]), best.cover.outcomes()
    shown = notable(events, outcomes)
    for name, (text, colour, _) in reversed(OUTCOME_LOOKS.items()):
        chosen = events.iloc[shown[outcomes["outcome"].to_numpy()[shown] == name]]
        label = "The costliest missed" if name == "missed" else text
        panels[-1].scatter(
            maps.near(chosen["lon"].to_numpy(), (along[0] + along[-1]) / 2), chosen["lat"], 4, colour, lw=0, label=label
        )
    for axes, (top, bottom) in zip(panels, depths, strict=False):
        paint_cubes(
            axes,
            payments[payments["min_depth"] == top],
            payments,
            bounds,
            f"Cubes from {top:.4g} to {bottom:.4g} km deep",
        )
    charts.label(panels[-1], "Events", "Longitude", "Latitude")
    panels[-1].set(xlim=panels[0].get_xlim(), ylim=panels[0].get_ylim(), aspect=panels[0].get_aspect())
    maps.save(figure, path)


def draw_checks(
    path: Path, best: Design, found: Alternatives, events: pd.DataFrame, sweep: pd.DataFrame, currency: str | None
) -> None:
    figure, panels = charts.panels(2 + bool(len(sweep)), width=5.2, height=4.6)
    table, unit, outcomes = found.table, currency or "", best.cover.outcomes()
    groups = (
        ("Alternatives", table[1:], "#c8c8c8"),
        ("Not dominated", table[table["non_dominated"]], charts.COLOURS[0]),
        ("Best", table[:1], charts.COLOURS[1]),
    )
    for name, rows, colour in groups:
        panels[0].scatter(rows["risk"], rows["cv"], 40 if name == "Best" else 12, colour, lw=0, label=name)
    charts.label(panels[0], "Designs", f"Risk transferred a year {unit}", "CV of loss in years with a trigger")
    shown = notable(events, outcomes)
    for name, (text, colour, _) in OUTCOME_LOOKS.items():
        chosen = shown[outcomes["outcome"].to_numpy()[shown] == name]
        panels[1].scatter(events["loss"].iloc[chosen], outcomes["payout"].iloc[chosen], 6, colour, lw=0, label=text)
    panels[1].axline((0, 0), slope=1, color=maps.GREY, lw=0.7)
    charts.label(panels[1], "Basis risk", f"An event's loss {unit}", f"Its payout {unit}")
    if len(sweep):
        for colour, (name, text) in zip(
            charts.COLOURS,
            {"share": "Best", "heuristic_share": "Heuristic", "held_out_share": "Held out, at its own rate"}.items(),
            strict=False,
        ):
            panels[2].scatter(sweep["variables"], 100 * sweep[name], 20, colour, label=text)
        charts.label(panels[2], "Resolution", "Cubes times magnitudes", "% of the gridless bound", log_x=True)
    maps.save(figure, path)
