"""The command line."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .commands import main
