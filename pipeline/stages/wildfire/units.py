"""The units in which weather and height are kept, and the spellings that convert to them."""

import re
from typing import NamedTuple

from perilmap.geo.base import InputError, quoted


class Kind(NamedTuple):
    """Values beyond `low` and `high` show a wrong unit. Each spelling has its factor and its offset."""

    unit: str
    low: float
    high: float
    examples: str
    spellings: dict[str, tuple[float, float]]


MONTHLY_TOTAL = r"mm(/|per)?mo(n|nth)?(-1)?"
_WIND = Kind(
    "m/s",
    -60,
    60,
    "m/s, km/h or knots",
    {r"m/s|ms-1": (1, 0), r"km/h|kmh-1": (1 / 3.6, 0), r"kt|knots?": (1852 / 3600, 0)},
)
KINDS = {
    "temperature": Kind(
        "degC",
        -85,
        60,
        "K, C or F",
        {
            r"(deg(rees?)?)?(c|celsius)": (1, 0),
            r"(deg(rees?)?)?(k|kelvins?)": (1, -273.15),
            r"(deg(rees?)?)?(f|fahrenheit)": (5 / 9, -160 / 9),
        },
    ),
    "precipitation": Kind(
        "mm/day",
        -0.01,
        150,
        "mm/day, m/day (as ERA5's monthly means are), mm/month, mm/year or kg/m2/s",
        {
            rf"mm(/|per)?d(ay)?(-1)?|{MONTHLY_TOTAL}": (1, 0),
            r"m(/|per)?d(ay)?(-1)?": (1000, 0),
            r"mm(/|per)?(h|hr|hour)(-1)?": (24, 0),
            r"mm(/|per)?(yr|year)(-1)?": (1 / 365.25, 0),
            r"kg/m2/s|kgm-2s-1|mm/s|mms-1": (86_400, 0),
        },
    ),
    "east_wind": _WIND,
    "north_wind": _WIND,
    "elevation": Kind("m", -11_000, 9000, "m or ft", {r"m|met(re|er)s?": (1, 0), r"ft|feet|foot": (0.3048, 0)}),
    "lightning": Kind(
        "per km2 and year",
        0,
        1000,
        "strikes/km2/year or strikes/km2/day",
        {
            r"(strikes|flashes|count|1)?(/km2/(yr|year)|km-2(yr|year)-1)|perkm2andyear": (1, 0),
            r"(strikes|flashes|count|1)?(/km2/day|km-2day-1)": (365.25, 0),
        },
    ),
}
_AREAS_IN_KM2 = {
    r"(sq|square)?(km|kilomet(er|re)s?)(2|sq|squared)?": 1,
    r"ha|hectares?": 0.01,
    r"ac|acres?": 0.0040468564224,
    r"(sq|square)?(mi|miles?)2?": 2.589988110336,
    r"(sq|square)?(m|met(er|re)s?)2?": 1e-6,
}


def compact(unit: str) -> str:
    """
    >>> compact("m s**-1"), compact("°C"), compact("km^2")
    ('ms-1', 'degc', 'km2')
    """
    return re.sub(r"[\s_*^.]", "", unit.lower().replace("°", "deg").replace("²", "2"))


def conversion(name: str, unit: str) -> tuple[float, float]:
    """
    >>> conversion("temperature", "degK")
    (1, -273.15)
    """
    for pattern, rule in KINDS[name].spellings.items():
        if re.fullmatch(pattern, compact(unit)):
            return rule
    problem = f"is in {quoted(unit)}, which is unknown or ambiguous" if unit else "states no unit"
    raise InputError(f"it {problem}. Give --raster-unit {name}=UNIT, with {KINDS[name].examples}.")


def per_km2(name: str, unit: str) -> float | None:
    """What turns a density in this unit into one per km2. None for the unit of a count.

    >>> [per_km2("population", unit) for unit in ("Persons per square kilometer", "ha-1", "per pixel", "persons")]
    [1.0, 100.0, None, None]
    """
    _, *under = re.split(r"/|(?<![a-z])per(?![a-z])|(?=(?<![a-z])[a-z]+[*^]*-[12]$)", unit.lower().strip(), maxsplit=1)
    area = re.sub("-[12]$", "", compact(under[0])) if under else "pixel"
    if re.fullmatch(r"(grid)?-?(pixel|cell)", area):
        return None
    for pattern, size in _AREAS_IN_KM2.items():
        if re.fullmatch(pattern, area):
            return 1 / size
    raise InputError(f"it is in {quoted(unit)}, which is unknown. Give --raster-unit {name}=count, /km2, /ha or /mi2.")
