"""A map of the change in what a step's own layers and rasters show."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import shapely

from perilmap.geo import grids
from perilmap.geo.base import Floats, Notes
from perilmap.geo.places import WGS84
from perilmap.geo.vectors import stored_blocks, with_places
from perilmap.pipeline.results import Layer, Look, Raster, phrase, signed_classes
from perilmap.pipeline.review import MapLayer

_ID = re.compile(r"(risk|building|unit|zone)_id|id|location|zone")
# Another run's events are other events, whatever their numbers.
_SIMULATED = ("events", "costliest_events", "epicentres")


def changes(
    before: list[MapLayer], after: list[MapLayer], notes: Notes, *, shown: bool
) -> Iterator[tuple[str, Layer | Raster]]:
    """For each that is coloured by the same number in both runs, and has changed. Only the first is `shown`."""
    earlier = {(one.name, one.shows): one for one in before}
    for new in after:
        old = earlier.get((new.name, new.shows))
        numeric = new.legend.kind != "categories" and new.name not in _SIMULATED and (new.count or not new.geometry)
        if old and numeric and (found := (_of_features if new.geometry else _of_cells)(old, new, notes, shown)):
            shown = False
            yield new.name, found


def _look(layer: MapLayer, change: Floats, shown: bool) -> Look:
    label = f"change in {layer.legend.label or phrase(layer.shows)}"
    classes = signed_classes(change[np.nan_to_num(change) != 0])._replace(gaps=bool(np.isnan(change).any()))
    return Look("change", classes, label=label, unit=layer.legend.unit, shown=shown, focus=shown)


def _of_features(old: MapLayer, new: MapLayer, notes: Notes, shown: bool) -> Layer | None:
    """Features are matched by an id that is unique in both and no row number, or else by their geometry."""
    first, second = frames = [_read(old), _read(new)]
    second_crs = second.crs if first.crs == second.crs else WGS84
    first, second = frames = [frame.to_crs(second_crs) for frame in frames]
    ids = [name for name in second if name in first and all(_names_features(frame, name) for frame in frames)][:1]
    names = ids or [name for name in second if name in first and _ID.fullmatch(name)][:1]
    keys = [_keys(frame, ids) for frame in frames]
    at = keys[0].get_indexer(keys[1])
    gone = np.setdiff1d(np.arange(len(first)), at)
    values = [frame[new.shows].to_numpy(float) for frame in frames]
    both = pd.concat([second[[*names, "geometry"]], first.iloc[gone][[*names, "geometry"]]], ignore_index=True)
    both["status"] = np.append(np.where(at < 0, "added", "in both"), np.full(len(gone), "removed"))
    both["before"] = np.append(np.append(values[0], np.nan)[at], values[0][gone])
    both["after"] = np.append(values[1], np.full(len(gone), np.nan))
    absent = both["status"].to_numpy()
    both["change"] = change = (
        both["after"].mask(absent == "removed", 0) - both["before"].mask(absent == "added", 0)
    ).to_numpy()
    if (absent == "in both").all() and both["before"].equals(both["after"]):
        return None
    by = f"by {ids[0]}" if ids else "by their geometry"
    notes.remark(f"The features of {new.name} are matched {by}. One that a run lacks counts as 0 there.")
    status = Look("status", {"added": "#009e73", "removed": "#d55e00", "in both": "#bbbbbb"})
    return Layer.of(both, _look(new, change, shown), status)


def _read(layer: MapLayer) -> pd.DataFrame:
    parts = []
    for places, data in stored_blocks(layer.path, layer.name):
        columns = [name for name in data.column_names if _ID.fullmatch(name) or name in (layer.shows, "source_row")]
        parts.append(with_places(data.select(columns).to_pandas(), places, Notes()))
    return pd.concat(parts, ignore_index=True)


def _names_features(frame: pd.DataFrame, name: str) -> bool:
    """Where a file had no ids, Perilmap's are its row numbers, which another file uses for other risks."""
    if not _ID.fullmatch(name) or not frame[name].is_unique:
        return False
    if "source_row" in frame:
        return not frame[name].astype(str).equals(frame["source_row"].astype(str))
    numbers = pd.to_numeric(frame[name], errors="coerce")
    return not (numbers.notna().all() and numbers.is_monotonic_increasing and numbers.max() < 1.1 * len(frame) + 50)


def _keys(frame: pd.DataFrame, ids: list[str]) -> pd.Index:
    if ids:
        return pd.Index(frame[ids[0]].astype(str))
    shapes = pd.Series(shapely.to_wkb(frame.geometry.to_numpy()))
    return pd.MultiIndex.from_arrays([shapes, shapes.groupby(shapes, sort=False).cumcount()])


def _of_cells(old: MapLayer, new: MapLayer, notes: Notes, shown: bool) -> Raster | None:
    """In the cells that both have a value for."""
    first, second = (grids.load_grid(one.path, Notes(), variable=str(one.legend.band)) for one in (old, new))
    values = first.values
    for axis, edges in (("x", (first.x_edges, second.x_edges)), ("y", (first.y_edges, second.y_edges))):
        sizes = [abs(one[1] - one[0]) for one in edges]
        offset = (edges[1][0] - edges[0][0]) / sizes[0]
        if (
            first.crs != second.crs
            or not np.isclose(sizes[0], sizes[1], rtol=1e-9)
            or abs(offset - round(offset)) > 1e-4
        ):
            notes.warn(f"{new.path.name} is on other cells in the two runs, so its change is not mapped.")
            return None
        values = values.reindex({axis: second.values[axis]}, method="nearest", tolerance=sizes[0] / 100)
    change = (second.values.astype(float) - values.astype(float)).rename("change")
    if not float(abs(change).fillna(0).max()):
        return None
    return Raster(change, _look(new, Raster(change).preview().ravel(), shown))
