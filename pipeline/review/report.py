"""The report's page: its sections, the files that it holds inline, and the policy that keeps it offline."""

import base64
import hashlib
import re
from collections import Counter
from collections.abc import Mapping
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import Any

import jinja2
import xstatic.pkg.leaflet

from perilmap.geo.places import CREDIT
from perilmap.pipeline.options import Options, describe
from perilmap.pipeline.results import heading, with_rounded_amounts, words

from .contents import StepResults
from .report_maps import packed_maps, whole_map
from .report_tables import cell, file_table, summary_tables

MOST_BYTES = 19_000_000
BASE_MAPS = {
    "CARTO": (
        "https://basemaps.cartocdn.com",
        "/light_all/{z}/{x}/{y}.png?key={key}",
        "© OpenStreetMap contributors © CARTO",
    ),
    "OpenStreetMap": ("https://tile.openstreetmap.org", "/{z}/{x}/{y}.png", "© OpenStreetMap contributors"),
}
_MOST_TILES = 6
_PICTURES_SHARE, _TABLES_SHARE, _NOTE_BYTES = 0.5, 0.15, 3000
_HERE, _TOLD_APART = Path(__file__).with_name("static"), ("stage", "notes", "warnings", "assumptions")
_SCRIPTS = ("projection.js", "layers.js", "legend.js", "map.js")


def prepare_report(step: StepResults) -> None:
    """Do the slow part now, while the pictures are being drawn."""
    _template(), _inline()
    if step.layers and len(step.rim):
        whole_map(step)


def report_file(title: str, run: dict[str, Any], steps: list[StepResults], known: Mapping[str, type[Options]]) -> bytes:
    """Pictures and tables each have a share of the limit, and the maps get all that is left.

    `known` has each stage's options, whose help explains them.
    """
    sections = [_section(step, known.get(step.record["stage"])) for step in steps]
    _add_pictures(sections, steps, MOST_BYTES * _PICTURES_SHARE)
    _add_tables(sections, steps, MOST_BYTES * _TABLES_SHARE)

    leading = sorted(sections, key=lambda section: (section["status"] == "earlier", not section.get("key_figures")))
    first = {"leading": leading, "tiles": _tiles(leading), "credit": CREDIT}
    first["warnings"] = [(section["name"], text) for section in sections for text in section["warnings"]]

    def page(maps: object) -> bytes:
        text = _template().render(
            title=title, run=run, sections=sections, maps=maps, base_maps=BASE_MAPS, **first, **_inline()
        )
        return text.encode("utf-8", "replace")

    return page(packed_maps(steps, max(0, MOST_BYTES - len(page({})) - _NOTE_BYTES * len(steps))))


def _tiles(sections: list[dict[str, Any]]) -> list[tuple[str, str, str]]:
    """The step, label and text of the few figures that matter: the capital, then each stage's first, then more."""
    ranked, seen = [], Counter[str]()
    for section in sections:
        figures = section.get("key_figures") or ([] if sections[0].get("key_figures") else section["rounded"][:3])
        order = section["status"] == "earlier", section["stage"] != "capital combine"
        ranked += [
            ((order[0], rank + seen[section["stage"]], order[1]), section["name"], one[0], one[1])
            for rank, one in enumerate(figures)
        ]
        seen[section["stage"]] += 1
    return [(step, label, text) for _, step, label, text in sorted(ranked, key=lambda tile: tile[0])[:_MOST_TILES]]


def _section(step: StepResults, model: type[Options] | None) -> dict[str, Any]:
    record = step.record
    known = {option.name: option for option in describe(model)} if model else {}
    options = []
    for name, value in record["options"].items():
        if value is not None and value is not False and value != []:
            if name in known and known[name].kind is Path:
                value = list(map(_file_name, value if isinstance(value, list) else [value]))
            options.append((name, cell(value, name).text, known[name].help if name in known else ""))
    return {
        **record,
        "name": step.name,
        "rounded": [(label, with_rounded_amounts(text)) for label, text in record["headlines"]],
        "purpose": (model.__doc__ or "").split("\n\n")[0].replace("`", "") if model else "",
        "assumptions": step.summary.get("assumptions", []),
        "figures": list(summary_tables({key: value for key, value in step.summary.items() if key not in _TOLD_APART})),
        "options": options,
        "inputs": [(_file_name(file["path"]), file["sha256"]) for file in record["inputs"]],
        "changed": sorted(record["outputs"].keys() - {path.name for path in step.files}),
        "pictures": [],
        "tables": [],
        "no_room": [],
    }


def _file_name(path: str) -> str:
    """The report is for handing on, so it names no folder. A path from Windows or elsewhere is split alike."""
    return PureWindowsPath(path).name


def _add_pictures(sections: list[dict[str, Any]], steps: list[StepResults], room: float) -> None:
    """Charts have the first claim on the room, since a step's map is also drawn from its layers."""
    found = [(section, path) for section, step in zip(sections, steps, strict=True) for path in step.files]
    for section, path in sorted(found, key=lambda pair: pair[1].name == "map.png"):
        if path.suffix != ".png":
            continue
        if len(data := base64.b64encode(path.read_bytes()).decode()) > room:
            section["no_room"].append(path.name)
        else:
            section["pictures"].append((heading(words(path.stem)), data))
            room -= len(data)


def _add_tables(sections: list[dict[str, Any]], steps: list[StepResults], room: float) -> None:
    for section, step in zip(sections, steps, strict=True):
        for path in (path for path in step.files if path.suffix in (".csv", ".parquet")):
            table = file_table(path)
            if (size := sum(len(text.encode()) + 20 for row in table.rows for text, _ in row)) > room:
                section["no_room"].append(path.name)
            else:
                section["tables"].append(table)
                room -= size


@cache
def _template() -> jinja2.Template:
    settings = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return settings.from_string((_HERE / "page.html").read_text("utf-8"))


@cache
def _inline() -> dict[str, str]:
    """Only this script and this style may run, and the only address that may be asked for anything is a base map's."""
    leaflet = Path(xstatic.pkg.leaflet.BASE_DIR)
    library = re.sub(r"//# sourceMappingURL=\S+", "", (leaflet / "leaflet.js").read_text("utf-8"))
    script = "\n".join([library + ";", *((_HERE / name).read_text("utf-8") for name in _SCRIPTS)])
    style = "\n".join(path.read_text("utf-8") for path in (leaflet / "leaflet.css", _HERE / "page.css"))
    policy = [
        "default-src 'none'",
        f"script-src {_fingerprint(script)}",
        f"style-src {_fingerprint(style)}",
        f"img-src data: {' '.join(host for host, _, _ in BASE_MAPS.values())}",
        "base-uri 'none'",
        "form-action 'none'",
    ]
    return {"script": script, "style": style, "policy": "; ".join(policy)}


def _fingerprint(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
