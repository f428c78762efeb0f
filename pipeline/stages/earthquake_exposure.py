"""The stage `earthquake exposure`."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from ...geo._notes import Notes
from .._input_options import LocatedOptions, NumberPairs, Pairs, Quantity, number_pairs
from .._stage import Stage, Work

_OF_COSTS = ("counts", "mix", "costs_layer", "price_index", "non_residential", "construction", "construction_for")


class ExposureOptions(LocatedOptions):
    costs: Path | None = None
    """A table of each occupancy's floor_area and cost per area, and perhaps dwellings, contents_ratio and region."""
    costs_layer: tuple[str, ...] = ()
    """Its sheet, or each region's, such as 59=BC_LUT,24=QC_LUT."""
    counts: tuple[str, ...] = ()
    """The columns of counts, as COLUMN=OCCUPANCY, or as COLUMN alone for --mix. Default: those named as occupancies."""
    counted: Literal["dwellings", "buildings"] = "dwellings"
    """What the counts count. Dwellings are divided by the cost table's dwellings per building."""
    mix: NumberPairs = ()
    """How a count of no one occupancy divides, such as RES1=0.6,RES3C=0.4."""
    census: Path | None = None
    """A table that holds the counts, if INPUT does not. It is joined to --id."""
    census_id: str | None = None
    """Its column of unit ids. Default: the one named as INPUT's."""
    census_layer: str | None = None
    """Its sheet, when the file has several."""
    region: str | None = None
    """The column of each unit's region, where costs, prices or construction differ by region."""
    price_index: tuple[str, ...] = ()
    """What to multiply costs by: one number, or each region's, such as 59=1.3,24=1.2. Default: 1."""
    contents_ratio: float | None = Field(None, ge=0, le=10)
    """Contents as a ratio of building value. Default: the cost table's, or 0.5; with --value, none."""
    non_residential: NumberPairs = ()
    """Other occupancies' building value as a ratio of the residential, such as COM1=0.15,IND2=0.08."""
    construction: Path | None = None
    """A table of each occupancy's shares of construction types, which then are the classes."""
    construction_for: Pairs = ()
    """The one type of an occupancy, such as RES1=W1."""
    value: str | None = None
    """A column of building values to take as it is, in place of counts and costs."""
    multiplier: Quantity = Field(1, gt=0)
    """What to multiply --value by, such as the value per head of a population."""
    currency: str | None = None
    """The currency of the costs, such as CAD."""

    @model_validator(mode="after")
    def _one_route(self) -> Self:
        if bool(self.costs) == bool(self.value):
            raise ValueError(
                "Give either --costs, to value counts of dwellings, or --value, a column to take as it is."
            )
        unused = (
            [name for name in _OF_COSTS if getattr(self, name)]
            if self.value
            else ["multiplier"] * (self.multiplier != 1)
        )
        if unused:
            raise ValueError(
                f"--{unused[0].replace('_', '-')} has no use beside --{'value' if self.value else 'costs'}. Remove it."
            )
        if self.mix and abs((total := sum(number_pairs(self.mix).values())) - 1) > 1e-6:
            raise ValueError(f"The shares of --mix sum to {total:g}. Make them sum to 1.")
        return self


def earthquake_exposure(options: ExposureOptions, notes: Notes) -> Work:
    """Value the buildings and contents of each unit, by class, from census counts and cost tables.

    INPUT is the units, such as municipalities: polygons or points.
    """
    from ._earthquake.valuing import prepare

    return prepare(options, notes)


STAGE = Stage("earthquake exposure", ExposureOptions, earthquake_exposure)
