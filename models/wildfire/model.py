"""A fitted model with what it was trained on: applied to features, and stored as JSON and plain arrays."""

import itertools
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from fractions import Fraction
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from perilmap.geo.base import Bools, Floats, InputError, Notes, listed, quoted, spans
from perilmap.geo.grids import Lattice

from .features import POSITION, RESPONSES, SHARE_OF, matrix_of, predictors_in
from .forest import BoostedTrees, Matrix, Trees
from .glm import Linear
from .learners import Learnt

_PARTS = ("count", "gate", "calibration", "boosted")
_RARE_SHARE = 0.01  # A legend may lack a class that covered less than this of the training region.


@dataclass(frozen=True)
class Predictor:
    """`low`, `mean` and `high` are over the training cells. `season` has the months of a seasonal mean."""

    name: str
    units: str
    season: str
    low: float
    mean: float
    high: float


@dataclass(frozen=True, eq=False)
class Model:
    """Gives the annual probability of an ignition of the kind `response` in a cell of `resolution` degrees."""

    name: str
    response: str
    resolution: Fraction
    years: int
    settings: dict[str, Any]
    _predictors: tuple[Predictor, ...] = field(repr=False)
    _learnt: Learnt = field(repr=False)
    _refits: tuple[Learnt, ...] = field(default=(), repr=False)  # Each without one fold of spatial blocks.

    @property
    def predictors(self) -> list[str]:
        return [predictor.name for predictor in self._predictors]

    def predict(self, features: xr.Dataset) -> xr.Dataset:
        """`probability`; `outside_range`, 1 where a predictor is beyond the training cells'; and for a forest, `lower`
        and `upper`, between which 95% of its trees lie. Cells outside the region or with a missing predictor are NaN.
        """
        cells, rows = self._rows(features, Notes())
        lattice, found = Lattice.of(features), {"probability": self._probability(rows)}
        if self._learnt.is_forest:
            found["lower"], found["upper"] = intervals(self._learnt, rows, self.years)
        grids = {name: spread_over(cells, values) for name, values in found.items()}
        return xr.Dataset(
            {name: lattice.labelled(values, units="per year") for name, values in grids.items()}
            | {"outside_range": lattice.labelled(spread_over(cells, self._outside(rows).any(axis=1)))},
            attrs={"resolution": str(lattice.step)},
        )

    def to_dict(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """A record that is fit for JSON, and arrays of plain numbers."""
        about = {"name": self.name, "response": self.response, "resolution": str(self.resolution), "years": self.years}
        wholes = {"": self._learnt, **{f"refit_{number}_": refit for number, refit in enumerate(self._refits)}}
        parts = {key + part: one for key, whole in wholes.items() for part in _PARTS if (one := getattr(whole, part))}
        about["refits"] = len(self._refits)
        arrays = {f"{part}.{name}": array for part, learnt in parts.items() for name, array in learnt.arrays().items()}
        return about | {"settings": self.settings, "predictors": list(map(asdict, self._predictors))}, arrays

    @classmethod
    def from_dict(cls, record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        """The reverse of `to_dict`."""
        try:
            predictors = tuple(Predictor(**entry) for entry in record["predictors"])
            keys = itertools.chain([""], (f"refit_{number}_" for number in range(record.get("refits", 0))))
            learnt, *refits = (_learnt_from(arrays, key, len(predictors)) for key in keys)
            if record["response"] not in RESPONSES or not record["years"] >= 1:
                raise ValueError("its response is unknown")
            about = record["name"], record["response"], Fraction(record["resolution"]), int(record["years"])
            return cls(*about, dict(record["settings"]), predictors, learnt, tuple(refits))
        except (KeyError, TypeError, ValueError, ZeroDivisionError) as error:
            raise InputError(f"The wildfire model is damaged ({error}). Fit it again.") from None

    def _probability(self, rows: Matrix, refit: int | None = None) -> Floats:
        return np.minimum((self._learnt if refit is None else self._refits[refit]).predict(rows) / self.years, 1)

    def _leaves_range(self, rows: Matrix, changed: Matrix) -> Bools:
        """Which rows a change takes beyond the training cells' range, or further beyond it."""
        found = np.zeros(len(rows), bool)
        for column in np.flatnonzero((rows != changed).any(axis=0)):
            low, high, after = self._predictors[column].low, self._predictors[column].high, changed[:, column]
            slack = 1e-6 * (high - low)
            found |= after < np.minimum(rows[:, column], low) - slack
            found |= after > np.maximum(rows[:, column], high) + slack
        return found

    def _outside(self, rows: Matrix) -> Bools:
        """By row and predictor."""
        low, high = np.array([(predictor.low, predictor.high) for predictor in self._predictors], np.float32).T
        slack = 1e-6 * (high - low) + np.where(np.isin(self.predictors, POSITION), float(self.resolution) / 2, 0)
        return np.asarray((rows < low - slack) | (rows > high + slack))

    def _rows(self, features: xr.Dataset, notes: Notes) -> tuple[Bools, Matrix]:
        if (step := Lattice.of(features).step) != self.resolution:
            raise InputError(
                f"The model gives probabilities for cells of {self.resolution} degree, and these are of {step}. Make"
                f" the features with `resolution` {self.resolution}; `wildfire downscale` goes on to finer cells."
            )
        absent, ours = self._check(features, notes), self.settings.get("large_ha")
        if (
            ours
            and "years_large" in features
            and (theirs := features["years_large"].attrs.get("large_ha", ours)) != ours
        ):
            raise InputError(
                f"The model is of fires from {ours:g} ha, and these features count those from {theirs:g} ha. Make them"
                f" with `large_ha` {ours:g}, or fit again."
            )
        if missing := [name for name in self.predictors if name not in {*features, *POSITION, *absent}]:
            raise InputError(
                f"The model needs the predictors {listed(missing)}, which these features lack. Make them with the same"
                " rasters' options as the training features, or fit again `without` them."
            )
        zeros = xr.DataArray(np.zeros((features.sizes["y"], features.sizes["x"]), np.float32), dims=("y", "x"))
        cells, rows = matrix_of(features.assign(dict.fromkeys(absent, zeros)), self.predictors)
        return cells, self._turned(rows)

    def _turned(self, rows: Matrix) -> Matrix:
        """With longitudes counted as the training region's were."""
        if "lon" in self.predictors:
            column = self.predictors.index("lon")
            rows[:, column] -= 360 * np.round((rows[:, column] - self._predictors[column].mean) / 360)
        return rows

    def _check(self, features: xr.Dataset, notes: Notes) -> list[str]:
        """Refuse other units, seasons and legends. Gives the rare classes that the features' legends lack."""
        for predictor in self._predictors:
            for key in ("units", "season") if predictor.name in features else ():
                if (theirs := str(features[predictor.name].attrs.get(key, ""))) != getattr(predictor, key):
                    raise InputError(
                        f"{quoted(predictor.name)} has the {key} {quoted(theirs)}, and the model was trained on"
                        f" {quoted(getattr(predictor, key))}. Convert the raster, or make the features with the same"
                        f" `{'season' if key == 'season' else 'raster_unit'}`."
                    )
        given = {name: str(features[name].attrs.get("units", "")) for name in predictors_in(features)}
        absent: list[str] = []
        for units, trained in self.settings.get("legends", {}).items():
            classes = [name for name in given if given[name] == units and "__" not in name]
            lacking = [one for one in self._predictors if one.units == units and one.name.split("__")[0] not in classes]
            strangers, common = set(classes) - set(trained), [one.name for one in lacking if one.mean > _RARE_SHARE]
            if classes and (strangers or common):
                prefix = units.removeprefix(SHARE_OF).removeprefix("land ").replace(" ", "_") + "_"
                problem = f"has {listed(sorted(strangers))}, unknown to" if strangers else f"lacks {listed(common)} of"
                raise InputError(
                    f"The legend of {quoted(units.removeprefix(SHARE_OF))} {problem} the model. Map its codes to the"
                    f" model's classes with `class_map`: {listed((name.removeprefix(prefix) for name in trained), 40)}."
                )
            if classes and lacking:
                absent += [one.name for one in lacking]
                notes.remark(f"The legend lacks the rare {listed(one.name for one in lacking)}, taken as zero.")
        return absent


def _learnt_from(arrays: Mapping[str, np.ndarray], key: str, predictors: int) -> Learnt:
    parts = dict[str, Any]()
    for part in _PARTS:
        if own := {name.partition(".")[2]: arrays[name] for name in arrays if name.startswith(f"{key}{part}.")}:
            kind = BoostedTrees if "logarithmic" in own else Trees if "roots" in own else Linear
            parts[part] = kind.from_arrays(own, 1 if part == "calibration" else predictors)
    return Learnt(**parts)


def intervals(learnt: Learnt, rows: Matrix, years: int) -> Floats:
    """The 2.5% and 97.5% points of a forest's trees, as annual probabilities."""
    parts = [np.quantile(learnt.each_tree(rows[a:b]), [0.025, 0.975], axis=0) for a, b in spans(len(rows), 1 << 15)]
    return np.asarray(np.concatenate(parts, axis=1) / years)


def spread_over(cells: Bools, values: ArrayLike) -> Floats:
    """A grid with these values in those cells, and NaN elsewhere."""
    grid = np.full(cells.shape, np.nan)
    grid[cells] = values
    return grid
