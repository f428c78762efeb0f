"""The plugin's zip: the files of `toolbox/`, and a description of every stage."""

import io
import json
import os
import sys
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from perilmap.geo.base import OutputError
from perilmap.pipeline.formats import version
from perilmap.pipeline.options import Option, PortfolioOptions, describe
from perilmap.pipeline.stages import Stage, all_stages

PACKAGE = "perilmap_toolbox"  # Not "perilmap", which would hide the library from a QGIS that has it.
_KINDS = {Path: "path", bool: "switch", int: "whole", float: "number"}
_EVERYDAY = ("input", "layer", "id", "value", "currency")
_RUNNER = [
    Option("workers", int, (), False, False, None, "Threads to use. Default: one for each core."),
    Option("scheduler", str, (), False, False, None, "The address of a Dask scheduler, to run on its cluster."),
]
_METADATA = """[general]
name=Perilmap
description=Catastrophe-risk figures and styled maps, in the Processing toolbox
about=Runs the installed perilmap command and loads its layers. After upgrading Perilmap, write this plugin again.
version={version}
author=The Perilmap project
qgisMinimumVersion=3.22
qgisMaximumVersion=4.99
supportsQt6=True
hasProcessingProvider=yes
category=Analysis
icon=icon.svg
"""


def write_plugin(path: Path, own: Sequence[Path] = ()) -> None:
    """It replaces only an earlier zip of this plugin. `own` are the files of the user's own stages."""
    if path.exists() and not _is_ours(path):
        raise OutputError(f"{path} is not a Perilmap plugin, so it was not replaced. Move it, or choose another --out.")
    here = Path(__file__).parent
    files = {file.name: file.read_bytes() for file in sorted((here / "toolbox").glob("*.py"))}
    files["icon.svg"] = (here.parent / "app" / "static" / "icon.svg").read_bytes()
    files["metadata.txt"] = _METADATA.format(version=version()).encode()
    files["stages.json"] = json.dumps(description(own), indent=1).encode()
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(f"{PACKAGE}/{name}", data)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(content.getvalue())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def description(own: Sequence[Path] = ()) -> dict[str, Any]:
    before = [f"--plugin={path}" for path in own]
    forms = [_form(stage) | {"before": [] if stage.is_built_in else before} for stage in all_stages().values()]
    return {"python": sys.executable, "stages": forms}


def _form(stage: Stage) -> dict[str, Any]:
    options = sorted(describe(stage.options), key=lambda option: (option.name != "input", not option.required))
    return {"name": stage.name, "help": stage.help, "options": [_field(option) for option in [*options, *_RUNNER]]}


def _field(option: Option) -> dict[str, Any]:
    kind = "choice" if option.choices else "crs" if option.name == "crs" else _KINDS.get(option.kind, "text")
    default = option.default
    if option.is_list and kind not in ("path", "choice"):
        kind, default = "text", ",".join(map(str, default)) if isinstance(default, tuple) else None
    rare = option in _RUNNER or (option.name in PortfolioOptions.model_fields and option.name not in _EVERYDAY)
    return {
        "name": option.name,
        "flag": option.flag,
        "kind": kind,
        "many": option.is_list,
        "choices": option.choices,
        "required": option.required,
        "default": None if default in ((), "") else default,
        "advanced": rare and not option.required,
        "help": option.help,
    }


def _is_ours(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return {name.split("/")[0] for name in archive.namelist()} == {PACKAGE}
    except (zipfile.BadZipFile, OSError):
        return False
