"""Compiling on all cores. numba compiles one kernel at a time, and only once it is called.

So when a recipe first has to compile, further processes rehearse its later steps, from the last one back, and throw
the results away. The kernels that they compile are in numba's cache by the time that the run comes to them.
"""

import gc
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from perilmap.geo import base
from perilmap.pipeline import results
from perilmap.pipeline.recipes import Step, read_recipe

from .cache import Fingerprint
from .easel import own_process
from .folder import ResultFolder
from .reporter import Reporter
from .runner import make
from .writing import write_files

_MOST_PROCESSES = 3


@contextmanager
def rehearsing(recipe: Path, out: Path, workers: int | None) -> Iterator[None]:
    """Only for a recipe whose steps are all quick."""
    with ExitStack() as stack:

        def begin() -> None:
            with suppress(OSError):
                scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
                for number in range(count := min((workers or base.threads()) - 1, _MOST_PROCESSES)):
                    arguments = recipe, out, Path(scratch, str(number)), number, count
                    process = own_process(__name__, *arguments)
                    stack.callback(stack.enter_context(process).kill)

        stack.enter_context(base.when_compiling(begin))
        yield


def _rehearse(recipe: Path, out: Path, scratch: Path, number: int, count: int) -> None:
    """Every so many groups of stages, and of each stage its last step. It skips what the run in `out` has done."""
    steps = {step.name: step for step in read_recipe(recipe, scratch, {}).steps}
    last = {step.stage.name: step for step in steps.values() if len(step.needs) < 3}  # Those with more only combine.
    groups = list(dict.fromkeys(name.split()[0] for name in last))[::-1]

    def run(step: Step) -> None:
        if not step.folder.exists():
            for name in step.needs:
                run(steps[name])
            (draft := scratch / f".{step.name}").mkdir(parents=True)
            with results.Spool(draft) as spool:
                result = make(step, Fingerprint(step, None), spool, Reporter(), None).result
                result._pictures = {}
                write_files(result, draft, "gpkg", base.Notes(), lambda files: None)
            ResultFolder(step.folder).publish(draft, {"main": result._written_main}, base.Notes())

    for group in groups[number::count]:
        for name, step in last.items():
            if name.split()[0] == group and not (out / step.name).exists():
                run(step)


if __name__ == "__main__":
    gc.set_threshold(500_000)
    threading.Thread(target=lambda: (sys.stdin.read(), os._exit(0)), daemon=True).start()  # Should the run be killed.
    with base.running(workers=1):
        _rehearse(Path(sys.argv[1]), Path(sys.argv[2]), Path(sys.argv[3]), int(sys.argv[4]), int(sys.argv[5]))
