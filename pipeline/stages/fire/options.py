"""The options of the fire stages. A class's docstring is its command's help, and a field's is that option's."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from perilmap.pipeline import inputs
from perilmap.pipeline.options import Quantity, TermsOptions


class FireOptions(TermsOptions):
    """The largest sum insured within a radius, 200 m under Solvency II, proven to be the maximum.

    INPUT is a portfolio of points or building footprints: CSV, XLSX, Parquet, GeoPackage, Shapefile, GeoJSON,
    FlatGeobuf or an OED location file.
    """

    aliases: ClassVar = {"radius": "radius_m", "margin": "margin_m", "occupancy_classes": "occupancy_map"}

    radius: Quantity = Field(200, ge=1, le=10_000)
    """The circle's radius in metres."""
    distance: Literal["geodesic", "haversine", "planar"] = "geodesic"
    """Measure on the WGS 84 ellipsoid, on a sphere, or on the file's projection (UTM for degrees)."""
    margin: float = Field(0, ge=0)
    """Metres added to the radius in the two margin scenarios, for geocoding error."""
    top: int = Field(1, ge=1, le=10_000)
    """How many circles to list: the maximum, the maximum of the rest, and so on."""
    limit: Quantity | None = Field(None, ge=0)
    """List such circles until none holds more than this sum insured."""
    top_policies: int = Field(0, ge=0, le=1_000_000)
    """How many of the largest policy-centred circles to list in `policy_circles.csv`. They may overlap."""
    distance_weights: tuple[str, ...] = ()
    """Add a figure in which a risk counts less the farther it is from the centre: metres=weight, joined by straight
    lines, such as 0=1,100=0.6,200=0.2."""
    net: str | None = None
    """The column of sums insured net of reinsurance."""
    reinsurance: tuple[str, ...] = ()
    """Per-risk treaties, applied in order: "quota_share ceded=0.3", "surplus retention=1e6 lines=4",
    "excess_of_loss retention=5e5 limit=2e6"."""
    article_90c: bool = False
    """Add the simplified figure of Article 90c. Any of the next three options implies this."""
    occupancy: str | None = None
    """The column that says industrial, commercial or residential, or holds OED occupancy codes."""
    occupancy_classes: tuple[str, ...] = ()
    """What your own occupancy codes mean, such as HOME=residential,SHOP=commercial,FARM=other."""
    market_share: float | None = Field(None, ge=0, le=1)
    """Your largest national share of residential business, from 0 to 1. Default: the floor of 0.05."""

    @property
    def wants_article_90c(self) -> bool:
        return bool(self.article_90c or self.occupancy or self.occupancy_classes or self.market_share is not None)

    @property
    def needs_whole_book(self) -> str:
        """What keeps a folder of parts from being worked a part at a time."""
        return "policy terms" if self.has_terms else "--distance-weights" * bool(self.distance_weights)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.net and self.reinsurance:
            raise ValueError("--net and --reinsurance both give the net sums insured. Keep one.")
        if self.has_terms and (self.net or self.reinsurance):
            raise ValueError("OED's terms and treaties give the net sums insured. Remove --net and --reinsurance.")
        if self.radius + self.margin > 10_000:
            raise ValueError("The radius and margin may add up to 10,000 m at most. Give them in metres.")
        if self.reinsurance or self.occupancy_classes:
            inputs.parse_classes(self.occupancy_classes)
            for treaty in self.reinsurance:
                inputs.parse_treaty(treaty)
        return self
