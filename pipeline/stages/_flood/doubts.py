"""What the rasters could not say, or say oddly."""

import numpy as np
import pandas as pd

from ....geo._errors import InputError
from ....geo._notes import Notes, counted
from ....geo._types import Bools
from ....models.flood import DamageCurves, FloodLosses
from ...review.figures import rounded
from ..flood_losses import FloodLossOptions
from .inputs import Buildings

_NOISE_M, _DEEP_M = 0.001, 8


def report_states(
    found: FloodLosses,
    buildings: Buildings,
    curves: DamageCurves,
    floods: pd.DataFrame,
    options: FloodLossOptions,
    notes: Notes,
) -> dict[str, pd.DataFrame]:
    """Each flood's buildings and value by state."""
    portfolio, unknown = buildings.portfolio, found.loss.isna()

    def these(rows: Bools | pd.Series) -> str:
        values = portfolio.sum_insured[np.asarray(rows)]
        return f"{counted(len(values), 'building')} worth {rounded(values.sum(), portfolio.currency)}"

    def ever(state: str) -> pd.Series:
        return (found.state == state).any(axis="columns")

    if (unpriced := unknown.any(axis="columns")).all():
        worst = unknown.sum().idxmax()
        raise InputError(
            f"No building can be priced: each is outside a raster or has no terrain, {unknown[worst].sum():,} of them"
            " for"
            f" {floods['raster'][worst]}. Check that the files cover one place, and their CRS."
        )
    if unpriced.any():
        notes.warn(
            f"Not priced, and in no total: {these(unpriced)}, outside a raster or on its unknown cells (first: row"
            f" {portfolio.table.rows[unpriced][0]})."
        )
    if found.partial.any():
        notes.warn(f"Partly outside a raster, and judged by the part within: {these(found.partial)}.")
    if ever("nodata").any() and options.nodata is None:
        notes.warn(
            f"On nodata in some flood, and taken as dry: {these(ever('nodata'))}. Confirm that with --nodata dry, or"
            " pass unknown."
        )
    if options.zero_depth is None and (zero := ever("zero").to_numpy()).any():
        zero = zero & (curves._fractions(curves._numbers_of(buildings.types), -buildings.floor_height_m) > 0)
        if zero.any():
            notes.warn(
                f"At a depth of exactly 0, where their curve has damage, and taken as dry: {these(zero)}. Choose with"
                " --zero-depth."
            )
    wet = found.depth.to_numpy()[found.depth.notna()]
    if len(wet) and np.median(wet) > _DEEP_M:
        hint = (
            "Check both rasters' units and datum"
            if options.terrain
            else "If the rasters are water levels, give --terrain; or check --unit"
        )
        notes.warn(f"The median depth at a wet building is {np.median(wet):,.1f} m. {hint}.")
    value = pd.Series(portfolio.sum_insured)
    return {
        name: value.groupby(state, observed=True).agg(buildings="size", value="sum")
        for name, state in found.state.items()
    }


def doubt_order(found: FloodLosses, floods: pd.DataFrame, options: FloodLossOptions, notes: Notes) -> int:
    """How many buildings are shallower, or dry, in a rarer flood."""
    if not options.return_periods or len(floods) < 2:
        return 0
    falls = np.diff(found.depth.fillna(0).where(found.loss.notna()).to_numpy(), axis=1) < -_NOISE_M
    if count := int(falls.any(axis=1).sum()):
        step = int(falls.sum(axis=0).argmax())
        notes.warn(
            f"Depth falls as the return period rises at {counted(count, 'building')}, most often from"
            f" {floods['raster'].iloc[step]} to {floods['raster'].iloc[step + 1]}. The depths are used as they are."
            " Check"
            " the order of --return-periods."
        )
    return count
