"""Sums over discs and the search for the heaviest, as compiled kernels over a sorted cell grid."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .fading import FadingDiscs
    from .ground import Distance, Ground
    from .index import DiscIndex
    from .peaks import PeakSearch, more_apart_than
    from .shapes import LARGEST_SHAPE_M
    from .surface import from_maps, ground_of
    from .weights import Sizes, Weights, decimals_for, sizes_of, whole_weights
