"""Published parameter tables that ship with Perilmap. Each file names its source."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .tables import shipped
else:
    __getattr__, __dir__ = on_first_use(__name__)
