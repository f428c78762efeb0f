"""Policy and treaty terms, for every peril: from ground-up losses to insured and net ones."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .book import BASES, Book, Settled
    from .fields import ACCOUNT_FIELDS, COVERAGES, LOCATION_FIELDS, SCOPE_FIELDS, TREATY_FIELDS, Fields
    from .levels import grouped, spread
    from .perils import peril_codes, perils_in
