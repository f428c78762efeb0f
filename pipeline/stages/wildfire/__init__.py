"""The wildfire stages."""

from perilmap.geo.base import on_first_use

from .options import (
    DownscaleOptions,
    FeatureOptions,
    PredictOptions,
    PriceOptions,
    WildfireFitOptions,
    WildfireSimulateOptions,
)

if on_first_use(__name__):
    from .price import probabilities_at, read_probability

STAGES = {
    "downscale": DownscaleOptions,
    "features": FeatureOptions,
    "fit": WildfireFitOptions,
    "predict": PredictOptions,
    "price": PriceOptions,
    "simulate": WildfireSimulateOptions,
}
