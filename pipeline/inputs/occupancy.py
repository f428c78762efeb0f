"""Which risks are industrial, commercial or residential, as Article 90c needs to know."""

import numpy as np

from perilmap.geo.base import Bools, InputError, counted, listed, quoted
from perilmap.geo.tables import Table, usual_columns
from perilmap.models.fire import CLASSES
from perilmap.pipeline.options import pairs

from .oed import occupancy_class

_OCCUPANCY_NAMES = ("occupancy", "OccupancyCode", "occupancy_class", "occupancy_type")


def parse_classes(given: tuple[str, ...]) -> dict[str, str]:
    """The class that each occupancy code, in lower case, stands for."""
    try:
        meaning = {code.casefold(): name.lower() for code, name in pairs(given).items()}
    except ValueError as error:
        raise InputError(f"--occupancy-classes: {error}.") from None
    if unknown := set(meaning.values()) - {*CLASSES, "other"}:
        raise InputError(f"--occupancy-classes names {listed(sorted(unknown))}. Use {listed([*CLASSES, 'other'])}.")
    return {name: name for name in (*CLASSES, "other")} | meaning


def occupancy_classes(table: Table, given: str | None, codes_map: tuple[str, ...]) -> dict[str, Bools]:
    """Which risks are in each class of Article 90c."""
    meaning = parse_classes(codes_map)
    column = table.require("occupancy", _OCCUPANCY_NAMES, given, "--occupancy")
    is_oed = bool(usual_columns([column], ["OccupancyCode"]))
    codes, row_code = table.distinct(column)
    names = np.array([meaning.get(code.casefold()) or (is_oed and occupancy_class(code)) or "" for code in codes], str)
    unplaced = [code for code, name in zip(codes, names, strict=True) if not name]
    remedy = "Say what they mean with --occupancy-classes, such as HOME=residential,SHOP=commercial,FARM=other."
    if not np.isin(names, CLASSES).any() and not table.is_part:
        raise InputError(
            f"{table.name}: no risk has a class of Article 90c; {quoted(column)} holds {listed(codes)}. {remedy}"
        )
    if unplaced:
        table.notes.warn(
            f"Article 90c: no class is known for {counted(int((names == '')[row_code].sum()), 'risk')}"
            f" ({listed(unplaced)}). They count in the sums, but not as centres or in theta. {remedy}"
        )
    return {name: (names == name)[row_code] for name in CLASSES}
