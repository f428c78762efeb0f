"""The pictures of the flood stages."""

from pathlib import Path

import numpy as np
import pandas as pd

from perilmap.geo.places import Places
from perilmap.models.flood import Pool
from perilmap.pipeline.results import FIFTHS, ratio_classes
from perilmap.pipeline.review import Sketch, charts, maps


def draw_losses(path: Path, zones: Places, by_zone: pd.DataFrame, floods: pd.DataFrame, currency: str | None) -> None:
    figure, (left, right) = charts.panels(2, height=5.8)
    sketch, damage, unit = (
        Sketch(zones),
        by_zone["annual_damage"].where(by_zone["annual_damage"] > 0).to_numpy(),
        currency or "",
    )
    sketch.fill(left, damage, ratio_classes(damage), f"{unit or 'Amount'} a year; grey has none, or is not priced")
    sketch.frame(left, "Expected annual damage by zone")
    if "return_period" in floods:
        right.plot(floods["return_period"], floods["loss"], "o-", color=charts.COLOURS[0])
    else:
        right.scatter(1 / floods["chance"].where(floods["chance"] > 0), floods["loss"], color=charts.COLOURS[0])
    charts.label(right, "Loss in each flood", "Once in so many years", f"Loss {unit}", log_x=True)
    right.set_ylim(bottom=0)
    maps.save(figure, path)


def draw_premiums(path: Path, places: Places, located: pd.DataFrame, currency: str | None) -> None:
    figure, (left, right) = charts.panels(2, height=5.8)
    sketch, premium = Sketch(places), located["premium"].where(located["premium"] > 0).to_numpy()
    sketch.fill(left, premium, ratio_classes(premium), f"{currency or 'Amount'} a year; grey pays none")
    sketch.frame(left, "Premium")
    sketch.fill(right, located["coverage"].to_numpy(), FIFTHS, "Share of a loss that is paid")
    sketch.frame(right, "Coverage")
    maps.save(figure, path)


def draw_trade_off(path: Path, pool: Pool, curve: pd.DataFrame, currency: str | None) -> None:
    figure, (shares, money, spread) = charts.panels(3, width=5, height=4.4)
    lines = {
        "mean_coverage": "Coverage",
        "insolvency_probability": "Insolvency",
        "mean_overpayment_probability": "Overpayment",
    }
    for colour, (name, text) in zip(charts.COLOURS, lines.items(), strict=False):
        shares.plot(curve.index, 100 * curve[name], "o-", color=colour, label=text)
    money.plot(curve.index, curve["total_premium"], "o-", color=charts.COLOURS[0], label="All premiums")
    money.axhline(pool.programme.locations["annual_loss"].sum(), color=maps.INK, ls=":", label="Average annual loss")
    for axes, title, unit in ((shares, "The trade-off", "%"), (money, "Premiums", f"{currency or 'Amount'} a year")):
        axes.axvline(pool.alpha, color=maps.GREY, lw=0.8)
        charts.label(axes, title, "Alpha", unit, log_x=bool(curve.index.min() > 0))
    for colour, (text, programme) in zip(
        charts.COLOURS, (("Optimal", pool.programme), ("At the annual loss", pool.at_annual_loss)), strict=False
    ):
        ranked = programme.scenarios.sort_values("reserve")
        spread.stairs(
            ranked["reserve"],
            100 * np.append(0, ranked["probability"].cumsum()),
            baseline=None,
            color=colour,
            label=text,
        )
    spread.axhline(0, color=maps.INK, lw=0.8)
    charts.label(spread, "The reserve after the first flood", "% of scenarios below", currency or "")
    maps.save(figure, path)
