"""The tables and layers of `earthquake simulate`."""

from pathlib import Path

import pandas as pd

from ....geo._crs import WGS84
from ....geo._io.attributes import joined
from ....geo._io.geopackage import Layer, write_layers
from ....geo._notes import Notes
from ....geo._parallel import progress
from ....geo._places import Places
from ....models.earthquake import Capital, Simulation
from ..._results import as_arrow, columns_of, write_table
from ...review import styles
from ...review.classes import WARM, ratio_classes
from .units import Units

_MAPPED_EVENTS = 5000
_ELT_COLUMNS = ["event_id", "lon", "lat", "depth", "magnitude", "rate", "loss", "claims"]


def write_years(folder: Path, result: Simulation, units: Units, ending: str) -> None:
    """The long tables. Arrow writes them without Python's lock, so other work can go on beside this."""
    label = {"currency": units.portfolio.currency} if units.portfolio.currency else {}
    write_table(folder / f"events.{ending}", result.events.drop(columns="rate"))
    write_table(folder / f"event_loss_table.{ending}", result.events[_ELT_COLUMNS].assign(**label))
    write_table(folder / f"annual_losses.{ending}", result.annual().assign(**label))
    by_region = result.parts.groupby(["year", "region"], observed=True)[["loss", "claims"]].sum()
    write_table(folder / f"annual_losses_by_region.{ending}", by_region)


def write_results(folder: Path, result: Simulation, figures: dict[str, Capital], units: Units, notes: Notes) -> None:
    progress("Writing the tables")
    for name, part in (("pml", "pml"), ("pml_totals", "totals"), ("areas", "areas")):
        tables = {measure: getattr(found, part) for measure, found in figures.items()}
        write_table(folder / f"{name}.csv", pd.concat(tables, names=["measure"]))
    for measure, found in figures.items():
        for method, matrix in (("pearson", found.pearson), ("kendall", found.kendall)):
            square = joined({"region": list(matrix.index)}, as_arrow(matrix), "the correlation tables", notes)
            write_table(folder / f"correlation_{measure}_{method}.csv", square)
    units.portfolio.write_rejected(folder)
    write_layers(folder / "layers.gpkg", _layers(result, units, notes), notes)


def _layers(result: Simulation, units: Units, notes: Notes) -> list[Layer]:
    places, currency = units.portfolio.places, units.portfolio.currency
    ours = result.units.drop(columns=["region", "side"]).rename(columns={"value": "unit_value"})
    ours["aal_ratio"] = ours["aal"] / ours["unit_value"].where(ours["unit_value"] > 0)
    table = as_arrow(ours)
    data = units.attributes(columns_of(table), notes)
    shown = dict.fromkeys(["aal", "aal_claims", "conditional_loss", "conditional_claims"], currency)
    looks = {
        name: styles.classed(name, ratio_classes(ours[name].to_numpy()), styles.shape_of(places), unit)
        for name, unit in (shown | {"aal_ratio": "of value", "damage_rate": "a year"}).items()
    }
    worst = result.events.nlargest(_MAPPED_EVENTS, "loss")
    style = styles.classed("loss", ratio_classes(worst["loss"].to_numpy())._replace(colours=WARM), "point", currency)
    events = Layer(
        "costliest_events",
        Places(worst["lon"].to_numpy(), worst["lat"].to_numpy(), WGS84),
        as_arrow(worst),
        styles.switched_off(style),
    )
    return [Layer("units", places, data, looks["aal"], looks), events]
