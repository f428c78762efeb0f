"""`fire concentration` on a folder of Parquet parts, none of whose workers holds more than a part or a band.

Each part's places and values are left in the exchange, sorted from south to north. Each band takes its rows from those,
with a halo, and leaves the sums around its risks. Each part is then written with its sums. Only the risks near the
circles that are reported come to the run's own machine, which makes the rest of the result as it would of any book.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np
import pyarrow as pa
import shapely
from pyproj import CRS

from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes, each, library
from perilmap.geo.discs import Ground, Sizes, Weights, decimals_for, sizes_of
from perilmap.geo.places import Places, metres_per_unit, on_sphere_km
from perilmap.geo.tables import Part
from perilmap.geo.vectors import places_of, wkb_of
from perilmap.models.fire import (
    CLASSES,
    REACH_RADII,
    Book,
    Listed,
    Peaks,
    PolicySums,
    assess,
    band_peaks,
    proven_circles,
    simplified,
)
from perilmap.pipeline.inputs import Portfolio, Told, opened, read_parts, risks_of, some_of, tell, together, whole_of
from perilmap.pipeline.results import Exchange, Glimpse, Result, Spool

from .concentration import read_classes, read_ground, sums_by_basis
from .findings import Basis, findings_of
from .options import FireOptions
from .outputs import RASTER_REACH_RADII, raster_groups, result_of, risks_table

spatial = library("scipy.spatial")
_RISKS_IN_BAND, _SAMPLE, _METRES_IN_DEGREE, _LARGEST = 1_000_000, 2000, 110_500, 5


def _read(part: Part, options: FireOptions) -> tuple[Portfolio, Ground, dict[str, Bools] | None]:
    with opened(part, options) as table:
        portfolio = risks_of(table, options, net_column=options.net)
        if options.distance == "planar" and portfolio.places.crs.is_geographic:
            raise InputError(
                "parts in degrees have no one plane. Use --distance geodesic, or --large-layers gpkg to read all."
            )
        classes = read_classes(portfolio, options, table.notes)
        return portfolio, read_ground(portfolio, options, table.notes), classes


def read_risks(options: FireOptions) -> list[Part]:
    _read((parts := read_parts(options))[0], options)
    return parts


class _Dealt(NamedTuple):
    """Of a part. `north` is a sample of its y, of which each stands for `every` risks."""

    told: Told
    sizes: dict[str, Sizes]
    north: Floats
    every: float
    widest_m: float
    crs: CRS


def _deal_part(options: FireOptions, exchange: Exchange, numbered: tuple[int, Part]) -> _Dealt:
    portfolio, ground, classes = _read(numbered[1], options)
    places, values, widest_m = ground.places, sums_by_basis(portfolio, options, None), 0.0
    columns = {"x": places.x, "y": places.y, "row": portfolio.table.rows, **values}
    if classes:
        columns["class"] = np.select([classes[name] for name in CLASSES], range(len(CLASSES)), -1).astype(np.int8)
    if places.shapes is not None and len(places):
        west, south, east, north = shapely.bounds(places.shapes).T
        flat = np.hypot(east - west, north - south) * metres_per_unit(places.crs)
        widest_m = 1.1 * float((places.diagonals_m() if places.crs.is_geographic else flat).max()) + 1
        columns["shape"] = wkb_of(places)
    order = np.argsort(places.y)
    exchange.put(f"risks-{numbered[0]}", pa.table(columns).take(order))
    sample = places.y[order[:: len(order) // _SAMPLE + 1]]
    sizes, every = {name: sizes_of(one) for name, one in values.items()}, len(order) / max(len(sample), 1)
    return _Dealt(tell(numbered[0], portfolio, exchange), sizes, sample, every, widest_m, places.crs)


class _Searched(NamedTuple):
    """Of a band on one basis. Each table of `leaders` has its best risks by one measure, with their `row`, x and y."""

    peaks: Peaks
    units: int
    home_units: int
    homes: int
    leaders: dict[str, pa.Table]


@dataclass(frozen=True)
class _Job:
    """What every worker needs. Bands lie between the `edges`, and amounts have the same `decimals` in all."""

    options: FireOptions
    exchange: Exchange
    parts: int
    edges: Floats
    decimals: dict[str, int]
    widest_m: float
    crs: CRS

    def in_units(self, metres: float) -> float:
        """At least as much of y."""
        return 1.01 * metres / (_METRES_IN_DEGREE if self.crs.is_geographic else metres_per_unit(self.crs))

    def reach_m(self, radii: float) -> float:
        return radii * self.options.radius + self.options.margin + 2 * self.widest_m

    def books(self, rows: list[pa.Table]) -> tuple[pa.Table, dict[str, Book]]:
        def places(some: pa.Table) -> Places:
            if "shape" in some.column_names:
                return places_of(some["shape"], self.crs)
            return Places(some["x"].to_numpy(), some["y"].to_numpy(), self.crs)

        ground = Ground(Places.joined([places(some) for some in rows if len(some)]), self.options.distance)
        table = pa.concat_tables(some.select([name for name in some.column_names if name != "shape"]) for some in rows)
        index = ground.index(self.options.radius)
        return table, {name: Book(ground, np.array(table[name]), index, one) for name, one in self.decimals.items()}

    def near(self, places: Places, centres: Floats, reach_m: float) -> Bools:
        """Those within reach of any centre, and a few more."""

        def in_space(x: Floats, y: Floats) -> Floats:
            if self.crs.is_geographic:
                return 1000 * on_sphere_km(x, y)
            return np.column_stack([x, y]) * metres_per_unit(self.crs)

        found, north = np.zeros(len(places), bool), np.sort(centres[:, 1])
        ends = (np.searchsorted(north, places.y + side * self.in_units(reach_m)) for side in (-1, 1))
        if len(rows := np.flatnonzero(next(ends) < next(ends))):
            tree, spots = spatial.KDTree(in_space(*centres.T)), in_space(places.x[rows], places.y[rows])
            found[rows] = np.isfinite(tree.query(spots, distance_upper_bound=1.01 * reach_m)[0])
        return found


def _search_band(job: _Job, asked: tuple[int, int]) -> dict[str, _Searched]:
    """`asked` is the band's number, and how many circles to list."""
    (low, high), halo, options = job.edges[asked[0] : asked[0] + 2], job.in_units(job.reach_m(1)), job.options
    rows = [job.exchange.between(f"risks-{part}", "y", low - halo, high + halo) for part in range(job.parts)]
    table, books = job.books(rows)
    north, numbers = table["y"].to_numpy(), table["row"].to_numpy()
    own, shift = np.flatnonzero((north >= low) & (north < high)), len(table).bit_length()
    own = np.sort((numbers[own] << shift) + own) & ((1 << shift) - 1)  # In the order of the input.
    sums, found, spots = {"row": numbers[own]}, {}, table.select(["row", "x", "y"])

    def best(count: int, among: Ints, first: Ints, second: Ints) -> pa.Table:
        if len(among) > count:
            among = among[first[among] >= np.partition(first[among], -count)[-count]]
        among = among[np.lexsort((-second[among], -first[among]))[:count]]
        return spots.take(among).append_column("first", [first[among]]).append_column("second", [second[among]])

    for name, book in books.items():
        units, counts = book.sums()
        wider = book.widened(options.margin).sums()[0] if options.margin else units
        sums |= {name: units[own], "count": counts[own]}
        leaders = {"policy": best(1, own, units, wider), "margin": best(1, own, wider, wider)}
        leaders["top"], homes = best(options.top_policies or 1, own, units, 0 * units), own[:0]
        for number, kind in enumerate(CLASSES if "class" in table.column_names else ()):
            homes = own[table["class"].to_numpy()[own] == number]  # The last class is the residential one.
            leaders[kind] = best(_LARGEST, homes, book.weights.units, units)
        peaks = band_peaks(book, int(np.argmax(units)), asked[1], options.limit)
        amounts = book.weights.units
        found[name] = _Searched(peaks, int(amounts[own].sum()), int(amounts[homes].sum()), len(homes), leaders)
    job.exchange.put(f"sums-{asked[0]}", pa.table(sums))
    return found


def _rows_near(job: _Job, centres: Floats, part: int) -> pa.Table:
    reach_m = job.reach_m(REACH_RADII)
    low, high = centres[:, 1].min() - job.in_units(reach_m), centres[:, 1].max() + job.in_units(reach_m)
    rows = job.exchange.between(f"risks-{part}", "y", low, high)
    near = job.near(Places(rows["x"].to_numpy(), rows["y"].to_numpy(), job.crs), centres, reach_m)
    return rows.filter(pa.array(near, pa.bool_())).sort_by("row")


def _leading(bands: list[_Searched], measure: str, count: int) -> pa.Table:
    rows = pa.concat_tables(band.leaders[measure] for band in bands)
    return rows.sort_by([("first", "descending"), ("second", "descending"), ("row", "ascending")])[:count]


def _centres(rows: pa.Table) -> Floats:
    return np.column_stack([rows["x"], rows["y"]])


def _circles(job: _Job, basis: str, bands: list[_Searched]) -> Listed:
    start = _leading(bands, "policy", 1)

    def more(counts: dict[int, int]) -> list[Peaks]:
        return [one[basis].peaks for one in each(partial(_search_band, job), list(counts.items()), "Searching bands")]

    def around(centres: Floats) -> tuple[Book, Ints, int]:
        gather = partial(_rows_near, job, np.vstack([centres, _centres(start)]))
        table, books = job.books(list(each(gather, range(job.parts), "Gathering the hot spots", together=8)))
        numbers = table["row"].to_numpy()
        return books[basis], numbers, int(np.searchsorted(numbers, start["row"][0].as_py()))

    return proven_circles([band.peaks for band in bands], more, around, job.options.top, job.options.limit)


class _Wanted(NamedTuple):
    """The risks that the result needs: those near some centres, each with a reach in radii, and some `rows`."""

    near: list[tuple[Floats, float]]
    rows: Ints


def _write_part(
    job: _Job, wanted: _Wanted, numbered: tuple[int, Part]
) -> tuple[Glimpse, Portfolio, dict[str, PolicySums]]:
    (number, part), exchange = numbered, job.exchange
    portfolio, ground, _ = _read(part, job.options)
    ends = part.before + 1, part.before + part.rows + 1
    found = pa.concat_tables(exchange.between(f"sums-{band}", "row", *ends) for band in range(len(job.edges) - 1))
    place = np.empty(part.rows, np.int64)
    place[found["row"].to_numpy() - ends[0]] = np.arange(len(found))
    found = found.take(place[portfolio.table.rows - ends[0]])
    sums = {
        name: PolicySums(value=Weights(place, one).values(found[name].to_numpy()), count=found["count"].to_numpy())
        for name, one in job.decimals.items()
    }
    data = risks_table(portfolio, sums_by_basis(portfolio, job.options, None), sums, Notes())
    exchange.layer_part("risks", number, ground.places, data)
    kept = np.isin(portfolio.table.rows, wanted.rows)
    for centres, radii in wanted.near:
        kept |= job.near(ground.places, centres, job.reach_m(radii))
    some = {name: PolicySums(value=one.value[kept], count=one.count[kept]) for name, one in sums.items()}
    return Glimpse.of(ground.places, data, "gross_sum", part.rows), some_of(portfolio, kept), some


def _edges(dealt: list[_Dealt]) -> Floats:
    """Between bands of about equal numbers, none of them empty."""
    north = np.concatenate([one.north for one in dealt])
    order, weights = np.argsort(north), np.concatenate([np.full(len(one.north), one.every) for one in dealt])
    bands, below = math.ceil(weights.sum() / _RISKS_IN_BAND - 1e-6), np.cumsum(weights[order])
    inner = np.unique(north[order][np.searchsorted(below, below[-1] * np.arange(1, bands) / bands)])
    return np.concatenate([[-np.inf], inner[inner > north.min()], [np.inf]])


def fire_concentration_in_parts(
    parts: Annotated[list[Part], read_risks], options: FireOptions, notes: Notes, spool: Spool
) -> Result:
    exchange, numbered = spool.exchange(options.large_layers), list(enumerate(parts))
    dealt = list(each(partial(_deal_part, options, exchange), numbered, "Reading the parts"))
    whole = whole_of([one.told for one in dealt], options, exchange, notes)
    decimals = {name: decimals_for([one.sizes[name] for one in dealt]) for name in dealt[0].sizes}
    job = _Job(options, exchange, len(parts), _edges(dealt), decimals, max(one.widest_m for one in dealt), dealt[0].crs)
    count = len(job.edges) - 1
    asked = [(band, min(options.top, 2 * options.top // count + 8) + 1) for band in range(count)]
    searched = list(each(partial(_search_band, job), asked, "Searching bands"))
    bands = {name: [one[name] for one in searched] for name in decimals}
    listed = {name: _circles(job, name, bands[name]) for name in decimals}

    measures = {"policy": 1, "margin": 1} | dict.fromkeys(CLASSES if options.wants_article_90c else (), _LARGEST)
    spots = [_centres(_leading(bands[name], *measure)) for name in decimals for measure in measures.items()]
    shown = [found.circles[: max(options.top, found.over_limit)] for found in listed.values()]
    hot = np.array([(rank, one.x, one.y) for circles in shown for rank, one in enumerate(circles)])
    hot = hot[np.argsort(hot[:, 0], kind="stable"), 1:]
    groups = raster_groups(Places(hot[:, 0].copy(), hot[:, 1].copy(), job.crs), options.radius)
    mapped = [*(group[0] for group in groups), *range(len(shown))]  # The maxima also have close-ups.
    tops = np.concatenate([_leading(bands[name], "top", options.top_policies)["row"] for name in decimals])
    wanted = _Wanted([(np.vstack([*spots, hot]), 1), (hot[mapped], RASTER_REACH_RADII)], tops)
    glimpses, some, sums = list[Glimpse](), list[Portfolio](), list[dict[str, PolicySums]]()
    for glimpse, rows, around in each(partial(_write_part, job, wanted), numbered, "Writing the parts", ahead=8):
        glimpses = glimpse.added_to(glimpses)
        some.append(rows)
        sums.append(around)

    portfolio = together(some, whole)
    ground, classes = Ground(portfolio.places, options.distance), read_classes(portfolio, options, Notes())
    bases = {}
    for name, values in sums_by_basis(portfolio, options, None).items():
        book, numbers = Book(ground, values, ground.index(options.radius), decimals[name]), portfolio.table.rows
        circles = listed[name].circles[: max(options.top, listed[name].over_limit)]
        circles = [replace(one, members=np.searchsorted(numbers, one.members)) for one in circles]
        found = assess(
            book, margin_m=options.margin, top=options.top, limit=None, listed=listed[name]._replace(circles=circles)
        )
        true = PolicySums(
            **{key: np.concatenate([getattr(one[name], key) for one in sums]) for key in ("value", "count")}
        )
        found = replace(found, total_value=book.weights.value(sum(band.units for band in bands[name])), sums=true)
        homes = sum(band.homes for band in bands[name])
        mean = book.weights.value(sum(band.home_units for band in bands[name])) / max(homes, 1)
        bases[name] = Basis(
            book, found, simplified(book, classes, options.market_share or 0.0, mean) if classes else None, {}
        )
    findings = replace(findings_of(options, portfolio, ground, bases, None), glimpse=Glimpse.joined(glimpses))
    return result_of(findings, None, notes)
