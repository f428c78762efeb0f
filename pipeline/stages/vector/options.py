"""The options of the vector stages. A class's docstring is its command's help, and a field's is that option's."""

from typing import Self

from pydantic import Field, model_validator

from perilmap.geo import tables
from perilmap.pipeline.options import Bounds, LocatedOptions, Quantity, Source


class SelectOptions(LocatedOptions):
    """The rows that meet a condition, lie within polygons or lie in a box, ready for the next stage.

    INPUT is any table or layer whose rows have places.
    """

    where: str | None = Field(None, max_length=10_000)
    """A condition as in SQL, such as "sum_insured >= 1e6 and occupancy in ('commercial', 'industrial')"."""
    within: Source | None = None
    """Polygons, in any of which a row must lie."""
    within_layer: str | None = None
    """Their layer, when the file has several."""
    bounds: Bounds = ()
    """A box in degrees: west, south, east, north. It may cross the antimeridian."""

    @model_validator(mode="after")
    def _something_to_select_by(self) -> Self:
        if self.where is not None:
            tables.Condition(self.where)
        elif not (self.within or self.bounds):
            raise ValueError("Say which rows to keep, with --where, --within or --bounds.")
        return self


class JoinOptions(LocatedOptions):
    """Every row, with the columns of the polygon that it lies in.

    INPUT is any table or layer whose rows have places.
    """

    polygons: Source
    """The polygons, such as flood zones or municipalities."""
    polygons_layer: str | None = None
    """Their layer, when the file has several."""
    columns: tuple[str, ...] = ()
    """Their columns to add. Default: all."""
    nearest_m: Quantity | None = Field(None, gt=0, le=100_000)
    """Give a row that lies in none the nearest polygon within so many metres."""
