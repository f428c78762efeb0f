"""Probable maximum loss, from simulated years."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .totals import Capital, capital, correlated_total, osfi_total
