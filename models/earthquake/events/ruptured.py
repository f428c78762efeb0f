"""One earthquake that is known by its rupture, or by a map of how the ground shook."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, Ints, Notes, each, spans
from perilmap.geo.rings import Pieces
from perilmap.models.earthquake.damage import Exposed, LossModel, MotionModel, Sites, tally
from perilmap.models.earthquake.occurrence import Ruptures, SourceSet
from perilmap.models.earthquake.shaking import LEVELS, Fields, Pairs, measure_of

from .sums import Sums, of_lines

_USUAL_FIELDS, _FIELDS_IN_BLOCK = 1000, 100
_FEWEST_DRAWS, _MOST_DRAWN, _DRAWN_AT_ONCE = 20, 5_000_000, 200_000


@dataclass(frozen=True)
class Shaken:
    """`outcomes` has the totals of each field of shaking. `units` and `lines` have the means over them.

    `units` also has each one's shaking, as a mean over its value. `expected_loss` is the mean over any draws.
    """

    outcomes: pd.DataFrame
    units: pd.DataFrame
    lines: pd.DataFrame
    beyond_tables: dict[str, int]
    expected_loss: float


def rupture_scenario(
    model: MotionModel, fields: Fields, quake: tuple[SourceSet, Ruptures], count: int | None, seed: int, notes: Notes
) -> Shaken:
    """Shake the units `count` times, under the one region of the `fields`."""
    count = count or _USUAL_FIELDS
    keys, sums, totals = np.random.default_rng(seed).integers(2**63, size=count), Sums.for_units(model), []
    blocks = [keys[start:stop] for start, stop in spans(count, _FIELDS_IN_BLOCK)]
    for by_event, more in each(partial(_shake_fields, model, fields, quake), blocks, "Drawing fields of shaking"):
        totals.append(by_event)
        sums.add(more)
    beyond = fields.motion.report(sums.beyond, ("field", "shaken site"), notes)
    medians = dict(zip(map(measure_of, model.periods), fields.medians(*quake, 0).T, strict=True))
    return _shaken(model, model.sites, np.concatenate(totals), sums, medians, beyond)


def _shake_fields(
    model: MotionModel, fields: Fields, quake: tuple[SourceSet, Ruptures], keys: Ints
) -> tuple[Floats, Sums]:
    sums, first = Sums.for_units(model), np.zeros(len(keys), np.int64)
    shaking = fields.shake(quake[0], quake[1].take(first), first, keys, model.floor, sums.beyond)
    return _tallied(model.losses(shaking, keys, sums.by_line), len(keys), sums), sums


def footprint_scenario(
    model: MotionModel | LossModel, sites: Sites, shaking: Floats, count: int | None, seed: int
) -> Shaken:
    """Draw the damage `count` times: by default 1,000, or fewer for a large book, whose draws differ little.

    `shaking` is by site and period, in g; or for a `LossModel` one column of MMI. NaN is off the map.
    """
    cells = int(np.diff(model._cells.starts)[sites.unit].sum())
    count = count or int(np.clip(_MOST_DRAWN // cells, _FEWEST_DRAWS, _USUAL_FIELDS))
    keys, sums = np.random.default_rng(seed).integers(2**63, size=count), Sums.for_units(model)
    turns = [np.arange(start, stop) for start, stop in spans(count, max(_DRAWN_AT_ONCE // cells, 1))]
    if isinstance(model, MotionModel):
        on = np.flatnonzero(np.isfinite(shaking).all(axis=1))
        pairs, logs = Pairs(0 * on, on, np.zeros(len(on))), np.log(shaking[on].clip(1e-12))
        fields = ((Pairs(*_repeated(pairs, turn)), np.tile(logs, (len(turn), 1))) for turn in turns)
        batches, names = model.losses(fields, keys, sums.by_line), list(map(measure_of, model.periods))
        expected = model.mean_loss(pairs, logs)
    else:
        on = np.flatnonzero(shaking[:, 0] >= LEVELS[0])
        band = np.searchsorted(LEVELS, shaking[on, 0], "right") - 1
        found, piece = np.unique(sites.unit[on] * len(LEVELS) + band, return_inverse=True)
        share = np.bincount(piece, sites.share[on]).astype(float)
        pieces = Pieces(0 * found, found // len(LEVELS), found % len(LEVELS), share)
        repeats = (Pieces(*_repeated(pieces, turn)) for turn in turns)
        batches, names = ((some, model._losses(some, keys, sums.by_line)) for some in repeats), ["MMI"]
        expected = model._mean_loss(pieces)
    shaken = _shaken(model, sites, _tallied(batches, count, sums), sums, dict(zip(names, shaking.T, strict=True)), {})
    return replace(shaken, expected_loss=expected)


def _repeated(rows: Pairs | Pieces, events: Ints) -> list[np.ndarray]:
    """The columns of one event's rows, for each of `events`."""
    return [np.repeat(events, len(rows[0])), *(np.tile(column, len(events)) for column in rows[1:])]


def _tallied(batches: Iterable[tuple[Pieces, Floats]], events: int, sums: Sums) -> Floats:
    by_event, group = np.zeros((events, 1, sums.by_unit.shape[1] - 1)), np.zeros(len(sums.by_unit), np.int64)
    for pieces, losses in batches:
        tally(pieces, losses, group, by_event, sums.by_unit)
    return by_event[:, 0]


def _shaken(
    model: Exposed, sites: Sites, totals: Floats, sums: Sums, shaking: dict[str, Floats], beyond: dict[str, int]
) -> Shaken:
    measures = list(model._measures)
    units = pd.DataFrame(sums.by_unit[:, :-1] / len(totals), columns=measures)
    units.insert(0, "value", model.value)
    for name, values in shaking.items():
        known = np.bincount(sites.unit, sites.share * np.isfinite(values))
        units[name] = np.bincount(sites.unit, sites.share * np.nan_to_num(values)) / np.where(known > 0, known, np.nan)
    return Shaken(
        pd.DataFrame(totals, columns=measures),
        units,
        of_lines(model, sums, len(totals)),
        beyond,
        float(totals[:, 0].mean()),
    )
