"""A payment table's cubes as a layer, coloured by their thresholds."""

import itertools

import numpy as np
import pandas as pd
import shapely

from perilmap.geo.places import WGS84, Places
from perilmap.pipeline.results import WARM, Classes, Layer, Look, ratio_classes


def cube_layer(cubes: pd.DataFrame, payments: pd.DataFrame, currency: str | None) -> Layer:
    """`payments` is the whole table, so that all depths have one legend. Only the shallowest starts ticked."""
    west, south, east, north = (cubes[side].to_numpy(float) for side in ("west", "south", "east", "north"))
    is_deeper = bool((cubes["min_depth"] > payments["min_depth"].min()).all())
    return Layer(
        Places(west, south, WGS84, np.asarray(shapely.box(west, south, east, north))),
        cubes,
        Look("threshold", _threshold_classes(payments), shown=not is_deeper),
        Look("payout", ratio_classes(payments["payout"].to_numpy(float)), unit=currency),
    )


def _threshold_classes(payments: pd.DataFrame) -> Classes:
    """A class for each threshold, or for each run of them. Red is the lowest, which triggers most easily.

    >>> _threshold_classes(pd.DataFrame({"threshold": np.arange(5, 9, 0.5)})).labels
    ('5 to 5.5', '6', '6.5', '7', '7.5', '8', '8.5')
    """
    levels = np.unique(payments["threshold"].to_numpy(float)) if len(payments) else np.array([8.0])
    runs = np.array_split(levels, min(len(levels), len(WARM)))
    between = [float(below[-1] + above[0]) / 2 for below, above in itertools.pairwise(runs)]
    labels = tuple(f"{run[0]:g}" + f" to {run[-1]:g}" * (len(run) > 1) for run in runs)
    return Classes(
        [float(levels[0]) - 0.05, *between, float(levels[-1]) + 0.05], WARM[::-1][: len(runs)], labels=labels
    )
