"""What Perilmap tells its user: the errors that it raises on purpose, and notes on what it chose or doubted.

A message names an option in backticks, as in `header_row`. The pipeline spells that as the command's flag.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

COMPILING = "Compiling the fast routines, on first use only"
OPTION_NAME = re.compile(r"`([a-z][a-z0-9_]*)`")


class PerilmapError(Exception):
    """Something the user can mend. The message names the cause and the remedy."""


class InputError(PerilmapError, ValueError):
    """A file, option or argument is wrong, ambiguous or past a stated limit."""


class OutputError(PerilmapError):
    """A result cannot be put in its place."""


@dataclass
class Notes:
    """`remarks` say what was chosen or changed; `warnings` say what may make a figure wrong."""

    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def remark(self, text: str) -> None:
        if text not in self.remarks:
            self.remarks.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def quoted(value: object) -> str:
    """A user's value, cut short and with control characters made visible."""
    text = str(value)
    shown = repr(text if len(text) <= 60 else text[:57] + "...")
    return OPTION_NAME.sub(r"\\x60\1\\x60", shown)  # Or it would pass for the name of an option.


def listed(values: Iterable[object], most: int = 12) -> str:
    """The first few values, quoted.

    >>> listed("abc", most=2)
    "'a', 'b', ..."
    """
    first = [quoted(value) for value in islice(values, most + 1)]
    return ", ".join(first[:most] + ["..."] * (len(first) > most))


def counted(count: int, noun: str) -> str:
    """
    >>> counted(1, "row"), counted(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
