"""Files on disk: finding an input and all that belongs to it, and replacing an output whole."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from html import unescape
from pathlib import Path
from typing import Any

from .messages import InputError, OutputError

_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")
_GEOREFERENCE = (".hdr", ".prj", ".wld", ".tfw", ".tifw", ".blw", ".jgw", ".pgw", ".j2w", ".aux", ".ige")
_RASTERS = (".tif", ".tiff", ".asc", ".img", ".bil", ".bsq", ".bip", ".flt", ".jp2", ".png", ".jpg", ".vrt")
_VRT_SOURCE = re.compile(r"<(?:SourceFilename|SourceDataset)([^>]*)>([^<]+)<", re.IGNORECASE)
_TREE_TABLE = re.compile(r"""gmpe_table\s*=\s*["']([^"']+)""")
_RELATIVE = re.compile(r"""relativeToVRT\s*=\s*["'](1|true|yes|on)["']""", re.IGNORECASE)
# GDAL's ways to name part of a file: /vsizip/a.zip/b.tif, NETCDF:"a.nc":depth, GTIFF_DIR:2:a.tif, vrt://a.tif?bands=2.
_WRAPPING = re.compile(r"^(/vsi(zip|gzip|tar|7z|rar)/|vrt://|[A-Za-z]\w+:(?!//)(\d+:)?)+|[\"{}]|\?.*")


@dataclass(frozen=True, eq=False)
class InMemory:
    """A table or a grid that stands where a path could. Messages call it by its `name`, as they would a file."""

    value: Any
    name: str

    @property
    def stem(self) -> str:
        return Path(self.name).stem

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix

    def __eq__(self, other: object) -> bool:
        return isinstance(other, InMemory) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)

    def __str__(self) -> str:
        return f"{self.name} (in memory)"


def file_digest(path: Path) -> str:
    """A folder's is that of its files' names and digests."""
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file())
        lines = map("{} {}\n".format, file_digests(files), (file.relative_to(path).as_posix() for file in files))
        return hashlib.sha256("".join(lines).encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def file_digests(paths: Sequence[Path]) -> list[str]:
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        return list(pool.map(file_digest, paths))


def existing(path: str | Path) -> Path:
    """The path, if something can be read there."""
    path = Path(path)
    try:
        if not path.is_dir():
            with path.open("rb") as file:
                if not file.read(1):
                    raise InputError(f"{path.name} is empty. Export it again.")
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"There is no file at {path}. Check the path and its spelling.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened: {error.strerror}. Close any program that holds it, and check that you may"
            " read it."
        ) from None
    return path


@contextmanager
def gdal_path(path: Path) -> Iterator[Path]:
    """A path to the same file, or place for one, that pyogrio does not cut at a "!" or ";" as if it were a URL."""
    path = path.absolute()
    if re.match("[A-Za-z]:", str(path)) or ("!" not in str(path) and ";" not in path.name):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "link", path.name)
        try:
            if re.search("[!;]", path.name):
                plain = Path(folder, "link" + path.suffix)
                for part in [path] if path.is_dir() else files_behind(path)[0]:
                    Path(folder, "link" + part.suffix).symlink_to(part)
            else:
                plain.parent.symlink_to(path.parent, target_is_directory=True)
        except OSError:
            raise InputError(f'GDAL cannot use {path}. Rename it so that it holds no "!" or ";".') from None
        yield plain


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


def table_named(name: str, folder: Path) -> Path | None:
    """The file that an NRML logic tree in `folder` means, there or beside it. HDF5 stands for a twin in text."""
    written = Path(name.strip().replace("\\", "/"))
    endings = (".txt", ".csv") if written.suffix.lower() in (".hdf5", ".h5") else (written.suffix,)
    tried = [
        (folder / place).with_suffix(ending) for place in (written, written.name) for ending in endings if written.name
    ]
    return next((path for path in tried if path.is_file()), None)


def _named_in(path: Path) -> dict[str, Path | None]:
    if path.suffix.lower() in (".xml", ".nrml") and path.stat().st_size < 1 << 24:
        names = _TREE_TABLE.findall(path.read_text("utf-8", "replace"))
        return {name: found for name in names if (found := table_named(unescape(name), path.parent))}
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


@contextmanager
def replacing(path: Path, ending: str) -> Iterator[Path]:
    """A draft to write, in a scratch folder beside `path`. It takes that file's place once all went well."""
    if path.with_name(path.name + "-wal").exists():
        raise OutputError(f"{path} is open in a program such as QGIS. Close it, or write to another name.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".perilmap-") as folder:
            yield (draft := Path(folder, "draft" + ending))
            draft.replace(path)
    except OSError as error:
        raise OutputError(
            f"{path} cannot be written: {error.strerror or error}. Close any program that holds it, and check the free"
            " space and your permissions."
        ) from None
