"""The options of the capital stages. A class's docstring is its command's help, and a field's is that option's."""

from typing import Any, Literal

from pydantic import Field, create_model

from perilmap.models.capital import MODULES
from perilmap.pipeline.options import Options, Quantity, Source


class CombineOptions(Options):
    """The Solvency II catastrophe capital, from typed figures or earlier steps' results.

    INPUT is optional: a table of `module` and `value`. A step gives its 1-in-200 annual loss, or its fire figure.
    """

    input: Source | None = None
    """A table of `module` and `value`, in place of typed figures or beside them."""
    basis: Literal["net", "gross", "article-132-4"] = "net"
    """Of a step that has both, take the figure net of reinsurance, or gross. article-132-4 is gross too, but for fire
    it keeps the buildings that are worst net."""
    fire_figure: Literal["free-centre", "policy-centred", "article-90c"] = "free-centre"
    """Which figure of `fire concentration` to take."""
    earthquake_figure: Literal["claims", "loss"] = "claims"
    """Which figure of `earthquake simulate` to take."""
    currency: str | None = None
    """The currency of the figures. Results that name another are refused."""
    layer: str | None = None
    """The table's sheet, when the file has several."""
    decimal: Literal[".", ","] | None = None
    """The table's decimal mark. Default: found from the file."""
    encoding: str | None = None
    """The table's code page, when it is not UTF-8, UTF-16 or Western European."""


def _module_fields() -> dict[str, Any]:
    about = {"natural": "all natural perils", "man_made": "all man-made risk", "other": "other catastrophe risk"}
    about |= {"non_proportional": "non-proportional property reinsurance", "credit": "credit and suretyship"}
    fields: dict[str, Any] = {}
    for name in MODULES:
        fields[name] = (Quantity | None, Field(None, ge=0, description=f"The figure for {about.get(name, name)}."))
        fields[f"{name}_from"] = (Source | None, Field(None, description="The same, from an earlier step's folder."))
    return fields


# Pydantic reads the source of this call for docstrings, and can do so only if it stands on one line.
AllOptions = create_model("AllOptions", __base__=CombineOptions, __doc__=CombineOptions.__doc__, **_module_fields())
