"""What a stage gives: a `Result`, with the description of how to show it."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .classes import (
        BLANK,
        BORDER,
        COLOURS,
        DIVERGING,
        FIFTHS,
        GREY,
        INK,
        LAND,
        OTHERS,
        SEQUENTIAL,
        SHORE,
        TOWN,
        WARM,
        WATER,
        Categories,
        Classes,
        chance_classes,
        even_classes,
        ramp,
        ratio_classes,
        round_breaks,
        signed_classes,
        spanning_classes,
    )
    from .figures import a_year, amount, in_legend, rounded, short, significant, with_rounded_amounts
    from .layers import LAYERS, Layer, Look, Raster, Shape, as_arrow, columns_of
    from .names import heading, labelled_unit, layer_title, phrase, words
    from .parts import Exchange, Glimpse
    from .pictures import Band, Bars, Bubbles, Chart, Dots, Line, Map, Mark, Picture, Rule, Steps, Text
    from .result import Format, Result, assumptions_headline, currency_column, plain, table_name, with_currency
    from .spool import LongTable, Spool
