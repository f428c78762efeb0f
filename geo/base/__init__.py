"""What everything else stands on: messages, array types, files, threads and compiled kernels."""

from .lazy import on_first_use

if on_first_use(__name__):
    from .arrays import Bools, Floats, Ints, Objects
    from .calendar import MIDDLE, MONTHS
    from .databases import Database
    from .files import (
        InMemory,
        existing,
        file_digest,
        file_digests,
        files_behind,
        gdal_path,
        is_read_late,
        replacing,
        table_named,
    )
    from .kernels import inline_kernel, inner_kernel, kernel, when_compiling
    from .lazy import library
    from .messages import COMPILING, OPTION_NAME, InputError, Notes, OutputError, PerilmapError, counted, listed, quoted
    from .parallel import (
        Block,
        Found,
        beside,
        each,
        for_spans,
        map_blocks,
        on_cluster,
        own_warnings,
        progress,
        running,
        spans,
        threads,
    )
    from .resolution import as_resolution
