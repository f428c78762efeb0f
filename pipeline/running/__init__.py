"""The runner, which alone reads, writes and draws; with its cache and its result folders."""

from typing import TYPE_CHECKING

from perilmap.geo.base import on_first_use

if TYPE_CHECKING:
    from .cache import stamps
    from .folder import ResultFolder, workspace
    from .in_python import transform
    from .reporter import Reporter, console_reporter
    from .run_record import Record
    from .runner import check, check_recipe, disk_errors, execute, lone_step, run_recipe, run_stage
    from .writing import write_layers
else:
    __getattr__, __dir__ = on_first_use(__name__)
