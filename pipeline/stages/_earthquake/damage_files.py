"""Vulnerability from users' files: damage probability matrices, and loss curves as tables or NRML."""

from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from ....geo._errors import InputError
from ....geo._io.sources import existing
from ....geo._notes import Notes, listed, quoted
from ....models.earthquake import Vulnerability
from ....models.earthquake._shaking import LEVELS, NUMERALS
from ..._fractions import without_percent
from ..._side_tables import SideTable, about, side_table
from .options import LossOptions

CLASS_NAMES = ("class", "building_class", "taxonomy", "vulnerability_class")
_ROMAN = {name: level for level, name in enumerate(("I", "II", "III", "IV", "V", *NUMERALS), 1)}
# A lone structural curve is, by OpenQuake's custom, that of the whole building.
_LOSS_CATEGORIES = {"structural": "*", "economic_loss": "*", "nonstructural": "nonstructural", "contents": "contents"}


def read_vulnerability(options: LossOptions, notes: Notes) -> Vulnerability | None:
    states, assumptions = {}, list[str]()  # type: ignore[var-annotated]
    for path in options.vulnerability:
        if path.suffix.lower() in (".xml", ".nrml"):
            with about("--vulnerability", path):
                found = Vulnerability.from_curves(_nrml_curves(path, notes), offset=options.curve_offset)
        else:
            with side_table(path, "--vulnerability", options, notes) as side:
                found = _from_table(side, options.curve_offset)
        if twice := [name for name, part in found._states if (name, part) in states]:
            raise InputError(f"--vulnerability {path.name} gives the class {listed(twice)} a second time. Keep one.")
        states, assumptions = states | dict(found._states), [*assumptions, *found.assumptions]
    return Vulnerability(tuple(dict.fromkeys(assumptions)), states) if states else None


def _from_table(side: SideTable, offset: float) -> Vulnerability:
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
        raise InputError("curves need a column `loss_ratio`, or else a column for each class beside `mmi`.")
    curves = [
        side.frame.assign(**{"class": without_percent(name), "loss_ratio": side.values(name, "fraction")})
        for name in side.unused
    ]
    return Vulnerability.from_curves(pd.concat(curves).dropna(subset="loss_ratio"), offset=offset)


def _nrml_curves(path: Path, notes: Notes) -> pd.DataFrame:
    """NRML 0.5, or 0.4. Rows are numbered through all the curves' points."""
    try:
        root = ElementTree.parse(existing(path)).getroot()
    except ElementTree.ParseError as error:
        raise InputError(f"it is not sound XML ({error}). Copy it again.") from None
    curves = []
    for model in [*root.iterfind(".//{*}vulnerabilityModel"), *root.iterfind(".//{*}discreteVulnerabilitySet")]:
        for function in [*model.iterfind("{*}vulnerabilityFunction"), *model.iterfind("{*}discreteVulnerability")]:
            name, category = (
                function.get("id") or function.get("vulnerabilityFunctionID"),
                model.get("lossCategory", "structural"),
            )
            levels = next(iter([*function.iterfind("{*}imls"), *model.iterfind("{*}IML")]), ElementTree.Element("none"))
            if (measure := levels.get("imt") or levels.get("IMT") or "no intensity").upper() != "MMI":
                raise InputError(
                    f"the curve {quoted(name)} is in {quoted(measure)}, and shaking here is MMI. Convert it."
                )
            if category not in _LOSS_CATEGORIES:
                raise InputError(f"its lossCategory is {quoted(category)}. Give one of {listed(_LOSS_CATEGORIES)}.")
            mmi, ratios = (levels.text or "").split(), _words(function, "meanLRs", "lossRatio")
            if not mmi or len(mmi) != len(ratios):
                raise InputError(f"the curve {quoted(name)} needs a mean loss ratio for each MMI. Correct its meanLRs.")
            if any(word.strip("0.") for word in _words(function, "covLRs", "coefficientsVariation")):
                notes.warn(
                    f"{path.name}: only the curves' means are used, which understates claims above a deductible."
                )
            curves.append(
                pd.DataFrame({"class": name, "component": _LOSS_CATEGORIES[category], "mmi": mmi, "loss_ratio": ratios})
            )
    if not curves:
        raise InputError("it holds no NRML vulnerability function. Give one, or a table of `mmi` and `loss_ratio`.")
    table = pd.concat(curves, ignore_index=True)
    return table.set_axis(table.index + 1)


def _words(element: ElementTree.Element, *tags: str) -> list[str]:
    return [word for tag in tags for word in element.findtext(f"{{*}}{tag}", "").split()]
