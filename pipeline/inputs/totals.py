"""A spreadsheet's rows of totals, which would count everything twice."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes, quoted
from perilmap.geo.tables import Screen, Table, is_text, matches

_REASON = "what looks like a total of other rows"
_WORDS = r"((grand|sub|zwischen)[ -]?)?(totals?|totaal|totale|sum|summe|gesamt)"
_ALONE = rf"(?i)^\s*{_WORDS}\W*$|^\s*(grand|sub)[ -]?total\b"
_AMONG_OTHERS = rf"(?i)\b({_WORDS}|average|avg|mean)\b"
_ENDS, _ROUNDING = 1000, 1e-4


def flag_totals(screen: Screen, amounts: Floats, *, names: str | None = None) -> None:
    """For losses and reserves, where the word alone is enough, and so is a last row with blanks that is the sum.

    In the column of `names` the word is not enough.
    """
    table = screen.table
    for column in table.columns:
        if is_text(table.data[column]) and column != names:
            screen.flag(matches(table.data[column], _ALONE), _REASON, column)
    if _is_sum_of_others(amounts, -1) and any(table.blank(column)[-1] for column in table.columns):
        screen.flag(np.arange(len(table)) == len(table) - 1, _REASON)
    flag_proven_totals(screen, amounts)


def flag_subtotals(screen: Screen, amounts: Floats, names: str, group: Ints) -> None:
    """A zone may be called Total, unless it is mostly the sum of the other rows of its group, to 1%."""
    cells = screen.table.data[names]
    if not is_text(cells) or not (called := matches(cells, _ALONE)).any():
        return
    others = np.bincount(group, np.where(called, 0, np.nan_to_num(amounts)))[group]
    telling = called & (amounts > 0)
    if 2 * (np.abs(others - amounts) <= 0.01 * amounts)[telling].sum() > telling.sum():
        screen.flag(called, _REASON, names)
    else:
        name = quoted(cells[int(called.argmax())].as_py())
        screen.table.notes.warn(
            f"{screen.table.name}: {name} is not the sum of the other rows, so it counts as one more {quoted(names)}."
            " If it is their total, remove it."
        )


def flag_proven_totals(screen: Screen, amounts: Floats) -> None:
    """A filling station may be called Total, and a claim a total loss, so here the amounts must bear the word out."""
    table = screen.table
    for column, labelled in _labelled(table):
        found = _adding_up(labelled, np.nan_to_num(amounts, posinf=0, neginf=0))
        if table.is_part and found.sum() > 1:  # The rows of its first and last subtotals may start in another part.
            found[np.flatnonzero(labelled)[[0, -1]]] = True
        screen.flag(found, _REASON, column)
    for end in (0, -1) if len(table) and not table.is_part else ():
        if _is_sum_of_others(amounts, end) and screen.sound[end]:
            _warn_of_sum(table.name, table.rows[end], table.notes)


class Outline(NamedTuple):
    """A part's first, last and labelled `rows`, with their amounts. Those between are summed, and have the row 0."""

    rows: Ints
    amounts: Floats
    labelled: Bools

    @classmethod
    def of(cls, table: Table, amounts: Floats) -> "Outline":
        labelled = np.logical_or.reduce([np.zeros(len(table), bool), *(rows for _, rows in _labelled(table))])
        alone = labelled.copy()
        alone[:2] = alone[-2:] = True
        starts = np.flatnonzero(alone | np.roll(alone, 1))
        return cls(table.rows[starts] * alone[starts], np.add.reduceat(amounts, starts), labelled[starts])


def refuse_totals_of_parts(name: str, parts: Sequence[Outline], notes: Notes) -> None:
    """For totals of rows in several parts, which no one part shows."""
    rows, amounts, labelled = map(np.concatenate, zip(*parts, strict=True))
    if labelled.any() and (found := _adding_up(labelled, amounts)).any():
        raise InputError(
            f"{name}: row {rows[found][0]}, counted through the parts, is {_REASON}. Remove it, or read the folder"
            " whole with --large-layers gpkg and --skip-invalid."
        )
    for end in (0, -1):
        if _is_sum_of_others(amounts, end):
            _warn_of_sum(name, rows[end], notes)


def _labelled(table: Table) -> Iterator[tuple[str, Bools]]:
    """Each column that has a word such as Total near either end, with all its rows that have one."""
    for column in table.columns:
        cells = table.data[column]
        if is_text(cells) and any(matches(end, _AMONG_OTHERS).any() for end in (cells[:_ENDS], cells[-_ENDS:])):
            yield column, matches(cells, _AMONG_OTHERS)


def _warn_of_sum(name: str, row: int, notes: Notes) -> None:
    notes.warn(f"{name}: row {row} is the sum of the others. If it is their total, remove it.")


def _is_sum_of_others(amounts: Floats, row: int) -> bool:
    one, whole = float(amounts[row]), float(amounts[np.isfinite(amounts)].sum())
    return abs(whole - 2 * one) < 1e-6 * one and int(np.count_nonzero(amounts)) > 3


def _adding_up(labelled: Bools, amounts: Floats) -> Bools:
    """The labelled rows that are the sum or mean of the plain rows above, below or in all; none unless most are."""
    at, found = np.flatnonzero(labelled), np.zeros(len(labelled), bool)
    block = np.cumsum(labelled)[~labelled]
    sums, counts = (np.bincount(block, weights, len(at) + 1) for weights in (amounts[~labelled], None))
    totals = np.array([sums[:-1], sums[1:], np.full(len(at), sums.sum())])
    sizes = np.array([counts[:-1], counts[1:], np.full(len(at), counts.sum())])
    fits = np.abs(np.array([totals, totals / np.maximum(sizes, 1)]) - amounts[at]) < _ROUNDING * amounts[at]
    # Among equal amounts, any one is the mean of its neighbours.
    fits[1] &= np.ptp(amounts[~labelled]) > 0 if len(block) else False
    if (fits & (sizes > 1)).any() and (fitting := fits.any(axis=(0, 1))).mean() > 0.5:
        found[at[fitting]] = True
    return found
