"""Vulnerability curves in OpenQuake's NRML."""

from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from perilmap.geo.base import InputError, Notes, existing, listed, quoted

# A lone structural curve is, by OpenQuake's custom, that of the whole building.
_LOSS_CATEGORIES = {"structural": "*", "economic_loss": "*", "nonstructural": "nonstructural", "contents": "contents"}


def nrml_curves(path: Path, notes: Notes) -> pd.DataFrame:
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
        raise InputError("it holds no NRML vulnerability function. Give one, or a table of 'mmi' and 'loss_ratio'.")
    table = pd.concat(curves, ignore_index=True)
    return table.set_axis(table.index + 1)


def _words(element: ElementTree.Element, *tags: str) -> list[str]:
    return [word for tag in tags for word in element.findtext(f"{{*}}{tag}", "").split()]
