"""A stage of your own: the sum insured in each zone, against a limit.

perilmap --plugin examples/zone_totals.py my zone-totals portfolio.csv --zones zones.gpkg --out results
"""

from perilmap.pipeline import Look, Polygons, Portfolio, Result, stage


@stage("my zone-totals")
def zone_totals(risks: Portfolio, zones: Polygons, limit: float = 1e8) -> Result:
    """The sum insured in each zone, and the zones that hold more than a limit.

    zones: Polygons, such as postcodes or municipalities.
    limit: The most that one zone may hold.
    """
    points = risks[["sum_insured"]].set_geometry(risks.representative_point().to_crs(zones.crs))
    found = points.sjoin(zones.geometry.rename_axis("zone").to_frame())
    inside = found[~found.index.duplicated()]  # A risk on a border counts once.
    totals = inside.groupby("zone")["sum_insured"].sum().reindex(zones.index, fill_value=0)
    zones = zones.assign(total=totals, over_limit=totals > limit)
    outside = risks["sum_insured"].drop(inside.index)
    return Result(
        {"largest": totals.max(), "zones_over_limit": zones["over_limit"].sum(), "outside_value": outside.sum()},
        layers={"zones": zones},
        looks={"zones": Look("total", label="Sum insured", unit=risks.attrs["currency"])},
        tables={"breaches": zones[zones["over_limit"]]},
        assumptions=["A building counts in the zone that holds a point inside it."],
        warnings=[f"{len(outside):,} risks lie in no zone."] if len(outside) else [],
    )
