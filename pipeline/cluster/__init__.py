"""Running blocks of work on a Dask cluster."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .connection import DaskCluster, connected
