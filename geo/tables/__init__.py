"""Users' tables, however they were saved. Every rule for reading one is written once, here."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .archives import check_unpacked, read_bytes
    from .columns import named, plain_name, usual_columns
    from .conditions import Condition
    from .decoding import as_utf8
    from .in_memory import ROW, as_cells, columns_in
    from .keys import loose_key, plain_key
    from .numbers import CURRENCY_CODES, LIKE_THOUSANDS, currency_code, matches
    from .parquet import Part, is_parquet_folder, parquet_parts, read_part
    from .reading import load_table
    from .screening import Screen
    from .table import Decimal, Table, as_text, is_number, is_text
    from .typed_formats import layers_in, table_of
    from .unit_rows import with_unit
    from .writing import free_names, growing_table, joined, repeating_columns, typed, undefused, write_table
