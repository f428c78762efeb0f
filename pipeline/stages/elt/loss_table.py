"""Reading RMS-style, ORD and plain event loss tables, and their occurrence files."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from perilmap.geo.base import Bools, Floats, InputError, Notes, counted, listed, quoted
from perilmap.geo.tables import Screen, Table, loose_key, plain_key, usual_columns
from perilmap.models.elt import EventLossTable, above_exposure, impossible_sd
from perilmap.pipeline.inputs import (
    EVENT_ID_NAMES,
    Scales,
    annual_rates,
    event_losses,
    filtered_out,
    one_currency,
    open_table,
    output_of,
    set_aside,
    side_table,
)
from perilmap.pipeline.options import Source
from perilmap.pipeline.results import rounded

from .options import EltOptions

_SD_NAMES = ("sd", "SDLoss", "stddev", "stdev", "std", "sigma", "standard_deviation")
_SD_PARTS = (("STDDEVI", "sdevi", "sdi", "sd_independent"), ("STDDEVC", "sdevc", "sdc", "sd_correlated"))
_EXPOSURE_NAMES = ("exposure", "EXPVALUE", "exp", "exposed_value", "MaxLoss", "TIV")


@dataclass(frozen=True)
class LossTable:
    """The sound rows. `left_out` counts the others for the summary, and `rejected` lists the bad ones."""

    table: EventLossTable
    rejected: pa.Table | None
    left_out: dict[str, int]
    currency: str | None


def read_elt(
    options: EltOptions, notes: Notes, others: Sequence[Source] = (), occurrences: pd.Series | None = None
) -> LossTable:
    """`occurrences` has each event's annual frequency in an occurrence file, which replaces the rates."""
    paths = [output_of(one, options.layer)[0] if isinstance(one, Path) else one for one in (options.input, *others)]
    frames, rejects, filtered = [], [], 0
    if len(set(paths)) < len(paths):
        raise InputError("--with-tables names a file twice, or INPUT itself. Name each once.")
    names = [path.name.split(".")[0] for path in paths]
    names = names if len(set(names)) == len(names) else [f"{number}_{name}" for number, name in enumerate(names, 1)]
    scales: Scales = {}
    for source, path, name in zip((options.input, *others), paths, names, strict=True):
        screen = Screen(open_table(options.model_copy(update={"input": source}), notes))
        screen.ignore(unwanted := filtered_out(screen.table, options.where) | _other_samples(screen.table, options))
        frame, amounts = _rows(screen, options, occurrences, needs_ids=bool(others) or occurrences is not None)
        options = options.model_copy(update={"currency": one_currency(screen, amounts, options.currency, scales)})
        if (rejected := set_aside(screen, options)) is not None:
            worth = np.nansum((frame["rate"].clip(0) * frame["mean"].clip(0))[screen.bad])
            notes.warn(
                f"{path.name}: the rows left out have an average annual loss of {rounded(worth, options.currency)}."
            )
            rejects.append(
                rejected.append_column("source_file", pa.array([path.name] * len(rejected))) if others else rejected
            )
        if others:
            frame["portfolio"] = (
                name + "_" + frame["portfolio"] if frame["portfolio"][screen.sound].nunique() > 1 else name
            )
        frames.append(
            frame[screen.sound].set_axis([f"{row} of {path.name}" for row in frame.index[screen.sound]])
            if others
            else frame[screen.sound]
        )
        filtered += int(unwanted.sum())
    table = EventLossTable(pd.concat(frames), cap_sd=options.cap_sd)
    if table.capped:
        notes.warn(f"The SD of {counted(table.capped, 'row')} was lowered to fit a Beta, which thins the tail.")
    strangers = [] if occurrences is None else occurrences.index.difference(table._ids).tolist()
    if others or strangers:
        _refuse_near_ids([*table._ids, *strangers])
    if others and len(table._ids) == sum(frame["event_id"].nunique() for frame in frames):
        notes.warn("The tables share no event id, so they are independent. If they should not be, check their ids.")
    rejected = pa.concat_tables(rejects, promote_options="permissive") if rejects else None
    return LossTable(
        table,
        rejected,
        {"rejected": len(rejected or []), "filtered": filtered, "sd_capped": table.capped},
        options.currency,
    )


def _other_samples(table: Table, options: EltOptions) -> Bools:
    found = usual_columns(table.columns, ["SampleType"])
    if not found or usual_columns([item.partition("=")[0] for item in options.where], found):
        return np.zeros(len(table), bool)
    texts, row = table.distinct(found[0])
    kinds = list(dict.fromkeys(map(plain_key, texts)))
    wanted = options.sample_type or (kinds[0] if len(kinds) == 1 else "1")
    if wanted not in kinds:
        raise InputError(
            f"{table.name} has no SampleType {quoted(wanted)}. Set --sample-type to one of {listed(kinds)}."
        )
    if options.sample_type is None and len(kinds) > 1:
        table.notes.warn(
            f"{table.name} has each event once for each SampleType. Type 1, the mean damage, is used, and has no"
            " secondary uncertainty. Confirm that with --sample-type 1, or choose 2."
        )
    return np.array([plain_key(text) != wanted for text in texts])[row]


def _rows(
    screen: Screen, options: EltOptions, occurrences: pd.Series | None, *, needs_ids: bool
) -> tuple[pd.DataFrame, list[str]]:
    """With the columns of amounts."""
    table = screen.table
    column = (table.require if needs_ids else table.find)("event id", EVENT_ID_NAMES, options.id, "--id")
    ids = table.rows if column is None else table.keys(column).to_numpy()
    frame = pd.DataFrame({"event_id": ids}, table.rows)
    if occurrences is None:
        frame["rate"] = annual_rates(screen, options.rate, ", or give the model's occurrence file with --occurrences")
    else:
        frame["rate"] = frame["event_id"].map(occurrences).fillna(0)
    mean, loss = event_losses(screen, options.loss, "mean loss")
    (sd, sd_columns), exposure = _sds(screen, options), np.full(len(table), np.nan)
    if upper := table.find("exposure", _EXPOSURE_NAMES, options.exposure, "--exposure"):
        exposure = np.where(table.blank(upper), np.nan, screen.amounts(upper, blank_is_zero=True))
        if usual_columns([upper], ["MaxLoss"]):  # ORD may leave it at zero where there is no SD.
            exposure[(exposure == 0) & (sd == 0)] = np.nan
        if not sd_columns and not options.sd:
            table.notes.warn(
                f"{table.name} has no SD column, so its losses are fixed. Name one with --sd, or confirm with --sd"
                " none."
            )
        screen.flag(above_exposure(mean, exposure), "a mean above the exposure", loss, upper)
        screen.flag((sd > 0) & np.isnan(exposure), "an SD but no exposure", *sd_columns)
        too_wide = impossible_sd(mean, sd, exposure) & (not options.cap_sd)
        screen.flag(
            too_wide, "an SD that no Beta up to the exposure allows (--cap-sd lowers it)", loss, *sd_columns, upper
        )
    elif (sd[screen.sound] > 0).any():
        raise InputError(
            f"{table.name} has standard deviations but no exposure, the upper end of a Beta loss. Name its column with"
            " --exposure, or use the means alone with --sd none."
        )
    books = table.find("portfolio", ("portfolio", "portfolio_id", "SummaryId"), options.portfolio, "--portfolio")
    frame = frame.assign(
        mean=mean, sd=sd, exposure=exposure, portfolio=table.keys(books).to_numpy() if books else "all"
    )
    if books:
        screen.flag(table.blank(books), "no portfolio")
    if column is not None:
        screen.flag(table.blank(column), "no event id")
        repeats, sound = np.zeros(len(table), bool), screen.sound
        repeats[sound] = frame[sound].duplicated(["event_id", "portfolio"])
        screen.flag(repeats, "an event id repeated within its portfolio (see --portfolio and --where)", column)
    return frame, [loss, *sd_columns, *filter(None, [upper])]


def _refuse_near_ids(ids: Iterable[str]) -> None:
    """Of the distinct ids of several files."""
    seen: dict[str, str] = {}
    for key in ids:
        if (other := seen.setdefault(loose_key(key), key)) != key:
            raise InputError(
                f"The event ids {quoted(other)} and {quoted(key)} differ only in leading zeros, thousands marks or"
                " case, so they would not be shared. Spell them alike."
            )


def _sds(screen: Screen, options: EltOptions) -> tuple[Floats, list[str]]:
    table = screen.table
    if options.sd:
        columns = [] if options.sd == ("none",) else [table.require("SD", (), name, "--sd") for name in options.sd]
    else:
        parts = [column for names in _SD_PARTS if (column := table.find("part of the SD", names, None, "--sd"))]
        whole = table.find("SD", _SD_NAMES, None, "--sd")
        if whole and parts:
            raise InputError(
                f"{table.name}: the SD could be {quoted(whole)} or the sum of {listed(parts)}. Choose with --sd."
            )
        columns = [whole] if whole else parts
        strays = [
            name
            for name in table.columns
            if name not in columns and re.search(r"(?i)std|dev|(^|_| )sd|sd$|varia|uncert|\bco?v\b", name)
        ]
        if strays and len(parts) < 2 and not whole:
            raise InputError(
                f"{table.name}: {listed(strays)} may be part of the SD. Name its columns with --sd, or pass --sd none."
            )
    power = 1 if options.sd_sum == "plain" else 2
    total = sum((screen.amounts(name, blank_is_zero=True) ** power for name in columns), np.zeros(len(table)))
    if blanks := [name for name in columns if table.blank(name)[screen.sound].any()]:
        table.notes.remark(f"{table.name}: a blank in {listed(blanks)} is an SD of zero.")
    return np.maximum(total, 0) ** (1 / power), columns


def read_occurrences(path: Source, years: int | None, options: EltOptions, notes: Notes) -> tuple[pd.DataFrame, int]:
    """In order of time, with years from 1; and the number of years."""
    with side_table(path, "--occurrences", options, notes) as side:
        column = side.column("event_id", "event", required=True) or ""
        frame = pd.DataFrame({"event_id": side.table.keys(column).to_numpy()})
        period = side.column("period_no", "period") or side.column("year", "occ_year", required=True) or ""
        frame["year"] = side.values(period, "amount")
        if len(bad := side.table.rows[~((frame["year"] >= 1) & (frame["year"] % 1 == 0))]):
            raise InputError(f"{quoted(period)} must be a whole number from 1 in every row. Correct row {bad[0]}.")
        if (weight := side.column("PeriodWeight", "weighting")) and np.ptp(side.values(weight)):
            raise InputError("its periods have unequal weights, and years here are equally likely. Use the rates.")
        for column in usual_columns(side.table.columns, ("SampleId", "SampleType", "SummaryId")):
            if len(side.table.distinct(column)[0]) > 1:
                raise InputError(f"it lists each occurrence once for each {quoted(column)}. Keep the rows of one.")
        for part in ("month", "day"):
            if found := side.column(part, f"occ_{part}"):
                frame[part] = side.values(found)
        last = int(frame["year"].max())
        if years is not None and years < last:
            raise InputError(
                f"it runs to period {last:,}, past --years {years:,}. Set --years to its number of periods."
            )
    if years is None:
        tell = notes.remark if last % 100 == 0 else notes.warn
        tell(f"{path.name} is taken to span {last:,} years, to its last period. If quiet years follow, set --years.")
    first, total = int(frame["year"].min()), years or last
    if max(first - 1, total - last) > 20 * (last - first + 1) / frame["year"].nunique():
        notes.warn(
            f"{path.name} has events only in periods {first:,} to {last:,} of 1 to {total:,}, and the others count as"
            " quiet. Number its years from 1, and set --years to how many it has."
        )
    return frame.sort_values(list(frame.columns[1:]), kind="stable"), total
