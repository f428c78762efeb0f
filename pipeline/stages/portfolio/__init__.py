"""The portfolio stages."""

from .options import PortfolioLossOptions

STAGES = {"losses": PortfolioLossOptions}
