"""The year from which a catalogue holds every event of each size."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from perilmap.geo.base import Floats, InputError
from perilmap.models.base import whole, within


@dataclass(frozen=True)
class Completeness:
    """Events from each of the rising `magnitudes` are all known from the start of its year in `since`.

    >>> Completeness.of({6: 1900, 5: 1960}).start_for(np.array([4.9, 5, 5.9, 7])).tolist()
    [1960.0, 1960.0, 1960.0, 1900.0]
    """

    magnitudes: Floats
    since: Floats

    @classmethod
    def of(cls, years: Mapping[float, float]) -> Self:
        for magnitude, year in years.items():
            within("A magnitude of `completeness`", magnitude, -3, 10)
            whole("A year of `completeness`", year, -5000, 9999)
        magnitudes, since = np.array(sorted(years.items()), float).T
        if (later := np.flatnonzero(np.diff(since) > 0)).size:
            raise InputError(
                f"`completeness` has magnitude {magnitudes[later[0] + 1]:g} complete from a later year than"
                f" {magnitudes[later[0]]:g}. Larger earthquakes are known for at least as long: correct the years."
            )
        return cls(magnitudes, since)

    def start_for(self, magnitude: Floats) -> Floats:
        return np.asarray(self.since[np.searchsorted(self.magnitudes[1:], magnitude + 1e-6)])
