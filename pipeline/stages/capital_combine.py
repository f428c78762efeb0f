"""The stage `capital combine`."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, create_model

from ...geo._notes import Notes
from ...models.capital._solvency import MODULES
from .._input_options import Quantity
from .._stage import Options, Stage, Work


class CombineOptions(Options):
    input: Path | None = None
    """A table of `module` and `value`, in place of typed figures or beside them."""
    basis: Literal["net", "gross"] = "net"
    """Of a step that has both, take the figure net of reinsurance, or gross."""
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
        fields[f"{name}_from"] = (Path | None, Field(None, description="The same, from an earlier step's folder."))
    return fields


def capital_combine(options: CombineOptions, notes: Notes) -> Work:
    """The Solvency II catastrophe capital, from typed figures or earlier steps' results.

    INPUT is optional: a table of `module` and `value`. A step gives its 1-in-200 annual loss, or its fire figure.
    """
    from ._capital import prepare

    return prepare(options, notes)


_ASSUMES = (
    "Perils are independent, except that non-proportional reinsurance adds to the natural ones.",
    "A figure that is not given is zero, and no mean is taken off.",
)
# Pydantic reads the source of this call for docstrings, and can do so only if it stands on one line.
_OPTIONS = create_model("Options", __base__=CombineOptions, **_module_fields())
STAGE = Stage("capital combine", _OPTIONS, capital_combine, _ASSUMES)
