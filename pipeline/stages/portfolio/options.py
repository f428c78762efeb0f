"""The options of the portfolio stages. A class's docstring is its command's help, and a field's is that option's."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from perilmap.pipeline.options import STACK, Count, PortfolioOptions, Quantity, Seed, Source, TermsOptions, flag_of

_OF_FOOTPRINTS = ("measure", "curves", "footprint_ratio", "footprints_layer", "footprints_id", "footprints_crs", "type")


class PortfolioLossOptions(TermsOptions):
    """Ground-up, insured and net losses, from fixed damage ratios or from the footprints of events.

    INPUT is an OED location file, or any portfolio, whose columns `deductible` and `limit` are amounts.
    """

    peril: str | None = None
    """The OED code of the peril, such as WTC. It is needed where terms differ by peril. A ShakeMap's is QEQ."""
    damage_ratios: tuple[Annotated[float, Field(ge=0, le=1)], ...] = Field((), max_length=1000)
    """An event for each, in which every coverage loses that share of its value. No coordinates are needed."""
    footprints: tuple[Source, ...] = Field((), max_length=1000)
    """Or a file for each event: a ShakeMap grid.xml, a raster, or polygons."""
    footprints_layer: str | None = None
    """Their layer, when a file has several."""
    footprints_id: str | None = None
    """The column that parts a file's polygons into events. Default: each file is one event."""
    footprints_crs: str | None = None
    """The CRS of footprints that have none."""
    footprints_nodata: float | None = None
    """A value that marks no data in a raster of them, if the file does not say so."""
    measure: str | None = None
    """The footprints' field, band or column, such as MMI. Default: the one that the curves name."""
    curves: Source | None = None
    """A table of the measure and `fraction`, and perhaps `sd`, `type` and `coverage`. Default: it is a ratio."""
    footprint_ratio: float | None = Field(None, ge=0, le=1)
    """Or one damage ratio for all that is inside polygons, such as a fire's perimeter."""
    type: str | None = None
    """The column of building types, where curves differ by type. Default: found by name."""
    contents: str | None = None
    """The column of contents values. Default: none, or OED's."""
    samples: Count | None = Field(None, ge=2, le=100_000)
    """How often damage with an `sd` is drawn. Default: 100 to 10,000, by the number of risks that are hit."""
    correlation: float = Field(0.2, ge=0, le=1)
    """How alike the drawn damage of different risks is in one event, from 0 to 1."""
    by: tuple[str, ...] = ()
    """Columns of INPUT to add the losses up by, each in a table of its own."""
    top: int = Field(10, ge=1, le=1000)
    """How many of the largest losses to list."""
    format: Literal["csv", "parquet"] = "csv"
    """The format of the tables by location and by account."""
    seed: Seed = 0
    """The same seed gives the same figures."""

    @property
    def has_terms(self) -> bool:
        return True

    @model_validator(mode="after")
    def _one_kind_of_damage(self) -> Self:
        if bool(self.damage_ratios) == bool(self.footprints):
            raise ValueError(
                "Give either --damage-ratios, such as 0.1,0.5, or --footprints with a file for each event."
            )
        if self.damage_ratios and (unused := [name for name in _OF_FOOTPRINTS if getattr(self, name) is not None]):
            raise ValueError(f"{flag_of(unused[0])} is for --footprints, and has no use beside --damage-ratios.")
        if self.footprint_ratio is not None and (self.curves or self.measure):
            raise ValueError("--footprint-ratio takes the place of --measure and --curves. Keep one or the other.")
        return self


class AccumulateOptions(PortfolioOptions):
    """The sum insured in each polygon, equal-area cell or class, against limits.

    INPUT is a portfolio of points or building footprints.
    """

    zones: Source | None = None
    """Polygons to add up in."""
    zones_layer: str | None = None
    """Their layer, when the file has several."""
    zones_id: str | None = None
    """Their column of names. Polygons of one name are one zone. Default: found by name, or else the row number."""
    cell_km: Quantity | None = Field(None, ge=0.01, le=1000)
    """Or cells of equal area, with sides of about so many km."""
    by: tuple[str, ...] = ()
    """Columns of INPUT to break each zone down by. With no zones or cells, their classes are the zones."""
    limit: str | None = None
    """The most that a zone may hold, in the reporting currency: an amount, or a column of --zones."""

    @property
    def limit_amount(self) -> float | None:
        return float(self.limit) if self.limit and re.fullmatch(r"\d+\.?\d*([eE]\+?\d\d?)?", self.limit) else None

    @model_validator(mode="after")
    def _one_kind_of_zone(self) -> Self:
        if (self.zones and self.cell_km) or not (self.zones or self.cell_km or self.by):
            raise ValueError("Say what to add up in: either --zones or --cell-km, or only the columns of --by.")
        if (self.zones_id or self.zones_layer) and not self.zones:
            raise ValueError("--zones-id and --zones-layer are for the polygons of --zones. Give those.")
        marked = re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", self.limit or "")
        if marked or (self.limit is not None and self.limit_amount is None and not self.zones):
            raise ValueError("--limit should be an amount in plain digits, such as 5000000, or a column of --zones.")
        return self


class CheckOptions(PortfolioOptions):
    """What a reviewer looks for before trusting a figure: doubtful geocodes, duplicates and outlying values.

    INPUT is a portfolio of points or building footprints.
    """

    stack: int = Field(STACK, ge=2)
    """So many risks at exactly one place are stacked."""
    decimals: int = Field(2, ge=0, le=5)
    """Degrees with no more decimals than this are coarse. Two are about 1 km."""
    coast_km: float = Field(2, gt=0, le=100)
    """A risk farther than this from land is at sea."""
    country: str | None = None
    """The column of countries, one country for all, such as NL, or none. Default: found by name."""
    outlier_times: float = Field(50, gt=1)
    """An outlying value is at least so many times above or below the median."""
