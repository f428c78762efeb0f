"""Options that every stage with a table, or a portfolio, spells the same way."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from perilmap.geo import places, tables
from perilmap.geo.base import quoted

from .model import Options, Source


def pairs(items: tuple[str, ...]) -> dict[str, str]:
    """
    >>> pairs(("GBP = 1.15", "USD=0.9"))
    {'GBP': '1.15', 'USD': '0.9'}
    """
    found: dict[str, str] = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.rpartition("="))
        if not (equals and name and value) or name.casefold() in map(str.casefold, found):
            raise ValueError(f"write each name once, as NAME=VALUE; {quoted(item)} is not that")
        found[name] = value
    return found


def number_pairs(items: tuple[str, ...]) -> dict[str, float]:
    """
    >>> number_pairs(("RES1=0.6", "RES3 = 40%"))
    {'RES1': 0.6, 'RES3': 0.4}
    """
    found = pairs(items)
    for name, value in found.items():
        if not re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})? ?%?", value):
            raise ValueError(f"{quoted(name)} should be a number of zero or more, such as 0.25")
    return {name: float(value.rstrip("%")) / (100 if "%" in value else 1) for name, value in found.items()}


def _checked_by(parse: Callable[[tuple[str, ...]], object]) -> AfterValidator:
    def check(items: tuple[str, ...]) -> tuple[str, ...]:
        parse(items)
        return items

    return AfterValidator(check)


def _check_rates(items: tuple[str, ...]) -> tuple[str, ...]:
    for currency, rate in pairs(items).items():
        if not (rate.replace(".", "", 1).isdecimal() and float(rate) > 0):
            raise ValueError(f"the rate of {currency} should be a number above 0, such as 1.15")
    return items


def _unambiguous(value: object) -> object:
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", value.strip()):
        raise ValueError("write it in plain digits, with no thousands marks and not with exactly three decimals")
    return value


def _a_box(box: tuple[float, ...]) -> tuple[float, ...]:
    if box and not (
        len(box) == 4 and -90 <= box[1] < box[3] <= 90 and 0 < abs(box[2] - box[0]) <= 360 >= max(map(abs, box))
    ):
        raise ValueError("it should be west, south, east and north in degrees, such as 4.7,52.3,5.1,52.5")
    return box


def _with_patterns_expanded(sources: tuple[Source, ...]) -> tuple[Source, ...]:
    found: list[Source] = []
    for source in sources:
        if not isinstance(source, Path) or not re.search(r"[*?[]", source.name) or os.path.exists(source):  # noqa: PTH110
            found.append(source)
        elif matching := sorted(source.parent.glob(source.name)):
            found += matching
        else:
            raise ValueError(f"no file matches {quoted(source.name)}. Check the folder and the pattern")
    return tuple(found)


# One file, several, or a pattern for their names. The record of a run has a lone one as a plain path.
Series = Annotated[
    tuple[Source, ...],
    AfterValidator(_with_patterns_expanded),
    PlainSerializer(lambda found: str(found[0]) if len(found) == 1 else list(map(str, found)), when_used="json"),
]
Quantity = Annotated[float, BeforeValidator(_unambiguous)]  # One for which 250.000 could mean thousands.
Count = Annotated[int, BeforeValidator(_unambiguous)]
Pairs = Annotated[tuple[str, ...], _checked_by(pairs)]
NumberPairs = Annotated[tuple[str, ...], _checked_by(number_pairs)]
ReturnPeriods = Annotated[tuple[Annotated[Quantity, Field(ge=1.01, le=1e7)], ...], Field(min_length=1, max_length=100)]
STACK = 5  # So many risks on one geocode suggest that it is a postcode's or a town's.
Bounds = Annotated[tuple[float, ...], AfterValidator(_a_box)]
DepthUnit = Literal["km", "m", "mi", "ft"]
Level = Annotated[float, Field(gt=0, lt=1)]
Seed = Annotated[int, Field(ge=0, lt=10**18)]


class TableOptions(Options):
    input: Source
    """The file to read."""
    layer: str | None = None
    """The layer or sheet, when the file has several."""
    encoding: str | None = None
    """The text's code page, such as cp1250, when it is not UTF-8, UTF-16 or Western European."""
    delimiter: str | None = None
    """What separates cells: one character, or tab, or space. Default: found from the file."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Default: found from the file."""
    header_row: int | None = Field(None, ge=1, le=100_000)
    """The row that names the columns, counted from 1. Default: found from the file."""
    skip_invalid: bool = False
    """Go on without bad rows, and list them in rejected.csv."""

    @model_validator(mode="after")
    def _within_the_limit(self) -> Self:
        """Here, since a run hashes a file before it reads it."""
        path = self.input
        text = isinstance(path, Path) and path.suffix.lower() in (".csv", ".tsv", ".txt", ".geojson", ".json")
        if text and os.path.isfile(str(path)) and (size := Path(str(path)).stat().st_size) > 1 << 30:  # noqa: PTH113
            tables.check_unpacked(size, size, self.input.name)
        return self


class LocatedOptions(TableOptions):
    id: str | None = None
    """The column that names each row. Default: found by name, or else the row number."""
    x: str | None = None
    """The column of longitudes or eastings. Default: the file's geometry, or found by name."""
    y: str | None = None
    """The column of latitudes or northings."""
    geometry: str | None = None
    """A column of WKT, in place of x and y. Default: found by name."""
    crs: str | None = None
    """The CRS that the file's coordinates are in, such as EPSG:28992. Default: the file's own, or degrees."""

    @model_validator(mode="after")
    def _known_crs(self) -> Self:
        if self.crs is not None:
            places.as_crs(self.crs)
        return self


class PortfolioOptions(LocatedOptions):
    value: tuple[str, ...] = ()
    """The column of sums insured, or several to add up. Default: found by name, or OED's four TIV columns."""
    value_each: Quantity | None = Field(None, ge=0)
    """One value for every risk, in place of a column: 1 counts buildings."""
    currency: str | None = None
    """The currency to report in, such as EUR."""
    currency_column: str | None = None
    """The column of each row's currency, or none to use no column. Default: found by name."""
    rates: Annotated[tuple[str, ...], AfterValidator(_check_rates)] = ()
    """What one unit of each other currency is worth in the reporting one, such as GBP=1.15,USD=0.92."""
    perils: tuple[str, ...] = ()
    """Keep only OED locations that cover one of these peril codes, such as BFR,MTR. Default: keep all."""

    @model_validator(mode="after")
    def _sound_portfolio_options(self) -> Self:
        if self.value and self.value_each is not None:
            raise ValueError("--value and --value-each both give the sums insured. Keep one.")
        if self.rates and not self.currency:
            raise ValueError("--rates needs --currency, the currency that they convert to.")
        return self


class TermsOptions(PortfolioOptions):
    accounts: Source | None = None
    """An OED account file, with the terms of conditions, policies, layers and accounts."""
    treaties: Source | None = None
    """An OED reinsurance info file."""
    treaty_scope: Source | None = None
    """An OED reinsurance scope file. Default: each treaty covers the whole book."""
    peril: str | None = None
    """The OED code of the peril, such as QEQ. Alone, it applies INPUT's own terms. Default: the stage's peril."""

    @property
    def has_terms(self) -> bool:
        return bool(self.accounts or self.treaties or self.peril)

    @model_validator(mode="after")
    def _scope_of_treaties(self) -> Self:
        if self.treaty_scope and not self.treaties:
            raise ValueError("--treaty-scope needs --treaties, the reinsurance info file.")
        return self


class CatalogueOptions(LocatedOptions):
    magnitude: str | None = None
    """The column of moment magnitudes. Default: found by name."""
    date: str | None = None
    """The column of dates, or of years. Default: found by name, as are month, day, hour and minute."""
    day_first: bool | None = None
    """Whether 03/04/2020 is in April, where the dates do not show it."""
    depth: str | None = None
    """The column of depths. Default: found by name."""
    depth_unit: DepthUnit | None = None
    """Their unit. Default: the one in the column's name, or km."""
    event_types: tuple[str, ...] = ()
    """The types of event to keep, as the column of types has them, or all. Default: earthquakes, and not blasts,
    explosions, collapses and the like."""
