"""The demo's synthetic book in Open Exposure Data, with its treaties, and one synthetic earthquake's footprint."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from perilmap.geo.grids import write_geotiff

_CODES = {"residential": 1051, "commercial": 1100, "industrial": 1150}
_TREATIES = """ReinsNumber,ReinsName,ReinsType,ReinsPeril,RiskLevel,RiskAttachment,RiskLimit,OccAttachment,OccLimit,\
PlacedPercent,InuringPriority,ReinsCurrency
1,SYNTHETIC per risk,PR,AA1,LOC,1000000,9000000,0,0,1,1,CAD
2,SYNTHETIC catastrophe,CXL,AA1,,0,0,10000000,60000000,0.9,2,CAD
"""
_HOMES, _BUSINESS = "SYNTHETIC-HOMES", "SYNTHETIC-BUSINESS"
_SCOPE = f"ReinsNumber,PortNumber\n1,{_BUSINESS}\n2,{_BUSINESS}\n2,{_HOMES}\n"
_CURVES = "MMI,fraction,sd,note\n" + "".join(
    f"{row},SYNTHETIC\n" for row in ("5,0,0", "6,0.005,0.02", "7,0.03,0.07", "8,0.1,0.15", "9,0.25,0.22")
)
_CONTENTS = "depth,fraction,note\n0,0,SYNTHETIC\n0.5,0.35,SYNTHETIC\n1.5,0.7,SYNTHETIC\n3,0.9,SYNTHETIC\n"


def write_insured_inputs(folder: Path) -> None:
    """Every fourth risk of the portfolio. Homes have their own terms, and a town's businesses share two layers."""
    risks = pd.read_csv(folder / "synthetic_portfolio.csv")[::4]
    home, value = risks["occupancy"] == "residential", risks["sum_insured"]
    columns = {
        "PortNumber": np.where(home, _HOMES, _BUSINESS),
        "AccNumber": risks["town"],
        "LocNumber": risks["policy_id"],
        "Longitude": risks["lon"],
        "Latitude": risks["lat"],
        "OccupancyCode": risks["occupancy"].map(_CODES),
        "LocPerilsCovered": "AA1",
        "BuildingTIV": value * 7 // 10,
        "OtherTIV": 0,
        "ContentsTIV": value * 3 // 10,
        "BITIV": 0,
        "LocCurrency": "CAD",
    }
    shaking = pd.DataFrame(columns | {"LocPeril": "QQ1", "LocDed6All": 0.05, "LocDedType6All": 2})
    others = shaking.assign(LocPeril="OO1;BB1;BFR", LocDed6All=np.where(home, 2500, 25000), LocDedType6All=0)
    locations = pd.concat([shaking, others]).sort_index(kind="stable")
    locations.to_csv(folder / "synthetic_locations.csv", index=False, lineterminator="\n")
    layers = pd.DataFrame(
        [(_HOMES, 1, 0, 0, 1.0), (_BUSINESS, 1, 0, 20_000_000, 1.0), (_BUSINESS, 2, 20_000_000, 80_000_000, 0.5)],
        columns=["PortNumber", "PolNumber", "LayerAttachment", "LayerLimit", "LayerParticipation"],
    )
    accounts = shaking[["PortNumber", "AccNumber"]].drop_duplicates().merge(layers)
    accounts = accounts.assign(PolPerilsCovered="AA1", AccCurrency="CAD")
    accounts.to_csv(folder / "synthetic_accounts.csv", index=False, lineterminator="\n")
    texts = {"treaties": _TREATIES, "treaty_scope": _SCOPE, "shaking_curves": _CURVES, "contents_curves": _CONTENTS}
    for name, text in texts.items():
        (folder / f"synthetic_{name}.csv").write_text(text, "utf-8")

    x, y = np.arange(-121.5, -120.5, 0.005), np.arange(49.5, 50.1, 0.004)
    apart_km = np.hypot((x + 121.15) * 72, (y[:, None] - 49.75) * 111)
    mmi = (11.6 - 3.4 * np.log10(np.hypot(apart_km, 8))).round(2).astype(np.float32)
    array = xr.DataArray(mmi, {"y": y, "x": x}, ("y", "x"), "SYNTHETIC MMI")
    write_geotiff(folder / "synthetic_shaking.tif", array.rio.write_crs(4326))
