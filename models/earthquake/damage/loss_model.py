"""Units, their values and terms, and the kernel, Algorithm 2 of the thesis, that turns an event into their losses."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, Ints, Notes, Objects, counted, kernel, listed
from perilmap.geo.places import Places, as_places
from perilmap.geo.rings import Pieces, ShareIndex, Weights, weights_within
from perilmap.models.base import numbers, one_of, refuse_rows, require_columns, texts, within
from perilmap.models.earthquake.shaking import GOLDEN, Attenuation, mixed
from perilmap.models.terms import Book

from .terms import LINES, TERMS, lines_of
from .vulnerability import COMPONENTS, States, Vulnerability

SPLIT = (0.25, 0.375, 0.375)  # Of a building's value: structural, drift-sensitive and acceleration-sensitive.
_LEVELS = 7
_LOW_16 = np.uint64(0xFFFF)
UNCLASSED = "all"
NO_LINES = np.zeros((0, 0, 2))


class Cells(NamedTuple):
    """The classes of each unit, from `starts[unit]`. A row of `figures` is building, contents and the three terms."""

    starts: Ints
    kind: Ints
    figures: Floats
    line: Ints


class Damage(NamedTuple):
    """Row 7 kind + level of `spans` has where its building states start, where its contents' start, and their end.

    A state is a weight, a lowest damage factor and a width. The last two columns of `spans` point into `outcomes`:
    the probability of each joint state in `joint`, which names each component's state, counted from 1, or 0.
    """

    spans: Ints
    states: Floats
    outcomes: Floats
    joint: Ints


def tabulate(kinds: Sequence[Sequence[States]], *, draw: bool) -> Damage:
    """From each kind's four components. They suffer together: all are at the same quantile of their own states."""
    spans, states, outcomes, joint = [], [], [], []  # type: ignore[var-annotated]
    for parts, level in ((parts, level) for parts in kinds for level in range(_LEVELS)):
        first, numbers = len(states), []
        for part, weight in zip(parts, (*SPLIT, 1.0), strict=True):
            contents, (chance, low, high) = len(states), (column[level] for column in part)
            harmful = (chance > 0) & (high > 0)
            numbers.append(np.where(harmful, np.cumsum(harmful) + len(states) - first, 0))
            low, width = (low, high - low) if draw else ((low + high) / 2, 0 * low)
            states += np.column_stack([chance * weight, low, width])[harmful].tolist()
        steps = [np.cumsum(part.probability[level]) for part in parts]
        cuts = np.unique(np.concatenate([[0.0], *steps]).round(12))
        middles = (cuts[:-1] + cuts[1:]) / 2
        spans.append([first, contents, len(states), len(outcomes), len(outcomes) + len(middles)])
        outcomes += np.diff(cuts).tolist()
        chosen = [number[np.searchsorted(step[:-1], middles)] for number, step in zip(numbers, steps, strict=True)]
        joint += np.column_stack(chosen).tolist()
    return Damage(np.array(spans), np.array(states).reshape(-1, 3), np.array(outcomes), np.array(joint))


@kernel
def piece_losses(
    pieces: Pieces, keys: Ints, cells: Cells, damage: Damage, variation: float, by_state: bool, by_line: Floats
) -> Floats:
    """Rows of loss and claims, which are also added to `by_line` unless that is empty.

    Draws depend on the event's key, the cell and the ring alone, never on the batch.
    """
    out, states, spans, figures = np.zeros((len(pieces.share), 2)), damage.states, damage.spans, cells.figures
    factors = np.zeros((spans[:, 2] - spans[:, 0]).max() + 1)
    for piece in range(len(out)):
        unit, level, key = pieces.shape[piece], pieces.band[piece], np.uint64(keys[pieces.centre[piece]])
        losses = claims = 0.0
        for cell in range(cells.starts[unit], cells.starts[unit + 1]):
            row, building, contents = cells.kind[cell] * _LEVELS + level, figures[cell, 0], figures[cell, 1]
            first, middle = spans[row, 0], spans[row, 1]
            stream = key + np.uint64((cell * _LEVELS + level) << 10) * GOLDEN
            bits = mixed(stream)  # Each 16 bits are one uniform number.
            cost, loss = 1 + variation * ((np.int64(bits & _LOW_16) + 0.5) * 2.0**-15 - 1), 0.0
            for state in range(first, spans[row, 2] if contents else middle):
                bits >>= np.uint64(16)
                if (state - first) & 3 == 3:
                    stream += GOLDEN
                    bits = mixed(stream)
                factor = states[state, 1] + states[state, 2] * ((np.int64(bits & _LOW_16) + 0.5) * 2.0**-16)
                factors[state - first + 1] = factor
                loss += states[state, 0] * factor * (building if state < middle else contents)
            deductible, limit = figures[cell, 3] * (building + contents), figures[cell, 4] * (building + contents)
            paid = max(0.0, min(loss, limit) - deductible)
            if by_state:
                paid = 0.0
                for outcome in range(spans[row, 3], spans[row, 4]):
                    suffered = contents * factors[damage.joint[outcome, 3]]
                    for part in range(3):
                        suffered += building * SPLIT[part] * factors[damage.joint[outcome, part]]
                    paid += damage.outcomes[outcome] * max(0.0, min(suffered, limit) - deductible)
            losses += loss * cost
            claims += paid * cost * figures[cell, 2]
            if len(by_line):
                by_line[unit, cells.line[cell], 0] += loss * cost * pieces.share[piece]
                by_line[unit, cells.line[cell], 1] += paid * cost * figures[cell, 2] * pieces.share[piece]
        out[piece, 0], out[piece, 1] = losses * pieces.share[piece], claims * pieces.share[piece]
    return out


@kernel
def tally(pieces: Pieces, losses: Floats, group: Ints, by_event: Floats, by_unit: Floats) -> None:
    """Add loss and claims to each event's groups, and to each unit with the number of events that damage it."""
    last_event = last_unit = -1
    for piece in range(len(losses)):
        event, unit = pieces.centre[piece], pieces.shape[piece]
        for column in range(losses.shape[1]):
            by_event[event, group[unit], column] += losses[piece, column]
            by_unit[unit, column] += losses[piece, column]
        if losses[piece, 0] > 0 and (event != last_event or unit != last_unit):
            by_unit[unit, losses.shape[1]] += 1
            last_event, last_unit = event, unit


class Exposed:
    """Units with their values and terms, by class and line, however they are shaken. `value` is each one's total."""

    _measures: tuple[str, ...] = ("loss", "claims")
    book: Book | None = None
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    _has_curves: bool  # Whether some damage has a mean and no distribution.

    def _hold(self, units: Any, values: pd.DataFrame | str) -> Objects:
        """Gives each cell's class. Their kinds are yet to be set."""
        self._places = as_places(units)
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
            raise InputError("Every unit's value is zero. Check `value`.")
        figures, unit, classes = figures[worth > 0], unit[worth > 0], texts(values, "class", UNCLASSED)[worth > 0]
        line, self._lines = pd.factorize(lines_of(values, LINES[0])[worth > 0], sort=True)
        self._cells = Cells(
            np.searchsorted(unit, np.arange(len(self._places) + 1)), 0 * unit, figures, line.astype(np.int64)
        )
        return np.asarray(classes)

    def _unit_of_cell(self) -> Ints:
        return np.repeat(np.arange(len(self.value)), np.diff(self._cells.starts))

    def _weights(self, spread: tuple[Any, Any] | None, notes: Notes) -> Weights | None:
        if spread is None:
            if self._places.shapes is not None:
                notes.remark("A unit's value is spread evenly over its polygon, lakes and all (`spread`).")
            return None
        points: Places = as_places(spread[0])
        weight = numbers(pd.DataFrame({"weight": np.asarray(spread[1])}), "weight", 0)
        if points.shapes is not None or len(weight) != len(points):
            raise InputError("`spread` takes a raster, or points with a weight each. Use the centroids of shapes.")
        weights = weights_within(self._places, points, weight)
        if not len(weights.owner):
            raise InputError("No weight of `spread` lies in any unit's polygon. Check its CRS and extent.")
        bare = ~np.isin(np.arange(len(self.value)), weights.owner) & (self.value > 0)
        notes.remark("A unit's value lies at the weighted points, or the middles of the cells, that it holds.")
        if bare.any():
            share = self.value[bare].sum() / self.value.sum()
            text = (
                f"{counted(int(bare.sum()), 'unit')} with {share:.2%} of the value hold none, and are spread by area."
            )
            notes.remark(text)
            if share > 0.1:
                notes.warn(f"`spread`: {text} Use finer or wider weights.")
        return weights


class LossModel(Exposed):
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
        one_of("`terms_on`", terms_on, ("mean", "state"))
        within("`cost_variation`", cost_variation, 0, 1)
        within("`mmi_noise`", mmi_noise, 0, 2)
        self._attenuation, notes = attenuation or Attenuation(), Notes()
        self._by_state, self._variation, self._mmi_noise = terms_on == "state", float(cost_variation), mmi_noise
        classes = self._hold(units, values)
        figures = self._cells.figures
        vulnerability = vulnerability or Vulnerability.from_matrices()
        notes.remarks += [*self._attenuation._assumptions(), *vulnerability.assumptions]
        basis = "loss in each damage state" if self._by_state else "mean loss"
        notes.remark(f"Any deductible and limit apply to each class's {basis} (`terms_on`).")
        kind, self._damage, self._mean_damage = _kinds(vulnerability, classes, figures, class_map or {}, notes)
        self._damage = self._damage if draw_damage else self._mean_damage
        self._cells = self._cells._replace(kind=kind)
        self._index = ShareIndex(self._places, self._weights(spread, notes))
        self._has_curves = any(one.low.shape[1] == 1 for one in vulnerability._states.values())
        if self._by_state and figures[:, 3].any() and self._has_curves:
            notes.warn(
                "A curve has no damage states, so its deductible applies to the mean loss, which understates claims."
            )
        if not self._by_state and figures[:, 3].any():
            notes.remark("Deductibles apply to each class's mean loss, which understates claims (`terms_on` state).")
        self.assumptions, self.warnings = tuple(notes.remarks), tuple(notes.warnings)

    def _shake(
        self, lon: Floats, lat: Floats, radii_km: Floats, keys: Ints, by_line: Floats = NO_LINES
    ) -> Iterator[tuple[Pieces, Floats]]:
        """Batches of pieces, each with its loss and claims."""
        for pieces in self._index.pieces(lon, lat, radii_km * 1000):
            yield pieces, self._losses(pieces, keys, by_line)

    def _mean_loss(self, pieces: Pieces) -> float:
        """Of one event."""
        return float(
            piece_losses(pieces, np.zeros(1, np.int64), self._cells, self._mean_damage, 0.0, False, NO_LINES)[
                :, 0
            ].sum()
        )

    def _losses(self, pieces: Pieces, keys: Ints, by_line: Floats) -> Floats:
        return piece_losses(pieces, keys, self._cells, self._damage, self._variation, self._by_state, by_line)


def aliases_of(names: Iterable[str], class_map: Mapping[str, str], known: Sequence[str]) -> list[str]:
    """The name under which each class's vulnerability is looked for. The `known` ones are in lower case."""
    names, aliases = list(names), {name.casefold(): target for name, target in class_map.items()}
    if strangers := set(aliases) - {"*", *map(str.casefold, names)}:
        raise InputError(f"`class_map` names {listed(sorted(strangers))}, but the classes are {listed(names, 30)}.")
    if strangers := {target.casefold() for target in aliases.values()} - set(known):
        raise InputError(f"`class_map` points to {listed(sorted(strangers))}; choose from {listed(known, 30)}.")
    if names == [UNCLASSED] and len(known) == 1:
        aliases.setdefault("*", known[0])
    return [
        aliases.get(name.casefold(), name if name.casefold() in known else aliases.get("*", name)) for name in names
    ]


def _kinds(
    vulnerability: Vulnerability, classes: np.ndarray, figures: Floats, class_map: Mapping[str, str], notes: Notes
) -> tuple[Ints, Damage, Damage]:
    """Each cell's kind of damage, and the kinds' tables with and without draws."""
    kind, names = pd.factorize(classes)
    keys = []
    for number, alias in enumerate(aliases_of(names, class_map, vulnerability.classes)):
        needed = [part for part in COMPONENTS if figures[kind == number, int(part == "contents")].any()]
        parts = [part if part in needed else needed[0] for part in COMPONENTS]
        keys.append([vulnerability._key_of(alias, part) for part in parts])
    used = {key for row in keys for key in row}
    if len(used) == 1:
        notes.remark("One matrix or curve serves every class and component, so construction makes no difference.")
    elif any(row[3] == row[0] for number, row in enumerate(keys) if figures[kind == number, 1].any()):
        notes.remark("Contents with no vulnerability of their own are damaged as their building is.")
    notes.remark("A building's value is 25% structural, 37.5% drift-sensitive and 37.5% acceleration-sensitive.")
    states = [[vulnerability._states[key] for key in row] for row in keys]
    return kind.astype(np.int64), tabulate(states, draw=True), tabulate(states, draw=False)
