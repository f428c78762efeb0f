"""The `perilmap` command. Each stage's command is made from its options model."""

import io
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import click

from perilmap.geo.base import Database, InputError, Notes, PerilmapError, counted, quoted
from perilmap.pipeline import app, comparing, qgis, running
from perilmap.pipeline import demo as demo_files
from perilmap.pipeline.formats import code_digest
from perilmap.pipeline.options import Option, describe, flag_of
from perilmap.pipeline.recipes import Recipe, full_path, full_source, read_recipe
from perilmap.pipeline.running import (
    BriefReporter,
    Record,
    Reporter,
    ResultFolder,
    check,
    console_reporter,
    disk_errors,
    drawing_beside,
    execute,
    lone_step,
    workspace,
)
from perilmap.pipeline.stages import (
    PluginError,
    Stage,
    all_stages,
    installed_plugins,
    keep_only,
    load_plugin,
    own_stages,
)

from .start import start_quickly

_METAVARS = {int: "INTEGER", float: "NUMBER", Path: "PATH"}
_OUT = click.option("--out", required=True, metavar="DIR", help="The folder for the results.")
_WORKERS = click.option("--workers", type=int, help="Threads to use. Default: one for each core.")
_SCHEDULER = click.option(
    "--scheduler", metavar="ADDRESS", help="Run the tiled work on a Dask cluster: tcp://HOST:PORT."
)
_SET = click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set one of the recipe's vars.")
_USUAL_PORTS = range(8750, 8770)
_ZIP = "perilmap-qgis.zip"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and give its exit status: 0 done, 2 bad input or usage, 1 our fault."""
    if arguments is None:
        start_quickly()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A Windows code page cannot spell every name.
    try:
        with drawing_beside() if arguments is None and _will_draw(sys.argv[1:]) else nullcontext():
            command_line().main(arguments, "perilmap", standalone_mode=False, windows_expand_args=False)
    except click.ClickException as error:
        error.show()
        if getattr(error, "option_name", None) == "--plugin":
            click.echo("Put it first: perilmap --plugin FILE.py COMMAND ...", err=True)
        return 2
    except PerilmapError as error:
        click.echo(f"Error: {error}", err=True)
        return 2
    except MemoryError:
        click.echo("Error: This machine has too little memory for that. Split the input, or ask for less.", err=True)
        return 2
    except (click.Abort, KeyboardInterrupt):
        click.echo("Stopped. Finished steps are kept: run again to go on.", err=True)
        return 130
    except PluginError as error:
        traceback.print_exception(error.__cause__)
        click.echo(error, err=True)
        return 1
    except Exception:
        traceback.print_exc()
        click.echo("This is a fault in Perilmap. Please report it with the lines above.", err=True)
        return 1
    return 0


def _will_draw(words: list[str]) -> bool:
    """A guess, made before the words are parsed so that the process which draws has the longest start."""
    line = f" {' '.join(words)} ".replace("=", " ")
    idle = (" --help ", " -h ", " --workers 1 ", " qgis-plugin ", " capital combine ")
    return (" --out " in line or " demo " in line) and not any(word in line for word in idle) and os.cpu_count() != 1


class _Commands(click.Group):
    """A group's commands are made when it is asked for, which is after any plugin has been loaded."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*self.commands, *(name.split()[0] for name in all_stages())})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        commands = [_command(stage) for stage in all_stages(cmd_name).values()]
        group = click.Group(cmd_name, commands, help=f"Stages: {', '.join(str(one.name) for one in commands)}.")
        return group if commands else self.commands.get(cmd_name)


def command_line() -> click.Group:
    about = "Load stages of your own from a Python file. It comes before the command."
    plugin = click.Option(
        ["--plugin"], metavar="FILE.py", multiple=True, is_eager=True, callback=_load_plugins, help=about
    )
    root = _Commands(
        "perilmap",
        [demo, run, check_command, compare, serve, qgis_plugin],
        params=[plugin],
        help="Catastrophe-risk figures and styled maps from your own GIS files. Start with: perilmap demo",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    return click.version_option(package_name="perilmap")(root)


def _load_plugins(context: click.Context, parameter: click.Parameter, files: tuple[str, ...]) -> list[Path]:
    """For this command alone, should a program call `main` again."""
    paths = list(map(full_path, files))
    installed_plugins()
    context.call_on_close(partial(keep_only, dict(own_stages())))
    for problem in filter(None, [*installed_plugins(), *map(load_plugin, paths)]):
        click.echo(f"Warning: {problem}", err=True)
    return paths


@click.command()
@click.option("--out", default="perilmap-demo", metavar="DIR", show_default=True, help="The folder to write to.")
@click.option("--verbose", is_flag=True, help="Show every step's notes and figures, which run.json also has.")
@_WORKERS
@_SCHEDULER
def demo(out: str, verbose: bool, workers: int | None, scheduler: str | None) -> None:
    """Write synthetic inputs and their recipe, then run it."""
    with console_reporter() as reporter:
        recipe = write_demo(full_path(out), reporter)
    with running.rehearsing(recipe, full_path(out), workers):
        _run(read_recipe(recipe, full_path(out), {}), out, workers, scheduler, brief=not verbose)
    click.echo(f"The inputs are synthetic. To try your own, copy and edit {_short(recipe)}")


def write_demo(out: Path, reporter: Reporter) -> Path:
    """Write the inputs to `out`/inputs, unless they are there already. Gives the recipe's path."""
    with disk_errors(out), workspace(out) as scratch:
        folder, notes = ResultFolder(out / "inputs"), Notes()
        if not folder.holds(code_digest()):
            reporter.say(f"Writing synthetic inputs to {folder.path}")
            (draft := scratch / "inputs").mkdir()
            demo_files.write_inputs(draft)
            folder.publish(draft, {"key": code_digest()}, notes)
    for text in notes.warnings:
        reporter.warn(text)
    return folder.path / "recipe.yml"


@click.command()
@click.argument("recipe")
@_OUT
@_SET
@_WORKERS
@_SCHEDULER
def run(recipe: str, out: str, settings: tuple[str, ...], workers: int | None, scheduler: str | None) -> None:
    """Run a recipe's steps, skipping those that are unchanged."""
    _run(read_recipe(full_path(recipe), full_path(out), _variables(settings)), out, workers, scheduler)


@click.command("check")
@click.argument("recipe")
@_SET
def check_command(recipe: str, settings: tuple[str, ...]) -> None:
    """Check a recipe's options, files, columns and CRS; compute nothing."""
    with console_reporter() as reporter:
        warnings = check(full_path(recipe), _variables(settings), reporter)
    click.echo(f"{recipe} is ready to run" + (f", with {counted(len(warnings), 'warning')}." if warnings else "."))


@click.command()
@click.argument("before")
@click.argument("after")
@_OUT
def compare(before: str, after: str, out: str) -> None:
    """Show what changed between two runs: their inputs, options and figures, with a map.

    BEFORE and AFTER are the --out folders of two finished runs, such as last quarter's and this one's.
    """
    _run(comparing.comparison(full_path(before), full_path(after), full_path(out)), out, None, None)


def _command(stage: Stage) -> click.Command:
    options = list(describe(stage.options))

    def callback(out: str, workers: int | None, scheduler: str | None, **typed: Any) -> None:
        given = [option for option in options if typed[option.name] not in (None, ())]
        values = {option.name: _value(option, typed[option.name]) for option in given}
        _run(lone_step(stage, stage.parse(values, flag_of), full_path(out)), out, workers, scheduler)

    command = click.Command(stage.name.split()[1], callback=callback, help=stage.help)
    _OUT(command)
    command.params += map(_parameter, options)
    return _SCHEDULER(_WORKERS(command))


def _value(option: Option, typed: Any) -> object:
    if option.kind is not Path:
        return ",".join(typed) if option.is_list else typed
    if not option.is_list:
        return full_source(typed)
    # pathlib would raise on a list that is too long to be one name.
    whole = {text for text in typed if Database.named_by(text) or os.path.exists(text)}  # noqa: PTH110
    return [full_source(name) for text in typed for name in ([text] if text in whole else text.split(","))]


def _parameter(option: Option) -> click.Parameter:
    """Click only collects the text; the options model checks it, as it does for a recipe."""
    if option.name == "input":
        return click.Argument(["input"], required=option.required)
    text = option.help + (f" Default: {option.default_text}." if option.default_text else "")
    if option.kind is bool:
        return click.Option([f"{option.flag}/--no-{option.flag[2:]}", option.name], default=None, help=text)
    metavar = "|".join(option.choices) or ("A,B,..." if option.is_list else _METAVARS.get(option.kind, "TEXT"))
    last = None if option.is_list else _last_given
    return click.Option([*option.flags, option.name], metavar=metavar, multiple=True, callback=last, help=text)


def _last_given(context: click.Context, parameter: click.Parameter, typed: tuple[str, ...]) -> str | None:
    if len(set(typed)) > 1:
        last = Database.named_by(typed[-1]) or typed[-1]
        click.echo(f"Warning: {parameter.opts[0]} is given more than once. {quoted(last)} is used.", err=True)
    return typed[-1] if typed else None


def _variables(settings: tuple[str, ...]) -> dict[str, str]:
    for setting in settings:
        if "=" not in setting:
            raise InputError(f"--set {quoted(setting)} has no value. Write it as --set NAME=VALUE.")
    return dict(setting.split("=", 1) for setting in settings)


def _run(recipe: Recipe, out: str, workers: int | None, scheduler: str | None, *, brief: bool = False) -> None:
    with console_reporter() as reporter:
        records = execute(recipe, full_path(out), workers, BriefReporter(reporter) if brief else reporter, scheduler)
    if brief:
        _show_in_brief(records)
    for step in () if brief else recipe.steps:
        _show(step.name, step.folder, records[step.name])
    click.echo(f"\nThe record of this run is {_short(full_path(out) / 'run.json')}")
    click.echo(f"Read the report: {_short(full_path(out) / 'report.html')}")
    if any(file.endswith((".gpkg", ".tif")) for record in records.values() for file in record["outputs"]):
        click.echo(f"Open every layer in QGIS: {_short(full_path(out) / 'project.qgz')}")


def _show(name: str, folder: Path, record: Record) -> None:
    lines = list(record["headlines"])
    if record["warnings"]:
        lines.append(("Warnings", f"{len(record['warnings'])}, shown above and in summary.json"))
    for label, ending in (("Open in QGIS", ".gpkg"), ("Picture", ".png")):
        lines += [(label, _short(folder / file)) for file in record["outputs"] if file.endswith(ending)]
    width = max((len(label) for label, _ in lines), default=0)
    click.echo("\n".join([f"\n{name}", *(f"  {label:<{width}}  {figure}" for label, figure in lines)]))


def _show_in_brief(records: dict[str, Record]) -> None:
    """The first figure of each group of stages."""
    lines: dict[str, tuple[str, str]] = {}
    for name, record in records.items():
        for label, figure, _ in record["key_figures"][:1]:
            lines.setdefault(record["stage"].split()[0], (name, f"{label}: {figure}"))
    width = max((len(name) for name, _ in lines.values()), default=0)
    click.echo(f"\nFrom {counted(len(records), 'step')} (--verbose shows them all):")
    click.echo("\n".join(f"  {name:<{width}}  {text}" for name, text in lines.values()))


def _short(path: Path) -> str:
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--host", default="127.0.0.1", metavar="ADDRESS", show_default=True, help="The address to listen on.")
@click.option(
    "--port", type=click.IntRange(0, 65535), help=f"0 takes any. Default: the first free one from {_USUAL_PORTS[0]}."
)
@click.option("--allow-host", "names", multiple=True, metavar="NAME", help="Another name that this machine goes by.")
@click.option("--open/--no-open", "browser", default=None, help="Open a browser. Default: when run in a terminal.")
@click.option(
    "--book", metavar="FILE", help="Keeps the risks that you accept or cancel. Default: DIR/underwriting.sqlite."
)
def serve(
    folder: str, host: str, port: int | None, names: tuple[str, ...], browser: bool | None, book: str | None
) -> None:
    """Try earthquakes, wildfire premiums and new fire risks on a run, in a browser.

    DIR is the --out folder of a finished run. No result in it is changed, and nothing leaves this machine.
    """
    if not host.strip():
        raise InputError("--host is blank. Give an address, or leave it out for 127.0.0.1.")
    ports, browser = _USUAL_PORTS if port is None else [port], sys.stdout.isatty() if browser is None else browser
    app.serve(
        full_path(folder), host, ports, names, click.echo, browser=browser, book=full_path(book) if book else None
    )


@click.command("qgis-plugin")
@click.option("--out", default=_ZIP, metavar="ZIP", show_default=True, help="The file to write, or a folder for it.")
def qgis_plugin(out: str) -> None:
    """Write a plugin that puts every stage in QGIS's Processing toolbox."""
    path = full_path(out)
    path = path if path.suffix.lower() == ".zip" and not path.is_dir() else path / _ZIP
    with disk_errors(path):
        qgis.write_plugin(path, click.get_current_context().find_root().params["plugin"])
    click.echo(f"Wrote {path}\nIn QGIS, choose Plugins > Manage and Install Plugins > Install from ZIP.")
