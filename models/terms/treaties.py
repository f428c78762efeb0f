"""OED's reinsurance files: which covers each treaty takes in, and what it pays of an event."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes, counted, listed, quoted
from perilmap.models.base import numbers, refuse_rows, require_columns

from .fields import SCOPE_KEYS, amounts, first_rows, in_file, name_of, numbered, or_unlimited, text
from .levels import grouped, spread
from .perils import Peril
from .policies import Covers

_TYPES = ("FAC", "QS", "SS", "PR", "CXL")
_RISK_LEVELS = ("LOC", "LGR", "POL", "ACC")
_OVER_YEARS = "Clear it here, and give such cover as `layers` of `elt combine`, which knows the years."


@dataclass(frozen=True)
class Subject:
    """What is reinsured. `sites` has a row for each location, and `policies` one for each layer."""

    sites: pd.DataFrame
    policies: pd.DataFrame
    covers: Covers
    account: Ints
    buildings: Floats

    def field(self, name: str) -> tuple[Ints, pd.Index] | None:
        """Each cover's text in a field, as a position among the distinct texts."""
        for table, owner in ((self.sites, self.covers.location), (self.policies, self.covers.layer)):
            if name in table:
                position, distinct = pd.factorize(table[name])
                return position[owner], distinct
        return None


@dataclass(frozen=True)
class _Round:
    """The treaties of one inuring priority. Cover i has the links from `starts[i]`, each to one treaty's risk."""

    starts: Ints
    risk: Ints
    ceded: Floats
    treaty: Ints  # Of each risk, as are the next two.
    attachment: Floats
    limit: Floats


class Treaties:
    """`table` names each treaty or layer of one. With `over_years`, terms that span events are refused."""

    def __init__(self, info: pd.DataFrame, peril: Peril, notes: Notes, *, over_years: bool) -> None:
        self._info, self._notes = info, notes
        with in_file(info):
            require_columns(info, ("ReinsNumber", "ReinsType"), "the treaties")
            self._type, self._level = (text(info, name).str.upper().to_numpy() for name in ("ReinsType", "RiskLevel"))
            self.applies = peril.applies(info, "ReinsPeril")
            self._risk = amounts(info, "RiskAttachment"), or_unlimited(amounts(info, "RiskLimit"))
            self._event = amounts(info, "OccAttachment"), or_unlimited(amounts(info, "OccLimit"))
            self._franchise = amounts(info, "OccFranchiseDed"), or_unlimited(amounts(info, "OccReverseFranchise"))
            self._ceded, self._placed = (
                numbers(info, f"{name}Percent", 0, 1, default=1) for name in ("Ceded", "Placed")
            )
            self._priority = numbers(info, "InuringPriority", 0, default=1 if len(info) == 1 else np.nan)
            self.per_risk: Bools = (self._risk[0] > 0) | np.isfinite(self._risk[1])
            self._check(over_years)
        names = {"treaty": "ReinsNumber", "layer": "ReinsLayerNumber", "name": "ReinsName"}
        self.table = pd.DataFrame({ours: text(info, theirs).to_numpy() for ours, theirs in names.items()})
        self.table = self.table.assign(type=self._type, priority=self._priority)
        self._rounds: list[_Round] = []

    def _check(self, over_years: bool) -> None:
        info, basis = self._info, text(self._info, "AttachmentBasis").str.upper()
        refuse_rows(info, self._type == "AXL", "the 'ReinsType' AXL", _OVER_YEARS.replace("Clear", "Remove"))
        refuse_rows(info, ~np.isin(self._type, _TYPES), "an unknown 'ReinsType'", f"Use one of {listed(_TYPES)}.")
        for name in ("AggLimit", "AggAttachment"):
            refuse_rows(info, self.applies & (amounts(info, name) > 0), f"an {quoted(name)}", _OVER_YEARS)
        counted_limits = self.applies & ~np.isnan(numbers(info, "Reinstatement", 0, default=np.nan))
        counted_limits &= np.isfinite(self._event[1]) | np.isfinite(self._risk[1])
        refuse_rows(info, counted_limits & over_years, "a 'Reinstatement' that ends a year's cover", _OVER_YEARS)
        if counted_limits.any():
            self._notes.remark("Each event is the first of its year, so no treaty's reinstatements are used up.")
        refuse_rows(info, np.isnan(self._priority), "no 'InuringPriority'", "Number them from 1, which applies first.")
        refuse_rows(info, (text(info, "ReinsNumber") == "").to_numpy(), "no 'ReinsNumber'", "Number each treaty.")
        refuse_rows(
            info,
            pd.Index(numbered(info, ["ReinsNumber", "ReinsLayerNumber"]) * 2 + self.applies).duplicated()
            & self.applies,
            "the 'ReinsNumber' of an earlier row",
            "Give each treaty its own, or each layer a 'ReinsLayerNumber'.",
        )
        refuse_rows(
            info,
            ~np.isin(self._level, _RISK_LEVELS) & (self.per_risk | ~np.isin(self._level, ("", "SEL"))),
            "a missing or unknown 'RiskLevel'",
            f"Say what one risk is, from {listed(_RISK_LEVELS)}.",
        )
        refuse_rows(info, ~basis.isin(["", "LO", "RA"]).to_numpy(), "an unknown 'AttachmentBasis'", "Use LO or RA.")
        self._attaching = (basis == "RA").to_numpy()
        dated = ~text(info, "UseReinsDates").str.upper().isin(["", "N"]).to_numpy()
        refuse_rows(
            info, dated & ~self._attaching, "a 'UseReinsDates' other than N", "Events have no date: set it to N."
        )
        if (notional := self.applies & (numbers(info, "DeemedPercentPlaced", 0, 1, default=0) > 0)).any():
            self._notes.warn(
                f"{name_of(info)}: 'DeemedPercentPlaced' marks {counted(int(notional.sum()), 'row')} as notional"
                f" (first: row {info.index[notional][0]}), and net losses count their recoveries as real."
            )

    def attach(self, scope: pd.DataFrame | None, everything: Subject, subject: Subject, *, partial: bool) -> None:
        """A scope must match some of `everything`, the covers of any peril, and acts on those of `subject`."""
        info = self._info
        if scope is None:
            with in_file(info):
                problem = "a facultative or surplus treaty, which covers named risks"
                refuse_rows(info, np.isin(self._type, ("FAC", "SS")), problem, "List them in `treaty_scope`.")
            self._notes.remark("Each treaty covers the whole book (`treaty_scope`).")
            scope = info[["ReinsNumber"]].drop_duplicates()
        with in_file(scope):
            require_columns(scope, ["ReinsNumber"], "the scope")
            problem = f"a 'ReinsNumber' that {name_of(info)} does not have"
            refuse_rows(scope, ~scope["ReinsNumber"].isin(info["ReinsNumber"]).to_numpy(), problem, "Correct it.")
            line, cover = _matches(scope, subject)
            used = np.bincount(line if subject is everything else _matches(scope, everything)[0], minlength=len(scope))
        with in_file(info):
            unlisted = ~info["ReinsNumber"].isin(scope["ReinsNumber"]).to_numpy()
            refuse_rows(info, unlisted, f"a treaty that {name_of(scope)} has no row for", "Add one, or remove it.")
        self._report_idle(scope, used > 0, everything, partial)
        rows = pd.DataFrame({"number": info["ReinsNumber"].to_numpy(), "treaty": np.arange(len(info))})[self.applies]
        lines = pd.DataFrame({"number": scope["ReinsNumber"].to_numpy(), "line": np.arange(len(scope))})
        pairs = lines.merge(rows, on="number").sort_values("line")
        link, pair = spread(np.searchsorted(pairs["line"], np.arange(len(scope) + 1)), line)
        treaty, line, cover = pairs["treaty"].to_numpy()[pair], line[link], cover[link]
        with in_file(scope):
            ceded, once = self._cessions(scope, line, treaty, cover)
        once &= self._in_period(treaty, cover, subject)
        for priority in np.unique(self._priority[self.applies]):
            now = np.flatnonzero(once & (self._priority[treaty] == priority))
            now = now[np.argsort(cover[now], kind="stable")]
            self._rounds.append(self._round(treaty[now], cover[now], ceded[now], subject))

    def _report_idle(self, scope: pd.DataFrame, used: Bools, everything: Subject, partial: bool) -> None:
        """A row that names a risk of the book is sound, even if its other filters then leave that risk out."""
        if used.all():
            return
        ids = scope[[name for name in SCOPE_KEYS[:5] if name in scope]]
        found = np.bincount(_matches(ids, everything)[0], minlength=len(scope)) > 0
        found &= (ids.drop(columns="PortNumber", errors="ignore") != "").any(axis=1).to_numpy()
        idle = ~self._info["ReinsNumber"].isin(scope["ReinsNumber"][used | found]).to_numpy()
        with in_file(self._info):
            remedy = f"Correct its rows in {name_of(scope)}, where leading zeros and case count, or remove it."
            refuse_rows(self._info, idle & (not partial), "a treaty whose scope matches no location", remedy)
        self._notes.warn(
            f"{name_of(scope)}: no location matches {counted(int((~used).sum()), 'row')} (first: row"
            f" {scope.index[~used][0]}), so nothing is ceded by that."
        )

    def _cessions(self, scope: pd.DataFrame, line: Ints, treaty: Ints, cover: Ints) -> tuple[Floats, Bools]:
        """The share that each link cedes, and which links are no repeats."""

        def refuse(links: Bools, problem: str, remedy: str) -> None:
            refuse_rows(scope, np.bincount(line[links], minlength=len(scope)) > 0, problem, remedy)

        given, surplus = numbers(scope, "CededPercent", 0, 1, default=np.nan)[line], (self._type == "SS")[treaty]
        refuse(surplus & np.isnan(given), "a surplus treaty's risk but no 'CededPercent'", "Give each risk its share.")
        refuse(
            ~surplus & (given < 1) & (given != self._ceded[treaty]),
            "a 'CededPercent' for a treaty that is no surplus",
            f"Give it in {name_of(self._info)}.",
        )
        ceded, key = np.where(surplus, given, self._ceded[treaty]), pd.factorize(cover * len(self._info) + treaty)[0]
        first = first_rows(key, key.max(initial=-1) + 1)[key]
        refuse(ceded != ceded[first], "another 'CededPercent' than an earlier row for the same risk", "Keep one.")
        return ceded, first == np.arange(len(key))

    def _in_period(self, treaty: Ints, cover: Ints, subject: Subject) -> Bools:
        """A treaty on risks attaching takes only the policies that begin within its dates."""
        info, attaching = self._info, self._attaching[treaty]
        if not attaching.any():
            return np.ones(len(treaty), bool)

        def days(table: pd.DataFrame, name: str) -> Floats:
            return numbers(table, name, default=np.nan)

        begins = days(subject.policies, "PolInceptionDate")[subject.covers.layer[cover]]
        start, end = days(info, "ReinsInceptionDate")[treaty], days(info, "ReinsExpiryDate")[treaty]
        with in_file(info):
            refuse_rows(
                info,
                np.bincount(treaty, attaching & np.isnan(begins + start + end), len(info)) > 0,
                "the 'AttachmentBasis' RA, but without its two dates or its policies' 'PolInceptionDate'",
                "Give those, or set it to LO.",
            )
        if (outside := attaching & ((begins < start) | (begins > end))).any():
            count = len(np.unique(subject.covers.layer[cover[outside]]))
            self._notes.warn(
                f"{name_of(info)}: treaties on risks attaching (RA) leave out {counted(count, 'policy layer')} that"
                " began outside their dates, whatever 'UseReinsDates' says. To take those in, set the basis to LO."
            )
        return np.asarray(~outside)

    def _round(self, treaty: Ints, cover: Ints, ceded: Floats, subject: Subject) -> _Round:
        covers = subject.covers
        location, unit, times = covers.location[cover], np.zeros(len(cover), np.int64), np.ones(len(cover))
        for level in set(self._level[self.per_risk]):
            links = ((self._level == level) & self.per_risk)[treaty]
            if level == "LGR":  # A location in no group is a risk by itself.
                groups = text(subject.sites, "LocGroup")
                alone = len(groups) + np.arange(len(groups))
                unit[links] = np.where(groups == "", alone, pd.factorize(groups)[0])[location[links]]
            else:
                unit[links] = {"LOC": location, "POL": covers.layer[cover], "ACC": subject.account[location]}[level][
                    links
                ]
            if level == "LOC":
                times[links] = subject.buildings[location[links]]
        risk = pd.factorize(unit * len(self._info) + treaty)[0].astype(np.int64)
        first = first_rows(risk, risk.max(initial=-1) + 1)
        attachment, limit = (terms[treaty[first]] * times[first] for terms in self._risk)
        starts = np.searchsorted(cover, np.arange(len(covers.layer) + 1))
        return _Round(starts, risk, ceded, treaty[first], attachment, limit)

    def cede(self, event: Ints, cover: Ints, loss: Floats) -> tuple[Floats, Ints, Floats, bool]:
        """Each cover's net loss; recoveries, keyed by event times treaties plus treaty; and whether any was capped."""
        keys, recoveries, capped = [np.empty(0, np.int64)], [np.empty(0)], False
        for now in self._rounds:
            row, link = spread(now.starts, cover)
            offered = loss[row] * now.ceded[link]
            of_link, risk_event, risk = grouped(event[row], now.risk[link], len(now.treaty))
            by_risk = np.bincount(of_link, offered, len(risk))
            in_layer = np.clip(by_risk - now.attachment[risk], 0, now.limit[risk])
            of_risk, treaty_event, treaty = grouped(risk_event, now.treaty[risk], len(self.table))
            total = np.bincount(of_risk, in_layer, len(treaty))
            paid = np.clip(total - self._event[0][treaty], 0, self._event[1][treaty]) * self._placed[treaty]
            paid *= (total > self._franchise[0][treaty]) & (total <= self._franchise[1][treaty])
            back = offered * (_ratio(in_layer, by_risk) * _ratio(paid, total)[of_risk])[of_link]
            ceded = np.bincount(row, back, len(loss))
            if (ceded > loss * (1 + 1e-9)).any():  # Treaties side by side cannot pay more than the loss.
                back, capped = back * np.minimum(_ratio(loss, ceded), 1)[row], True
                paid = np.bincount(of_risk[of_link], back, len(treaty)).astype(float)
            loss = np.maximum(loss - ceded, 0)
            keys.append(treaty_event * len(self.table) + treaty)
            recoveries.append(paid)
        return loss, np.concatenate(keys), np.concatenate(recoveries), capped


def _ratio(part: np.ndarray, whole: np.ndarray) -> Floats:
    return np.asarray(part / np.where(whole > 0, whole, 1))


def _matches(scope: pd.DataFrame, subject: Subject) -> tuple[Ints, Ints]:
    """Pairs of a row of the scope and a cover that agrees with all of its filled cells."""
    filled = pd.DataFrame({name: (text(scope, name) != "").to_numpy() for name in SCOPE_KEYS})
    fields = {name: subject.field(name) for name in SCOPE_KEYS if filled[name].any()}
    if missing := [name for name, field in fields.items() if field is None]:
        raise InputError(
            f"row {scope.index[filled[missing[0]]][0]} filters on {quoted(missing[0])}, which the locations and"
            " accounts do not have. Add that column to them, or clear it here."
        )
    lines, covers, count = [], [], len(subject.covers.layer)
    for pattern, rows in filled.groupby(list(SCOPE_KEYS)):
        line, key = rows.index.to_numpy(), np.zeros(count + len(rows), np.int64)
        for name, on in zip(SCOPE_KEYS, pattern, strict=True):
            if on and (field := fields[name]):
                both = np.concatenate([field[0], field[1].get_indexer(scope[name].iloc[line])])
                key = pd.factorize(key * (len(field[1]) + 1) + both + 1)[0].astype(np.int64)
        order = np.argsort(key[:count], kind="stable")
        row, position = spread(np.searchsorted(key[:count][order], np.arange(key.max() + 2)), key[count:])
        lines.append(line[row])
        covers.append(order[position])
    return np.concatenate(lines), np.concatenate(covers)
