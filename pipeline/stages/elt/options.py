"""The options of the elt stages. A class's docstring is its command's help, and a field's is that option's."""

from typing import Literal, Self

from pydantic import Field, model_validator

from perilmap.pipeline.options import Count, Options, Pairs, ReturnPeriods, Seed, Source, TableOptions

_MOST_YEARS = 1_000_000_000


class EltOptions(TableOptions):
    id: str | None = None
    """The column of event ids. Default: found by name, or else the row number."""
    rate: str | None = None
    """The column of annual rates. Default: found by name."""
    loss: str | None = None
    """The column of mean losses. Default: found by name."""
    sd: tuple[str, ...] = ()
    """The column of standard deviations; or the independent and the correlated one; or none. Default: by name."""
    sd_sum: Literal["plain", "squares"] = "plain"
    """Add two such columns as they are, or as a root sum of squares."""
    exposure: str | None = None
    """The column of exposed values, the upper end of each loss. Default: found by name."""
    cap_sd: bool = False
    """Lower an SD that no Beta allows to 99% of the largest possible, in place of refusing it."""
    portfolio: str | None = None
    """The column that tells portfolios apart. Default: found by name, such as SummaryId."""
    sample_type: str | None = None
    """Which rows of an ORD table to use: 1 is the analytical mean, and 2 is sampled, with an SD. Default: 1."""
    where: Pairs = ()
    """Keep only the rows with these values, such as PERSPCODE=GR."""
    currency: str | None = None
    """The currency of the losses, as a label."""
    seed: Seed = 0
    """The same seed gives the same figures."""


class EltSimulateOptions(EltOptions):
    """Exceedance curves, exact and simulated, a year loss table, and reinsurance layers.

    INPUT is an event loss table: RMS-style, an ORD MELT, or any table of rates and losses.
    """

    years: Count | None = Field(None, ge=1, le=100_000_000)
    """How many years to simulate. Default: 100,000; with --occurrences it is their number of periods."""
    return_periods: ReturnPeriods = (2, 5, 10, 25, 50, 100, 200, 250, 500, 1000)
    """In years."""
    with_tables: tuple[Source, ...] = ()
    """More portfolios on the same events, one in each file, read with the same options."""
    occurrences: Source | None = None
    """A file of event_id and period_no (or year), whose years are used in place of the rates."""
    layers: tuple[str, ...] = ()
    """Reinsurance of all portfolios together: "occurrence retention=5e6 limit=1e7 reinstatements=1 share=0.8",
    "aggregate retention=2e7 limit=3e7"."""
    write_occurrences: bool = False
    """Also write every occurrence, with its year, event and losses."""
    format: Literal["csv", "parquet"] | None = None
    """The format of the year loss table. Default: CSV up to 1,000,000 years, and then Parquet."""


class EltClusterOptions(EltOptions):
    """Shorten a table by merging rows of nearly the same loss distribution, and test the result.

    INPUT is an event loss table of one portfolio, or of several on the same events.
    """

    with_tables: tuple[Source, ...] = ()
    """More portfolios on the same events, one in each file, read with the same options."""
    epsilon: float | None = Field(None, ge=0, le=1e6)
    """The neighbourhoods' radius, in standard deviations of the parameters. Default: the elbow's."""
    representative: Literal["moments", "average"] = "moments"
    """Keep each cluster's mean and variance exactly, or average its parameters as the paper does."""
    boxes: int = Field(6, ge=1, le=100)
    """How many quantile steps each parameter is split into."""
    repeats: Count = Field(100, ge=1, le=10_000)
    """How often both tables are simulated and compared."""
    years: Count = Field(10_000, ge=2, le=1_000_000)
    """The years in each of those simulations."""
    equal_work: bool = False
    """Also compare simulated 99.5% quantiles when the reduced table gets as many more years as it has fewer rows."""
    write_occurrences: bool = False
    """Also simulate the reduced table for --years, and give each occurrence back to one of the original events."""

    @model_validator(mode="after")
    def _within_the_limit(self) -> Self:
        if (years := self.repeats * self.years) > _MOST_YEARS:
            raise ValueError(f"--repeats times --years is {years:,}; the limit is {_MOST_YEARS:,}. Lower either.")
        if self.equal_work and (self.repeats < 2 or self.years < 200):
            raise ValueError(
                "--equal-work measures the spread of a 1-in-200 loss. Give 2 --repeats and 200 --years, or more."
            )
        return self


class EltCombineOptions(Options):
    """Several perils as independent: one year loss table, each peril's share of the tail, and aggregate cover.

    INPUT is the event loss table of the first peril, or the folder of the step that made it.
    """

    input: Source
    """The first peril's table."""
    with_tables: tuple[Source, ...] = Field((), max_length=11)
    """The tables of the other perils."""
    names: tuple[str, ...] = ()
    """The name of each peril, in that order. Default: those of their folders or files."""
    basis: Literal["net", "insured", "ground-up"] = "net"
    """Which losses to take. A table without them gives its nearest, with a warning."""
    layers: tuple[str, ...] = ()
    """Reinsurance of all perils together: "aggregate retention=2e7 limit=3e7",
    "occurrence retention=5e6 limit=1e7 reinstatements=1 share=0.8"."""
    years: Count = Field(100_000, ge=200, le=2_000_000)
    """How many years to simulate."""
    return_periods: ReturnPeriods = (2, 5, 10, 25, 50, 100, 200, 250, 500, 1000)
    """In years."""
    ord: bool = False
    """Also write the tables of Open Results Data: MELT, SPLT, EPT and ALT."""
    currency: str | None = None
    """The currency of the losses. Tables that name another are refused."""
    decimal: Literal[".", ","] | None = None
    """The tables' decimal mark. Default: found from each file."""
    encoding: str | None = None
    """The tables' code page, when it is not UTF-8, UTF-16 or Western European."""
    seed: Seed = 0
    """The same seed gives the same figures."""

    @model_validator(mode="after")
    def _a_name_each(self) -> Self:
        if self.names and len(self.names) != 1 + len(self.with_tables):
            raise ValueError(f"--names needs one name for each of the {1 + len(self.with_tables)} tables, INPUT first.")
        return self
