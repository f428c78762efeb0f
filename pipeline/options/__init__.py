"""What a stage can be told. Importing this loads none of the numeric stack."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .model import Option, Options, Source, as_flags, describe, flag_of, suggest
    from .shared import (
        CatalogueOptions,
        Count,
        Level,
        LocatedOptions,
        NumberPairs,
        Pairs,
        PortfolioOptions,
        Quantity,
        ReturnPeriods,
        Seed,
        TableOptions,
        number_pairs,
        pairs,
    )
else:
    __getattr__, __dir__ = on_first_use(__name__)
