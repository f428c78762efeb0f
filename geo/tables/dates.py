"""Dates and times in their usual spellings."""

import re
from datetime import UTC, datetime

from perilmap.geo.base import MONTHS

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
    try:
        spelled = f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{minute}:{second or '00'}.{fraction or 0}{zone}"
        return datetime.fromisoformat(spelled).astimezone(UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        return None
