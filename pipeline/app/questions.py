"""What each route may be asked. Every number is finite and bounded, and a misspelt name is refused."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from perilmap.pipeline.options import Quantity, Seed

Share = Annotated[float, Field(ge=0, le=1)]
Money = Annotated[Quantity, Field(ge=0, le=1e15)]
Name = Annotated[str, Field(max_length=200)]
RiskId = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=500)]
_Pixel = Annotated[int, Field(ge=-(2**32), le=2**32)]


class Question(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    step: Name | None = None


class Window(Question):
    """Pixels of the map at one zoom."""

    zoom: float = Field(ge=0, le=22)
    left: _Pixel
    top: _Pixel
    width: int = Field(ge=1, le=4096)
    height: int = Field(ge=1, le=4096)


class Spot(Question):
    lon: float = Field(ge=-360, le=360)
    lat: float = Field(ge=-90, le=90)


class Earthquake(Spot):
    magnitude: float | None = Field(None, ge=0, le=10)
    model: Name | None = None
    seed: Seed | None = None
    depth_km: float | None = Field(None, ge=-10, le=800)
    penetration: Share | None = None
    deductible: Share | None = None
    limit: Share | None = None


class Earthquakes(Earthquake):
    draws: int = Field(1000, ge=2, le=5000)


class Wildfire(Spot):
    value: Money | None = None
    damage_ratio: Share | None = None


class Fire(Spot):
    value: Money
    net: Money | None = None
    limit: Money | None = None


class NewRisk(Spot):
    value: Money
    net: Money | None = None
    id: RiskId | None = None


class OneRisk(Question):
    id: RiskId
