"""Running blocks of work on a Dask cluster."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .connection import DaskCluster, connected
else:
    __getattr__, __dir__ = on_first_use(__name__)
