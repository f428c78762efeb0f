"""Years of earthquakes and their losses, block by block."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError, Ints, Notes, each, listed
from perilmap.geo.places import WGS84, transform, wrapped
from perilmap.models.base import concatenated, texts, whole, within
from perilmap.models.earthquake.damage import LossModel, tally
from perilmap.models.earthquake.occurrence import SourceModel
from perilmap.models.earthquake.shaking import LEVELS, SIGNIFICANT, Drawn, HazardGrid, report

SIDES = ("east", "west")
MOST_YEARS, MOST_EVENTS, MOST_REGIONS = 10_000_000, 50_000_000, 500
_EVENTS_IN_BLOCK, _BLOCKS_AT_ONCE = 4000, 32


@dataclass(frozen=True)
class Simulation:
    """`events` has every event, with or without loss, and is the event loss table: each has the `rate` 1 / years.

    `parts` has each event's loss and claims in each region and side that it damages. `units` has each unit's
    `aal`, `aal_claims`, `damage_rate` (events a year) and `conditional_loss` and `conditional_claims` (per event).
    """

    years: int
    events: pd.DataFrame
    parts: pd.DataFrame
    units: pd.DataFrame
    hazard_grid: dict[str, float]
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    def annual(self) -> pd.DataFrame:
        """Every year's number of events, its total loss and claims, and those of its worst event."""
        by_year = self.events.groupby("year")[[name for name in ("loss", "claims", "net") if name in self.events]]
        table = pd.concat([by_year.size().rename("events"), by_year.sum(), by_year.max().add_prefix("max_")], axis=1)
        return table.reindex(pd.RangeIndex(1, self.years + 1, name="year"), fill_value=0)


@dataclass(frozen=True)
class _Plan:
    """All that a block of years needs. `group` numbers each unit's pair of region and side."""

    model: LossModel
    source: SourceModel
    hazard_grid: HazardGrid | None
    years: int
    block_years: int
    seed: int
    least: float
    max_magnitude: float | None
    group: Ints
    groups: int
    every_event: bool


def simulate(
    model: LossModel,
    source: SourceModel,
    *,
    years: int = 100_000,
    seed: int = 0,
    regions: ArrayLike | None = None,
    sides: ArrayLike | None = None,
    hazard_grid: HazardGrid | None = None,
    min_magnitude: float | None = None,
    max_magnitude: float | None = None,
    every_event: bool = False,
) -> Simulation:
    """`regions` names each unit's region, and `sides` says east or west (default: of 100 W).

    Magnitudes come from `hazard_grid` if it is given: for the events of magnitude 6 or more, or for `every_event`, as
    in the thesis's Algorithm 1. A longer run starts with the years of a shorter one.
    """
    years = check_size(source, years)
    notes = Notes([*source.assumptions, *model.assumptions], list(model.warnings))
    region, side = _areas(model, regions, sides)
    if every_event:
        least = _least_of_algorithm_1(source, min_magnitude, hazard_grid, notes)
    else:
        least = _least_magnitude(source, min_magnitude, hazard_grid is not None, notes)
    if max_magnitude is not None:
        within("`max_magnitude`", max_magnitude, least, 10)
        if hazard_grid is None and max_magnitude > max(law.max_magnitude for law in source._laws):
            raise InputError(
                "`max_magnitude` only caps the model's magnitudes, which end below it. Raise it in `earthquake fit`."
            )
    group, groups = pd.factorize(region.codes.astype(np.int64) * len(SIDES) + side.codes)
    block_years = int(np.clip(_EVENTS_IN_BLOCK / source.annual_rate, 1, 50_000))
    plan = _Plan(
        model, source, hazard_grid, years, block_years, seed, least, max_magnitude, group, len(groups), every_event
    )
    _ = source._pattern  # Built once, before the threads need it.
    event_blocks, part_blocks, by_unit = [], [], np.zeros((len(model.value), len(model._measures) + 1))
    count, blocks = 0, range(math.ceil(years / block_years))
    for columns, parts, sums in each(partial(_shake_years, plan), blocks, "Simulating years", ahead=_BLOCKS_AT_ONCE):
        event_blocks.append(columns)
        part_blocks.append(parts | {"event": parts["event"] + count})
        count, by_unit = count + len(columns["year"]), by_unit + sums

    events, parts = concatenated(event_blocks), concatenated(part_blocks)
    grid_report = {} if hazard_grid is None else report(Drawn(*(events[name] for name in Drawn._fields)), notes)
    notes.warnings += model._attenuation._warnings(events["lon"], events["lat"])
    if not len(parts["event"]):
        notes.warn("No event damaged any unit. Check that the units lie in or near the model's window.")
    events["zone"] = pd.Categorical.from_codes(events["zone"], source._zones.names)
    for name in ("floored", *["site_mmi"] * (not every_event)):
        events.pop(name, None)
    if not model._mmi_noise:
        del events["mmi_shift"]
    table = pd.DataFrame({"event_id": np.arange(1, count + 1), **events, "rate": 1 / years}, copy=False)
    event, code = parts.pop("event"), groups[parts.pop("group")]
    where = {
        "region": pd.Categorical.from_codes(code // len(SIDES), region.categories),
        "side": pd.Categorical.from_codes(code % len(SIDES), SIDES),
    }
    split = pd.DataFrame({"event_id": event + 1, "year": events["year"][event], **where, **parts}, copy=False)
    units = _unit_table(model, by_unit, years).assign(region=region, side=side)
    return Simulation(years, table, split, units, grid_report, tuple(notes.remarks), tuple(notes.warnings))


def check_size(source: SourceModel, years: int) -> int:
    years = whole("`years`", years, 1, MOST_YEARS)
    if years * source.annual_rate > MOST_EVENTS:
        raise InputError(
            f"{years:,} years hold {years * source.annual_rate:,.0f} events; the limit is {MOST_EVENTS:,}. Lower"
            " `years`, or fit the model again with a higher `min_magnitude`."
        )
    return years


def _areas(
    model: LossModel, regions: ArrayLike | None, sides: ArrayLike | None
) -> tuple[pd.Categorical, pd.Categorical]:
    places = model._places
    if sides is None:
        lon = wrapped(transform(places.x, places.y, places.crs, WGS84)[0])
        sides = np.where((lon > -100) & (lon < 160), "east", "west")
    given = {
        "region": np.full(len(places), "all") if regions is None else np.asarray(regions),
        "side": np.asarray(sides),
    }
    if any(column.shape != (len(places),) for column in given.values()):
        raise InputError(f"Give a region and a side for each of the {len(places):,} units.")
    table = pd.DataFrame(given)
    region, side = pd.Categorical(texts(table, "region", "(none)")), np.char.lower(texts(table, "side").astype(str))
    if len(region.categories) > MOST_REGIONS:
        raise InputError(
            f"There are {len(region.categories):,} regions; the limit is {MOST_REGIONS}. Choose a coarser `region`."
        )
    if strangers := set(side.tolist()) - set(SIDES):
        raise InputError(f"A unit's side must be east or west, not {listed(sorted(strangers))}. Check `side`.")
    return region, pd.Categorical(side, SIDES)


def _least_magnitude(source: SourceModel, given: float | None, from_grid: bool, notes: Notes) -> float:
    fitted, largest = source._laws[0].min_magnitude, max(law.max_magnitude for law in source._laws)
    least = given if given is not None else max(fitted, SIGNIFICANT) if from_grid else fitted
    if not fitted - max(source._laws[0].step, 1e-6) < least <= largest:
        raise InputError(
            f"The smallest magnitude to simulate is {least:g}, but the model runs from {fitted:g} to {largest:g}. Set"
            " `min_magnitude` within that, or fit the model again."
        )
    notes.remark(f"Earthquakes below magnitude {least:g} are left out, and so is the damage that they do.")
    return least


def _least_of_algorithm_1(source: SourceModel, given: float | None, grid: HazardGrid | None, notes: Notes) -> float:
    if grid is None:
        raise InputError("`every_event` draws magnitudes from hazard curves. Give `hazard_grid` too.")
    least = SIGNIFICANT if given is None else given
    within("`min_magnitude`", least, 0, min(law.max_magnitude for law in source._laws))
    notes.remark(f"Every event gets a magnitude above {least:g}, and its rings stop at the drawn MMI (`every_event`).")
    counts, shares = np.array([(law.events, law.share_from(np.array([least]))[0]) for law in source._laws]).T
    if (share := float(np.average(shares, weights=counts))) < 0.9:
        notes.warn(
            f"Only {share:.0%} of the model's events reach magnitude {least:g}, but `every_event` lifts all of them"
            " there, as the thesis does. That overstates the losses: remove it to set capital."
        )
    return least


def _shake_years(plan: _Plan, number: int) -> tuple[dict[str, Any], dict[str, Any], Floats]:
    """A block is always drawn whole, from a stream of its own number."""
    model, source, cap, rng = plan.model, plan.source, plan.max_magnitude, np.random.default_rng([plan.seed, number])
    events = source._draw(rng, plan.block_years)
    events = events.take(plan.every_event | (events.magnitude >= plan.least - 1e-6))
    keys, shifts = rng.integers(2**63, size=len(events.year)), rng.normal(0, model._mmi_noise, len(events.year))
    columns = events._asdict() | {"year": events.year + number * plan.block_years + 1, "mmi_shift": shifts}
    columns["magnitude"] = np.minimum(events.magnitude, cap or 10)
    if plan.hazard_grid is not None:
        caps = np.full(len(keys), cap) if cap else source._largest(events.zone)
        columns |= plan.hazard_grid._draw(events[1:4], (plan.least, caps), model._attenuation, rng)._asdict()
    columns = {name: column[columns["year"] <= plan.years] for name, column in columns.items()}
    return _shaken(model, columns, keys, plan)


def _shaken(
    model: LossModel, events: dict[str, Any], keys: Ints, plan: _Plan
) -> tuple[dict[str, Any], dict[str, Any], Floats]:
    lon, lat, group, groups = events["lon"], events["lat"], plan.group, plan.groups
    radii = model._attenuation.radii_km(
        lon, lat, events["magnitude"], depth_km=events["depth"], noise=events["mmi_shift"]
    )
    if plan.every_event:
        radii[events["site_mmi"][:, None] < LEVELS] = 0
    measures = model._measures
    by_event, by_unit = np.zeros((len(lon), groups, len(measures))), np.zeros((len(group), len(measures) + 1))
    for pieces, losses in model._shake(lon, lat, radii, keys):
        tally(pieces, losses, group, by_event, by_unit)
    event, where = np.nonzero(by_event[..., 0])
    parts = {"event": event, "group": where, **{name: by_event[event, where, i] for i, name in enumerate(measures)}}
    totals = {name: np.bincount(event, parts[name], len(lon)).astype(float) for name in measures}
    return events | totals, parts, by_unit


def _unit_table(model: LossModel, sums: Floats, years: int) -> pd.DataFrame:
    loss, claims, *net, hits = sums.T
    per_event = np.where(hits > 0, hits, np.nan)
    columns = {"value": model.value, "aal": loss / years, "aal_claims": claims / years, "damage_rate": hits / years}
    columns |= {"aal_net": net[0] / years} if net else {}
    return pd.DataFrame(columns | {"conditional_loss": loss / per_event, "conditional_claims": claims / per_event})
