"""What a stage gives: a `Result`, with the description of how to show it."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .classes import (
        BLANK,
        COLOURS,
        DIVERGING,
        FIFTHS,
        GREY,
        INK,
        OTHERS,
        SEQUENTIAL,
        WARM,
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
    from .figures import a_year, amount, in_legend, rounded, short
    from .layers import Layer, Look, Raster, Shape, as_arrow, columns_of
    from .names import heading, layer_title, phrase, words
    from .pictures import Band, Bars, Bubbles, Chart, Dots, Line, Map, Mark, Picture, Rule, Steps, Text
    from .result import LAYERS, Format, Result, assumptions_headline, currency_column, plain, table_name
    from .spool import LongTable, Spool
