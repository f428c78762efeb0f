"""The bytes of a file, of a gzipped file, or of a member of a zip."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from perilmap.geo.base import InputError, Notes

from .columns import choose_layer

LARGEST_TEXT_BYTES = 8 << 30
_ALWAYS_UNPACKED, _MOST_TIMES_LARGER = 256 << 20, 250  # Tables pack to a tenth or so.


def read_bytes(path: Path, member: str | None = None) -> bytes:
    """The content of a file, of a gzipped file, or of one member of a zip."""
    try:
        with path.open("rb") as file:
            if member:
                archive = zipfile.ZipFile(file)
                check_unpacked(archive.getinfo(member).file_size, path.stat().st_size, path.name)
                return archive.open(member).read(archive.getinfo(member).file_size)
            if file.peek(2)[:2] == b"\x1f\x8b":
                return _gunzipped(file, path.name)
            check_unpacked(path.stat().st_size, path.stat().st_size, path.name)
            return file.read()
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{path.name} cannot be unpacked ({error}). Copy or export it again.") from None


def zip_member(path: Path, wanted: str | None, notes: Notes) -> str:
    """The one table in a zip file, or the one that is wanted."""
    names = zip_names(path)
    members = [name for name in names if name.lower().endswith((".shp", ".gpkg", ".geojson", ".fgb", ".kml"))]
    for endings in ((".csv", ".tsv", ".xlsx", ".xls", ".ods"), (".txt",)):
        members = members or [name for name in names if name.lower().endswith(endings)]
    stems = [PurePosixPath(name).stem for name in members]
    if len(members) == 1:
        return members[0]
    labels = stems if len(set(stems)) == len(stems) else members
    return members[labels.index(choose_layer(labels, wanted, path.name, "table", notes))]


def zip_names(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return [name for name in archive.namelist() if not PurePosixPath(name).name.startswith(".")]
    except zipfile.BadZipFile:
        raise InputError(f"{path.name} is damaged or is not a zip file. Copy or export it again.") from None


def check_unpacked(size: int, packed: int, name: str) -> None:
    if size > LARGEST_TEXT_BYTES:
        raise InputError(f"{name} holds more than {LARGEST_TEXT_BYTES >> 30} GB of text, the limit. Use Parquet.")
    if size > max(_ALWAYS_UNPACKED, _MOST_TIMES_LARGER * packed):
        raise InputError(
            f"{name} unpacks to {size >> 20:,} MB or more; the limit is {_MOST_TIMES_LARGER} times its own size. If it"
            " is a table, save it as plain CSV or as Parquet."
        )


def _gunzipped(file: io.BufferedReader, name: str) -> bytes:
    """A gzip file does not say how large its content is."""
    content, stream = io.BytesIO(), gzip.GzipFile(fileobj=file)
    while block := stream.read(1 << 24):
        check_unpacked(content.tell() + len(block), file.tell() if file.seekable() else LARGEST_TEXT_BYTES, name)
        content.write(block)
    return content.getvalue()
