"""Insurance terms by place and line of business."""

import numpy as np
import pandas as pd

from perilmap.data import shipped
from perilmap.geo.base import InputError, Ints, Objects, counted, listed, quoted
from perilmap.models.base import numbers, refuse_rows, require_columns, texts

TERMS = {"penetration": 1.0, "deductible": 0.0, "limit": 1.0}  # With their values under full cover.
CANADIAN_KEYS = ("PRUID", "CMAUID")
LINES = ("residential", "commercial", "industrial", "institutional")  # The last two may take commercial terms.
_COMMERCIAL = ("nonresidential", "commercialindustrial")


def lines_of(table: pd.DataFrame, default: str) -> Objects:
    """In lower case. Non-residential is commercial."""
    codes, names = pd.factorize(texts(table, "line", default))
    plain = ["".join(filter(str.isalpha, name.lower())) for name in names]
    lines = ["commercial" if word in _COMMERCIAL else name.lower() for word, name in zip(plain, names, strict=True)]
    return np.array(lines, object).take(np.asarray(codes))


def with_terms(values: pd.DataFrame, units: pd.DataFrame, terms: pd.DataFrame | None = None) -> pd.DataFrame:
    """`values` with the `penetration`, `deductible` and `limit` of the first row of `terms` that fits each.

    Those three are fractions of value. The other columns of `terms` are keys: `line`, or columns of `units`, where
    a blank or * fits any. The default is Table 3.2 of the thesis, by the Canadian `PRUID` and `CMAUID`.
    """
    given = terms is not None
    terms = shipped("earthquake_terms").drop(columns="note") if terms is None else terms
    require_columns(terms, list(TERMS), "the terms")
    figures = np.column_stack([numbers(terms, name, 0, 1) for name in TERMS])
    refuse_rows(
        terms, figures[:, 1] > figures[:, 2], "a deductible above its limit", "Give both as fractions of value."
    )
    unit = values["unit"].to_numpy()
    offered, wanted = {"line": lines_of(terms, "*")}, {"line": lines_of(values, "residential")}
    known_lines = ["*", *LINES, *set(wanted["line"])]
    refuse_rows(
        terms, ~np.isin(offered["line"], known_lines), "an unknown line", f"Choose from {listed(known_lines[1:])}."
    )
    wanted["line"][np.isin(wanted["line"], list(set(LINES[2:]) - set(offered["line"])))] = "commercial"
    for key in terms.columns.difference([*TERMS, "line"]):
        if given and key not in units:
            raise InputError(
                f"The terms have the key {quoted(key)}, which is no column of the units. Rename or remove it."
            )
        offered[key], known = (np.char.lower(texts(table, key, "*").astype(str)) for table in (terms, units))
        if given and (strangers := (offered[key] != "*") & ~pd.Index(offered[key]).isin(known)).any():
            problem = f"a {quoted(key)} that no unit has, such as {quoted(texts(terms, key)[strangers][0])}"
            refuse_rows(terms, strangers, problem, "Correct or remove them; leading zeros count.")
        wanted[key] = known[unit]
    keys, cells = pd.DataFrame(offered), pd.DataFrame(wanted)
    refuse_rows(terms, keys.duplicated().to_numpy(), "the same keys as an earlier row", "Keep one.")
    hidden = _first_fit(keys, keys) < np.arange(len(keys))
    refuse_rows(
        terms, hidden, "terms that follow a row that fits all of theirs", "The first fit counts: move that row last."
    )
    row = _first_fit(keys, cells)
    if (unmatched := row == len(keys)).any():
        example = ", ".join(f"{key} {quoted(cell)}" for key, cell in cells[unmatched].iloc[0].items())
        raise InputError(
            f"No terms fit {counted(len(set(unit[unmatched])), 'unit')}, such as one with {example}. Add a row to"
            f" `terms`; a last one with blank keys fits all. Its lines are: {listed(dict.fromkeys(offered['line']))}."
        )
    return values.assign(**dict(zip(TERMS, figures[row].T, strict=True)))


def _first_fit(keys: pd.DataFrame, cells: pd.DataFrame) -> Ints:
    """For each row of `cells`, the first row of `keys` that fits it, or the number of those rows."""
    row = np.full(len(cells), len(keys))
    for filled, group in keys.groupby([keys[key] != "*" for key in keys]):
        on = list(keys.columns[list(filled)])
        found = pd.MultiIndex.from_frame(group[on]).get_indexer(pd.MultiIndex.from_frame(cells[on])) if on else 0
        row = np.minimum(row, np.append(group.index, len(keys))[found])
    return row
