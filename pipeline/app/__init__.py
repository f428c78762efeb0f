"""`perilmap serve`: what-if questions on a finished run, in a browser."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .server import serve
