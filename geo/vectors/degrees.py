"""Degrees as people type them: with minutes, seconds and a hemisphere, or both coordinates in one cell."""

import math
import re
from collections.abc import Sequence

_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_GAP = "[\\s:°º˚'\"`\u00b4\u2018\u2019\u201c\u201d\u2032\u2033-]"
_ANGLE = re.compile(
    rf"{_PART}(?:(?:{_GAP}|deg|d)+{_PART}(?:(?:{_GAP}|min|m)+{_PART})?)?(?:{_GAP}|deg|min|sec|[dm])*", re.I
)
_PACKED = re.compile(r"(\d{2,3})(\d\d)(\d\d(?:[.,]\d+)?)")  # 522212N, which needs its letter.
_HEMISPHERE = re.compile(r"^(north|south|east|west|[nsew])(?![a-z])|(north|south|east|west|[nsew])\.?$", re.I)
_SECONDS = re.compile(r"(?:(?<=[\d\s]m)(\s*[\d.,]+\s*)s|(?<=[\d\s]M)(\s*[\d.,]+\s*)S)(?![a-z]{3})")
_LON, _LAT = "(?:longitude|long|lon|lng)", "(?:latitude|lat)"
_SPLITS = (r"\s*[;/|]\s*", r",\s+", ",", r"\s+", r"(?<=[NSEW])[\s,]*(?=\d)", r"[\s,]+(?=[NSEW]\s*\d)")


def angle_of(text: str) -> tuple[float, str]:
    """Signed degrees, or NaN; and the hemisphere's letter, if it has one.

    >>> angle_of("4°54'36\\"W"), angle_of("N 52 22.5"), angle_of("-0:30:00"), angle_of("52d22m30s"), angle_of("4 61 0")
    ((-4.91, 'W'), (52.375, 'N'), (-0.5, ''), (52.375, ''), (nan, ''))
    """
    text = _SECONDS.sub(r"\1\2 ", text.replace("\u2212", "-")).strip()
    side = _HEMISPHERE.search(text)
    letter = side[0][0].upper() if side else ""
    text = (text[: side.start()] + text[side.end() :]).strip() if side else text
    minus, text = text.startswith("-"), re.sub(r"^[+-]\s*", "", text)
    found = _ANGLE.fullmatch(text) or (_PACKED.fullmatch(text) if letter else None)
    if not found or (minus and letter in ("N", "E")):
        return math.nan, letter
    parts = [float(part.replace(",", ".")) for part in found.groups() if part]
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        return math.nan, letter
    size = round(sum(part / 60**place for place, part in enumerate(parts)), 12)
    return -size if minus or letter in ("S", "W") else size, letter


def paired_columns(columns: Sequence[str]) -> dict[str, bool]:
    """Those that are named for both coordinates, and whether latitude is the first.

    >>> paired_columns(["Lat/Long", "Location (lon, lat)", "latitude"])
    {'Lat/Long': True, 'Location (lon, lat)': False}
    """
    both = rf"(?i)(?<![a-z])(?:({_LAT})[\W_]*(?:and\W*)?{_LON}|{_LON}[\W_]*(?:and\W*)?{_LAT})(?![a-z])"
    return {name: bool(found[1]) for name in columns if (found := re.search(both, name))}


def split_pair(text: str, *, latitude_first: bool) -> tuple[str, str]:
    """Longitude and latitude, or blanks. Letters for the hemispheres outrank the order that is expected.

    >>> split_pair("(52.37, 4.9)", latitude_first=True), split_pair("4 54 E 52 22 N", latitude_first=True)
    (('4.9', '52.37'), ('4 54 E', '52 22 N'))
    """
    text = text.strip("()[] ")
    if re.fullmatch(r"-?\d+,\d+", text):  # One number with a decimal comma, for all that can be seen.
        return "", ""
    for gap in _SPLITS:
        if len(parts := re.split(gap, text)) == 2:
            (first, letter), (second, _) = map(angle_of, parts)
            if not math.isnan(first + second):
                return (parts[1], parts[0]) if (letter in "NS" if letter else latitude_first) else (parts[0], parts[1])
    return "", ""
