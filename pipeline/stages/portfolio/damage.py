"""What damages the risks of `portfolio losses`: fixed ratios, or footprints and their curves."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from perilmap.geo.base import Floats, InputError, Ints, Notes, listed, quoted
from perilmap.geo.tables import named, usual_columns
from perilmap.models.footprints import Curves
from perilmap.models.terms import Book
from perilmap.pipeline.inputs import (
    Footprint,
    Portfolio,
    Sites,
    Touched,
    Wanted,
    about,
    occupancy_class,
    read_footprints,
    side_table,
    unit_in,
)

from .options import PortfolioLossOptions

_TYPE_NAMES = ("type", "building_type", "class", "occupancy", "curve", "OccupancyCode")
_FRACTION_NAMES = ("fraction", "damage", "damage_fraction", "damage_ratio", "loss_ratio", "mdr")
# Each unit that a measure's column may end in: what it is a unit of, and its size.
_UNITS = {
    "g": ("shaking", 1.0), "%g": ("shaking", 0.01), "pctg": ("shaking", 0.01),
    "m": ("length", 1.0), "cm": ("length", 0.01), "mm": ("length", 0.001), "ft": ("length", 0.3048),
}  # fmt: skip
_ENDING = re.compile(rf"(?i)(.+?)[ _(\[]+({'|'.join(_UNITS)})[)\]]?$")
_MOST_BANDS = 12
_USUAL_NODATA = [*(10**digits - 1 for digits in range(2, 10)), *(2**bits - 1 for bits in (7, 8, 15, 16, 31, 32))]


@dataclass(frozen=True)
class Vulnerability:
    """`measure` and `unit` are what the curves' column of intensities is headed with."""

    curves: Curves
    measure: str
    unit: str


def read_curves(options: PortfolioLossOptions, notes: Notes) -> Vulnerability | None:
    if options.curves is None:
        return None
    with side_table(options.curves, "--curves", options, notes) as side:
        side.text(*_TYPE_NAMES[:5])
        side.text("coverage")
        for names in (_FRACTION_NAMES, ("sd", "stddev", "std")):
            if column := side.column(*names, required=names is _FRACTION_NAMES):
                side.frame[names[0]] = side.values(column, "fraction")
        if len(side.unused) != 1:
            raise InputError(
                "it needs one column of intensities, such as 'MMI', beside 'fraction' and perhaps 'sd', 'type' and"
                f" 'coverage'. It has {listed(side.unused) or 'none'}."
            )
        column = side.unused[0]
        measure, unit = found.groups() if (found := _ENDING.fullmatch(column)) else (column, "")
        if options.measure and not named([column, measure, "intensity"], options.measure):
            stem = _ENDING.fullmatch(options.measure)
            if not named([measure], "intensity") and not (stem and named([measure], stem[1])):
                raise InputError(
                    f"it is in {quoted(column)}, but --measure is {quoted(options.measure)}. Make them agree."
                )
        side.frame["intensity"] = side.values(column, "amount")
        return Vulnerability(Curves(side.frame), measure, unit.lower())


def read_events(vulnerability: Vulnerability | None, options: PortfolioLossOptions, notes: Notes) -> list[Footprint]:
    measure = options.measure or (vulnerability.measure if vulnerability else None)
    where = options.footprints_layer, options.footprints_id, options.footprints_crs
    wanted = Wanted(measure, vulnerability is None, options.footprint_ratio, *where, options.footprints_nodata)
    return [one for source in options.footprints for one in read_footprints(source, wanted, options, notes)]


class Damage:
    """Events, the risks that each touches, and their damage there. An intensity is in the curves' unit."""

    def __init__(
        self,
        portfolio: Portfolio,
        book: Book,
        footprints: list[Footprint],
        vulnerability: Vulnerability | None,
        options: PortfolioLossOptions,
        assumed: Notes,
    ) -> None:
        self.footprints, self.vulnerability, self._ratios = footprints, vulnerability, options.damage_ratios
        self.names = [one.name for one in footprints] or [f"{ratio * 100:.6g}% damage" for ratio in self._ratios]
        self.is_exact = vulnerability is None or vulnerability.curves.is_exact
        self._places, self._factors = portfolio.places, {one.unit: 1.0 for one in footprints}
        if footprints and portfolio.places.shapes is not None:
            assumed.remark("A risk that is a shape takes the intensity at one point inside it.")
        if vulnerability is None or not vulnerability.curves.by_coverage:
            assumed.remark("Buildings, contents and business interruption all lose the same share of their value.")
        if vulnerability is not None:
            types = _types(portfolio, vulnerability.curves, options)
            with about("--curves", options.curves):
                self._curve = vulnerability.curves.numbers_for(types, book.values)
                self._factors = {unit: _factor(unit, vulnerability, assumed) for unit in self._factors}
            assumed.remark("A curve is zero below its first point, straight between points, and level past its last.")

    def touched(self) -> Iterator[Touched]:
        everyone = np.arange(len(self._places))
        for ratio in self._ratios:
            yield Touched(everyone, np.full(len(everyone), ratio), everyone[:0])
        sites = Sites.of(self._places)
        for footprint in self.footprints:
            found = sites.under(footprint)
            if self.vulnerability is None and len(
                odd := found.intensity[(found.intensity < 0) | (found.intensity > 1)]
            ):
                raise InputError(
                    f"--footprints {footprint.name} is {odd[0]:g} at a risk, and a damage ratio runs from 0 to 1. If it"
                    " is an intensity, give --curves."
                )
            intensity = found.intensity * self._factors[footprint.unit]
            if self.vulnerability and footprint.grid is not None:
                far = found.intensity[intensity > 10 * self.vulnerability.curves.points.max()]
                if len(odd := far[np.isin(far, _USUAL_NODATA)]):
                    raise InputError(
                        f"--footprints {footprint.name} is {odd[0]:.0f} at a risk, far past the curves, and looks like"
                        f" a mark for no data. Give --footprints-nodata {odd[0]:.0f}, or run a curve up to that value."
                    )
            yield found._replace(intensity=intensity)

    def ratios(self, risks: Ints, intensity: Floats) -> tuple[Floats, Floats]:
        """The mean and the SD, by coverage."""
        if self.vulnerability is None:
            return intensity[:, None], np.zeros((len(risks), 1))
        return self.vulnerability.curves.at(self._curve[risks], intensity[:, None])

    @property
    def bands(self) -> Floats:
        """The intensities by which exposure is told: whole degrees of MMI, or else the curves' points."""
        if self.vulnerability is None:
            return np.empty(0)
        points = self.vulnerability.curves.points
        return np.arange(4.0, 13) if self.is_mmi else points[:: -(-len(points) // _MOST_BANDS)]

    @property
    def is_mmi(self) -> bool:
        return bool(self.vulnerability and named([self.vulnerability.measure], "MMI"))


def _factor(unit: str, vulnerability: Vulnerability, assumed: Notes) -> float:
    """From a footprint's unit to the curves'."""
    theirs, ours, measure = (
        _UNITS.get(unit_in(unit) or unit.lower()),
        _UNITS.get(vulnerability.unit),
        vulnerability.measure,
    )
    if theirs and ours and theirs[0] == ours[0]:
        return theirs[1] / ours[1]
    if ours and unit:
        raise InputError(f"it is in {vulnerability.unit}, and a footprint in {quoted(unit)}. Make them agree.")
    if theirs == _UNITS["%g"] and vulnerability.curves.points.max() <= 5:
        raise InputError(
            f"its {quoted(measure)} looks like g, and the footprint's is in percent of g. Head the column {measure}_g"
            f" or {measure}_pctg."
        )
    if ours or unit:
        assumed.remark(f"The footprints and the curves are both taken to be in {unit or vulnerability.unit}.")
    return 1.0


def _types(portfolio: Portfolio, curves: Curves, options: PortfolioLossOptions) -> np.ndarray:
    table = portfolio.table
    if (
        options.type is None
        and len(curves.types) == 1
        and (curves.types == ["*"] or not usual_columns(table.columns, _TYPE_NAMES))
    ):
        return np.full(len(table), curves.types[0], object)
    names, row = table.distinct(column := table.require("building type", _TYPE_NAMES, options.type, "--type"))
    if usual_columns([column], ["OccupancyCode"]):
        names = [name if name in curves.types else occupancy_class(name) or name for name in names]
    return np.asarray(np.array(names, object)[row])
