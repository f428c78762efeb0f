"""The inputs of shaking by ground motion: its tables for each zone, the soil, and vulnerability functions."""

from collections.abc import Iterator, Sequence

import numpy as np

from perilmap.geo import grids
from perilmap.geo.base import Floats, InputError, Ints, Notes, counted, listed, quoted
from perilmap.geo.tables import usual_columns
from perilmap.models.base import numbers, refuse_rows, require_columns, texts
from perilmap.models.earthquake import (
    PARTS,
    VS30_RANGE,
    Fields,
    Function,
    Functions,
    GroundMotion,
    MotionModel,
    period_of,
)
from perilmap.pipeline.inputs import (
    MotionTree,
    SideTable,
    about,
    is_in_mmi,
    is_nrml,
    nrml_functions,
    open_grid,
    side_table,
)
from perilmap.pipeline.options import pairs

from .laws import CLASS_NAMES
from .options import GroundOptions, LossOptions

_MEASURE_NAMES = ("measure", "imt")


def read_motion(
    tree: MotionTree, regions: Sequence[str], periods: Sequence[float], options: GroundOptions
) -> tuple[GroundMotion, Ints]:
    """With the number in it of each of `regions`."""
    tables = tree.tables(regions)
    motion = GroundMotion(
        tables, periods, max_distance_km=options.max_distance_km, reference_vs30=options.reference_vs30
    )
    return motion, np.array([motion.regions.index(region) for region in regions])


def regions_of(zones: Sequence[str], tree: MotionTree, options: LossOptions) -> list[str]:
    """The tectonic region of each zone of a fitted model, or of a scenario's one."""
    given = options.tectonic_region
    if len(given) == 1 and "=" not in given[0]:
        return [given[0]] * len(zones)
    try:
        chosen = {zone.casefold(): region for zone, region in pairs(given).items()}
    except ValueError:
        raise InputError("Write --tectonic-region as one name, or as ZONE=REGION for each zone.") from None
    if strangers := set(chosen) - {"*", *map(str.casefold, zones)}:
        raise InputError(f"--tectonic-region names {listed(sorted(strangers))}, but the zones are {listed(zones)}.")
    usual = chosen.get("*") or (None if len(tree.regions) > 1 else next(iter(tree.regions), "any"))
    named = {region.casefold(): region for region in tree.regions}
    found = [chosen.get(zone.casefold()) or named.get(zone.casefold()) or usual for zone in zones]
    if lacking := [zone for zone, region in zip(zones, found, strict=True) if region is None]:
        raise InputError(
            f"{listed(lacking)} has no tectonic region to choose its ground-motion tables. Set --tectonic-region to one"
            f" of {listed(tree.regions)}" + (", or give ZONE=REGION for each zone." if len(zones) > 1 else ".")
        )
    return [region or "" for region in found]


def read_fields(
    model: MotionModel, tree: MotionTree, regions: Sequence[str], options: LossOptions, notes: Notes
) -> tuple[Fields, Ints]:
    (motion, region), sites = read_motion(tree, regions, model.periods, options), model.sites
    vs30 = vs30_at(read_vs30(options, notes), sites.lon, sites.lat, "site", notes)
    variation = options.model_dump(include={"between_event", "correlation_km"})
    return Fields(motion, sites.lon, sites.lat, vs30, **variation), region


def read_vs30(options: GroundOptions, notes: Notes) -> "grids.Grid | None":
    if options.vs30 is None:
        return None
    with about("--vs30", options.vs30):
        return grids.flat(open_grid(options.vs30, notes), "Save one alone.")


def vs30_at(grid: "grids.Grid | None", lon: Floats, lat: Floats, noun: str, notes: Notes) -> Floats:
    """NaN where there is none. Rasters mark water with 0 as often as with nodata."""
    if grid is None:
        return np.full(len(lon), np.nan)
    values = grid.sample(lon, lat).values.astype(float)
    values[values <= 0] = np.nan
    if np.isnan(values).all():
        raise InputError(f"--vs30 has no value at any {noun}. Check its CRS and extent.")
    if (odd := (values < 50) | (values > 4000)).any():
        raise InputError(f"--vs30 is {values[odd][0]:g} at a {noun}. Give metres a second, or mark that as nodata.")
    if bare := int(np.isnan(values).sum()):
        notes.warn(f"--vs30 has no value at {counted(bare, noun)} of {len(lon):,}, which take the tables' own ground.")
    if held := int(((values < VS30_RANGE[0]) | (values > VS30_RANGE[1])).sum()):
        notes.warn(
            f"--vs30 is outside {VS30_RANGE[0]:g} to {VS30_RANGE[1]:,g} m/s at {counted(held, noun)}, and is"
            " held at those ends."
        )
    return values


def has_functions(options: LossOptions) -> bool:
    """Whether the first of --vulnerability is in PGA or spectral acceleration."""
    for source in options.vulnerability[:1]:
        if is_nrml(source):
            with about("--vulnerability", source):
                return not is_in_mmi(source)
        with side_table(source, "--vulnerability", options, Notes()) as side:
            return bool(usual_columns(side.table.columns, ("level_g",)))
    return False


def read_functions(options: LossOptions, notes: Notes) -> Functions:
    functions: dict[tuple[str, str], Function] = {}
    for source in options.vulnerability:
        if is_nrml(source):
            with about("--vulnerability", source):
                found = list(nrml_functions(source))
        else:
            with side_table(source, "--vulnerability", options, notes) as side:
                found = list(_from_table(side))
        for name, part, function in found:
            if functions.setdefault((name.casefold(), part), function) is not function:
                raise InputError(
                    f"--vulnerability {source.name} repeats the {part} function of {quoted(name)}. Keep one."
                )
    return functions


def _from_table(side: SideTable) -> Iterator[tuple[str, str, Function]]:
    if not side.number("level_g"):
        raise InputError(
            "ground motion needs a table of 'measure', 'level_g' and 'loss_ratio'; one in MMI does not fit it."
        )
    side.text(*_MEASURE_NAMES, required=True)
    side.number("loss_ratio", "mean_loss_ratio", "damage_ratio", required=True, kind="fraction")
    side.number("cov", kind="fraction")
    for names in (CLASS_NAMES, ("component",), ("distribution",)):
        side.text(*names)
    side.refuse_unused(["class", "component", "measure", "level_g", "loss_ratio", "cov", "distribution", "note"])
    require_columns(frame := side.frame, ("level_g",), "the functions")
    parts = np.array(["".join(filter(str.isalpha, part.lower())) for part in texts(frame, "component", PARTS[0])])
    refuse_rows(frame, ~np.isin(parts, PARTS), "an unknown component", f"Choose from: {listed(PARTS)}.")
    frame = frame.assign(distribution=[law.upper() for law in texts(frame, "distribution", "LN")])
    refuse_rows(
        frame, ~frame["distribution"].isin(["LN", "BT"]).to_numpy(), "an unknown distribution", "Write LN or BT."
    )
    for (name, part), rows in frame.groupby([texts(frame, "class", "*"), parts], sort=False):
        rows = rows.iloc[np.argsort(numbers(rows, "level_g", 0), kind="stable")]
        try:
            if len(periods := set(map(period_of, rows["measure"]))) > 1 or rows["distribution"].nunique() > 1:
                raise InputError("the rows differ in their measure or distribution. Give each class and component one.")
            columns = numbers(rows, "level_g"), numbers(rows, "loss_ratio", 0, 1), numbers(rows, "cov", 0, default=0)
            yield str(name), str(part), Function(periods.pop(), *columns, rows["distribution"].iloc[0])
        except InputError as error:
            raise InputError(f"in the {part} function of {quoted(name)}, {error}") from None
