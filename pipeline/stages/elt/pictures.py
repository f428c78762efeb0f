"""The pictures of the event loss table stages."""

from pathlib import Path

import pandas as pd

from perilmap.models.elt import Comparison, ExactFigures
from perilmap.pipeline.review import charts, maps

from .simulate import Series


def draw_curves(path: Path, series: dict[str, Series], exact: ExactFigures, currency: str | None) -> None:
    figure, panels = charts.panels(2, height=4.8)
    for axes, kind, title in zip(
        panels, ("oep", "aep"), ("OEP: a year's worst event", "AEP: a year's total"), strict=True
    ):
        for colour, name in zip(charts.COLOURS, [name for name in ("gross", "net") if name in series], strict=False):
            curve = series[name].drawn[kind]
            axes.fill_between(curve.index, curve["loss_low"], curve["loss_high"], color=colour, alpha=0.2, lw=0)
            axes.plot(
                curve.index, curve["loss"], color=colour, label=f"{name.capitalize()}, simulated, with 95% interval"
            )
        axes.scatter(exact.curves.index, exact.curves[kind], 25, maps.INK, marker="x", label="Gross, exact", zorder=3)
        charts.label(axes, title, "Return period in years", f"Loss {currency or ''}", log_x=True)
    maps.save(figure, path)


def draw_clustering(path: Path, curve: pd.DataFrame, comparison: Comparison, epsilon: float) -> None:
    figure, (left, right) = charts.panels(2, height=5)
    left.plot(curve["clusters"], curve["distance"], "o-", color=charts.COLOURS[0], ms=4)
    for value, point in curve[curve["suggested"] | curve.index.isin(curve.index[[0, -1]])].iterrows():
        maps.name_at(left, (point["clusters"], point["distance"]), f"{value:g}" + " suggested" * point["suggested"])
    charts.label(left, "The elbow, by epsilon", "Clusters", "Summed distance to the clusters' means")
    q = comparison.quantiles
    right.fill_between(
        q["original"], q["original_low"], q["original_high"], color="#d9d9d9", lw=0, label="Original, 95%"
    )
    right.plot(q["original"], q[["clustered_low", "clustered_high"]], color=charts.COLOURS[1], lw=0.7)
    right.plot(q["original"], q["original"], color=maps.GREY, lw=0.7)
    right.scatter(q["original"], q["clustered"], 10, charts.COLOURS[1], label="Clustered, with 95% lines")
    charts.label(right, f"Quantiles of annual loss to 99.5%, at epsilon {epsilon:g}", "Original", "Clustered")
    maps.save(figure, path)
