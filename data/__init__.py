"""Published parameter tables that ship with Perilmap. Each file names its source."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .tables import shipped
