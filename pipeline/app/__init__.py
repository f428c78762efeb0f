"""`perilmap serve`: what-if questions on a finished run, in a browser."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .server import serve
else:
    __getattr__, __dir__ = on_first_use(__name__)
