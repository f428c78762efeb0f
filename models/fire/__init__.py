"""Fire concentration under Solvency II: the largest sum insured within 200 m."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .bands import REACH_RADII, Peaks, band_peaks, proven_circles
    from .book import Book, Circle, Concentration, PolicySums
    from .maximum import Listed, assess, concentration, free_centre, policy_centred_sums
    from .reinsurance import ExcessOfLoss, QuotaShare, Surplus, Treaty, net_of_reinsurance
    from .simplified_figure import CLASSES, Article90c, article_90c, simplified
    from .underwriting import ChangingBook
    from .weighting import DistanceWeights, weighted_maxima

__all__ = [
    "Article90c",
    "Circle",
    "Concentration",
    "ExcessOfLoss",
    "PolicySums",
    "QuotaShare",
    "Surplus",
    "article_90c",
    "concentration",
    "free_centre",
    "net_of_reinsurance",
    "policy_centred_sums",
]
