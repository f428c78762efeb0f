"""OED's peril codes, and which rows of a file apply to the peril of an event."""

import re
import tomllib
from collections.abc import Iterable
from functools import cache
from importlib import resources

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, InputError, listed, quoted
from perilmap.models.base import refuse_rows


@cache
def peril_codes() -> dict[str, frozenset[str]]:
    """The single perils that each code stands for.

    >>> sorted(peril_codes()["BB1"])
    ['BBF', 'BSK']
    """
    groups = tomllib.loads(resources.files("perilmap.data").joinpath("oed.toml").read_text("utf-8"))["peril_groups"]
    singles = frozenset(peril for members in groups.values() for peril in members)
    codes = {code: frozenset([code]) for code in singles} | {code: frozenset(groups[code]) for code in groups}
    return codes | {"AA1": singles}


def perils_in(text: str) -> frozenset[str] | None:
    """The single perils of a list such as "QQ1; WTC", or None if it has an unknown code."""
    codes = re.findall(r"\w+", text.upper())
    if not set(codes) <= peril_codes().keys():
        return None
    return frozenset().union(*(peril_codes()[code] for code in codes))


class Peril:
    """A code, or None for whatever the locations cover. Several perils will do as one if no row tells them apart."""

    def __init__(self, code: str | None, covered: Iterable[str] = ()) -> None:
        if code is not None and code.upper() not in peril_codes():
            raise InputError(
                f"{quoted(code)} is not an OED peril code. Choose `peril` from: {listed(sorted(peril_codes()), 50)}."
            )
        self.code = code and code.upper()
        anywhere = frozenset[str]().union(*(perils_in(text) or () for text in covered))
        self._singles = peril_codes()[self.code] if self.code else anywhere or peril_codes()["AA1"]

    def applies(self, table: pd.DataFrame, column: str) -> Bools:
        """A blank, or no such column, applies to every peril."""
        if column not in table:
            return np.ones(len(table), bool)
        row, texts = pd.factorize(table[column])
        meanings = [perils_in(text) if text else self._singles for text in texts]
        unknown = np.array([not meaning for meaning in meanings], bool)
        refuse_rows(table, unknown[row], f"an unknown peril code in {quoted(column)}", "Use OED's, such as QQ1;WTC.")
        shared = [self._singles & (meaning or set()) for meaning in meanings]
        for text, part in zip(texts, shared, strict=True):
            if part and part != self._singles:
                raise InputError(
                    f"the terms differ by peril: {quoted(column)} has {quoted(text)}. Name the event's one peril with"
                    f" `peril`, such as {sorted(part)[0]}."
                )
        return np.asarray(np.array([bool(part) for part in shared], bool)[row])
