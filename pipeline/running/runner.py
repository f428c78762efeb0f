"""Running and checking steps: read the inputs, apply the stage, write its result, and keep the record."""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from perilmap.geo import base, vectors
from perilmap.geo.base import InputError, Notes, OutputError, counted, existing, listed, quoted
from perilmap.pipeline import cluster as clusters
from perilmap.pipeline import results
from perilmap.pipeline.formats import SUMMARY, package_versions
from perilmap.pipeline.options import Options, as_flags
from perilmap.pipeline.recipes import Recipe, Step, full_path, full_source, read_recipe
from perilmap.pipeline.stages import Stage, stage_named

from .cache import Fingerprint
from .folder import ResultFolder, workspace
from .reporter import Reporter
from .review_files import Prepared, note_failure, write_review
from .run_record import Record, RunRecord
from .writing import write_files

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
    given = options if input is None else {"input": full_source(input), **options}
    recipe = lone_step(chosen, chosen.parse(given), full_path(out))
    execute(recipe, full_path(out), workers, Reporter(), scheduler)
    return _summary_of(recipe.steps[0])


def check_recipe(recipe: str | Path, *, variables: Mapping[str, object] | None = None) -> list[str]:
    """As `perilmap check`, in silence. Raises `InputError` with every step's problem, or gives the warnings."""
    return check(full_path(recipe), variables or {}, Reporter())


def lone_step(stage: Stage, options: Options, out: Path) -> Recipe:
    return Recipe(
        [Step(stage.name.replace(" ", "-"), stage, options, out)],
        getattr(options, "seed", None),
        title=stage.name.capitalize().replace("Elt", "Event loss table:"),
    )


def check(path: Path, variables: Mapping[str, object], reporter: Reporter) -> list[str]:
    problems, warnings = [], list[str]()
    for step in read_recipe(path, path.with_name("<out>"), variables).steps:
        reporter.say(f"{step.name}: {step.stage.name}")
        notes = Notes()
        try:
            _check_files(step, path.with_name("<out>"))
            if step.needs:
                notes.remark(f"It reads results of {', '.join(sorted(step.needs))}: the rest is checked when it runs.")
            else:
                with worded():
                    step.stage.for_input(step.options, notes).read(step.options, notes)
        except InputError as error:
            problems.append(f"Step {quoted(step.name)}: {error}")
        _tell(notes, reporter)
        warnings += map(as_flags, notes.warnings)
    if problems:
        raise InputError("\n".join(problems))
    return warnings


@dataclass(frozen=True)
class Made:
    """A step's result, with the inputs that it came from, the time that it took, and what a cluster did of it."""

    result: "results.Result"
    inputs: Fingerprint
    seconds: float
    cluster: Record


def execute(
    recipe: Recipe,
    out: Path,
    workers: int | None,
    reporter: Reporter,
    scheduler: str | None = None,
    made: Made | None = None,
) -> dict[str, Record]:
    """Run the steps that have changed, or write the one that is `made` already. Gives what run.json says of each."""
    at = None
    try:
        for step in () if made else recipe.steps:
            with _naming(at := step, recipe):
                _check_files(step, out)
        with (
            working(workers, None if made else scheduler, reporter) as cluster,
            disk_errors(out),
            workspace(out) as scratch,
        ):
            run, shown = RunRecord(recipe, out, workers, scheduler), Prepared(alone=len(recipe.steps) == 1)
            for step in recipe.steps:
                ResultFolder(step.folder).refuse_inputs(
                    path for other in recipe.steps if step.name not in other.needs for path in other.inputs()
                )
            for step in recipe.steps:
                with _naming(at := step, recipe):
                    run.add(step, _run_step(step, recipe.seed, run, scratch, reporter, cluster, made, shown))
            at = None
            write_review(out, scratch, reporter, shown)
    except BaseException:
        note_failure(out, at.name if at and recipe.path else None)
        raise
    return run.steps


@contextmanager
def working(workers: int | None, scheduler: str | None, reporter: Reporter) -> Iterator["clusters.DaskCluster | None"]:
    """With these threads, or this cluster, and with progress told."""
    if workers is not None and not 1 <= workers <= 1024:
        raise InputError(f"--workers is {workers}. Give a number of threads from 1 to 1,024.")
    with ExitStack() as stack:
        cluster = None
        if scheduler is not None:
            connection = stack.enter_context(clusters.connected(scheduler))
            size = f"{counted(connection.workers, 'worker')} with {counted(connection.threads, 'thread')}"
            reporter.say(f"The cluster at {scheduler} has {size}.")
            cluster = clusters.DaskCluster(connection)
        stack.enter_context(base.running(workers=workers, listener=reporter.progress, cluster=cluster))
        yield cluster


def make(
    step: Step, inputs: Fingerprint, spool: "results.Spool", reporter: Reporter, cluster: "clusters.DaskCluster | None"
) -> Made:
    """Read the inputs and apply the stage. Commands, recipes and `transform` all come through here."""
    started, stage, notes = time.perf_counter(), step.stage, Notes()
    if cluster:
        cluster.begin(inputs.shared())
    if inputs.unseen:
        notes.remark(f"A change to {listed(inputs.unseen, 3)} cannot be seen, so this step runs every time.")
    with worded():
        stage = stage.for_input(step.options, notes) if spool.on_disk else stage
        given = stage.read(step.options, notes)
        inputs.refuse_changes()
        told = _tell(notes, reporter)
        result = stage.apply(given, spool)
    for layer in result._layers.values():
        vectors.stored_names(layer.data, notes)
    _tell(notes, reporter, told)
    for text in result._warnings:
        reporter.warn(text)
    result._assumptions = list(map(as_flags if stage.is_built_in else str, result._assumptions))
    result._warnings = [*map(as_flags, notes.warnings), *result._warnings]
    said = {
        "assumptions": result._assumptions,
        "notes": list(map(as_flags, notes.remarks)),
        "warnings": result._warnings,
    }
    result.summary = {"stage": "", **result.summary} | {"stage": stage.name, **said}
    return Made(result, inputs, time.perf_counter() - started, {"cluster": cluster.work_done()} if cluster else {})


def _run_step(
    step: Step,
    seed: int | None,
    run: RunRecord,
    scratch: Path,
    reporter: Reporter,
    cluster: "clusters.DaskCluster | None",
    made: Made | None,
    shown: Prepared,
) -> Record:
    started, folder = time.perf_counter() - (made.seconds if made else 0), ResultFolder(step.folder)
    inputs = made.inputs if made else Fingerprint(step, seed)
    unchanged, where = not made and folder.holds(inputs.key), step.options.large_layers
    line = f"{step.name}: {step.stage.name}" + " (unchanged, not run again)" * unchanged
    reporter.begin(line, len(run.steps) + 1, run.count)
    if unchanged:
        details = {
            name: folder.record[name] for name in ("key", "seconds", "versions", "headlines", "notes", "warnings")
        }
        details["key_figures"] = folder.record.get("key_figures", [])
        _tell(Notes([], details["warnings"]), reporter)
    else:
        (draft := scratch / step.name).mkdir()
        with results.Spool(draft) as spool, worded():
            watched, made = made is None, made or make(step, inputs, spool, reporter, cluster)
            result, faults = made.result, Notes()
            write_files(result, draft, where, faults, partial(shown.add, step.name, result))
        if watched:
            inputs.refuse_changes(only_grids=True)
        _tell(faults, reporter)
        details = {
            "key": "" if faults.warnings else inputs.key,  # So that the next run draws it again.
            "seconds": round(time.perf_counter() - started, 3),
            "versions": package_versions(),
            "headlines": result.headlines,
            "key_figures": result._key_figures,
            **{name: result.summary[name] for name in ("notes", "warnings")},
        }
        with run.replacing(step):
            folder.publish(draft, details | {"main": result._written_main}, notes := Notes())
        _tell(notes, reporter)
    return {
        "stage": step.stage.name,
        "status": "unchanged" if unchanged else "ran",
        "folder": step.folder.relative_to(scratch.parent).as_posix(),
        "options": step.options.model_dump(mode="json") | ({"large_layers": where} if where != "gpkg" else {}),
        "inputs": inputs.listed(),
        "outputs": folder.files,
        **details,
        **(made.cluster if made else {}),
    }


@contextmanager
def worded() -> Iterator[None]:
    """An error of `geo` or `models` names its options as the command does."""
    try:
        yield
    except InputError as error:
        error.args = (as_flags(str(error)),)
        raise


def _check_files(step: Step, out: Path) -> None:
    """Inputs must be there before anything runs, unless an earlier step makes them."""
    for path in step.inputs():
        if not any(path.is_relative_to(out / name) for name in step.needs):
            existing(path)


def _tell(notes: Notes, reporter: Reporter, told: tuple[int, int] = (0, 0)) -> tuple[int, int]:
    for text in notes.remarks[told[0] :]:
        reporter.say(f"  {as_flags(text)}")
    for text in notes.warnings[told[1] :]:
        reporter.warn(as_flags(text))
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
