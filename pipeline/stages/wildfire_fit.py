"""The stage `wildfire fit`."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from ...geo._notes import Notes
from .._input_options import Seed
from .._stage import Options, Stage, Work
from ._wildfire import IGNITIONS

ModelName = Literal[
    "baseline", "poisson", "negative_binomial", "tree", "random_forest", "boosted_trees", "blend",
    "hurdle_poisson", "hurdle_negative_binomial", "hurdle_forest", "hurdle_forest_hard",
]  # fmt: skip


class WildfireFitOptions(Options):
    input: Path
    """The features.nc of `wildfire features`."""
    response: Literal["large", "any", "natural", "human"] | None = None
    """Which fires to model. Default: large if they have sizes, or else any."""
    models: tuple[ModelName, ...] = ()
    """The models to compare with the baseline: poisson, negative_binomial, tree, random_forest, boosted_trees, blend,
    hurdle_poisson, hurdle_negative_binomial, hurdle_forest, hurdle_forest_hard. Default: the first six, and for large
    fires all but the last."""
    choose: ModelName | None = None
    """The model to store. Default: the one with the lowest mean of its random and spatial RMSE."""
    without: tuple[str, ...] = ()
    """Predictors to leave out, such as lon,lat,cover_*."""
    protocol: Literal["quick", "thesis"] = "quick"
    """A short search, or the thesis's: a full grid on every fold, five repeats, and its hard hurdle."""
    folds: int = Field(10, ge=2, le=20)
    """Random folds."""
    block_degrees: float = Field(2, ge=0.001, le=90)
    """The side of a spatial block."""
    block_folds: int = Field(5, ge=2, le=20)
    """Folds of blocks."""
    trees: int | None = Field(None, ge=10, le=2000)
    """Trees in a forest; boosting takes twice as many. Default: 100, or 500 under the thesis's protocol."""
    seed: Seed = 0
    """The same seed gives the same figures."""


def wildfire_fit(options: WildfireFitOptions, notes: Notes) -> Work:
    """Tune and compare models of the annual probability of an ignition, on random and spatial folds; store the best.

    INPUT is the features.nc of `wildfire features`, made with fires.
    """
    from ._wildfire.fitting import prepare

    return prepare(options, notes)


_ASSUMES = (
    IGNITIONS,
    "Every year has the same probability. Random folds leak between neighbours, and spatial blocks far less.",
)
STAGE = Stage("wildfire fit", WildfireFitOptions, wildfire_fit, _ASSUMES)
