"""A small synthetic example of every table that a stage reads, and the command that reads it."""

import io
from dataclasses import dataclass
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import seismic
from rasterio.transform import from_origin

from perilmap.models.earthquake import fit
from perilmap.pipeline.formats.records import write_record

_rng = np.random.default_rng(9)


def _csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False, lineterminator="\n")


def _spread(low, high, count, decimals):
    return _rng.uniform(low, high, count).round(decimals)


def _days(count):
    return np.datetime64("1990-01-01") + np.sort(_rng.integers(0, 11_000, count))


def _box(west, south, east, north):
    return f'"POLYGON (({west} {south}, {east} {south}, {east} {north}, {west} {north}, {west} {south}))"'


WEST, EAST = _box(-122.5, 49.25, -121.55, 49.75), _box(-121.55, 49.25, -120.5, 49.75)
TABLES = {
    "book": """id,lon,lat,sum_insured,occupancy,floor_height,district,name
007,-121.6512,49.5125,1250000.5,residential,0.25,59,Café Crème
008,-121.6518,49.5131,250000,commercial,0,59,Mill
009,-121.4525,49.4533,875.25,industrial,0.5,1024,Dépôt
""",
    "oed": """LocNumber,Longitude,Latitude,BuildingTIV,OtherTIV,ContentsTIV,BITIV,OccupancyCode,LocPerilsCovered
1,-121.6512,49.5125,1250000.5,0,20000.75,0,1051,AA1
2,-121.6518,49.5131,250000,1500.5,,12500.25,1100,QEQ
1003,-121.4525,49.4533,875.25,0,0,0,1150,AA1
""",
    "locations": """PortNumber,AccNumber,LocNumber,Longitude,Latitude,BuildingTIV,ContentsTIV,LocPeril,LocDed6All
P,A,L1,-121.6512,49.5125,1250000.5,20000.75,AA1,2500.5
P,B,L2,-121.6518,49.5131,250000,12500.25,AA1,1000.25
""",
    "accounts": """PortNumber,AccNumber,PolNumber,PolPerilsCovered,LayerLimit,LayerParticipation
P,A,X,AA1,500000.5,0.5
P,B,Y,AA1,100000.25,0.75
""",
    "treaties": """ReinsNumber,ReinsType,ReinsPeril,RiskLevel,RiskAttachment,RiskLimit,PlacedPercent,InuringPriority
1,PR,AA1,LOC,50000.5,90000.5,1,1
2,SS,AA1,LOC,0,20000.75,0.9,2
""",
    "scope": "ReinsNumber,PortNumber,AccNumber,LocNumber,CededPercent\n1,P,A,L1,1\n2,P,B,L2,0.5\n",
    "burnt": f"id,damage_ratio,wkt\na,0.5,{WEST}\nb,0.25,{EAST}\n",
    "units": f"id,region,houses,flats,wkt\n5901,59,12500,1800,{WEST}\n5902,24,830,0,{EAST}\n",
    "areas": f"id,name,wkt\n5901,Vallée,{WEST}\n5902,Ridge,{EAST}\n",
    "census": "id,houses,flats\n5902,830,0\n5901,12500,1800\n",
    "floor_areas": "id,houses,income\n5902,155.5,61000\n5901,210,74500\n",
    "costs": """occupancy,region,floor_area,cost,dwellings,contents_ratio
houses,59,190,2300.5,1,0.4
flats,59,1500.5,2700,18,0.125
houses,24,170,1900,1,0.4
flats,24,1400,2150,16,1.25
""",
    "construction": "occupancy,wood,masonry\nhouses,0.875,0.125\nflats,0.4,0.6\n",
    "terms": "line,district,penetration,deductible,limit\nresidential,1024,0.55,0.075,1\nresidential,,0.4,0.1,0.8\n",
    "matrix": """state,low,high,VI,VII,VIII,IX,X,XI,XII
none,0,0,0.9,0.7,0.5,0.3,0.125,0,0
light,0,0.2,0.1,0.25,0.4,0.4,0.375,0.3,0.1
heavy,0.2,1,0,0.05,0.1,0.3,0.5,0.7,0.9
""",
    "loss_curves": "mmi,loss_ratio\n5,0\n6.5,0.025\n9,0.2\n12,0.85\n",
    "attenuation": """zone,intercept,per_magnitude,per_km,per_log10_km,west,south,east,north
côte,5.07,1.09,0,-3.69,-130.5,40,-100,60.25
inland,1.41,1.685,-0.00345,-2.08,,,,
""",
    "hazard": """lon,lat,100,475,1000,2475
-121.75,49.5,95.5,260,410,1150.5
-121.25,49.5,80,215.25,380,1020
-121.5,49.25,70,190,350,900
""",
    "people": "lon,lat,population\n-121.75,49.55,12500\n-121.65,49.45,830\n-121.45,49.52,1200.5\n",
    "catalogue": _csv(
        date=_days(40),
        lon=_spread(-122.4, -120.6, 40, 3),
        lat=_spread(49.3, 49.7, 40, 3),
        depth=_spread(1, 30, 40, 1),
        magnitude=(5 + _rng.exponential(0.43, 40)).round(1),
    ),
    "old_catalogue": _csv(
        year=np.arange(1900, 2020, 4),
        month=np.arange(30) % 13,
        lon=_spread(-122.4, -120.6, 30, 2),
        lat=_spread(49.3, 49.7, 30, 2),
        magnitude=(5 + _rng.exponential(0.43, 30)).round(1),
    ),
    "laws": f"zone,b_value,max_magnitude,wkt\nwest,0.95,8.5,{WEST}\neast,1.125,8,{EAST}\n",
    "conversions": "scale,intercept,slope,min,max\n*,0.85,0.875,3,6.15\n*,-0.125,1.035,6.15,9.5\n",
    "motion": """magnitude,rjb_km,measure,median_g,sigma
5,0.5,PGA,0.25,0.6
5,250.5,PGA,0.0005,0.6
7.5,0.5,PGA,0.85,0.55
7.5,250.5,PGA,0.0125,0.55
""",
    "functions": "measure,level_g,loss_ratio,cov\nPGA,0.05,0,0\nPGA,0.4,0.025,1.25\nPGA,2.5,0.85,0.1\n",
    "elt": """event_id,rate,loss,sd,exposure
7,0.125,1250000.5,250000.25,9000000.5
1008,0.02,250000,12500,2000000
1009,0.0005,875.25,0,4000
""",
    "second_elt": "event_id,rate,loss\n7,0.125,1500.5\n1008,0.02,64000\n",
    "occurrences": "event_id,period_no\n7,1\n1008,450\n7,1200\n1009,2000\n",
    "losses": _csv(loss=(900 * (1 - np.arange(60) / 60) ** -0.4).round(2)),
    "years": _csv(year=np.arange(1961, 2021), loss=(900 * (1 - np.arange(60) / 60) ** -0.4).round(2)),
    "modules": "module,value\nearthquake,1250000.5\nfire,250000\nmotor,875.25\n",
    "events": _csv(
        event_id=np.arange(990, 1020),
        lon=_spread(-122.4, -120.6, 30, 3),
        lat=_spread(49.3, 49.7, 30, 3),
        depth=_spread(1, 30, 30, 1),
        magnitude=_spread(5, 7, 30, 1),
        rate=_spread(0.001, 0.02, 30, 4),
        loss=_spread(0, 2e6, 30, 2),
    ),
    "payments": """west,south,east,north,min_depth,max_depth,threshold,payout
-122.5,49,-121.3,50,0,40,5.3,1250000.5
-121.3,49,-120.5,50,0,40,5.1,250000
""",
    "depth_curves": "depth_mm,fraction\n0,0\n500,0.125\n1500,0.4\n6000,1\n",
    "scenarios": """scenario,location,loss,probability,arrival
1,5901,1250000.5,0.125,2
1,5902,875.25,0.125,2
2,5901,0,0.875,40
2,5902,250000,0.875,40
""",
    "insurers": "insurer,reserve,cost\nMutualité,250000.5,0.125\nState,12500,0.2\n",
    "fires": _csv(
        date=_days(20),
        lon=_spread(-121.9, -121.1, 20, 3),
        lat=_spread(49.3, 49.7, 20, 3),
        size_ha=_spread(1, 3000, 20, 1),
        cause=["Lightning", "Débris"] * 10,
    ),
    "old_fires": "year,lon,lat\n1989,-121.65,49.55\n2003,-121.25,49.35\n",
    "wards": f"id,sum_insured,households,wkt\n5901,1250000.5,12500,{WEST}\n5902,250000,830,{EAST}\n",
}
AMOUNTS = {"sum_insured", "loss", "sd", "exposure", "value", "payout", "cost", "reserve"}
AMOUNTS |= {"BuildingTIV", "OtherTIV", "ContentsTIV", "BITIV"}
FRACTIONS = {"rate", "probability", "fraction", "loss_ratio", "contents_ratio", "penetration", "deductible", "limit"}
FRACTIONS |= {"wood", "masonry", "low", "high", "VI", "VII", "VIII", "IX", "X", "XI", "XII"}

# The figures that a stage cannot do without, by table.
NEEDED = {
    "book": "sum_insured",
    "oed": "Latitude",
    "locations": "LocDed6All",
    "accounts": "LayerLimit",
    "treaties": "RiskLimit",
    "scope": "CededPercent",
    "burnt": "damage_ratio",
    "units": "houses",
    "areas": "wkt",
    "census": "houses",
    "floor_areas": "houses",
    "costs": "cost",
    "construction": "wood",
    "terms": "deductible",
    "matrix": "VII",
    "loss_curves": "loss_ratio",
    "attenuation": "intercept",
    "hazard": "475",
    "people": "population",
    "catalogue": "magnitude",
    "old_catalogue": "year",
    "laws": "wkt",
    "motion": "median_g",
    "functions": "loss_ratio",
    "conversions": "slope",
    "elt": "loss",
    "second_elt": "loss",
    "occurrences": "period_no",
    "losses": "loss",
    "years": "loss",
    "modules": "value",
    "events": "loss",
    "payments": "payout",
    "depth_curves": "fraction",
    "scenarios": "loss",
    "insurers": "reserve",
    "fires": "size_ha",
    "old_fires": "year",
    "wards": "sum_insured",
}

TERMS = "--penetration 1 --deductible 0 --limit 1"
QUAKE = "--lon -121.6 --lat 49.5 --magnitude 7"
FLOOD = "--rasters depth.tif --return-periods 100 --unit m --nodata dry"
FEATURES = "--resolution 0.25 --elevation depth.tif --raster-unit elevation=m"
LOSSES = "portfolio losses locations.csv --damage-ratios 0.5 --peril QEQ"
BOUNDS = "--bounds -122,49.25,-121,49.75"


@dataclass(frozen=True)
class Reader:
    """`line` has {} for the file of `table`, which `option` names."""

    table: str
    line: str

    @property
    def stage(self):
        return " ".join(self.line.split()[:2])

    @property
    def option(self):
        before = self.line.split("{}")[0].split()
        return "input" if len(before) == 2 else before[-1][2:].replace("-", "_")

    def __str__(self):
        return f"{self.stage} {self.option} {self.table}".replace(" ", "-")


READERS = [
    Reader("book", "fire concentration {} --article-90c"),
    Reader("oed", "fire concentration {} --article-90c"),
    Reader("catalogue", "earthquake fit {} --bandwidth-km 30 --pixel-km 30"),
    Reader("old_catalogue", "earthquake fit {} --bandwidth-km 30 --pixel-km 30"),
    Reader("areas", "earthquake fit catalogue.csv --window {} --bandwidth-km 30 --pixel-km 30"),
    Reader("laws", "earthquake fit catalogue.csv --zones {} --bandwidth-km 30 --pixel-km 30"),
    Reader("conversions", "earthquake fit catalogue.csv --conversions {} --bandwidth-km 30 --pixel-km 30"),
    Reader("units", "earthquake exposure {} --costs costs.csv --region region"),
    Reader("costs", "earthquake exposure units.csv --costs {} --region region"),
    Reader("census", "earthquake exposure units.csv --census {} --costs costs.csv --region region"),
    Reader("floor_areas", "earthquake exposure units.csv --floor-areas {} --costs costs.csv --region region"),
    Reader("construction", "earthquake exposure units.csv --costs costs.csv --region region --construction {}"),
    Reader("book", f"earthquake scenario {{}} {QUAKE} --terms terms.csv"),
    Reader("terms", f"earthquake scenario book.csv {QUAKE} --terms {{}}"),
    Reader("matrix", f"earthquake scenario book.csv {QUAKE} {TERMS} --vulnerability {{}}"),
    Reader("loss_curves", f"earthquake scenario book.csv {QUAKE} {TERMS} --vulnerability {{}}"),
    Reader("attenuation", f"earthquake scenario book.csv {QUAKE} {TERMS} --attenuation {{}}"),
    Reader("people", f"earthquake scenario wards.csv {QUAKE} {TERMS} --spread {{}}"),
    Reader(
        "hazard", f"earthquake scenario book.csv --lon -121.6 --lat 49.5 {TERMS} --pga-unit cm/s2 --hazard-grid {{}}"
    ),
    Reader("book", f"earthquake simulate {{}} --model model.json --years 200 --region district {TERMS}"),
    Reader(
        "motion", f"earthquake scenario book.csv {QUAKE} {TERMS} --vulnerability functions.csv --ground-motion {{}}"
    ),
    Reader(
        "functions", f"earthquake scenario book.csv {QUAKE} {TERMS} --ground-motion motion.csv --vulnerability {{}}"
    ),
    Reader("areas", "earthquake hazard {} --sources sources.xml --ground-motion motion.csv --cell-km 50"),
    Reader("motion", "earthquake hazard people.csv --sources sources.xml --cell-km 50 --ground-motion {}"),
    Reader("elt", "elt simulate {} --years 200"),
    Reader("second_elt", "elt simulate elt.csv --with-tables {} --years 200"),
    Reader("occurrences", "elt simulate elt.csv --occurrences {}"),
    Reader("elt", "elt cluster {} --repeats 2 --years 50"),
    Reader("second_elt", "elt cluster elt.csv --with-tables {} --repeats 2 --years 50"),
    Reader("losses", "tail estimate {} --k 20"),
    Reader("years", "tail estimate {} --k 20"),
    Reader("modules", "capital combine {}"),
    Reader("events", "parametric design {} --max-rate 0.05 --cells 2x1x1 --iterations 2 --years 100"),
    Reader("catalogue", "parametric evaluate {} --payment-table payments.csv --since 1995"),
    Reader("payments", "parametric evaluate catalogue.csv --payment-table {}"),
    Reader("book", f"flood losses {{}} {FLOOD} --jrc-region europe --zone district"),
    Reader("depth_curves", f"flood losses book.csv {FLOOD} --type none --curves {{}}"),
    Reader("areas", f"flood losses book.csv {FLOOD} --jrc-region europe --zones {{}} --zones-id id"),
    Reader("scenarios", "flood pool {} --trade-off 20"),
    Reader("insurers", "flood pool scenarios.csv --insurers {} --trade-off 20"),
    Reader("areas", "flood pool scenarios.csv --locations {} --locations-id id --trade-off 20"),
    Reader("book", "portfolio check {}"),
    Reader("book", "portfolio accumulate {} --by occupancy"),
    Reader("areas", "portfolio accumulate book.csv --zones {}"),
    Reader("areas", "vector select book.csv --within {}"),
    Reader("areas", "vector join book.csv --polygons {}"),
    Reader("areas", "raster zonal depth.tif --zones {}"),
    Reader("fires", f"wildfire features {{}} {BOUNDS} {FEATURES}"),
    Reader("old_fires", f"wildfire features {{}} {BOUNDS} {FEATURES}"),
    Reader("areas", f"wildfire features --region {{}} {FEATURES}"),
    Reader("people", f"wildfire features --population {{}} {BOUNDS} {FEATURES}"),
    Reader("people", f"wildfire features --counts {{}} {BOUNDS} {FEATURES}"),
    Reader("book", "wildfire price {} --probability chance.tif"),
    Reader("locations", "portfolio losses {} --damage-ratios 0.5 --peril QEQ"),
    Reader("accounts", f"{LOSSES} --accounts {{}}"),
    Reader("treaties", f"{LOSSES} --treaties {{}} --treaty-scope scope.csv"),
    Reader("scope", f"{LOSSES} --treaties treaties.csv --treaty-scope {{}}"),
    Reader("burnt", "portfolio losses book.csv --footprints {} --footprints-id id"),
    Reader("depth_curves", "portfolio losses book.csv --footprints depth.tif --curves {}"),
    Reader("depth_curves", f"flood losses oed.csv {FLOOD} --jrc-region europe --contents-curves {{}}"),
    Reader("elt", "elt combine {} --with-tables second_elt.csv --years 200 --names a,b"),
    Reader("second_elt", "elt combine elt.csv --with-tables {} --years 200 --names a,b"),
    Reader("book", "wildfire simulate {} --probability chance.tif --fires fires.csv --years 20"),
    Reader("fires", "wildfire simulate book.csv --probability chance.tif --fires {} --years 20"),
    Reader("wards", "wildfire price {} --probability chance.tif --households households --population people.csv"),
    Reader("people", "wildfire price wards.csv --probability chance.tif --households households --population {}"),
]


def cells_of(table):
    """As text, with "" for a blank."""
    return pd.read_csv(io.StringIO(TABLES[table]), dtype=str, keep_default_na=False)


def write_raster(path, values, west, north, step, crs="EPSG:4326", nodata=None, *, south_first=False):
    values = np.asarray(values, np.float32)
    place = from_origin(west, north, step, step)
    if south_first:
        values, place = values[::-1], from_origin(west, north - step * len(values), step, -step)
    with rasterio.open(path, "w", "GTiff", *values.shape[::-1], 1, crs, place, values.dtype, nodata) as file:
        file.write(values, 1)


@cache
def _model():
    events = pd.read_csv(io.StringIO(TABLES["catalogue"]), parse_dates=["date"]).rename(columns={"date": "time"})
    events = gpd.GeoDataFrame(events, geometry=gpd.points_from_xy(events["lon"], events["lat"]), crs=4326)
    return fit(events, bandwidth_km=30, pixel_km=50).source.to_dict()


def write_samples(folder):
    for name, text in TABLES.items():
        (folder / f"{name}.csv").write_text(text, "utf-8")
    write_record(folder / "model.json", "perilmap-earthquake-model", _model())
    (folder / "sources.xml").write_text(seismic.model(seismic.area("-122 49 -121 49 -121 50")), "utf-8")
    slope = np.add.outer(np.arange(50), np.arange(120)) / 100
    write_raster(folder / "depth.tif", 1 + slope, -122.6, 50, 0.02)
    write_raster(folder / "chance.tif", 0.001 + slope / 100, -122.6, 50, 0.02)
