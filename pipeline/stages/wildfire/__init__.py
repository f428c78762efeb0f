"""The wildfire stages."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

from .options import DownscaleOptions, FeatureOptions, PredictOptions, PriceOptions, WildfireFitOptions

if TYPE_CHECKING:
    from .price import probabilities_at, read_probability
else:
    __getattr__, __dir__ = on_first_use(__name__)

STAGES = {
    "downscale": DownscaleOptions,
    "features": FeatureOptions,
    "fit": WildfireFitOptions,
    "predict": PredictOptions,
    "price": PriceOptions,
}
