"""How an event loss table is read."""

from typing import Literal

from ..._input_options import Pairs, Seed, TableOptions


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
