"""What a payment table owes for observed earthquakes. Every comparison is exact, with no tolerance."""

import math

import numpy as np
import pandas as pd
import shapely

from perilmap.geo.base import Bools, Floats, InputError, spans
from perilmap.models.base import numbers, refuse_rows, require_columns, texts

from .cubes import FAR_SIDES, NEAR_SIDES, turned, turns_for

COLUMNS = ("west", "east", "south", "north", "min_depth", "max_depth", "threshold", "payout")


def checked_payments(payments: pd.DataFrame) -> pd.DataFrame:
    """With `cube` as text, and east beyond west."""
    if len(payments):
        require_columns(payments, COLUMNS, "the payment table")
    payments = payments.reindex(columns=["cube", *COLUMNS, "closed"])
    limits = {"west": 360, "east": 720, "south": 90, "north": 90, "min_depth": 1000, "max_depth": 1000, "threshold": 10}
    table = pd.DataFrame({name: numbers(payments, name, -most, most) for name, most in limits.items()}, payments.index)
    wraps = (table["east"] < table["west"]).to_numpy()
    table["east"] = np.where(wraps, turned(table["east"].to_numpy(), 360), table["east"])
    swapped = wraps & (table["east"] - table["west"] > 180).to_numpy()
    refuse_rows(table, swapped, "east below west", "Swap them or, for a cube over 180 degrees wide, add 360 to east.")
    flat = (table[list(NEAR_SIDES)].to_numpy() >= table[list(FAR_SIDES)].to_numpy()).any(axis=1)
    refuse_rows(table, flat, "a cube that holds nothing", "Its far faces must lie beyond its near ones.")
    closed = [" ".join(text.lower().replace(",", " ").split()) for text in texts(payments, "closed")]
    odd = np.array([not set(faces.split()) <= set(FAR_SIDES) for faces in closed], bool)
    refuse_rows(table, odd, "an unknown face in 'closed'", f"Write any of: {' '.join(FAR_SIDES)}.")
    names = [name or str(number) for number, name in enumerate(texts(payments, "cube"), 1)]
    table = table.assign(cube=names, payout=numbers(payments, "payout", 0), closed=closed)
    _refuse_overlaps(table)
    return table


def _refuse_overlaps(table: pd.DataFrame) -> None:
    """Cubes may touch. A face that two of them hold is refused only when an event lies on it."""
    south, north, top, bottom = (table[name].to_numpy() for name in ("south", "north", "min_depth", "max_depth"))
    edges, which = np.unique(table[["west", "east"]].to_numpy().ravel(), return_inverse=True)

    def boxes(turn: int) -> np.ndarray:
        west, east = turned(edges, turn)[which].reshape(-1, 2).T
        return np.asarray(shapely.box(west, south, np.nextafter(east, -np.inf), np.nextafter(north, -np.inf)))

    tree = shapely.STRtree(boxes(0))
    for turn in (0, 360, 720):
        if not len(table) or edges[0] + turn > edges[-1]:
            return
        moved = boxes(turn) if turn else tree.geometries
        for start, stop in spans(len(table), 256):  # Few at a time, since every cube might meet every other.
            one, other = tree.query(moved[start:stop])
            one += start
            if (both := (one != other) & (top[one] < bottom[other]) & (top[other] < bottom[one])).any():
                first, second = table["cube"].iloc[sorted([one[both][0], other[both][0]])]
                raise InputError(
                    f"The cubes {first} and {second} overlap, so an event could lie in both. Correct the payment table"
                    " so that they do not overlap."
                )


def evaluate(payments: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    """For each event of `lon`, `lat`, `depth` and `magnitude`: its `cube`, that one's `threshold`, and the `payout`.

    The `decision` is triggered, below_threshold or no_cube; or undecided, where a missing depth would settle it.
    `payments` is a `Cover`'s, or any table of cubes that do not overlap.
    """
    table = checked_payments(payments)
    require_columns(events, ("lon", "lat", "depth", "magnitude"), "the events")
    lon, lat = numbers(events, "lon", -360, 360), numbers(events, "lat", -90, 90)
    depth, magnitude = numbers(events, "depth", default=math.nan), numbers(events, "magnitude")
    order, place, undecided = np.argsort(lat), np.full(len(lat), -1), np.zeros(len(lat), bool)
    rising, turns = lat[order], turns_for(lon, table["west"].min(), table["east"].max())
    for number, cube in enumerate(table.itertuples()):
        near = order[
            np.searchsorted(rising, cube.south) : np.searchsorted(
                rising, cube.north, "right" if "north" in cube.closed else "left"
            )
        ]
        within = np.zeros(len(near), bool)
        for turn in turns:
            west, east = turned(np.array([cube.west, cube.east]), turn)
            within |= _between(lon[near], west, east, "east" in cube.closed)
        near = near[within]
        undecided[near] |= np.isnan(depth[near]) & (magnitude[near] >= cube.threshold)
        near = near[_between(depth[near], cube.min_depth, cube.max_depth, "max_depth" in cube.closed)]
        if len(twice := near[place[near] >= 0]):
            raise InputError(
                f"The cubes {table['cube'].iloc[place[twice[0]]]} and {cube.cube} both hold the event in row"
                f" {events.index[twice[0]]}. Correct the payment table so that they do not overlap."
            )
        place[near] = number
    threshold, payout = (np.append(table[name], math.nan)[place] for name in ("threshold", "payout"))
    triggered = magnitude >= threshold
    decision = np.select([triggered, undecided, place >= 0], ["triggered", "undecided", "below_threshold"], "no_cube")
    columns = {"decision": decision, "cube": np.append(table["cube"].to_numpy(str), "")[place], "threshold": threshold}
    return pd.DataFrame(
        columns | {"payout": np.where(triggered, payout, np.where(undecided, math.nan, 0))}, events.index
    )


def _between(values: Floats, low: float, high: float, closed: bool) -> Bools:
    return (values >= low) & (values <= high if closed else values < high)
