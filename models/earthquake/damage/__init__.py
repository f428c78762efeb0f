"""What stands in each unit, and what shaking does to it."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .exposure import building_values
    from .floor_areas import impute_floor_areas
    from .functions import PARTS, Function, Functions
    from .insured import InsuredModel
    from .loss_model import UNCLASSED, Exposed, LossModel, tally
    from .motion_model import MotionModel
    from .sites import Sites, sites_of
    from .terms import CANADIAN_KEYS, LINES, TERMS, lines_of, with_terms
    from .vulnerability import Vulnerability
