"""What stands in each unit, and what shaking does to it."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .exposure import building_values
    from .insured import InsuredModel
    from .loss_model import UNCLASSED, LossModel, piece_losses, tally
    from .terms import CANADIAN_KEYS, LINES, TERMS, lines_of, with_terms
    from .vulnerability import Vulnerability
