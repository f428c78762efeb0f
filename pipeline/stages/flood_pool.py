"""The stage `flood pool`."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from ...geo._notes import Notes
from .._input_options import Quantity, TableOptions
from .._stage import Stage, Work


class PoolOptions(TableOptions):
    alpha: Quantity | None = Field(None, ge=0, le=1e7)
    """The weight of credit: what insurers lack when the flood comes. Default: 20."""
    beta: float | None = Field(None, ge=0, le=1e6)
    """The weight of premiums paid beyond claims. Default: the table's column `beta`, or 0.05."""
    target_insolvency: float | None = Field(None, ge=0, le=1)
    """An insolvency probability to reach, in place of alpha."""
    min_coverage: float = Field(0, ge=0, le=1)
    """The least coverage of any location."""
    loss: str | None = None
    """The column of losses. Default: found by name."""
    insurers: Path | None = None
    """A table of each `insurer`, its `reserve`, and its `cost` as a ratio of the average annual loss that it covers."""
    trade_off: tuple[Annotated[float, Field(ge=0, le=1e7)], ...] = Field((), max_length=100)
    """The alphas of the trade-off curve. Default: from an eighth of alpha to eight times it."""
    gap: float = Field(1e-7, ge=0, le=0.1)
    """The share of the objective that may stay unproven."""
    locations: Path | None = None
    """The locations' shapes, for the map: the layers.gpkg of `flood losses`, or any layer with their names."""
    locations_layer: str | None = None
    """Its layer. Default: zones, or the only one."""
    locations_id: str | None = None
    """Its column of names. Default: found by name."""
    currency: str | None = None
    """The currency of the losses, as a label."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.alpha is not None and self.target_insolvency is not None:
            raise ValueError("--alpha and --target-insolvency both set the weight of credit. Keep one.")
        if self.skip_invalid:
            raise ValueError(
                "A row that is left out would count as no loss. Correct the rows, and remove --skip-invalid."
            )
        return self


def flood_pool(options: PoolOptions, notes: Notes) -> Work:
    """The coverage and premium of each location that best balance uninsured loss, insolvency and overpayment.

    INPUT has a row for each scenario (or year) and location, with its loss and perhaps its probability and arrival,
    such as the scenarios.csv of `flood losses`. With coverage and premium columns it also gets their ledger.
    """
    from ._flood.pooling import prepare

    return prepare(options, notes)


_ASSUMES = ("Premiums build up until a scenario's flood arrives, and earn no interest. The pool meets that one flood.",)
STAGE = Stage("flood pool", PoolOptions, flood_pool, _ASSUMES)
