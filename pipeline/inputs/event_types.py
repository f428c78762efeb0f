"""Which of a catalogue's events are earthquakes."""

import re

import numpy as np

from perilmap.geo.base import Bools, InputError, counted, listed, quoted
from perilmap.geo.tables import Table, plain_name, usual_columns

_NAMES = ("type", "event_type", "etype", "evtype", "ev_type")
# QuakeML's and ComCat's words, then the two-letter codes of the ANSS networks and of the ISC.
_OTHER = re.compile(
    r"blast|explo|quarry|nuclear|collapse|burst|roadcut|crash|sonic|acoustic|thunder|atmospheric|avalanche|slide|meteor"
    r"|erupt|icequake|notexisting|anthropogenic|^other(event)?$|^(qb|ex|nt|sn|sh|bc|ls|rs|mi|th|ot|[ks][mhxnr])$"
)
_EARTHQUAKE = re.compile(r"quake|shock|tectonic|induced|reservoir|fluid|^(eq|[ksfd]e|[ks]i|le|re|ts)$")
_UNSTATED = ("", "notreported", "unknown", "uk", "nan", "null")


def unwanted_events(table: Table, wanted: tuple[str, ...]) -> Bools:
    """The rows of other types than those `wanted`, which by default are earthquakes, natural or induced."""
    unwanted, asked = np.zeros(len(table), bool), set(map(plain_name, wanted))
    columns = usual_columns(table.columns, _NAMES)
    if asked == {"all"}:
        return unwanted
    if asked:
        columns = [name for name in columns if asked & set(map(plain_name, table.distinct(name)[0]))] or columns
        if not columns:
            raise InputError(f"{table.name} has no column 'type' for --event-types. Rename the one that has them.")
    for column in columns:
        names, row = table.distinct(column)
        plain = list(map(plain_name, names))
        if absent := [name for name in wanted if plain_name(name) not in plain]:
            table.notes.warn(f"{table.name}: no event is of the type {listed(absent)}. It has {listed(names)}.")
        other = np.array([name not in asked if asked else bool(_OTHER.search(name)) for name in plain])
        known = other | np.array([bool(_EARTHQUAKE.search(name)) for name in plain])
        strange = [name for name, key, seen in zip(names, plain, known, strict=True) if not (seen or key in _UNSTATED)]
        if strange and known.any() and not asked:
            table.notes.warn(
                f"{table.name}: {quoted(column)} also has {listed(strange, 5)}, which count as earthquakes. If they are"
                " not, list the types that are with --event-types."
            )
        if other.any():
            counts = np.bincount(row)
            found = ", ".join(f"{counts[i]:,} {quoted(names[i])}" for i in np.flatnonzero(other)[:12])
            table.notes.remark(
                f"{table.name}: left out {counted(int(counts[other].sum()), 'event')} of other types ({found});"
                " --event-types changes this."
            )
        unwanted |= other[row]
    if unwanted.all():
        raise InputError(f"{table.name} has no event of a wanted type. List its types with --event-types, or give all.")
    return unwanted
