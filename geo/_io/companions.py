"""Every file that can change what is read from an input, those that other files name included."""

import re
from collections.abc import Iterable
from html import unescape
from pathlib import Path

_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")
_GEOREFERENCE = (".hdr", ".prj", ".wld", ".tfw", ".tifw", ".blw", ".jgw", ".pgw", ".j2w", ".aux", ".ige")
_RASTERS = (".tif", ".tiff", ".asc", ".img", ".bil", ".bsq", ".bip", ".flt", ".jp2", ".png", ".jpg", ".vrt")
_VRT_SOURCE = re.compile(r"<(?:SourceFilename|SourceDataset)([^>]*)>([^<]+)<", re.IGNORECASE)
_RELATIVE = re.compile(r"""relativeToVRT\s*=\s*["'](1|true|yes|on)["']""", re.IGNORECASE)
# GDAL's ways to name part of a file: /vsizip/a.zip/b.tif, NETCDF:"a.nc":depth, GTIFF_DIR:2:a.tif, vrt://a.tif?bands=2.
_WRAPPING = re.compile(r"^(/vsi(zip|gzip|tar|7z|rar)/|vrt://|[A-Za-z]\w+:(?!//)(\d+:)?)+|[\"{}]|\?.*")


def files_behind(path: Path) -> tuple[list[Path], list[str]]:
    """The files, `path` first; and the sources that are no local file, whose changes cannot be seen."""
    found: dict[Path, Path] = {}
    waiting, unseen = [path], []
    while waiting:
        file = waiting.pop(0)
        if file.is_dir():
            waiting[:0] = sorted(inner for inner in file.rglob("*") if inner.is_file())
        elif file.is_file() and (place := file.parent.resolve() / file.name) not in found:
            found[place] = file
            waiting += _beside(file)
            for name, source in _named_in(file).items():
                waiting.append(source) if source else unseen.append(name)
    return list(found.values()), unseen


def is_read_late(path: Path) -> bool:
    """Tables are read whole before a step's work, and grids piece by piece during it."""
    return path.is_dir() or path.suffix.lower() in (*_RASTERS, ".nc", ".nc4", ".cdf")


def _beside(path: Path) -> list[Path]:
    suffix = path.suffix.lower()
    if suffix == ".json":
        return [path.with_suffix(".npz")]  # A model's arrays.
    if suffix == ".gpkg":
        log = path.with_name(path.name + "-wal")  # Edits that QGIS has saved but not yet merged.
        return [log] if log.is_file() and log.stat().st_size else []
    if suffix == ".shp":
        return _spellings(path, _SHAPEFILE_PARTS)
    if suffix == ".dbf":
        return _spellings(path, [".cpg"])
    if suffix not in _RASTERS:
        return []
    own = [path.with_name(path.name + ending) for ending in (".aux.xml", ".msk", ".ovr", ".hdr")]
    return own + _spellings(path, _GEOREFERENCE)


def _spellings(path: Path, endings: Iterable[str]) -> list[Path]:
    return [path.with_suffix(spelling) for ending in endings for spelling in (ending, ending.upper())]


def _named_in(path: Path) -> dict[str, Path | None]:
    if path.suffix.lower() != ".vrt":
        return {}
    sources = _VRT_SOURCE.findall(path.read_text("utf-8", "replace"))
    return {
        name: _file_of(unescape(name).strip(), path.parent if _RELATIVE.search(flags) else Path())
        for flags, name in sources
    }


def _file_of(name: str, base: Path) -> Path | None:
    if (base / name).exists():
        return base / name
    inner = _WRAPPING.sub("", name)
    for whole in (base / inner, base / inner.rpartition(":")[0]):
        if whole != base and whole.exists():
            return whole
    return next((archive for archive in (base / inner).parents if archive.is_file()), None)
