"""Conditions on a table's rows, written as in SQL. They are parsed here, and never run as code."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from perilmap.geo.base import Bools, Floats, InputError, quoted

from .columns import named, usual_columns
from .dates import readings
from .keys import plain_key
from .table import Table, is_number

_TOKEN = re.compile(
    r"""\s*(?:(?P<date>\d{4}-\d\d-\d\d(?:T[\d:.]+Z?)?)|(?P<number>[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?(?![\w.]))"""
    r"""|(?P<word>\w+)|(?P<text>'(?:[^']|'')*')|(?P<name>"(?:[^"]|"")*"|`[^`]*`)"""
    r"""|(?P<sign>[<>!=]=|<>|[<>=(),\[\]]))"""
)
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    **{"=": operator.eq, "==": operator.eq, "!=": operator.ne, "<>": operator.ne},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
}
_DEEPEST = 50
Test = Callable[[Table], pa.Array]  # True, false, or null where a blank leaves that unknown.


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str

    def column_in(self, table: Table) -> str | None:
        found = named(table.columns, self.text) if self.kind in ("word", "name") else []
        return found[0] if len(found) == 1 else None


class Condition:
    """
    >>> from perilmap.geo.base import Notes
    >>> table = Table("t", pa.table({"a": ["1", "20", ""], "b c": ["x", "Y", "y"]}), np.arange(3), Notes())
    >>> Condition('''not a between 0 and 5 or "b c" in ('X')''').rows_of(table).tolist()
    [True, True, False]
    """

    def __init__(self, text: str) -> None:
        self._tokens, self._at, at = list[_Token](), 0, 0
        while found := _TOKEN.match(text, at):
            kind, at = str(found.lastgroup), found.end()
            word = found[kind]
            self._tokens.append(
                _Token(kind, word[1:-1].replace(word[0] * 2, word[0]) if kind in ("text", "name") else word)
            )
        if text[at:].strip():
            self._tokens, self._at = [_Token("", text[at:].strip())], 0
            self._refuse("a column, a number, quoted text or a comparison")
        self._test = self._any(0)
        if self._at < len(self._tokens):
            self._refuse("'and', 'or' or the end")

    def rows_of(self, table: Table) -> Bools:
        """A row is not chosen where the answer rests on a blank."""
        return np.asarray(self._test(table).fill_null(False), dtype=bool)

    def _refuse(self, wanted: str) -> NoReturn:
        found = f"has {quoted(self._tokens[self._at].text)}" if self._at < len(self._tokens) else "ends"
        raise InputError(
            f'`where` {found} in place of {wanted}. Write it like: sum_insured >= 1e6 and "Building type" in'
            " ('shop', 'office')."
        )

    def _takes(self, *words: str) -> str | None:
        token = self._tokens[self._at] if self._at < len(self._tokens) else _Token("", "")
        if token.kind not in ("word", "sign") or token.text.lower() not in words:
            return None
        self._at += 1
        return token.text.lower()

    def _needs(self, *words: str) -> str:
        return self._takes(*words) or self._refuse(" or ".join(map(repr, words)))

    def _value(self, *kinds: str) -> _Token:
        if self._at == len(self._tokens) or self._tokens[self._at].kind not in (
            kinds or ("date", "number", "word", "text", "name")
        ):
            self._refuse("a column" if kinds else "a value")
        self._at += 1
        return self._tokens[self._at - 1]

    def _any(self, depth: int) -> Test:
        tests = [self._all(depth)]
        while self._takes("or"):
            tests.append(self._all(depth))
        return _joined(pc.or_kleene, tests)

    def _all(self, depth: int) -> Test:
        tests = [self._one(depth)]
        while self._takes("and"):
            tests.append(self._one(depth))
        return _joined(pc.and_kleene, tests)

    def _one(self, depth: int) -> Test:
        if depth > _DEEPEST:
            raise InputError(f"`where` is nested over {_DEEPEST} deep, which is the limit. Simplify it.")
        if self._takes("not"):
            return _negated(self._one(depth + 1))
        if self._takes("("):
            test = self._any(depth + 1)
            self._needs(")")
            return test
        name = self._value("word", "name").text
        if sign := self._takes(*_COMPARISONS):
            return _compared(name, _COMPARISONS[sign], self._value())
        empty = self._takes("is")
        negate = self._takes("not")
        if empty:
            self._needs("null", "blank")
            test = lambda table: pa.array(table.blank(_column(table, name)))  # noqa: E731
        else:
            test = self._matching(name)
        return _negated(test) if negate else test

    def _matching(self, name: str) -> Test:
        word = self._takes("in", "between", "like") or self._refuse(
            "a comparison, 'in', 'between', 'like' or 'is null'"
        )
        if word == "like":
            return _like(name, self._value().text)
        if word == "between":
            low = _compared(name, operator.ge, self._value())
            self._needs("and")
            return _joined(pc.and_kleene, [low, _compared(name, operator.le, self._value())])
        closing, values = ")" if self._needs("(", "[") == "(" else "]", [self._value()]
        while self._needs(",", closing) == ",":
            values.append(self._value())
        return _joined(pc.or_kleene, [_compared(name, operator.eq, value, in_list=True) for value in values])


def _joined(join: Callable[[pa.Array, pa.Array], pa.Array], tests: list[Test]) -> Test:
    return lambda table: reduce(join, (test(table) for test in tests))


def _negated(test: Test) -> Test:
    return lambda table: pc.invert(test(table))


def _column(table: Table, name: str) -> str:
    """It may have a unit after it, or be cut short as in a shapefile."""
    alike = named(table.columns, name) or usual_columns(table.columns, [name])
    return table.require("condition", (), alike[0] if len(alike) == 1 else name, "the name in `where`")


def _like(name: str, pattern: str) -> Test:
    def test(table: Table) -> pa.Array:
        found = pc.match_like(table.text(column := _column(table, name)), pattern, ignore_case=True)
        return pa.array(np.asarray(found, dtype=bool), mask=table.blank(column))

    return test


def _compared(name: str, compare: Callable[[Any, Any], Any], value: _Token, *, in_list: bool = False) -> Test:
    def test(table: Table) -> pa.Array:
        column, ordered = _column(table, name), compare not in (operator.eq, operator.ne)
        other, blank = None if in_list else value.column_in(table), table.blank(column)
        left: Any
        right: Any
        if other is not None:
            blank = blank | table.blank(other)
            as_numbers = ordered or is_number(table.data[column]) or is_number(table.data[other])
            left, right = (
                _numbers(table, one, ordered) if as_numbers else _words(table, one) for one in (column, other)
            )
        elif value.kind == "number":
            left, right = _numbers(table, column, ordered), float(value.text)
        elif re.match(r"\d{4}-\d\d-\d\d", value.text) and (moment := readings(value.text)[0]):
            step = "D" if len(value.text) == 10 else "us"  # A date stands for its whole day.
            left, right = (
                table.dates(column).astype(f"datetime64[{step}]"),
                np.datetime64(moment).astype(f"datetime64[{step}]"),
            )
            _refuse_unread(table, column, np.isnat(left), "date")
        elif ordered:
            raise InputError(
                f"`where` ranks {quoted(column)} against {quoted(value.text)}, which is no number, date or column."
                " Write a number without quotes or thousands marks, and a date as 2020-04-03."
            )
        elif value.kind == "word" and value.text.lower() in ("null", "none", "nan"):
            raise InputError(f"`where` compares with {value.text}. Write {quoted(column + ' is null')} to find blanks.")
        elif value.text == "":
            return pa.array(compare(blank, True))
        else:
            left, right = _words(table, column), plain_key(value.text).casefold()
        return pa.array(np.asarray(compare(left, right), dtype=bool), mask=blank)

    return test


def _words(table: Table, column: str) -> np.ndarray:
    texts, row = table.distinct(column)
    return np.asarray(np.array([plain_key(text).casefold() for text in texts], object)[row])


def _numbers(table: Table, column: str, ordered: bool) -> Floats:
    """Single precision is read as the decimal that it stands for: 6.1, not 6.0999999."""
    cells = table.data[column]
    if cells.type == pa.float32() or pa.types.is_boolean(cells.type):
        cells = cells.cast(pa.string()) if cells.type == pa.float32() else cells
        return np.asarray(cells.cast(pa.float64()).to_numpy(), dtype=np.float64)
    numbers = table.numbers(column)
    if ordered:
        _refuse_unread(table, column, np.isnan(numbers), "number")
    return numbers


def _refuse_unread(table: Table, column: str, unread: Bools, kind: str) -> None:
    if (unread := unread & ~table.blank(column)).any():
        raise InputError(
            f"{table._cell(column, unread)}, which is no {kind} for `where`. Correct it, or make it blank."
        )
