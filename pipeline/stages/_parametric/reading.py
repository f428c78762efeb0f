"""The modelled events, and the grids and thresholds that the options describe."""

import math
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ....geo._errors import InputError
from ....geo._io.screening import Screen
from ....geo._io.table import as_text
from ....geo._notes import Notes, counted, quoted
from ....models.parametric import CubeGrid
from ..._catalogue import depths, epicentres, magnitudes, open_catalogue
from ..._currency import one_currency
from ..._tables import set_aside
from ...review.figures import rounded
from .._elt.reading import ID_NAMES, annual_rates, event_losses
from ..parametric_design import DesignOptions


def read_events(
    options: DesignOptions, notes: Notes
) -> tuple[pd.DataFrame, pa.ChunkedArray, pa.Table | None, str | None]:
    """The sound events, their ids, the rejected rows and the currency."""
    screen = Screen(table := open_catalogue(options, notes))
    places = epicentres(screen, options)
    columns = {"lon": places.x, "lat": places.y, "depth": depths(screen, options.depth, required=True)}
    screen.flag(np.isnan(columns["depth"]), "no depth")
    columns["magnitude"] = magnitudes(screen, options.magnitude, notes)
    columns["rate"] = annual_rates(screen, options.rate)
    columns["loss"], loss = event_losses(screen, options.loss, "loss")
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
    column = table.find("event id", ID_NAMES, options.id, "--id")
    ids = pa.chunked_array([table.rows]) if column is None else table.data[column]
    if column is not None and (repeats := int(sound.sum()) - len(pc.unique(ids.filter(sound)))):
        notes.warn(
            f"{table.name}: {counted(repeats, 'row')} with an earlier row's {quoted(column)}. Each counts in full."
        )
    return events, (ids if pa.types.is_integer(ids.type) else as_text(ids)).filter(sound), rejected, currency


def grid_of(cells: str, events: pd.DataFrame, options: DesignOptions) -> CubeGrid:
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


def tenths_of(events: pd.DataFrame) -> list[float]:
    low, high = (max(math.floor(end * 10 + 1e-9), 0) for end in (events["magnitude"].min(), events["magnitude"].max()))
    return [tenth / 10 for tenth in range(low, high + 1)]
