"""Ground-motion tables, as plain tables or in the Geological Survey of Canada's layout, and NRML trees of them."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from perilmap.geo.base import InputError, Notes, existing, listed, quoted, table_named
from perilmap.geo.tables import read_bytes
from perilmap.models.base import numbers, refuse_rows, require_columns
from perilmap.models.earthquake import DISTANCES, MotionTable, period_of
from perilmap.pipeline.options import Source

from .nrml import child, figure, is_nrml, nrml_root
from .side_tables import SideTable, Spelling, about, side_table

_FLAG = "--ground-motion"
_COUNTS = re.compile(r"\s*(\d+)\s+(\d+)\s+(\d+)\s*(?::.*)?")
_DISTANCE_WORDS = {"rhypo": "rhyp", "repi": "repi", "rrup": "rrup|rcd", "rjb": "rjb"}
_PGA, _PGV, _CM_S2_PER_G = 0.02, 0.01, 980.665
Weighted = list[tuple[float, MotionTable]]


class MotionTree:
    """`regions` are those of a logic tree. A lone table names none, and serves any."""

    def __init__(self, source: Source, spelling: Spelling, notes: Notes) -> None:
        self._source, self._spelling, self._notes, self._sets = source, spelling, notes, dict[str, Element]()
        with about(_FLAG, source):
            for one in nrml_root(source).iter("logicTreeBranchSet") if is_nrml(source) else ():
                if (kind := one.get("uncertaintyType")) != "gmpeModel":
                    raise InputError(f"a branch set of the type {quoted(kind)} is not supported. Give only gmpeModel.")
                if (region := one.get("applyToTectonicRegionType", "").strip()).casefold() in map(
                    str.casefold, self._sets
                ):
                    raise InputError(f"it has two branch sets for {quoted(region)}. Keep one.")
                self._sets[region] = one
            if is_nrml(source) and not self._sets:
                raise InputError("it holds no NRML logic tree. Give one, or a ground-motion table.")
        self.regions = list(self._sets)

    def tables(self, regions: Iterable[str]) -> dict[str, Weighted]:
        """Only those that are needed are read."""
        regions, known = list(dict.fromkeys(regions)), {name.casefold(): one for name, one in self._sets.items()}
        if not known:
            if len(regions) > 1:
                self._notes.warn(
                    f"One ground-motion table serves all of {listed(regions)}. Give a logic tree with one for each."
                )
            return {region: [(1.0, table)] for table in [self._table(self._source)] for region in regions}
        if lacking := [name for name in regions if name.casefold() not in known]:
            raise InputError(
                f"{_FLAG} {self._source.name} has no table for the tectonic region {listed(lacking)}. Add a branch set"
                f" for it; the tree has {listed(self.regions)}."
            )
        return {region: self._branches(known[region.casefold()], region) for region in regions}

    def _branches(self, branch_set: Element, region: str) -> Weighted:
        assert isinstance(self._source, Path)
        weights, paths = [], []
        with about(_FLAG, self._source):
            for branch in branch_set.iterfind("logicTreeBranch"):
                if len(branch.findall("uncertaintyWeight")) > 1:
                    raise InputError(
                        f"a branch of {quoted(region)} has weights by measure, which is not supported. Keep one."
                    )
                model = child(branch, "uncertaintyModel")
                within = re.search(r"""gmpe_table\s*=\s*["']([^"']+)""", model.text or "")
                if not (name := model.get("gmpe_table") or (within and within[1])):
                    raise InputError(
                        f"the equation {quoted((model.text or '').strip())} of {quoted(region)} is not supported."
                        " Tabulate it, and name that file as the branch's gmpe_table."
                    )
                if (path := table_named(name, self._source.parent)) is None:
                    raise InputError(
                        f"its table {quoted(name)} is not there as .txt or .csv, nor beside the tree. Add it."
                    )
                weights.append(figure(branch, "uncertaintyWeight", 0, 1))
                paths.append(path)
            if abs(sum(weights) - 1) > 2e-3:
                raise InputError(f"the weights of {quoted(region)} sum to {sum(weights):g}. Make them sum to 1.")
        return [
            (weight / sum(weights), self._table(path)) for weight, path in zip(weights, paths, strict=True) if weight
        ]

    def _table(self, source: Source) -> MotionTable:
        with about(_FLAG, source):
            if isinstance(source, Path) and source.suffix.lower() in (".txt", ".dat"):
                lines = [line for line in read_bytes(existing(source)).decode("latin-1").splitlines() if line.strip()]
                if len(lines) > 4 and (counts := _COUNTS.fullmatch(lines[1])):
                    return _of_the_survey(lines, tuple(map(int, counts.groups())), source.name, self._notes)
            if source.suffix.lower() in (".hdf5", ".h5"):
                raise InputError("tables in HDF5 are not supported. Give its twin in text.")
        with side_table(source, _FLAG, self._spelling, self._notes) as side:
            return _of_rows(side)


def _of_the_survey(lines: list[str], counts: tuple[int, ...], name: str, notes: Notes) -> MotionTable:
    """A title, the counts, the periods, their sigmas, and rows of magnitude, km and log10 of cm/s2."""
    kinds = [kind for kind, words in _DISTANCE_WORDS.items() if re.search(rf"(?i)\b({words})", lines[0])]
    if len(kinds) != 1:
        raise InputError("its title must name one distance. Write Rhypo, Repi, Rjb or Rrup in its first line.")
    try:
        periods, sigma = np.array([line.split() for line in lines[2:4]], float).reshape(2, counts[2])
        rows = np.array([line.split() for line in lines[4:]], float).reshape(counts[0], counts[1], counts[2] + 2)
    except ValueError:
        raise InputError(
            f"it does not hold the {counts[0]} magnitudes, {counts[1]} distances and {counts[2]} periods that its"
            " second line counts. Correct it."
        ) from None
    magnitudes, km = rows[:, 0, 0], rows[0, :, 1]
    if (
        np.ptp(rows[..., 0], axis=1).any()
        or (rows[..., 1] != km).any()
        or (np.diff(magnitudes) <= 0).any()
        or (np.diff(km) < 0).any()
    ):
        raise InputError("its magnitudes must rise, each with the same rising distances. Sort its rows.")
    km, first = np.unique(km, return_index=True)
    if len(km) < counts[1]:
        notes.remark(f"{name} repeats a distance, of which the first row is used.")
    periods, columns = np.unique(np.where(periods == _PGA, 0, periods), return_index=True)
    if len(periods) < counts[2] or periods[0] < 0:
        raise InputError("its periods must differ, and be above zero. Correct its third line.")
    kept = ~np.isclose(periods, _PGV)
    periods, columns = periods[kept], columns[kept]
    logs = rows[:, first][..., columns + 2] * math.log(10) - math.log(_CM_S2_PER_G)
    return MotionTable(name, kinds[0], magnitudes, km, periods, logs, np.tile(sigma[columns], (len(magnitudes), 1)))


def _of_rows(side: SideTable) -> MotionTable:
    kinds = {kind: column for kind in DISTANCES if (column := side.column(f"{kind}_km", kind))}
    if len(kinds) != 1:
        raise InputError(
            f"it needs one column of distances, named one of {listed(f'{kind}_km' for kind in DISTANCES)}."
        )
    side.frame["km"] = side.values(next(iter(kinds.values())), "amount")
    side.text("measure", "imt", required=True)
    for names in (("magnitude", "mag", "mw"), ("median_g",), ("sigma", "sigma_ln")):
        side.number(*names, required=True)
    side.refuse_unused(["magnitude", f"{next(iter(kinds))}_km", "measure", "median_g", "sigma", "note"])
    require_columns(frame := side.frame, ("km",), "the table")
    periods = frame["measure"].map({name: period_of(name) for name in frame["measure"].unique()})
    keys = numbers(frame, "magnitude", 0, 10), numbers(frame, "km", 0, 5000), periods.to_numpy(float)
    refuse_rows(frame, pd.MultiIndex.from_arrays(keys).duplicated(), "the keys of an earlier row", "Keep one.")
    axes, places = zip(*(np.unique(key, return_inverse=True) for key in keys), strict=True)
    if len(frame) < (size := math.prod(map(len, axes))):
        raise InputError(
            f"it has {len(frame):,} rows of {size:,}. Give every magnitude, distance and measure together."
        )
    logs, sigma = np.empty((2, *map(len, axes)))
    logs[places], sigma[places] = np.log(numbers(frame, "median_g", 1e-30, 30)), numbers(frame, "sigma", 0.001, 2)
    if np.ptp(sigma, axis=1).max() > 1e-6:
        raise InputError(
            "its sigma varies with distance, which is not supported. Give one for each magnitude and measure."
        )
    return MotionTable(side.table.name, next(iter(kinds)), axes[0], axes[1], axes[2], logs, sigma[:, 0])
