"""The inputs that replace the shipped laws: zones, attenuation, terms, hazard curves, vulnerability and the model."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from perilmap.data import shipped
from perilmap.geo.base import InputError, Notes, counted, listed
from perilmap.geo.tables import Table, named, usual_columns
from perilmap.models.base import texts
from perilmap.models.earthquake import (
    BOUNDS,
    CANADIAN_KEYS,
    LEVELS,
    LINES,
    NUMERALS,
    TERMS,
    Attenuation,
    HazardGrid,
    SourceModel,
    Vulnerability,
    with_terms,
)
from perilmap.pipeline.formats import EARTHQUAKE_MODEL
from perilmap.pipeline.inputs import SideTable, about, is_nrml, nrml_curves, open_stored, side_table, without_percent
from perilmap.pipeline.options import Source

from .options import LossOptions

_COEFFICIENTS = ("intercept", "per_magnitude", "per_km", "per_log10_km", "depth_km")
_PER_G = {"g": 1, "%g": 100, "m/s2": 9.80665, "cm/s2": 980.665}
# The mark in 2,475, but not that in 0,002.
_THOUSANDS = re.compile(r"(?<=\d)(?<!\b0)(?<!\D0)[.,'\u2019\s](?=\d{3}(?![\de]))", re.IGNORECASE)
_FRACTION = re.compile(r"^(pga_\d+)_(?=\d+$)")  # `earthquake hazard` writes 72.7 years as pga_72_7.
_LEVEL = re.compile(r"(?:pga|poe|rp|p)?[ _-]*(\d*[.,]?\d+(?:e[+-]?\d+)?)\s*(?:y|yr|yrs|years?)?", re.IGNORECASE)
CLASS_NAMES = ("class", "building_class", "taxonomy", "vulnerability_class")
_ROMAN = {name: level for level, name in enumerate(("I", "II", "III", "IV", "V", *NUMERALS), 1)}


def open_model(source: Source) -> SourceModel:
    """One in memory is rebuilt from its stored form, so that it gives the figures that its file would."""
    model: SourceModel = open_stored(source, EARTHQUAKE_MODEL)
    return model if isinstance(source, Path) else SourceModel.from_dict(model.to_dict())


def read_zones(side: SideTable, known: list[str]) -> Any:
    """`known` are the columns that were gathered. A GIS file may have others of its own."""
    side.text("zone", "zone_name" if side.column("zone", "zone_name") else "name")
    for name in BOUNDS:
        side.number(name)
    zones, known = side.with_shapes(), ["zone", *known, *BOUNDS, "wkt", "note"]
    boxed = side.frame.reindex(columns=list(BOUNDS)).notna().any(axis="columns")
    if "geometry" in zones and (rows := zones.index[boxed & zones.geometry.isna()]).size:
        raise InputError(f"row {rows[0]} has bounds but no shape, and others have shapes. Give every zone a polygon.")
    if side.table.geometry is None:
        side.refuse_unused(known)
    elif odd := [name for name in side.unused if not re.search(r"(?i)id$|area|leng|^source|name", name)]:
        side.table.notes.warn(
            f"{side.table.name}: {listed(odd)} is not used. The columns that are: {', '.join(known[:-6])}."
        )
    return zones


def read_attenuation(options: LossOptions, notes: Notes) -> Attenuation:
    if options.attenuation is None:
        return Attenuation()
    with side_table(options.attenuation, "--attenuation", options, notes) as side:
        for name in _COEFFICIENTS:
            side.number(name, required=name in _COEFFICIENTS[:4])
        if blanks := [name for name in _COEFFICIENTS[2:4] if side.frame[name].isna().any()]:
            notes.warn(f"{side.table.name}: a blank in {listed(blanks)} is taken as 0. Write 0 to confirm that.")
        side.text("distance")
        return Attenuation(read_zones(side, [*_COEFFICIENTS, "distance"]))


def insured(values: pd.DataFrame, units: Table, options: LossOptions, assumed: Notes) -> pd.DataFrame:
    """`values` with their terms."""
    given = {name: value for name in TERMS if (value := getattr(options, name)) is not None}
    if own := usual_columns(units.columns, [*TERMS, "excess", "market_penetration", "policy_limit"]):
        assumed.warn(f"{units.name}: {listed(own)} is not used. Terms come from --terms, where an id can be a key.")
    if options.terms:
        with side_table(options.terms, "--terms", options, units.notes) as side:
            for name in TERMS:
                side.number(
                    name,
                    f"market_{name}",
                    f"{name}_rate",
                    f"policy_{name}",
                    required=name not in given,
                    kind="fraction",
                )
            side.text("line", "property_type", "line_of_business")
            keys = {name: side.table.text(name).to_numpy() for name in side.unused}
            return with_terms(values, _columns(units, list(keys)), side.frame.assign(**keys, **given))
    if len(given) < len(TERMS):
        keys_found = _columns(units, list(CANADIAN_KEYS))
        if strangers := set(values["line"]) - set(LINES):
            raise InputError(
                f"The default terms are for residential and commercial lines, not {listed(sorted(strangers))}. Give"
                " --terms."
            )
        values = with_terms(values, keys_found)
        assumed.remark("Terms are AIR's of 2013 for British Columbia and Quebec, and their lowest elsewhere (--terms).")
        placed = np.isin(texts(keys_found, "PRUID"), shipped("canada_sides")["PRUID"])
        remedy = "Give --terms, or all of --penetration, --deductible and --limit."
        if not placed.all():
            assumed.warn(
                f"{units.name}: {counted(int((~placed).sum()), 'unit')} have no province's PRUID, such as 59, to place"
                f" them in the default Canadian terms, and take the lowest. {remedy}"
            )
        elif not any(code.isdecimal() for code in set(texts(keys_found, "CMAUID"))):
            assumed.warn(f"{units.name} has no CMAUID, such as 933, so no unit takes a city's default terms. {remedy}")
    values = values.assign(**given)
    if (values["deductible"] > values["limit"]).any():
        raise InputError("The deductible is above the limit. Give --deductible and --limit as shares of insured value.")
    return values


def _columns(table: Table, names: list[str]) -> pd.DataFrame:
    found = {name: matches[0] for name in names if len(matches := named(table.columns, name)) == 1}
    return pd.DataFrame({name: table.text(column).to_numpy() for name, column in found.items()}, range(len(table)))


def read_hazard_grid(options: LossOptions, notes: Notes) -> HazardGrid | None:
    if options.hazard_grid is None:
        return None
    with side_table(options.hazard_grid, "--hazard-grid", options, notes) as side:
        for column in usual_columns(side.table.columns, ("parameter", "imt")):
            is_pga = pd.Series(side.table.text(column).to_numpy()).str.upper().str.startswith("PGA").to_numpy()
            if not is_pga.any():
                raise InputError(f"it has {listed(side.table.distinct(column)[0])} but no PGA. Give the PGA curves.")
            if not is_pga.all():
                notes.remark(f"{side.table.name}: left out {(~is_pga).sum():,} rows that are not PGA.")
            side = SideTable(side.table.keep(is_pga))
        heads = {name: _LEVEL.fullmatch(_FRACTION.sub(r"\1.", _THOUSANDS.sub("", name))) for name in side.table.columns}
        levels = {name: float(match[1].replace(",", ".")) for name, match in heads.items() if match}
        if len(levels) < 3 or min(levels.values()) <= 0 or min(levels.values()) < 1 < max(levels.values()):
            raise InputError(
                "at least three columns must be headed by annual probabilities, such as 0.002, or all by return"
                f" periods, such as 475. Its columns are {listed(side.table.columns, 30)}."
            )
        if any(name.lower().startswith("poe") for name in levels):
            raise InputError("its poe columns are probabilities at given PGA. Give PGA at given annual probabilities.")
        if odd := [
            name for name in heads if name not in levels and not re.match(r"(?i)[^\d]*$|sa|pg[vd]|vs|z\d", name)
        ]:
            notes.warn(f"{side.table.name}: {listed(odd)} is not used. Head a level by its number alone, such as 475.")
        places = side.places()
        kind = "amount" if options.pga_unit == "cm/s2" else "small"
        pga = pd.DataFrame({name: side.values(name, kind) for name in levels}, side.table.rows)
        pga /= _PER_G[options.pga_unit]
        pga.columns = list(levels.values())
        return HazardGrid(places, pga, noise=options.pga_noise)


def read_vulnerability(options: LossOptions, notes: Notes) -> Vulnerability | None:
    states, assumptions = {}, list[str]()  # type: ignore[var-annotated]
    for path in options.vulnerability:
        if is_nrml(path):
            with about("--vulnerability", path):
                found = Vulnerability.from_curves(nrml_curves(path, notes), offset=options.curve_offset)
        else:
            with side_table(path, "--vulnerability", options, notes) as side:
                found = _from_table(side, options.curve_offset)
        if twice := [name for name, part in found._states if (name, part) in states]:
            raise InputError(f"--vulnerability {path.name} gives the class {listed(twice)} a second time. Keep one.")
        states, assumptions = states | dict(found._states), [*assumptions, *found.assumptions]
    return Vulnerability(tuple(dict.fromkeys(assumptions)), states) if states else None


def _from_table(side: SideTable, offset: float) -> Vulnerability:
    if side.column("level_g"):
        raise InputError("it is in g, and shaking here is MMI. Give --ground-motion.")
    side.text(*CLASS_NAMES)
    side.text("component")
    if (levels := side.column("mmi", "intensity", "iml")) is not None:
        roman = pd.Series(side.table.text(levels).to_numpy()).str.upper().map(_ROMAN).to_numpy()
        side.frame["mmi"] = side.values(levels) if pd.isna(roman).any() else roman
    else:
        side.column("state", "damage_state")
        for name, other in (("low", "min"), ("high", "max")):
            side.number(name, other, f"damage_{name}", f"factor_{name}", required=True, kind="fraction")
        for level, numeral in zip(LEVELS, NUMERALS, strict=True):
            side.number(numeral, str(level), f"mmi{level}", f"mmi{numeral}", required=True, kind="fraction")
        side.refuse_unused(["class", "component", "state", "low", "high", *NUMERALS, "note"])
        return Vulnerability.from_matrices(side.frame)
    if side.number(
        "loss_ratio", "mean_loss_ratio", "damage_ratio", "mdr", "mdf", "mean_damage_ratio", "loss", kind="fraction"
    ):
        side.refuse_unused(["class", "component", "mmi", "loss_ratio", "note"])
        return Vulnerability.from_curves(side.frame, offset=offset)
    if "class" in side.frame or not side.unused:
        raise InputError("curves need a column 'loss_ratio', or else a column for each class beside 'mmi'.")
    curves = [
        side.frame.assign(**{"class": without_percent(name), "loss_ratio": side.values(name, "fraction")})
        for name in side.unused
    ]
    return Vulnerability.from_curves(pd.concat(curves).dropna(subset="loss_ratio"), offset=offset)
