"""Which row of a sheet names the columns, and what their names are."""

import re
from collections import Counter
from collections.abc import Sequence

from perilmap.geo.base import InputError, Notes, counted, quoted

from .dates import readings

SAMPLE_ROWS, MOST_COLUMNS = 200, 16_384
REPEAT_MARK = " #"
_NUMBER = re.compile(r"\W{0,3}\d[\d\s.,']*(?:[eE][+-]?\d+)?\W{0,2}")


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The index of the header among a sheet's first rows, or None when all are blank.

    It is the fullest row above the first that looks like data; of equals, the one with most distinct names.
    Titles as wide as the table are told by a blank row below them, or by a date in them.
    With no such row the names themselves are numbers, such as return periods.

    >>> find_header([["Portfolio", "", ""], [], ["id", "lon", "lat"], ["a", "6.5", "53.2"]])
    2
    """
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    tally = Counter(count for count in filled if count)
    if not tally:
        return None
    wide = {count: times for count, times in tally.items() if 2 * count > max(tally)}
    usual = max(wide, key=lambda count: (wide[count], count))
    if tally[1] > 2 * sum(wide.values()) and (filled[0] == 1 == len(rows[0]) or max(filled[-tally[1] // 2 :]) == 1):
        usual = 1
    data = [i for i, row in enumerate(rows) if filled[i] >= usual and any(map(looks_numeric, row))]
    fullest = max(filled[: data[0] if data else None], default=0)
    if not data:
        return max(range(len(rows)), key=lambda i: (filled[i], not _has_date(rows[i])))
    top = data[0] - 1
    if top > 1 and not filled[top - 1] and filled[top] >= max(usual, filled[data[0]]) and _are_names(rows[top]):
        return top
    if fullest < max(usual - 1, min(usual, 2)):
        # A title such as "As at, 2024-12-31, Risks, 2" looks like data too, but names follow it.
        for i in range(data[0] + 1, min(data[0] + 6, data[-1])):
            if (
                len(set(rows[i]) - {""}) == filled[i] >= usual
                and i not in data
                and not _alike(rows[i + 1], rows[data[0]])
            ):
                return i
        return data[0]
    above = [i for i in range(data[0]) if filled[i] == fullest and not any(map(looks_numeric, rows[i]))]
    return max(above, key=lambda i: (not _has_date(rows[i]), len(set(rows[i])))) if above else filled.index(fullest)


def _are_names(row: Sequence[str]) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    return len(set(cells)) == len(cells) and not any(map(looks_numeric, cells)) and not _has_date(cells)


def _has_date(row: Sequence[str]) -> bool:
    return any(any(readings(cell)) for cell in row[:20] if len(cell) < 40)


def _alike(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether two rows hold numbers in the same places."""
    return list(map(looks_numeric, first)) == list(map(looks_numeric, second))


def choose_header(rows: Sequence[Sequence[str]], name: str, header_row: int | None, notes: Notes) -> int:
    """The header's index: the given one, counted from 1, or the one that is found and reported."""
    if header_row is not None:
        if not 1 <= header_row <= len(rows) or not any(cell.strip() for cell in rows[header_row - 1]):
            raise InputError(f"{name}: row {header_row} is blank or missing. `header_row` counts from 1.")
        return header_row - 1
    index = find_header(rows)
    if index is None:
        raise InputError(f"{name} is empty. Export it again, with a header row and data.")
    cells = [cell for cell in rows[index] if cell.strip()]
    if all(map(looks_numeric, cells)):
        raise InputError(
            f"{name} has no header: row {index + 1} starts with {quoted(cells[0])} and holds only numbers. Add a"
            " row of column names, or name its row with `header_row`."
        )
    if titles := [row for row in rows[:index] if any(cell.strip() for cell in row)]:
        text = f"{name}: row {index + 1} is the header; skipped {counted(len(titles), 'title row')} above it"
        might_be_data = any(sum(map(looks_numeric, row)) > 1 and 2 * len(row) > len(cells) for row in titles)
        (notes.warn if might_be_data else notes.remark)(f"{text} (`header_row` changes this).")
    return index


def titles_above(rows: Sequence[Sequence[str]], header: int) -> tuple[str, ...]:
    return tuple(filter(None, (" ".join(" ".join(row).split())[:500] for row in rows[:header])))


def column_names(cells: Sequence[str], name: str, notes: Notes) -> list[str]:
    """Trimmed names, with a blank one numbered and a repeated one told apart."""
    check_width(len(cells), name)
    names: dict[str, None] = {}
    for position, cell in enumerate(cells, 1):
        wanted = chosen = " ".join(cell.split()) or f"column_{position}"
        while chosen in names:
            chosen = f"{wanted}{REPEAT_MARK}{position}" if chosen == wanted else chosen + "_"
        if chosen != wanted:
            notes.remark(f"{name}: the name {quoted(wanted)} is repeated; column {position} is {quoted(chosen)}.")
        names[chosen] = None
    return list(names)


def check_width(columns: int, name: str) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns or more; the limit is {MOST_COLUMNS:,}. Give each record a row of its own."
        )
