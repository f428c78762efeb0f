"""The commands that review a finished run."""

import sys

import click

from ..geo._errors import InputError
from ._recipe import full_path
from ._runner import disk_errors

_USUAL_PORTS = range(8750, 8770)
_ZIP = "perilmap-qgis.zip"


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--host", default="127.0.0.1", metavar="ADDRESS", show_default=True, help="The address to listen on.")
@click.option(
    "--port", type=click.IntRange(0, 65535), help=f"0 takes any. Default: the first free one from {_USUAL_PORTS[0]}."
)
@click.option("--allow-host", "names", multiple=True, metavar="NAME", help="Another name that this machine goes by.")
@click.option("--open/--no-open", "browser", default=None, help="Open a browser. Default: when run in a terminal.")
def serve(folder: str, host: str, port: int | None, names: tuple[str, ...], browser: bool | None) -> None:
    """Try earthquakes, wildfire premiums and new fire risks on a run, in a browser.

    DIR is the --out folder of a finished run. Nothing in it is changed, and nothing leaves this machine.
    """
    if not host.strip():
        raise InputError("--host is blank. Give an address, or leave it out for 127.0.0.1.")
    from .review.app import server

    ports, browser = _USUAL_PORTS if port is None else [port], sys.stdout.isatty() if browser is None else browser
    server.serve(full_path(folder), host, ports, names, click.echo, browser=browser)


@click.command("qgis-plugin")
@click.option("--out", default=_ZIP, metavar="ZIP", show_default=True, help="The file to write, or a folder for it.")
def qgis_plugin(out: str) -> None:
    """Write a plugin that puts every stage in QGIS's Processing toolbox."""
    from .review.plugin.packing import write_plugin

    path = full_path(out)
    path = path if path.suffix.lower() == ".zip" and not path.is_dir() else path / _ZIP
    with disk_errors(path):
        write_plugin(path)
    click.echo(f"Wrote {path}\nIn QGIS, choose Plugins > Manage and Install Plugins > Install from ZIP.")


REVIEW_COMMANDS: list[click.Command] = [serve, qgis_plugin]
