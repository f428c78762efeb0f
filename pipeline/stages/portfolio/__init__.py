"""The portfolio stages."""

from .options import AccumulateOptions, CheckOptions, PortfolioLossOptions

STAGES = {"accumulate": AccumulateOptions, "check": CheckOptions, "losses": PortfolioLossOptions}
