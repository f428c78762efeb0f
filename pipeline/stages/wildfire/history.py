"""The record of fires in a region, by year and by cell: Figures 4.1, 4.2 and 4.4 of the thesis."""

import numpy as np
import pandas as pd

from perilmap.geo.base import Ints
from perilmap.models.wildfire import RESPONSES
from perilmap.pipeline.results import COLOURS, GREY, Chart, Line, Picture, Steps

from .fires import Fires

_REGIONS_SHOWN = 4
_CAUSES = {"natural": "Natural", "human": "Human", "unknown": "Unknown"}


def fires_by_year(fires: Fires, part: Ints, names: list[str]) -> pd.DataFrame:
    """`part` is each fire's region, from 1, or 0 outside. A fire's whole area goes to the region where it started."""
    known = [fires.kinds.get(cause, np.zeros(len(part), bool)) for cause in ("natural", "human")]
    columns = {"year": fires.year, "region": np.array(["", *names], object)[part], "fires": 1}
    table = pd.DataFrame(columns | {"cause": np.select(known, ["natural", "human"], "unknown")})
    if fires.hectares is not None:
        table = table.assign(large_fires=fires.kinds["large"], burned_ha=fires.hectares)
    return table[part > 0].groupby(["year", "region", "cause"]).sum()


def cells_by_years(cells: dict[str, Ints]) -> pd.DataFrame:
    """For each kind of fire, how many cells had one in none of the years, in one of them, and so on."""
    return pd.DataFrame(cells).rename_axis("years_with_a_fire")


def history_picture(by_year: pd.DataFrame, cells: pd.DataFrame, fires: Fires) -> Picture:
    years, table = pd.RangeIndex(fires.since, fires.until + 1), by_year.reset_index()
    measures = {"fires": "Fires"} | ({"burned_ha": "Hectares burned"} if "burned_ha" in table else {})
    largest = table.groupby("region")[list(measures)[-1]].sum().nlargest(_REGIONS_SHOWN).index
    table["region"] = table["region"].where(table["region"].isin(largest), "Elsewhere")
    table["cause"], charts = table["cause"].map(_CAUSES), []
    for name, label in measures.items():
        for by in ("region", "cause") if "natural" in fires.kinds else ("region",):
            sums = table.pivot_table(name, "year", by, "sum", fill_value=0).reindex(years, fill_value=0)
            sums = sums[[one for one in [*largest, "Elsewhere", *_CAUSES.values()] if one in sums]]
            colours = {one: GREY if one in ("Elsewhere", "Unknown") else COLOURS[i] for i, one in enumerate(sums)}
            edges, stacked = np.append(years, years[-1] + 1) - 0.5, sums.cumsum(axis="columns")
            marks = [
                Line(years, sums[one], one, colour)
                if name == "fires"
                else Steps(edges, stacked[one], one, colour, True)
                for one, colour in list(colours.items())[:: 1 if name == "fires" else -1]
            ]
            top = 1.4 * float((sums if name == "fires" else stacked).to_numpy().max(initial=1))  # Room for the legend.
            charts.append(Chart(f"{label} a year, by {by}", "Year", label, marks, y_range=(0, top)))
    shares = 100 * cells.where(cells > 0).dropna(how="all") / cells.sum()
    lines = [
        Line(shares.index, shares[kind], RESPONSES[kind].capitalize(), colour, dotted=True)
        for kind, colour in zip(shares, COLOURS, strict=False)
    ]
    return Picture(*charts, Chart("How often a cell had a fire", "Years with a fire", "% of cells", lines, log_y=True))
