"""What a stage can be told. Importing this loads none of the numeric stack."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .model import Option, Options, Source, as_flags, describe, flag_of, suggest
    from .shared import (
        STACK,
        Bounds,
        CatalogueOptions,
        Count,
        DepthUnit,
        Level,
        LocatedOptions,
        NumberPairs,
        Pairs,
        PortfolioOptions,
        Quantity,
        ReturnPeriods,
        Seed,
        Series,
        TableOptions,
        TermsOptions,
        number_pairs,
        pairs,
    )
