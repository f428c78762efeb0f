"""The fields of Open Exposure Data (OED) that hold terms: those that are applied, and those that are refused."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, InputError, Ints, quoted
from perilmap.models.base import numbers, refuse_rows

COVERAGES = ("building", "other", "contents", "bi")
# The coverages that a field's ending stands for, in the order in which their terms apply.
ENDINGS = {"1Building": (0,), "2Other": (1,), "3Contents": (2,), "4BI": (3,), "5PD": (0, 1, 2), "6All": (0, 1, 2, 3)}
STEP_PARTS = {"Building": (0,), "Contents": (2,), "BuildingContents": (0, 2)}
SCOPE_KEYS = (
    "PortNumber", "AccNumber", "PolNumber", "LocGroup", "LocNumber", "CedantName", "ProducerName", "LOB",
    "CountryCode", "ReinsTag",
)  # fmt: skip
_KINDS = ("Ded", "DedType", "DedCode", "MinDed", "MaxDed", "Limit", "LimitType", "LimitCode")
_LIKE_A_TERM = re.compile(
    r"^(?i:loc|cond|pol|acc|layer|risk|occ(?!up)|agg)"
    r"((?i:(min|max)?ded)|.*(Ded|(?i:(?<![a-z])ded|deduct|limit|sir$|attach|particip|franchise)))"
)


class Fields(NamedTuple):
    """A file's fields by kind. `refused` has, for each that is not supported, the values at which it does nothing."""

    texts: tuple[str, ...]
    numbers: tuple[str, ...]
    refused: Mapping[str, tuple[float, ...]]
    dates: tuple[str, ...] = ()

    @staticmethod
    def looks_like_a_term(column: str) -> bool:
        """
        >>> [Fields.looks_like_a_term(name) for name in ("PolDedCBI", "LAYERAGGLIMIT", "location_geocoded")]
        [True, True, False]
        """
        return bool(_LIKE_A_TERM.search(column))


def _terms_of(*levels: str) -> list[str]:
    return [level + kind + ending for level in levels for ending in ENDINGS for kind in _KINDS]


LOCATION_FIELDS = Fields(
    (
        "PortNumber", "AccNumber", "LocNumber", "LocGroup", "CountryCode", "ReinsTag", "CondTag", "LocPeril",
        "LocPerilsCovered",
    ),
    (*_terms_of("Loc"), "LocParticipation", "BIWaitingPeriod", "BIPOI", "IsAggregate", "NumberOfBuildings"),
    {"PayoutBasis": (0,)},
)  # fmt: skip
ACCOUNT_FIELDS = Fields(
    (
        "PortNumber", "AccNumber", "PolNumber", "LayerNumber", "CedantName", "ProducerName", "LOB", "ReinsTag",
        "CondTag", "CondNumber", "AccPeril", "PolPeril", "CondPeril", "PolPerilsCovered", "AccCurrency",
    ),
    (
        *_terms_of("Cond", "Pol", "Acc"), "CondPriority", "CondClass", "LayerAttachment", "LayerLimit",
        "LayerParticipation", "AccParticipation", "StepTriggerType", "StepNumber", "TriggerType", "PayOutType",
        "ExtraExpenseFactor", "ExtraExpenseLimit", "DebrisRemovalFactor",
        *(
            name.format(part)
            for part in STEP_PARTS
            for name in ("Trigger{}Start", "Trigger{}End", "Deductible{}", "PayOut{}Start", "PayOutLimit{}")
        ),
    ),
    {
        **dict.fromkeys(["HoursClause", "MinimumTIV", "IsLimitAtDamage", "BIWaitingPeriod"], (0,)),
        **{f"PayOut{part}End": (0,) for part in STEP_PARTS},
        "ScaleFactor": (0, 1),
        "BIPOI": (0, 365),
    },
    ("PolInceptionDate",),
)  # fmt: skip
TREATY_FIELDS = Fields(
    (
        "ReinsNumber", "ReinsLayerNumber", "ReinsName", "ReinsType", "ReinsPeril", "RiskLevel", "ReinsCurrency",
        "AttachmentBasis", "UseReinsDates",
    ),
    (
        "CededPercent", "RiskAttachment", "RiskLimit", "OccAttachment", "OccLimit", "OccFranchiseDed",
        "OccReverseFranchise", "PlacedPercent", "InuringPriority", "AggLimit", "AggAttachment", "Reinstatement",
        "DeemedPercentPlaced",
    ),
    {"TreatyShare": (1,), "ReinsFXrate": (0, 1), "AggPeriod": (0, 365)},
    ("ReinsInceptionDate", "ReinsExpiryDate"),
)  # fmt: skip
SCOPE_FIELDS = Fields(("ReinsNumber", *SCOPE_KEYS), ("CededPercent",), {})


@contextmanager
def in_file(table: pd.DataFrame) -> Iterator[None]:
    """An error in the block names the table's file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name_of(table)}: {error}") from None


def name_of(table: pd.DataFrame) -> str:
    return str(table.attrs.get("name", "The table"))


def text(table: pd.DataFrame, name: str) -> pd.Series:
    return table[name] if name in table else pd.Series("", table.index)


def amounts(table: pd.DataFrame, name: str) -> Floats:
    """In the reporting currency, by the table's column `fx`. A blank is zero."""
    return numbers(table, name, 0, default=0) * numbers(table, "fx", default=1)


def or_unlimited(limits: Floats) -> Floats:
    return np.where(limits > 0, limits, np.inf)


def codes(table: pd.DataFrame, name: str, known: Mapping[int, str]) -> Ints:
    """A column of codes, in which a blank is 0."""
    values = numbers(table, name, default=0)
    choices = ", ".join(f"{code} ({meaning})" for code, meaning in known.items())
    refuse_rows(table, ~np.isin(values, list(known)), f"a {quoted(name)} that is not supported", f"Use {choices}.")
    return values.astype(np.int64)


def numbered(table: pd.DataFrame, names: Sequence[str], within: Ints | None = None) -> Ints:
    """Rows with the same keys get the same number, from 0 in order of appearance."""
    number = np.zeros(len(table), np.int64) if within is None else pd.factorize(within)[0]
    for name in names:
        if name in table:
            part, distinct = pd.factorize(table[name])
            number = pd.factorize(number * len(distinct) + part)[0]
    return np.asarray(number, np.int64)


def first_rows(number: Ints, count: int, among: Bools | None = None) -> Ints:
    """The first position that has each number, or -1."""
    rows = np.arange(len(number)) if among is None else np.flatnonzero(among)
    first = np.full(count, -1)
    first[number[rows][::-1]] = rows[::-1]
    return first
