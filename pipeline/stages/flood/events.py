"""Floods as events: of all basins at once or of one alone, with their rates and their losses under the terms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes
from perilmap.models.flood import basin_events
from perilmap.models.terms import BASES, Book
from perilmap.pipeline.inputs import doubt_spellings, doubt_unused_terms, read_book

from .buildings import Buildings
from .options import FloodLossOptions


@dataclass(frozen=True)
class Basins:
    of: Ints
    names: list[str]


@dataclass(frozen=True)
class Events:
    """`table` is the event loss table. `annual` has each building's mean, and `at_once` each whole flood's loss.

    Those two have a column for each basis, and are None without terms.
    """

    table: pd.DataFrame
    annual: pd.DataFrame | None
    at_once: pd.DataFrame | None


def read_basins(buildings: Buildings, options: FloodLossOptions, assumed: Notes, notes: Notes) -> Basins | None:
    if options.basin is None:
        return None
    table = buildings.portfolio.table
    column = table.require("basin", (), options.basin, "--basin")
    if (blank := table.blank(column)).any():
        raise InputError(f"{table.name}: row {table.rows[blank][0]} has no basin in {column!r}. Give every row one.")
    of, names = pd.factorize(table.keys(column).to_numpy())
    doubt_spellings(names, "The basins", notes)
    together = options.basin_correlation or 0
    assumed.remark(
        f"In the event loss table, {together:.0%} of a basin's floods strike all basins alike, and the others that"
        " basin alone (--basin-correlation). The other tables are of floods that strike all at once."
    )
    return Basins(of.astype(np.int64), list(names))


def read_terms(buildings: Buildings, options: FloodLossOptions, assumed: Notes, notes: Notes) -> Book | None:
    if not options.has_terms:
        doubt_unused_terms(buildings.portfolio.table, "ORF")
        return None
    assumed.remark("The terms apply to each curve's damage as if it were exact, which understates high layers.")
    return read_book(buildings.portfolio, options, notes, peril="ORF", contents=options.contents, over_years=True)


def flood_events(
    loss: pd.DataFrame,
    of_contents: pd.DataFrame | None,
    priced: Bools,
    chances: pd.Series,
    basins: Basins | None,
    book: Book | None,
    correlation: float,
) -> Events:
    """`loss` is each building's in each flood, of which `of_contents` is to contents if they have their own curves."""
    together, parts = correlation if basins else 1.0, []
    annual, at_once = np.zeros((len(loss), 3)), np.zeros((len(chances), 3))
    for number, (name, chance) in enumerate(chances.items()):
        hit = np.flatnonzero(priced & (loss[name].to_numpy() > 0))
        basin = basins.of[hit] if basins else np.zeros(len(hit), np.int64)
        hit, basin = hit[order := np.argsort(basin, kind="stable")], basin[order]
        whole = alone = loss[name].to_numpy()[hit, None]
        if book is not None:
            contents = None if of_contents is None else of_contents[name].to_numpy()[hit]
            ground_up = _by_coverage(book.values[hit], whole[:, 0], contents)
            whole = book.settle(0 * basin, hit, ground_up).losses
            alone = book.settle(basin, hit, ground_up).losses if together < 1 else whole
            annual[hit] += chance * (together * whole + (1 - together) * alone)
            at_once[number] = whole.sum(axis=0)
        parts.append(basin_events(chance, together, basin, whole, alone).assign(flood=name))
    rows = pd.concat(parts, ignore_index=True)
    table = pd.DataFrame({"event_id": rows.index + 1, "flood": rows["flood"]})
    if basins:
        table["basin"] = np.array([*basins.names, "(all)"], object)[rows["basin"]]
    table = table.assign(rate=rows["rate"], loss=rows[0])
    if book is None:
        return Events(table, None, None)
    table = table.assign(**{basis: rows[i] for i, basis in enumerate(BASES)})
    by_building = pd.DataFrame(annual, columns=list(BASES)).where(pd.Series(priced), axis=0)
    return Events(table, by_building, pd.DataFrame(at_once, chances.index, list(BASES)))


def _by_coverage(values: Floats, loss: Floats, contents: Floats | None) -> Floats:
    """All that follows the building's curve loses the same share."""
    if contents is not None:
        values, loss = values * [1, 1, 0, 1], np.maximum(loss - contents, 0)
    total = values.sum(axis=1)
    found: Floats = values * (loss / np.where(total > 0, total, 1))[:, None]
    if contents is not None:
        found[:, 2] = contents
    return found
