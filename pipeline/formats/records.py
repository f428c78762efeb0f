"""The JSON records that Perilmap stores. Each names its format and that format's version."""

import json
from pathlib import Path
from typing import Any

from perilmap.geo.base import InputError, OutputError, PerilmapError, existing

SUMMARY, FOLDER_RECORD = "summary.json", ".perilmap.json"
VERSIONS = {
    "perilmap-run": 1,
    "perilmap-folder": 1,
    "perilmap-earthquake-model": 2,
    "perilmap-payment-table": 1,
    "perilmap-wildfire-features": 1,
    "perilmap-wildfire-model": 2,
}


def write_json(path: Path, content: object) -> None:
    """Whole or not at all."""
    draft = path.with_name(f".{path.name}.part")
    try:
        draft.write_text(json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n", "utf-8", "replace")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_record(path: Path, kind: str, content: dict[str, Any]) -> None:
    write_json(path, {"format": kind, "format_version": VERSIONS[kind], **content})


def read_record(path: Path, kind: str) -> dict[str, Any] | None:
    """One in the output folder, or None. One that is not ours, or is from a later Perilmap, is refused."""
    if not path.exists():
        return None
    return check_version(path, _parsed(path), kind, "Move it, or choose another --out.", OutputError)


def read_stored(path: Path, kind: str, remedy: str) -> dict[str, Any]:
    """A record that the user gives as an input."""
    return check_version(path, _parsed(existing(path)), kind, remedy)


def _parsed(path: Path) -> object:
    try:
        return json.loads(path.read_text("utf-8-sig"))
    except (ValueError, IsADirectoryError, RecursionError):
        return None


def check_version(
    path: object, content: object, kind: str, remedy: str, error: type[PerilmapError] = InputError
) -> dict[str, Any]:
    if (
        not isinstance(content, dict)
        or content.get("format") != kind
        or type(content.get("format_version")) is not int
        or content["format_version"] < 1
    ):
        raise error(f"{path} is damaged or was not written by Perilmap as a {kind} file. {remedy}")
    if content["format_version"] > VERSIONS[kind]:
        raise error(
            f"{path} has format version {content['format_version']}, and this Perilmap reads up to"
            f" {VERSIONS[kind]}. Upgrade Perilmap{', or choose another --out' * (error is OutputError)}."
        )
    return content
