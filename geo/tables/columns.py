"""Choosing a column or a layer by name. Nothing is chosen from among equals."""

import re
import unicodedata
from collections.abc import Sequence

from perilmap.geo.base import InputError, Notes, listed, quoted

from .header import REPEAT_MARK
from .numbers import CURRENCY_CODES

_UNIT = re.compile(rf"(\s*[(\[][^()\[\]]*[)\]]|[ _-]({'|'.join(CURRENCY_CODES)}))$", re.IGNORECASE)
_REPEAT = re.compile(re.escape(REPEAT_MARK) + r"\d+_*$")


def plain_name(name: str) -> str:
    """
    >>> plain_name(" Sum_Insured "), plain_name("sum insured")
    ('suminsured', 'suminsured')
    """
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def usual_columns(columns: Sequence[str], usual: Sequence[str]) -> list[str]:
    """The columns with one of the usual names, whatever their case, spacing, currency or bracketed unit.

    A name may be cut to ten characters, as a shapefile's are.

    >>> usual_columns(["Sum insured (EUR)", "TIV_USD", "sum_insure", "premium"], ["sum_insured", "TIV"])
    ['Sum insured (EUR)', 'TIV_USD', 'sum_insure']
    """
    whole, cut = {plain_name(name) for name in usual}, {plain_name(name[:10]) for name in usual}
    return [
        column
        for column in columns
        if plain_name(_UNIT.sub("", _REPEAT.sub("", column))) in whole
        or (len(column) == 10 and plain_name(column) in cut)
    ]


def named(names: Sequence[str], wanted: str) -> list[str]:
    """The exact name if it is there, or else every name that differs only in case and spacing."""
    if wanted in names:
        return [wanted]
    return [name for name in names if plain_name(name) == plain_name(wanted) != ""]


def choose_layer(layers: Sequence[str], wanted: str | None, file: str, kind: str, notes: Notes) -> str:
    if not layers:
        raise InputError(f"{file} is empty: it has no {kind} with data. Export it again.")
    matches = list(layers) if wanted is None else named(layers, wanted)
    if len(matches) != 1:
        problem = f"several {kind}s" if wanted is None else f"no one {kind} called {quoted(wanted)}"
        raise InputError(f"{file} has {problem}. Choose with `layer` from: {listed(layers)}.")
    if len(layers) > 1:
        notes.remark(f"{file}: read the {kind} {quoted(matches[0])}.")
    return matches[0]
