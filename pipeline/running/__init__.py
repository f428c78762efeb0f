"""The runner, which alone reads, writes and draws; with its cache and its result folders."""

from perilmap.geo.base import on_first_use

if on_first_use(__name__):
    from .cache import stamps
    from .easel import drawing_beside
    from .finished_run import RUN_AGAIN, FinishedStep, StaleError, files_of, read_steps, vouch_for
    from .folder import ResultFolder, workspace
    from .in_python import transform
    from .rehearsal import rehearsing
    from .reporter import BriefReporter, Reporter, console_reporter
    from .run_record import Record
    from .runner import check, check_recipe, disk_errors, execute, lone_step, run_recipe, run_stage
    from .writing import write_layers
