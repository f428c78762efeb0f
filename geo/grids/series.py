"""One series of grids from several files, such as a file for each year."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from perilmap.geo.base import MIDDLE, InputError, quoted

from .grid import Grid


def joined_series(parts: Mapping[str, Grid]) -> Grid:
    """In order of time. The keys name the parts in messages."""
    (first_name, first), arrays = next(iter(parts.items())), []
    if len(parts) == 1:
        return first
    for name, grid in parts.items():
        edges = zip((grid.x_edges, grid.y_edges), (first.x_edges, first.y_edges), strict=True)
        if grid.crs != first.crs or not all(a.shape == b.shape and np.allclose(a, b, 0, 1e-6) for a, b in edges):
            raise InputError(f"{name} is on other cells than {first_name}. Give files of one grid.")
        ours, theirs = (f"{one.values.name} in {one.values.attrs.get('units', 'no unit')}" for one in (grid, first))
        if ours != theirs:
            raise InputError(f"{name} has {quoted(ours)}, but {first_name} has {quoted(theirs)}. Give files of one.")
        arrays.append(_on_time(grid.values, name).assign_coords(x=first.values["x"], y=first.values["y"]))
    values = xr.concat(arrays, "time", coords="minimal", compat="override", join="override")
    if (repeated := pd.Index(values["time"].to_numpy()).duplicated()).any():
        raise InputError(f"two of its files have {values['time'].to_numpy()[repeated][0]}. Give each time once.")
    return replace(first, values=values.sortby("time"))


def _on_time(values: xr.DataArray, name: str) -> xr.DataArray:
    """With one name and one calendar for the axis of time, which differ between releases of a data set."""
    others = values.dims[:-2]
    dated = [axis for axis in others if values[axis].dtype.kind == "M" or hasattr(values[axis].to_numpy()[0], "month")]
    if len(dated) != 1 or any(values.sizes[axis] > 1 for axis in others if axis not in dated):
        raise InputError(f"{name} needs one axis of dates, and no other but x and y, to be part of a series. Add it.")
    when = values.coords.get(MIDDLE, values[dated[0]]).dt
    try:
        stamps = pd.to_datetime(
            {part: getattr(when, part).to_numpy() for part in ("year", "month", "day", "hour", "minute")}
        )
    except ValueError:
        raise InputError(f"{name} has dates that the usual calendar lacks. Join the files into one first.") from None
    values = values.squeeze([axis for axis in others if axis not in dated], drop=True).drop_vars(
        MIDDLE, errors="ignore"
    )
    return values.rename({dated[0]: "time"}).assign_coords(time=stamps.to_numpy())
