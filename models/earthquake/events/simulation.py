"""Years of earthquakes and their losses, block by block."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError, Ints, Notes, each, listed
from perilmap.geo.places import WGS84, transform, wrapped
from perilmap.models.base import concatenated, texts, whole, within
from perilmap.models.earthquake.damage import Exposed, LossModel, MotionModel, tally
from perilmap.models.earthquake.occurrence import Ruptures, SourceModel, SourceSet
from perilmap.models.earthquake.shaking import LEVELS, SIGNIFICANT, Drawn, Fields, HazardGrid, report

from .sums import Sums

SIDES = ("east", "west")
MOST_YEARS, MOST_EVENTS, MOST_REGIONS = 10_000_000, 50_000_000, 500
_EVENTS_IN_BLOCK, _BLOCKS_AT_ONCE = 4000, 32


@dataclass(frozen=True)
class Simulation:
    """`events` has every event, with or without loss, and is the event loss table: each has the `rate` 1 / years.

    `parts` has each event's loss and claims in each region and side that it damages. `units` has each unit's
    `aal`, `aal_claims`, `damage_rate` (events a year) and `conditional_loss` and `conditional_claims` (per event).
    `lines` has each region's `value`, `insured_value` and those four figures, by line of business.
    """

    years: int
    events: pd.DataFrame
    parts: pd.DataFrame
    units: pd.DataFrame
    hazard_grid: dict[str, float]
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    lines: pd.DataFrame = field(default_factory=pd.DataFrame)
    _beyond_tables: dict[str, int] = field(default_factory=dict)

    def annual(self) -> pd.DataFrame:
        """Every year's number of events, its total loss and claims, and those of its worst event."""
        by_year = self.events.groupby("year")[[name for name in ("loss", "claims", "net") if name in self.events]]
        table = pd.concat([by_year.size().rename("events"), by_year.sum(), by_year.max().add_prefix("max_")], axis=1)
        return table.reindex(pd.RangeIndex(1, self.years + 1, name="year"), fill_value=0)


class Shaker(NamedTuple):
    """Units under ground motion. `region` is the tectonic region, in the `fields`, of each of the source's zones."""

    model: MotionModel
    fields: Fields
    region: Ints


@dataclass(frozen=True)
class _Plan:
    """All that a block of years needs. `group` numbers each unit's pair of region and side."""

    model: LossModel | Shaker
    source: SourceModel | SourceSet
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
    model: LossModel | Shaker,
    source: SourceModel | SourceSet,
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
    years, units = check_size(source, years), model.model if isinstance(model, Shaker) else model
    notes = Notes([*source.assumptions, *units.assumptions], list(units.warnings))
    region, side = _areas(units, regions, sides)
    least = _least(source, (min_magnitude, max_magnitude), hazard_grid, every_event, notes)
    group, groups = pd.factorize(region.codes.astype(np.int64) * len(SIDES) + side.codes)
    block_years = int(np.clip(_EVENTS_IN_BLOCK / source.annual_rate, 1, 50_000))
    plan = _Plan(
        model, source, hazard_grid, years, block_years, seed, least, max_magnitude, group, len(groups), every_event
    )
    if isinstance(source, SourceModel):
        _ = source._pattern  # Built once, before the threads need it.
    event_blocks, part_blocks, sums = [], [], Sums.for_units(units)
    count, blocks = 0, range(math.ceil(years / block_years))
    for columns, parts, more in each(partial(_shake_years, plan), blocks, "Simulating years", ahead=_BLOCKS_AT_ONCE):
        event_blocks.append(columns)
        part_blocks.append(parts | {"event": parts["event"] + count})
        count += len(columns["year"])
        sums.add(more)

    events, parts = concatenated(event_blocks), concatenated(part_blocks)
    grid_report = {} if hazard_grid is None else report(Drawn(*(events[name] for name in Drawn._fields)), notes)
    beyond = _comment(model, source, events, sums, notes)
    if not len(parts["event"]):
        where = "the model's window" if isinstance(source, SourceModel) else "the sources"
        notes.warn(f"No event damaged any unit. Check that the units lie in or near {where}.")
    zone, names = pd.factorize(np.array(source._zone_names, object))
    events["zone"] = pd.Categorical.from_codes(zone[events["zone"]], names)
    unwanted = ["floored", *["site_mmi"] * (not every_event), *["mmi_shift"] * (not getattr(model, "_mmi_noise", 0))]
    events = {name: column for name, column in events.items() if name not in unwanted}
    table = pd.DataFrame({"event_id": np.arange(1, count + 1), **events, "rate": 1 / years}, copy=False)
    event, code = parts.pop("event"), groups[parts.pop("group")]
    areas = {
        "region": pd.Categorical.from_codes(code // len(SIDES), region.categories),
        "side": pd.Categorical.from_codes(code % len(SIDES), SIDES),
    }
    split = pd.DataFrame({"event_id": event + 1, "year": events["year"][event], **areas, **parts}, copy=False)
    by_unit = _unit_table(units, sums.by_unit, years).assign(region=region, side=side)
    said, lines = (tuple(notes.remarks), tuple(notes.warnings)), _line_table(sums.lines(units, region), split, years)
    return Simulation(years, table, split, by_unit, grid_report, *said, lines, beyond)


def _comment(
    model: LossModel | Shaker, source: SourceModel | SourceSet, events: dict[str, Any], sums: Sums, notes: Notes
) -> dict[str, int]:
    """Gives the counts of what lay beyond the ground-motion tables."""
    if isinstance(model, LossModel):
        notes.warnings += model._attenuation._warnings(events["lon"], events["lat"])
        if isinstance(source, SourceSet) and source.is_fault.any():
            notes.warn("MMI rings spread from one point, which is far off for a long fault. Give `ground_motion`.")
        return {}
    notes.remarks += model.fields.assumptions
    notes.warnings += model.fields.motion.warnings
    if isinstance(source, SourceModel):
        notes.remark("Every earthquake is a point, so a large one shakes too little along its fault.")
    return model.fields.motion.report(sums.beyond, ("event", "shaken site"), notes)


def check_size(source: SourceModel | SourceSet, years: int) -> int:
    years = whole("`years`", years, 1, MOST_YEARS)
    if years * source.annual_rate > MOST_EVENTS:
        other = (
            "fit the model again with a higher `min_magnitude`"
            if isinstance(source, SourceModel)
            else "give fewer `sources`"
        )
        raise InputError(
            f"{years:,} years hold {years * source.annual_rate:,.0f} events; the limit is {MOST_EVENTS:,}. Lower"
            f" `years`, or {other}."
        )
    return years


def _areas(model: Exposed, regions: ArrayLike | None, sides: ArrayLike | None) -> tuple[pd.Categorical, pd.Categorical]:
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


def _least(
    source: SourceModel | SourceSet,
    given: tuple[float | None, float | None],
    grid: HazardGrid | None,
    every_event: bool,
    notes: Notes,
) -> float:
    """The smallest magnitude to simulate, from the smallest and the largest that are `given`."""
    if isinstance(source, SourceSet):
        least, largest = source.magnitude_range
        within("`min_magnitude`", least := least if given[0] is None else max(given[0], least), -3, largest)
        notes.remark(f"Earthquakes below magnitude {least:g} are left out, and so is the damage that they do.")
    else:
        largest = max(law.max_magnitude for law in source._laws)
        least = (
            _least_of_algorithm_1(source, given[0], grid, notes)
            if every_event
            else _least_magnitude(source, given[0], grid is not None, notes)
        )
    if given[1] is not None:
        within("`max_magnitude`", given[1], least, 10)
        if grid is None and given[1] > largest:
            remedy = "Raise it in `earthquake fit`." if isinstance(source, SourceModel) else "Remove it."
            raise InputError(f"`max_magnitude` only caps the model's magnitudes, which end below it. {remedy}")
    return float(least)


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


def _shake_years(plan: _Plan, number: int) -> tuple[dict[str, Any], dict[str, Any], Sums]:
    """A block is always drawn whole, from a stream of its own number."""
    model, source, cap, rng = plan.model, plan.source, plan.max_magnitude, np.random.default_rng([plan.seed, number])
    events = source._draw(rng, plan.block_years)
    events = events.take(plan.every_event | (events.magnitude >= plan.least - 1e-6))
    events = events._replace(
        year=events.year + number * plan.block_years + 1, magnitude=np.minimum(events.magnitude, cap or 10)
    )
    keys, wanted = rng.integers(2**63, size=len(events.year)), events.year <= plan.years
    columns = dict(zip(Ruptures._fields[:6], events, strict=False))
    if isinstance(model, LossModel):
        columns["mmi_shift"] = rng.normal(0, model._mmi_noise, len(keys))
        if plan.hazard_grid is not None and isinstance(source, SourceModel):
            caps, place = (
                np.full(len(keys), cap) if cap else source._largest(events.zone),
                (events.lon, events.lat, events.depth),
            )
            columns |= plan.hazard_grid._draw(place, (plan.least, caps), model._attenuation, rng)._asdict()
    columns, events, keys = (
        {name: column[wanted] for name, column in columns.items()},
        events.take(wanted),
        keys[wanted],
    )
    units = model.model if isinstance(model, Shaker) else model
    sums, measures = Sums.for_units(units), units._measures
    if isinstance(model, Shaker):
        shaking = model.fields.shake(source, events, model.region[events.zone], keys, model.model.floor, sums.beyond)
        batches = model.model.losses(shaking, keys, sums.by_line)
    else:
        about = {"depth_km": events.depth, "noise": columns["mmi_shift"]}
        radii = model._attenuation.radii_km(events.lon, events.lat, columns["magnitude"], **about)
        if plan.every_event:
            radii[columns["site_mmi"][:, None] < LEVELS] = 0
        batches = model._shake(events.lon, events.lat, radii, keys, sums.by_line)
    by_event = np.zeros((len(keys), plan.groups, len(measures)))
    for pieces, losses in batches:
        tally(pieces, losses, plan.group, by_event, sums.by_unit)
    event, where = np.nonzero(by_event[..., 0])
    parts = {"event": event, "group": where, **{name: by_event[event, where, i] for i, name in enumerate(measures)}}
    totals = {name: np.bincount(event, parts[name], len(keys)).astype(float) for name in measures}
    return columns | totals, parts, sums


def _line_table(lines: pd.DataFrame, parts: pd.DataFrame, years: int) -> pd.DataFrame:
    """The conditional figures are per event that damages the region, so that its lines add up."""
    hits = (
        parts.groupby("region", observed=False)["event_id"].nunique()[lines.index.get_level_values("region")].to_numpy()
    )
    (loss, claims), per_event = (lines.pop(name) for name in ("loss", "claims")), np.where(hits > 0, hits, np.nan)
    return lines.assign(
        aal=loss / years,
        aal_claims=claims / years,
        conditional_loss=loss / per_event,
        conditional_claims=claims / per_event,
    )


def _unit_table(model: Exposed, sums: Floats, years: int) -> pd.DataFrame:
    loss, claims, *net, hits = sums.T
    per_event = np.where(hits > 0, hits, np.nan)
    columns = {"value": model.value, "aal": loss / years, "aal_claims": claims / years, "damage_rate": hits / years}
    columns |= {"aal_net": net[0] / years} if net else {}
    return pd.DataFrame(columns | {"conditional_loss": loss / per_event, "conditional_claims": claims / per_event})
