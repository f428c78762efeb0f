"""`perilmap compare`: what changed between two finished runs."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .runs import compare_runs, comparison
