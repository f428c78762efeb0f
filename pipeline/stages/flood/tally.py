"""The sums of `flood losses` over some buildings, which add up over the parts of a portfolio; and what they warn of."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, InputError, Notes, counted
from perilmap.models.flood import STATES, DamageCurves, FloodLosses
from perilmap.pipeline.results import rounded

from .buildings import Buildings
from .options import FloodLossOptions
from .zones import Zones

_NOISE_M, _DEEP_M = 0.001, 8


@dataclass(frozen=True)
class Tally:
    """`by_zone` has the zones' `buildings` and values, and `losses` a column for each flood, NaN where none is priced.

    `states` has the buildings and the value by flood and state, and `doubts` the same for each kind of doubt, with the
    `first` row. `falls` counts the buildings whose depth falls, in all and after each flood. `depths` are the wet ones.
    """

    by_zone: pd.DataFrame
    losses: pd.DataFrame
    floods: pd.DataFrame
    states: pd.DataFrame
    doubts: pd.DataFrame
    falls: Floats
    depths: Floats

    @classmethod
    def joined(cls, parts: Sequence["Tally"], zones: Zones) -> "Tally":
        def summed(name: str) -> pd.DataFrame:
            rows = pd.concat([getattr(part, name) for part in parts])
            return rows.groupby(level=list(range(rows.index.nlevels)), sort=False).sum(min_count=1)

        first = pd.concat([part.doubts["first"] for part in parts], axis=1).min(axis=1)
        order = pd.Index(zones.names, name="location")
        return cls(
            summed("by_zone").reindex(order),
            summed("losses").reindex(order),
            summed("floods"),
            summed("states"),
            summed("doubts").assign(first=first),
            np.sum([part.falls for part in parts], axis=0),
            np.concatenate([part.depths for part in parts]),
        )


def is_priced(found: FloodLosses) -> Bools:
    return np.asarray(~np.logical_or.reduce([np.isnan(loss.to_numpy()) for _, loss in found.loss.items()]))


def tally_of(
    found: FloodLosses,
    of_contents: pd.DataFrame | None,
    buildings: Buildings,
    curves: DamageCurves,
    zones: Zones,
    options: FloodLossOptions,
    every: int = 1,
) -> Tally:
    """It keeps one in `every` of the depths."""
    value, rows, priced = buildings.portfolio.sum_insured, buildings.portfolio.table.rows, is_priced(found)
    names, codes = (
        pd.Index(zones.names, name="location"),
        {name: one.cat.codes.to_numpy() for name, one in found.state.items()},
    )
    sums = {"buildings": priced, "priced_value": value * priced, "unpriced_value": value * ~priced}
    by_zone = pd.DataFrame({name: np.bincount(zones.of, column, len(names)) for name, column in sums.items()}, names)
    losses = found.loss[priced].groupby(zones.of[priced]).sum().reindex(range(len(names))).set_axis(names)
    floods = pd.DataFrame({"unknown": found.loss.isna().sum(), "wet_buildings": (found.state[priced] == "wet").sum()})
    if of_contents is not None:
        floods["contents_loss"] = of_contents[priced].sum()
    states = {
        name: pd.DataFrame(
            {"buildings": np.bincount(state, None, len(STATES)), "value": np.bincount(state, value, len(STATES))},
            list(STATES),
        )
        for name, state in codes.items()
    }

    def ever(state: str) -> Bools:
        return np.asarray(np.logical_or.reduce([one == STATES.index(state) for one in codes.values()]))

    if (zero := ever("zero") & (options.zero_depth is None)).any():
        zero[zero] = curves._fractions(curves._numbers_of(buildings.types[zero]), -buildings.floor_height_m[zero]) > 0
    kinds = {"unpriced": ~priced, "partial": found.partial.to_numpy(), "nodata": ever("nodata"), "zero": zero}
    doubts = [(int(one.sum()), value[one].sum(), rows[one][0] if one.any() else np.nan) for one in kinds.values()]
    depth = found.depth.to_numpy()
    falls = np.diff(np.where(np.isnan(found.loss.to_numpy()), np.nan, np.nan_to_num(depth)), axis=1) < -_NOISE_M
    return Tally(
        by_zone,
        losses,
        floods,
        pd.concat(states),
        pd.DataFrame(doubts, list(kinds), ["buildings", "value", "first"]),
        np.append(falls.any(axis=1).sum(), falls.sum(axis=0)),
        depth[~np.isnan(depth)][::every].copy(),
    )


def report_doubts(
    tally: Tally, currency: str | None, floods: pd.DataFrame, options: FloodLossOptions, notes: Notes
) -> None:
    count = tally.doubts["buildings"]

    def these(kind: str) -> str:
        return f"{counted(int(count[kind]), 'building')} worth {rounded(tally.doubts['value'][kind], currency)}"

    if not tally.by_zone["buildings"].any():
        worst = tally.floods["unknown"].idxmax()
        raise InputError(
            f"No building can be priced: each is outside a raster or has no terrain, {tally.floods['unknown'][worst]:,}"
            f" of them for {floods['raster'][worst]}. Check that the files cover one place, and their CRS."
        )
    if count["unpriced"]:
        notes.warn(
            f"Not priced, and in no total: {these('unpriced')}, outside a raster or on its unknown cells (first: row"
            f" {tally.doubts['first']['unpriced']:.0f})."
        )
    if count["partial"]:
        notes.warn(f"Partly outside a raster, and judged by the part within: {these('partial')}.")
    if count["nodata"] and options.nodata is None:
        notes.warn(
            f"On nodata in some flood, and taken as dry: {these('nodata')}. Confirm that with --nodata dry, or pass"
            " unknown."
        )
    if count["zero"]:
        notes.warn(
            f"At a depth of exactly 0, where their curve has damage, and taken as dry: {these('zero')}. Choose with"
            " --zero-depth."
        )
    if len(tally.depths) and (median := np.median(tally.depths)) > _DEEP_M:
        hint = (
            "Check both rasters' units and datum"
            if options.terrain
            else "If the rasters are water levels, give --terrain; or check --unit"
        )
        notes.warn(f"The median depth at a wet building is {median:,.1f} m. {hint}.")
    if options.return_periods and tally.falls[0]:
        step = int(tally.falls[1:].argmax())
        notes.warn(
            f"Depth falls as the return period rises at {counted(int(tally.falls[0]), 'building')}, most often from"
            f" {floods['raster'].iloc[step]} to {floods['raster'].iloc[step + 1]}. The depths are used as they are."
            " Check the order of --return-periods."
        )
