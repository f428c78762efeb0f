"""Probable maximum loss, from simulated years."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .totals import Capital, capital, correlated_total, osfi_total
else:
    __getattr__, __dir__ = on_first_use(__name__)
