"""Every file that can change what is read from an input, those that other files name included."""

import re
from html import unescape
from pathlib import Path

from ..geo._io.sources import source_files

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
        for file in source_files(waiting.pop(0)):
            if (place := file.parent.resolve() / file.name) not in found:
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
    if suffix == ".dbf":
        return [path.with_suffix(".cpg"), path.with_suffix(".CPG")]
    if suffix not in _RASTERS:
        return []
    own = [path.with_name(path.name + ending) for ending in (".aux.xml", ".msk", ".ovr", ".hdr")]
    return own + [path.with_suffix(spelling) for part in _GEOREFERENCE for spelling in (part, part.upper())]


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
