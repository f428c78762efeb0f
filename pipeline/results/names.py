"""Names of files, layers and columns as people read them. One that is not listed just loses its underscores."""

import re

_PHRASES = {
    r"^aal$": "average annual loss",
    r"^aal_claims$": "average annual claims",
    r"^aal_ratio$": "average annual loss over value",
    r"^annual_damage$": "expected annual damage",
    r"^conditional_(loss|claims)$": r"mean \1 when damaged",
    r"^(gross|net)_sum$": r"\1 sum within the radius",
    r"^(.+)_rp([\d.]+)$": r"\1 in the 1-in-\2 flood",
    r"^risk_count$": "risks within the radius",
    r"^source_row$": "row of the input",
    r"^threshold$": "threshold magnitude",
    r"^(raw|pearson)_(.+)$": r"\1 residual, \2",
    r"^deviance_(.+)$": r"deviance residual, \1",
    r"^intensity_(.+)$": r"intensity, \1",
    r"^members$": "risks in the circles",
    r"^cells$": "Voronoi cells",
    r"^unseen$": "cross-validation",
    r"^concentration_(\d+)$": r"concentration, hot-spot group \1",
    r"^residual (on .* folds)$": r"residual (predicted minus observed) \1",
    r"^lower$": "2.5% point of the trees",
    r"^upper$": "97.5% point of the trees",
    r"^outside_range$": "outside the training range",
    r"(temperature)_(plus|minus)_(\d)$": r"\2 \3 °C",
    r"(lightning)_(plus|minus)_(\d)$": r"\2 \3 strike per km²",
    r"_(plus|minus)_(\d+)pct$": r" \1 \2%",
}
_CAPITALS = re.compile(r"\b(aal|aep|crs|csv|elt|glm|id|jrc|mae|mmi|oed|oep|osfi|pml|rmse|scr|sd)\b")
_PEOPLE = re.compile(r"\b(diggle|hill|kendall|pareto|pearson|poisson)\b")
_YEARLY = re.compile(r"aal(_claims)?|annual_(damage|loss)|premium_(per_household|at_annual_loss)")
_AMOUNTS = re.compile(
    r"(gross|net)_(value|sum)|(unit|building|insured|priced|unpriced|recount)_value|upper_bound|payout|loss_rp[\d.]+"
    r"|(conditional_|expected_)?(loss|claims)"
)
_PLAIN_FIELDS = ("kind", "name", "status", "outcome", "decision")


def words(name: str) -> str:
    """
    >>> words("cubes_0_to_12_5_km"), words("pml_totals"), words("pearson")
    ('cubes 0 to 12.5 km', 'PML totals', 'Pearson')
    """
    text = re.sub(r"(?<=\d)_(?=\d)", ".", name).replace("_", " ")
    return _PEOPLE.sub(lambda found: found[0].title(), _CAPITALS.sub(lambda found: found[0].upper(), text))


def heading(text: str) -> str:
    return text[:1].upper() + text[1:]


def phrase(name: str) -> str:
    """What a layer or a styled column holds.

    >>> phrase("aal"), phrase("raw_diggle"), phrase("premium_per_household")
    ('average annual loss', 'raw residual, Diggle', 'premium per household')
    """
    known = (re.sub(pattern, text, name) for pattern, text in _PHRASES.items() if re.search(pattern, name))
    return words(next(known, name))


def labelled_unit(column: str, currency: str | None) -> tuple[str, str]:
    """Only Perilmap's own amounts are known to be in the step's currency: a user's column may be in another.

    >>> labelled_unit("distance_m", "EUR"), labelled_unit("aal", "EUR"), labelled_unit("sum_insured", "EUR")
    (('distance', 'm'), ('average annual loss', 'EUR a year'), ('sum insured', ''))
    """
    if length := re.fullmatch(r"(.+)_(m|km|km2|ha)(_rp[\d.]+)?", column):
        return phrase(length[1] + (length[3] or "")), length[2].replace("2", "²")
    if _YEARLY.fullmatch(column):
        return phrase(column), f"{currency or ''} a year".strip()
    return phrase(column), currency or "" if _AMOUNTS.fullmatch(column) else ""


def layer_title(layer: str, shown: str, label: str = "") -> str:
    """`shown` is the column or band that colours it, and `label` is what its look calls that.

    >>> layer_title("units", "aal"), layer_title("circles", "kind"), layer_title("probability", "probability of fire")
    ('Units: average annual loss', 'Circles', 'Probability of fire')
    """
    name, what = phrase(layer), label or phrase(shown)
    if not what or (shown in _PLAIN_FIELDS and not label) or name.startswith(what.removesuffix("s")):
        return heading(name)
    return heading(what if _stems(name) <= _stems(what) else f"{name}: {what}")


def _stems(text: str) -> set[str]:
    return {word.removesuffix("s") for word in re.findall(r"\w+", text.lower())}
