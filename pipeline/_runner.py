"""Running and checking steps, and the record of a run."""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..geo._errors import InputError, OutputError
from ..geo._io.sources import existing
from ..geo._notes import Notes, counted, listed, quoted
from ._fingerprint import Fingerprint, package_versions
from ._folder import SUMMARY, ResultFolder, workspace
from ._recipe import Recipe, Step, full_path, read_recipe
from ._reporter import Reporter
from ._run_record import Record, RunRecord
from ._stage import Options, Stage, stage_named
from ._stored import write_json

if TYPE_CHECKING:
    from ._cluster import DaskCluster

Summary = dict[str, Any]


def run_recipe(
    recipe: str | Path,
    out: str | Path,
    *,
    variables: Mapping[str, object] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, Summary]:
    """As `perilmap run`, in silence. Gives each step's summary, by name."""
    loaded = read_recipe(full_path(recipe), full_path(out), variables or {})
    execute(loaded, full_path(out), workers, Reporter(), scheduler)
    return {step.name: _summary_of(step) for step in loaded.steps}


def run_stage(
    stage: str,
    input: str | Path | None,
    out: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: object,
) -> Summary:
    """One stage alone, such as "fire concentration", with its options as keywords. Gives its summary."""
    chosen = stage_named(stage)
    given = options if input is None else {"input": full_path(input), **options}
    recipe = lone_step(chosen, chosen.parse(given), full_path(out))
    execute(recipe, full_path(out), workers, Reporter(), scheduler)
    return _summary_of(recipe.steps[0])


def check_recipe(recipe: str | Path, *, variables: Mapping[str, object] | None = None) -> list[str]:
    """As `perilmap check`, in silence. Raises `InputError` with every step's problem, or gives the warnings."""
    return check(full_path(recipe), variables or {}, Reporter())


def lone_step(stage: Stage[Any], options: Options, out: Path) -> Recipe:
    return Recipe([Step(stage.name.replace(" ", "-"), stage, options, out)], getattr(options, "seed", None))


def check(path: Path, variables: Mapping[str, object], reporter: Reporter) -> list[str]:
    problems, warnings = [], []
    for step in read_recipe(path, path.with_name("<out>"), variables).steps:
        reporter.say(f"{step.name}: {step.stage.name}")
        notes = Notes()
        try:
            _check_files(step, path.with_name("<out>"))
            if step.needs:
                notes.remark(f"It reads results of {', '.join(sorted(step.needs))}: the rest is checked when it runs.")
            else:
                step.stage.prepare(step.options, notes)
        except InputError as error:
            problems.append(f"Step {quoted(step.name)}: {error}")
        _tell(notes, reporter)
        warnings += notes.warnings
    if problems:
        raise InputError("\n".join(problems))
    return warnings


def execute(
    recipe: Recipe, out: Path, workers: int | None, reporter: Reporter, scheduler: str | None = None
) -> dict[str, Record]:
    """Run the steps that have changed. Gives what run.json says of each."""
    from ..geo._parallel import running
    from .review.whole_run import write_review

    if workers is not None and not 1 <= workers <= 1024:
        raise InputError(f"--workers is {workers}. Give a number of threads from 1 to 1,024.")
    for step in recipe.steps:
        with _naming(step, recipe):
            _check_files(step, out)
    with (
        _cluster_at(scheduler, reporter) as cluster,
        disk_errors(out),
        workspace(out) as scratch,
        running(workers=workers, listener=reporter.progress, cluster=cluster),
    ):
        run = RunRecord(recipe, out, workers, scheduler)
        for step in recipe.steps:
            ResultFolder(step.folder).refuse_inputs(
                path for other in recipe.steps if step.name not in other.needs for path in other.inputs()
            )
        for step in recipe.steps:
            with _naming(step, recipe):
                run.add(step, _run_step(step, recipe.seed, run, scratch, reporter, cluster))
        write_review(out, scratch, reporter)
    return run.steps


@contextmanager
def _cluster_at(scheduler: str | None, reporter: Reporter) -> Iterator["DaskCluster | None"]:
    if scheduler is None:
        yield None
        return
    from ._cluster import DaskCluster
    from ._cluster_connection import connected

    with connected(scheduler) as connection:
        size = f"{counted(connection.workers, 'worker')} with {counted(connection.threads, 'thread')}"
        reporter.say(f"The cluster at {scheduler} has {size}.")
        yield DaskCluster(connection)


def _run_step(
    step: Step, seed: int | None, run: RunRecord, scratch: Path, reporter: Reporter, cluster: "DaskCluster | None"
) -> Record:
    started, folder, inputs = time.perf_counter(), ResultFolder(step.folder), Fingerprint(step, seed)
    unchanged = folder.holds(inputs.key)
    reporter.say(f"{step.name}: {step.stage.name}" + (" (unchanged, not run again)" if unchanged else ""))
    if unchanged:
        details = {
            name: folder.record[name] for name in ("key", "seconds", "versions", "headlines", "notes", "warnings")
        }
        _tell(Notes([], details["warnings"]), reporter)
    else:
        notes, draft = Notes(), scratch / step.name
        if cluster:
            cluster.begin(inputs)
        if inputs.unseen:
            notes.remark(f"A change to {listed(inputs.unseen, 3)} cannot be seen, so this step runs every time.")
        work = step.stage.prepare(step.options, notes)
        inputs.refuse_changes()
        told = _tell(notes, reporter)
        draft.mkdir()
        outcome = work(draft)
        inputs.refuse_changes(only_grids=True)
        said = {"notes": list(notes.remarks), "warnings": list(notes.warnings)}
        assumed = {"assumptions": [*step.stage.assumes, *outcome.summary.get("assumptions", ())]}
        write_json(draft / SUMMARY, {"stage": step.stage.name, **outcome.summary, **assumed, **said})
        seconds = round(time.perf_counter() - started, 3)
        details = {
            "key": inputs.key,
            "seconds": seconds,
            "versions": package_versions(),
            "headlines": outcome.headlines,
            **said,
        }
        with run.replacing(step):
            folder.publish(draft, details, notes)
        _tell(notes, reporter, told)
    return {
        "stage": step.stage.name,
        "status": "unchanged" if unchanged else "ran",
        "folder": step.folder.relative_to(scratch.parent).as_posix(),
        "options": step.options.model_dump(mode="json"),
        "inputs": [{"path": str(path), "sha256": digest} for path, digest in inputs.digests.items()],
        "outputs": folder.files,
        **details,
        **({"cluster": cluster.work_done()} if cluster and not unchanged else {}),
    }


def _check_files(step: Step, out: Path) -> None:
    """Inputs must be there before anything runs, unless an earlier step makes them."""
    for path in step.inputs():
        if not any(path.is_relative_to(out / name) for name in step.needs):
            existing(path)


def _tell(notes: Notes, reporter: Reporter, told: tuple[int, int] = (0, 0)) -> tuple[int, int]:
    for text in notes.remarks[told[0] :]:
        reporter.say(f"  {text}")
    for text in notes.warnings[told[1] :]:
        reporter.warn(text)
    return len(notes.remarks), len(notes.warnings)


def _summary_of(step: Step) -> Summary:
    return dict(json.loads((step.folder / SUMMARY).read_text("utf-8")))


@contextmanager
def _naming(step: Step, recipe: Recipe) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise (InputError(f"Step {quoted(step.name)}: {error}") if recipe.path else error) from None


@contextmanager
def disk_errors(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(
            f"{error.filename or out} cannot be used: {error.strerror or error}. Check the free space and your"
            " permissions there, or choose another --out."
        ) from None
