"""Dates and times in their usual spellings."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from perilmap.geo.base import MONTHS, Floats, library

pd = library("pandas")

_WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b[.,]*\s*", re.I)
_CLOCK = re.compile(
    r"(?:T|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?\s*([ap]m)?\s*(Z|UTC|GMT|[+-]\d\d:?(?:\d\d)?)?$",
    re.I,
)


def readings(text: str) -> tuple[datetime | None, datetime | None]:
    """The moment, in UTC, if the day comes before the month and if it comes after. None where it is no date.

    A year must have four digits: catalogues span centuries.

    >>> [str(moment) for moment in readings("03/04/2020")]
    ['2020-04-03 00:00:00', '2020-03-04 00:00:00']
    >>> [str(moment) for moment in set(readings("3 Apr 2020 2:30 pm +01:00"))]
    ['2020-04-03 13:30:00']
    """
    clock = _CLOCK.search(text := text.strip())
    day_text = text[: clock.start()] if clock else text
    day_text = _WEEKDAY.sub("", day_text)
    parts = re.split(r"[\s,./-]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", day_text.lower()).strip(" ."))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return None, None
    if len(parts[0]) == 4 and parts[0].isdigit():
        orders = [(0, 1, 2)] * 2
    elif parts[0].isalpha() or parts[1].isalpha():
        orders = [(2, 0, 1) if parts[0].isalpha() else (2, 1, 0)] * 2
    else:
        orders = [(2, 1, 0), (2, 0, 1)]
    day_first, month_first = (_moment(parts[year], parts[month], parts[day], clock) for year, month, day in orders)
    return day_first, month_first


def _moment(year: str, month: str, day: str, clock: re.Match[str] | None) -> datetime | None:
    if len(month) > 2:
        month = next((str(i) for i, name in enumerate(MONTHS, 1) if name.startswith(month)), "")
    hour, minute, second, fraction, half, zone = clock.groups("") if clock else ("0", "00", "", "", "", "")
    if half and int(hour) <= 12:
        hour = str(int(hour) % 12 + 12 * (half.lower() == "pm"))
    zone = zone if zone[1:2].isdigit() else "Z"
    if int(hour) > 24 or int(minute) > 60 or int(second or 0) > 60:  # Catalogues round up to those.
        return None
    try:
        time = timedelta(hours=int(hour), minutes=int(minute), seconds=float(f"{second or 0}.{fraction or 0}"))
        midnight = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T00:00:00{zone}")
        return (midnight + time).astimezone(UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        return None


def counted_moments(numbers: Floats) -> tuple[NDArray[np.datetime64], str] | None:
    """The moments that a column's numbers stand for, by their size, and how they were read. None for years.

    >>> [str(counted_moments(np.array([number]))[0][0])[:16] for number in (43831.5, 632561738206, 199001170735)]
    ['2020-01-01T12:00', '1990-01-17T07:35', '1990-01-17T07:35']
    """
    known = np.isfinite(numbers)
    largest = np.abs(numbers[known]).max(initial=0)
    for digits, layout in ((10, "%Y%m%d%H"), (12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
        if 10 ** (digits - 1) <= largest < 2.2 * 10 ** (digits - 1):
            moments = pd.to_datetime([f"{number:.0f}" for number in numbers], format=layout, errors="coerce")
            if moments.notna()[known].mean() > 0.9:
                return moments.to_numpy("datetime64[us]"), "dates and times with no marks"
    if 10_000 <= largest < 73_051:  # From 1927 to 2099. A spreadsheet's first 60 days are a day off.
        seconds, what = np.where(numbers > 60, (numbers - 25_569) * 86_400, np.nan), "a spreadsheet's day numbers"
    elif 1e8 <= largest < 4.1e9:
        seconds, what = numbers, "seconds since 1970"
    elif 1e11 <= largest < 1.5e13:
        seconds, what = numbers / 1000, "milliseconds since 1970"
    else:
        return None
    return (seconds * 1000).round().astype("datetime64[ms]").astype("datetime64[us]"), what
