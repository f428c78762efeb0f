"""Units under ground motion: vulnerability functions turn the shaking at their sites into loss and claims."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, Ints, Notes, counted, inline_kernel, kernel
from perilmap.geo.rings import Pieces
from perilmap.models.earthquake.shaking import Pairs, mixed
from perilmap.models.terms import Book

from .functions import PARTS, Function, Functions, Ratios, function_of, tabulated
from .insured import Settlement
from .loss_model import NO_LINES, Cells, Exposed, aliases_of
from .sites import Sites, sites_of

_MEAN, _DRAWN, _BY_SLICE = range(3)


class _Rules(NamedTuple):
    """`kinds` has each kind's function for each of PARTS, and `floor` the least log shaking that harms, by period.

    A draw of damage is hashed from the event's key, its site's and its cell's.
    """

    kinds: Ints
    floor: Floats
    site_keys: np.ndarray
    cell_keys: np.ndarray
    structural_share: float
    cost_variation: float
    mode: int


class MotionModel(Exposed):
    """As `LossModel`, but for `functions`. It must be given the log of the shaking at its `sites` and `periods`."""

    def __init__(
        self,
        units: Any,
        values: pd.DataFrame | str,
        functions: Functions,
        *,
        class_map: Mapping[str, str] | None = None,
        spread: tuple[Any, Any] | None = None,
        site_km: float | None = None,
        structural_share: float = 0.25,
        terms_on: Literal["mean", "state"] = "mean",
        draw_damage: bool = True,
        cost_variation: float = 0.1,
    ) -> None:
        notes, classes = Notes(), self._hold(units, values)
        kind, names = pd.factorize(classes)
        figures, known = self._cells.figures, list(dict.fromkeys(name for name, _ in functions))
        used, kinds = dict[Function, int](), []
        for number, (name, alias) in enumerate(zip(names, aliases_of(names, class_map or {}, known), strict=True)):
            needed = [part for part in PARTS if figures[kind == number, int(part == "contents")].any()]
            own = [function_of(functions, name, alias, part if part in needed else needed[0]) for part in PARTS]
            kinds.append([used.setdefault(one, len(used)) for one in own])
        self._cells = self._cells._replace(kind=kind.astype(np.int64))
        self._ratios, self.periods = tabulated(list(used))
        self.floor = np.array([self._ratios.floor[self._ratios.column == i].min() for i in range(len(self.periods))])
        mode = _BY_SLICE if terms_on == "state" else _DRAWN if draw_damage else _MEAN
        self.sites = sites_of(self._places, self._weights(spread, notes), site_km)
        keys = self._keys(pd.util.hash_array(np.asarray(names, object))[kind])
        self._rules = _Rules(np.array(kinds), self.floor, *keys, float(structural_share), float(cost_variation), mode)
        self._settlement: Settlement | None = None
        self._has_curves, self._drawn = not len(self._ratios.chances), False
        self._describe(functions, list(used), notes)
        self.assumptions, self.warnings = tuple(notes.remarks), tuple(notes.warnings)

    def _keys(self, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the sites and the cells: by place and class, and not by row, so that separate books draw apart."""
        east, north = (np.rint(degrees * 1e6).astype(np.int64) for degrees in (self.sites.lon, self.sites.lat))
        places = pd.util.hash_array((east << 32) + north)
        alike = places[np.searchsorted(self.sites.unit, self._unit_of_cell())] + classes
        rank = pd.Series(alike).groupby(alike, sort=False).cumcount().to_numpy(np.uint64)
        return places, pd.util.hash_array(classes + rank)

    def _describe(self, functions: Functions, used: list[Function], notes: Notes) -> None:
        given, figures = {part for _, part in functions}, self._cells.figures
        if len(self.sites.unit) > len(self.value):
            notes.remark(f"The units are shaken at {counted(len(self.sites.unit), 'site')} (`site_km`).")
        notes.remark(
            f"A building's value is {self._rules.structural_share:.0%} structural (`structural_share`)."
            if "nonstructural" in given
            else "The structural function serves the whole building, since there is no non-structural one."
        )
        if "contents" not in given and figures[:, 1].any():
            notes.remark("Contents with no vulnerability of their own are damaged as their building is.")
        if (start := max(used, key=lambda one: one.means[0])).means[0]:
            notes.remark(
                f"There is no loss below a function's first level, where one has {start.means[0]:.2%} at"
                f" {start.levels_g[0]:.3g} g. Above its last level it stays at that loss."
            )
        if figures[:, 3].any() and self._has_curves:
            notes.warn(
                "The vulnerability functions have no variation, so deductibles apply to mean losses, which"
                " understates claims."
            )
        elif figures[:, 3].any() and self._rules.mode == _MEAN:
            notes.remark("Deductibles apply to each class's mean loss, which understates claims (`terms_on` state).")

    def under(self, book: Book, *, drawn: bool) -> None:
        """As `InsuredModel`."""
        self.book, self._settlement, self._drawn = book, Settlement(book), drawn
        self._measures = ("loss", "claims", "net")
        if drawn:
            self._rules = self._rules._replace(mode=_DRAWN)

    def mean_loss(self, pairs: Pairs, logs: Floats) -> float:
        """Of one event, whose shaking is known."""
        rules, keys = self._rules._replace(cost_variation=0.0, mode=_MEAN), np.zeros(1, np.int64)
        return float(
            _unit_losses(pairs, logs, keys, self.sites, self._cells, self._ratios, rules, NO_LINES)[1][:, 0].sum()
        )

    def losses(
        self, batches: Iterator[tuple[Pairs, Floats]], keys: Ints, by_line: Floats
    ) -> Iterator[tuple[Pieces, Floats]]:
        """For each batch of shaking, a piece for each event and unit that it damages, with its measures."""
        for pairs, logs in batches:
            rows, found = _unit_losses(pairs, logs, keys, self.sites, self._cells, self._ratios, self._rules, by_line)
            event, unit = np.ascontiguousarray(rows.T)
            pieces = Pieces(event, unit, np.zeros(len(unit), np.int64), np.ones(len(unit)))
            if self._settlement is None:
                yield pieces, found[:, :2].copy()
            elif self._drawn:
                yield (
                    pieces,
                    self._settlement(pieces, np.column_stack([found[:, 0] - found[:, 2], found[:, 2]]).clip(0)),
                )
            else:
                yield pieces, self._settlement.of_claims(pieces, found[:, :2])


@inline_kernel
def _ratio(ratios: Ratios, function: int, logs: Floats, pair: int, outcome: int) -> float:
    shaking, values = logs[pair, ratios.column[function]], ratios.values
    if shaking < ratios.floor[function]:
        return 0.0
    place = min((shaking - ratios.first) / ratios.step, values.shape[1] - 1.000001)
    node = int(place)
    return float(
        values[function, node, outcome] * (node + 1 - place) + values[function, node + 1, outcome] * (place - node)
    )


@kernel
def _unit_losses(
    pairs: Pairs, logs: Floats, keys: Ints, sites: Sites, cells: Cells, ratios: Ratios, rules: _Rules, by_line: Floats
) -> tuple[Ints, Floats]:
    """Rows of event and unit; and of loss, claims, and the loss to contents. All parts fall in the same slice."""
    rows, out = np.empty((len(logs), 2), np.int64), np.empty((len(logs), 3))
    row_of, count, slices = np.full(len(cells.starts), -1), 0, len(ratios.chances)
    figures, kinds, split = cells.figures, rules.kinds, rules.structural_share
    for pair in range(len(logs)):
        harmful = False
        for period in range(logs.shape[1]):
            harmful |= logs[pair, period] >= rules.floor[period]
        if not harmful:
            continue
        event, site = pairs.event[pair], pairs.site[pair]
        unit, row = sites.unit[site], row_of[sites.unit[site]]
        if row < 0 or rows[row, 0] != event:
            row = row_of[unit] = count
            rows[row, 0], rows[row, 1], count = event, unit, count + 1
            out[row, 0] = out[row, 1] = out[row, 2] = 0.0
        for cell in range(cells.starts[unit], cells.starts[unit + 1]):
            bits = mixed(np.uint64(keys[event]) + rules.site_keys[site] + rules.cell_keys[cell])
            cost = 1 + rules.cost_variation * ((np.int64(bits & np.uint64(0xFFFF)) + 0.5) * 2.0**-15 - 1)
            first = 0
            if rules.mode == _DRAWN and slices:
                chance, first = np.int64(bits >> np.uint64(16)) * 2.0**-48, 1
                while first < slices and chance >= ratios.chances[first - 1]:
                    chance, first = chance - ratios.chances[first - 1], first + 1
            kind, building, contents = cells.kind[cell], figures[cell, 0], figures[cell, 1]
            deductible, limit = figures[cell, 3] * (building + contents), figures[cell, 4] * (building + contents)
            loss = paid = inside = 0.0
            for outcome in range(first, slices + 1 if rules.mode == _BY_SLICE else first + 1):
                moved = contents * _ratio(ratios, kinds[kind, 2], logs, pair, outcome)
                suffered = moved + building * split * _ratio(ratios, kinds[kind, 0], logs, pair, outcome)
                suffered += building * (1 - split) * _ratio(ratios, kinds[kind, 1], logs, pair, outcome)
                if outcome == first:
                    loss, inside = suffered, moved
                weight = 1.0
                if rules.mode == _BY_SLICE and slices:
                    weight = ratios.chances[outcome - 1] if outcome else 0.0
                paid += weight * max(0.0, min(suffered, limit) - deductible)
            scale = cost * sites.share[site]
            loss, paid = loss * scale, min(paid, loss) * scale * figures[cell, 2]
            out[row, 0], out[row, 1], out[row, 2] = out[row, 0] + loss, out[row, 1] + paid, out[row, 2] + inside * scale
            if len(by_line):
                by_line[unit, cells.line[cell], 0] += loss
                by_line[unit, cells.line[cell], 1] += paid
    return rows[:count], out[:count]
