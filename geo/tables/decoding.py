"""From the bytes of a text file, in any usual encoding, to UTF-8."""

import codecs

from perilmap.geo.base import InputError, Notes, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def as_utf8(content: bytes, name: str, encoding: str | None, notes: Notes) -> bytes:
    """UTF-8 with no byte-order mark. A mark in the file outranks `encoding`."""
    encoding = next((marked for mark, marked in _MARKS if content.startswith(mark)), encoding)
    encoding = encoding or _unmarked_utf16(content[:2000])
    if encoding is None and not content.isascii():
        try:
            content.decode("utf-8")
        except UnicodeDecodeError as error:
            content = _as_windows_text(content, name, error.start, notes)
    elif encoding is not None:
        try:
            content = content.decode(encoding).encode()
        except LookupError:
            raise InputError(f"`encoding` {quoted(encoding)} is unknown. Try utf-8, cp1252 or cp1250.") from None
        except UnicodeError as error:
            raise InputError(f"{name} is not {encoding} text ({error}). Name the right one with `encoding`.") from None
    if b"\0" in content:
        raise _not_text(name)
    while content.startswith(codecs.BOM_UTF8):
        content = content[3:]
    return content.removesuffix(b"\x1a")


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_windows_text(content: bytes, name: str, first_odd_byte: int, notes: Notes) -> bytes:
    """Digits and separators are the same in every code page, so only the spelling of text is in doubt."""
    if b"\0" in content:
        raise _not_text(name)
    try:
        text, encoding = content.decode("cp1252"), "cp1252"
    except UnicodeDecodeError:
        text, encoding = content.decode("latin-1"), "latin-1"
    sample = text[max(0, first_odd_byte - 15) : first_odd_byte + 15]
    notes.warn(
        f"{name} is not UTF-8 and was read as Western European text ({encoding}). If {quoted(sample)} looks"
        " wrong, name the code page with `encoding`, such as cp1250."
    )
    return text.encode()


def _not_text(name: str) -> InputError:
    return InputError(
        f"{name} is not a table that Perilmap reads. Save it as CSV, XLSX, ODS, Parquet, GeoPackage, Shapefile,"
        " GeoJSON or FlatGeobuf, with that file ending."
    )
