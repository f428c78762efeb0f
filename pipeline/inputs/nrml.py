"""NRML, the XML of hazard and risk models: its elements, and its vulnerability functions."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pandas as pd

from perilmap.geo.base import Floats, InputError, Notes, existing, library, listed, quoted
from perilmap.geo.tables import read_bytes
from perilmap.models import earthquake
from perilmap.pipeline.options import Source

safe_xml = library("defusedxml.ElementTree")
# A lone structural curve is, by OpenQuake's custom, that of the whole building.
_LOSS_CATEGORIES = {"structural": "*", "economic_loss": "*", "nonstructural": "nonstructural", "contents": "contents"}


def is_nrml(source: Source) -> bool:
    return isinstance(source, Path) and source.suffix.lower() in (".xml", ".nrml")


def nrml_root(source: Source) -> Element:
    """With no namespaces in its tags, so that versions 0.4 and 0.5 read alike."""
    if not isinstance(source, Path):
        raise InputError("it must be an NRML file. Give its path.")
    try:
        root: Element = safe_xml.fromstring(read_bytes(existing(source)))
    except (ParseError, LookupError) as error:
        raise InputError(f"it is not sound XML ({error}). Copy it again.") from None
    except safe_xml.EntitiesForbidden:
        raise InputError("it declares XML entities, which NRML has no use for. Remove its DOCTYPE.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def child(element: Element, path: str) -> Element:
    if (found := element.find(path)) is None:
        raise InputError(f"it has no <{path.rpartition('/')[2]}>. Add one.")
    return found


def figures(text: str | None, name: str, low: float = -np.inf, high: float = np.inf) -> Floats:
    """One or more, within bounds."""
    try:
        found = np.array((text or "").split(), float)
    except ValueError:
        found = np.zeros(0)
    if not (len(found) and np.isfinite(found).all() and found.min() >= low and found.max() <= high):
        bounds = f" from {low:g} to {high:g}" if high < np.inf else f" of {low:g} or more" * (low > -np.inf)
        raise InputError(f"its {name} is {quoted(' '.join((text or '').split()))}. Give numbers{bounds}.")
    return found


def figure(element: Element, name: str, low: float = -np.inf, high: float = np.inf) -> float:
    """From the attribute of that name, or else the child."""
    found = figures(element.get(name) if name in element.attrib else child(element, name).text, name, low, high)
    if len(found) > 1:
        raise InputError(f"its {name} is several numbers. Give one.")
    return float(found[0])


class _Written(NamedTuple):
    name: str
    part: str
    measure: str
    law: str
    levels: str
    means: str
    covs: str


def _vulnerabilities(path: Source) -> Iterator[_Written]:
    root, count = nrml_root(path), 0
    for model in [*root.iter("vulnerabilityModel"), *root.iter("discreteVulnerabilitySet")]:
        for function in [*model.iterfind("vulnerabilityFunction"), *model.iterfind("discreteVulnerability")]:
            if (category := model.get("lossCategory", "structural")) not in _LOSS_CATEGORIES:
                raise InputError(f"its lossCategory is {quoted(category)}. Give one of {listed(_LOSS_CATEGORIES)}.")
            levels, count = next(iter([*function.iterfind("imls"), *model.iterfind("IML")]), Element("none")), count + 1
            yield _Written(
                function.get("id") or function.get("vulnerabilityFunctionID") or "",
                _LOSS_CATEGORIES[category],
                levels.get("imt") or levels.get("IMT") or "no intensity",
                function.get("dist") or function.get("probabilisticDistribution") or "LN",
                levels.text or "",
                function.findtext("meanLRs") or function.findtext("lossRatio") or "",
                function.findtext("covLRs") or function.findtext("coefficientsVariation") or "",
            )
    if not count:
        raise InputError("it holds no NRML vulnerability function. Give one, or a table of 'mmi' and 'loss_ratio'.")


def is_in_mmi(path: Source) -> bool:
    return next(_vulnerabilities(path)).measure.upper() == "MMI"


def nrml_curves(path: Source, notes: Notes) -> pd.DataFrame:
    """Those in MMI. Rows are numbered through all the curves' points."""
    curves = []
    for one in _vulnerabilities(path):
        if one.measure.upper() != "MMI":
            raise InputError(
                f"the curve {quoted(one.name)} is in {quoted(one.measure)}, and shaking here is MMI. Give"
                " `ground_motion`, or convert it."
            )
        mmi, ratios = one.levels.split(), one.means.split()
        if not mmi or len(mmi) != len(ratios):
            raise InputError(f"the curve {quoted(one.name)} needs a mean loss ratio for each MMI. Correct its meanLRs.")
        if any(word.strip("0.") for word in one.covs.split()):
            notes.warn(f"{path.name}: only the curves' means are used, which understates claims above a deductible.")
        curves.append(pd.DataFrame({"class": one.name, "component": one.part, "mmi": mmi, "loss_ratio": ratios}))
    table = pd.concat(curves, ignore_index=True)
    return table.set_axis(table.index + 1)


def nrml_functions(path: Source) -> Iterator[tuple[str, str, "earthquake.Function"]]:
    """Those in PGA or spectral acceleration, each with its class and its part."""
    for one in _vulnerabilities(path):
        try:
            if one.law not in ("LN", "BT"):
                raise InputError(f"the distribution {quoted(one.law)} is not supported. Give LN or BT.")
            levels, means = figures(one.levels, "imls"), figures(one.means, "meanLRs")
            covs = figures(one.covs, "covLRs") if one.covs.strip() else 0 * means
            function = earthquake.Function(earthquake.period_of(one.measure), levels, means, covs, one.law)
        except InputError as error:
            raise InputError(f"in the function {quoted(one.name)}, {error}") from None
        yield one.name, one.part.replace("*", "structural"), function
