"""Units, their values and terms, and the laws that turn an event into their losses."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...geo._errors import InputError
from ...geo._notes import Notes, counted, listed
from ...geo._places import Places, as_places
from ...geo._rings.shares import Pieces, ShareIndex, Weights
from ...geo._rings.weighting import weights_within
from ...geo._types import Floats, Ints
from .._checks import numbers, one_of, refuse_rows, require_columns, texts, within
from ._damage import Cells, Damage, piece_losses, tabulate
from ._shaking import Attenuation
from ._terms import TERMS
from ._vulnerability import COMPONENTS, Vulnerability

UNCLASSED = "all"


class LossModel:
    """What `scenario` and `simulate` shake. `units` is a GeoDataFrame of polygons or points.

    `values` is one of its columns, or a table of `unit` (a position) and `building`, and perhaps `contents`, `class`
    and the columns of `with_terms`. Without those, claims equal losses. `spread` is points and their weights, over
    which a unit's value lies in place of its area. The other keywords are options of `earthquake scenario`.
    `value` is each unit's total.
    """

    def __init__(
        self,
        units: Any,
        values: pd.DataFrame | str,
        *,
        vulnerability: Vulnerability | None = None,
        class_map: Mapping[str, str] | None = None,
        attenuation: Attenuation | None = None,
        spread: tuple[Any, Any] | None = None,
        terms_on: Literal["mean", "state"] = "mean",
        draw_damage: bool = True,
        cost_variation: float = 0.1,
        mmi_noise: float = 0,
    ) -> None:
        one_of("--terms-on", terms_on, ("mean", "state"))
        within("--cost-variation", cost_variation, 0, 1)
        within("--mmi-noise", mmi_noise, 0, 2)
        self._places, self._attenuation, notes = as_places(units), attenuation or Attenuation(), Notes()
        self._by_state, self._variation, self._mmi_noise = terms_on == "state", float(cost_variation), mmi_noise
        if isinstance(values, str):
            require_columns(units, [values], "the units")
            values = pd.DataFrame({"unit": np.arange(len(units)), "building": numbers(units, values, 0)})
        require_columns(values, ("unit", "building"), "the values")
        values = values.iloc[np.argsort(numbers(values, "unit", 0, len(self._places) - 1), kind="stable")]
        amounts = [numbers(values, "building", 0), numbers(values, "contents", 0, default=0)]
        figures = np.column_stack(
            [*amounts, *(numbers(values, name, 0, 1, default=full) for name, full in TERMS.items())]
        )
        refuse_rows(
            values, figures[:, 3] > figures[:, 4], "a deductible above its limit", "Give both as fractions of value."
        )
        unit, worth = values["unit"].to_numpy(np.int64), amounts[0] + amounts[1]
        self.value: Floats = np.bincount(unit, worth, len(self._places)).astype(float)
        if not worth.any():
            raise InputError("Every unit's value is zero. Check --value.")
        figures, unit, classes = figures[worth > 0], unit[worth > 0], texts(values, "class", UNCLASSED)[worth > 0]

        vulnerability = vulnerability or Vulnerability.from_matrices()
        notes.remarks += [*self._attenuation._assumptions(), *vulnerability.assumptions]
        basis = "loss in each damage state" if self._by_state else "mean loss"
        notes.remark(f"Any deductible and limit apply to each class's {basis} (--terms-on).")
        kind, self._damage, self._mean_damage = _kinds(vulnerability, classes, figures, class_map or {}, notes)
        self._damage = self._damage if draw_damage else self._mean_damage
        self._cells = Cells(np.searchsorted(unit, np.arange(len(self._places) + 1)), kind, figures)
        self._index = ShareIndex(self._places, self._weights(spread, notes))
        if (
            self._by_state
            and figures[:, 3].any()
            and any(one.low.shape[1] == 1 for one in vulnerability._states.values())
        ):
            notes.warn(
                "A curve has no damage states, so its deductible applies to the mean loss, which understates claims."
            )
        if not self._by_state and figures[:, 3].any():
            notes.remark("Deductibles apply to each class's mean loss, which understates claims (--terms-on state).")
        self.assumptions, self.warnings = tuple(notes.remarks), tuple(notes.warnings)

    def _weights(self, spread: tuple[Any, Any] | None, notes: Notes) -> Weights | None:
        if spread is None:
            if self._places.shapes is not None:
                notes.remark("A unit's value is spread evenly over its polygon, lakes and all (--spread).")
            return None
        points: Places = as_places(spread[0])
        weight = numbers(pd.DataFrame({"weight": np.asarray(spread[1])}), "weight", 0)
        if points.shapes is not None or len(weight) != len(points):
            raise InputError("--spread takes a raster, or points with a weight each. Use the centroids of shapes.")
        weights = weights_within(self._places, points, weight)
        if not len(weights.owner):
            raise InputError("No weight of --spread lies in any unit's polygon. Check its CRS and extent.")
        bare = ~np.isin(np.arange(len(self.value)), weights.owner) & (self.value > 0)
        notes.remark("A unit's value lies at the weighted points, or the middles of the cells, that it holds.")
        if bare.any():
            share = self.value[bare].sum() / self.value.sum()
            text = (
                f"{counted(int(bare.sum()), 'unit')} with {share:.2%} of the value hold none, and are spread by area."
            )
            notes.remark(text)
            if share > 0.1:
                notes.warn(f"--spread: {text} Use finer or wider weights.")
        return weights

    def _shake(self, lon: Floats, lat: Floats, radii_km: Floats, keys: Ints) -> Iterator[tuple[Pieces, Floats]]:
        """Batches of pieces, each with its loss and claims."""
        for pieces in self._index.pieces(lon, lat, radii_km * 1000):
            yield pieces, piece_losses(pieces, keys, self._cells, self._damage, self._variation, self._by_state)


def _kinds(
    vulnerability: Vulnerability, classes: np.ndarray, figures: Floats, class_map: Mapping[str, str], notes: Notes
) -> tuple[Ints, Damage, Damage]:
    """Each cell's kind of damage, and the kinds' tables with and without draws."""
    kind, names = pd.factorize(classes)
    aliases = {name.casefold(): target for name, target in class_map.items()}
    if strangers := set(aliases) - {"*", *map(str.casefold, names)}:
        raise InputError(f"--class-map names {listed(sorted(strangers))}, but the classes are {listed(names, 30)}.")
    if strangers := {target.casefold() for target in aliases.values()} - set(vulnerability.classes):
        raise InputError(
            f"--class-map points to {listed(sorted(strangers))}; choose from {listed(vulnerability.classes, 30)}."
        )
    if list(names) == [UNCLASSED] and len(vulnerability.classes) == 1:
        aliases.setdefault("*", vulnerability.classes[0])
    keys = []
    for number, name in enumerate(names):
        own = name if name.casefold() in vulnerability.classes else aliases.get("*", name)
        needed = [part for part in COMPONENTS if figures[kind == number, int(part == "contents")].any()]
        parts = [part if part in needed else needed[0] for part in COMPONENTS]
        keys.append([vulnerability._key_of(aliases.get(name.casefold(), own), part) for part in parts])
    used = {key for row in keys for key in row}
    if len(used) == 1:
        notes.remark("One matrix or curve serves every class and component, so construction makes no difference.")
    elif any(row[3] == row[0] for number, row in enumerate(keys) if figures[kind == number, 1].any()):
        notes.remark("Contents with no vulnerability of their own are damaged as their building is.")
    notes.remark("A building's value is 25% structural, 37.5% drift-sensitive and 37.5% acceleration-sensitive.")
    states = [[vulnerability._states[key] for key in row] for row in keys]
    return kind.astype(np.int64), tabulate(states, draw=True), tabulate(states, draw=False)
