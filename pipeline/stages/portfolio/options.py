"""The options of the portfolio stages. A class's docstring is its command's help, and a field's is that option's."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from perilmap.pipeline.options import Count, Seed, Source, TermsOptions, flag_of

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
