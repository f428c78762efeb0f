"""The options that `earthquake scenario` and `earthquake simulate` share."""

from pathlib import Path
from typing import ClassVar, Literal

from pydantic import Field

from ..._input_options import Pairs, PortfolioOptions, Seed


class LossOptions(PortfolioOptions):
    aliases: ClassVar = {"class_column": "class", "line_column": "line"}

    value: tuple[str, ...] = ()
    """The column of building values, or several to add up. Default: those of `earthquake exposure`, or by name."""
    contents: str | None = None
    """The column of contents values. Default: none, or OED's."""
    class_column: str | None = None
    """The column of each row's building class. Default: found by name."""
    line_column: str | None = None
    """The column that says residential or commercial. Default: found by name, or else all are residential."""
    vulnerability: tuple[Path, ...] = ()
    """Damage probability matrices, or MMI-to-loss curves as a table or NRML. Default: Table 3.1 of the thesis."""
    class_map: Pairs = ()
    """The vulnerability of a class that has none of its name, such as W2=W1,*=URML_Pre."""
    curve_offset: float = Field(0, ge=0, le=1)
    """Where a curve is read in the ring from MMI k to k + 1: 0 is at k, and 0.5 in its middle."""
    attenuation: Path | None = None
    """A table of attenuation coefficients and their zones. Default: Bakun's, for North America."""
    mmi_noise: float = Field(0, ge=0, le=2)
    """The standard deviation of a shift of each event's MMI."""
    terms: Path | None = None
    """A table of penetration, deductible and limit, by line and any columns of INPUT. Default: Table 3.2."""
    penetration: float | None = Field(None, ge=0, le=1)
    """The insured share of value everywhere, from 0 to 1."""
    deductible: float | None = Field(None, ge=0, le=1)
    """The deductible everywhere, as a share of insured value."""
    limit: float | None = Field(None, ge=0, le=1)
    """The limit everywhere, as a share of insured value."""
    terms_on: Literal["mean", "state"] = "mean"
    """Apply the terms to each class's mean loss, as the thesis does, or to each damage state."""
    draw_damage: bool = True
    """Draw each damage factor within its state's range, in place of its middle."""
    cost_variation: float = Field(0.1, ge=0, le=1)
    """How far costs vary either way. 0 switches that off."""
    spread: Path | None = None
    """A raster or points of population, over which each unit's value is spread in place of its area."""
    spread_layer: str | None = None
    """Its layer, band or variable, when the file has several."""
    spread_weight: str | None = None
    """The column of the points' weights, or none for equal ones. Default: found by name."""
    hazard_grid: Path | None = None
    """Sites with their PGA at several annual probabilities or return periods, which head the columns."""
    pga_unit: Literal["g", "%g", "m/s2", "cm/s2"] = "g"
    """The unit of the hazard grid."""
    pga_noise: bool = False
    """Vary the MMI of a drawn PGA by its standard error of 1.08."""
    max_magnitude: float | None = Field(None, ge=0, le=10)
    """The cap on drawn magnitudes. Default: that of the model's zone, or 8 without a model."""
    seed: Seed = 0
    """The same seed gives the same figures."""
