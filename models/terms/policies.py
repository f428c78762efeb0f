"""OED's location and account files as levels of terms, in the order in which they apply.

A cover is one location under one layer of its account. Location terms act on locations, and all others on covers.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from perilmap.geo.base import Bools, Floats, InputError, Ints, Notes, counted, quoted
from perilmap.models.base import numbers, refuse_rows, require_columns

from . import levels
from .fields import ENDINGS, amounts, codes, first_rows, in_file, name_of, numbered, or_unlimited, text
from .levels import NO_TERMS, Level, spread
from .perils import Peril
from .steps import Steps

_TYPES = {0: "amount", 1: "share of the loss", 2: "share of the value"}
_ALL, _YEAR_DAYS, _MOST_COVERS = ENDINGS["6All"], 365, 50_000_000


@dataclass(frozen=True)
class Covers:
    """Location i has the covers from `starts[i]`. `layer_rows` has each layer's first row in the account file."""

    starts: Ints
    location: Ints
    layer: Ints
    layer_rows: Ints


def _rules(table: pd.DataFrame, prefix: str, ending: str, value: Floats, times: Floats | float = 1) -> Floats | None:
    """Each row's rule, from fields such as PolDed6All. `value` is what a share of value is of."""
    kinds = ("Ded", "DedType", "DedCode", "MinDed", "MaxDed", "Limit", "LimitType", "LimitCode")
    name = {kind: prefix + kind + ending for kind in kinds}
    franchise = codes(table, name["DedCode"], {0: "regular", 2: "franchise"}) == 2
    codes(table, name["LimitCode"], {0: "regular"})
    if not any(name[kind] in table for kind in ("Ded", "MinDed", "MaxDed", "Limit")):
        return None

    def sized(kind: str) -> tuple[Floats, Floats]:
        """As an amount, and as a share of the loss."""
        given, way = numbers(table, name[kind], 0, default=0), codes(table, name[f"{kind}Type"], _TYPES)
        problem = f"a share above 1 in {quoted(name[kind])}"
        refuse_rows(table, (way > 0) & (given > 1), problem, f"Write 5% as 0.05, or set {name[kind + 'Type']} to 0.")
        return np.choose(way, [amounts(table, name[kind]) * times, 0, given * value]), given * (way == 1)

    rules = np.tile(NO_TERMS, (len(table), 1))
    (deductible, of_loss), (limit, limit_of_loss) = sized("Ded"), sized("Limit")
    least, most = amounts(table, name["MinDed"]) * times, or_unlimited(amounts(table, name["MaxDed"]) * times)
    refuse_rows(table, least > most, f"a {quoted(name['MinDed'])} above its maximum", "Correct one of them.")
    refuse_rows(
        table,
        franchise & ((of_loss > 0) | (least > 0) | np.isfinite(most)),
        f"a franchise in {quoted(name['DedCode'])} that is a share of the loss, or has a minimum or maximum",
        "Give it as an amount or a share of the value, alone.",
    )
    rules[:, levels.DEDUCTIBLE], rules[:, levels.FRANCHISE] = deductible * ~franchise, deductible * franchise
    rules[:, levels.OF_LOSS], rules[:, levels.LEAST], rules[:, levels.MOST] = of_loss, least, most
    rules[:, levels.LIMIT] = or_unlimited(limit)
    rules[:, levels.LIMIT_OF_LOSS] = np.where(limit_of_loss > 0, limit_of_loss, 1)
    return rules


def _plain_rules(count: int, columns: dict[int, Floats]) -> Floats:
    rules = np.tile(NO_TERMS, (count, 1))
    for column, values in columns.items():
        rules[:, column] = values
    return rules


@dataclass(frozen=True)
class _Nodes:
    """The things of one kind that have terms. `of_row` is each row's, and `of_member` each location's or cover's."""

    kind: str
    table: pd.DataFrame
    of_row: Ints
    applies: Bools
    of_member: Ints
    values: Floats

    def level(self, rules: Floats | None, coverages: tuple[int, ...], fields: str) -> Iterator[Level]:
        """Nothing, if no row has such terms. A node's rows for one peril may repeat its terms, but not differ."""
        if rules is None or not (live := self.applies & (rules != NO_TERMS).any(axis=1)).any():
            return
        first = first_rows(self.of_row, len(self.values), live)
        if live.sum() > (first >= 0).sum():
            refuse_rows(
                self.table,
                live & (rules != rules[first[self.of_row]]).any(axis=1),
                f"other {fields} terms than an earlier row of the same {self.kind} and peril",
                "Make them agree, or tell them apart by their perils or numbers.",
            )
        place = np.append(np.where(first >= 0, np.cumsum(first >= 0) - 1, -1), -1)
        by_room = coverages != _ALL or self.kind in ("location", "condition")  # As Oasis shares it.
        yield Level(np.array(coverages), place[self.of_member], rules[first[first >= 0]], by_room)

    def by_coverage(self, prefix: str, times: Floats | float = 1) -> Iterator[Level]:
        for ending, coverages in ENDINGS.items():
            if any(name.startswith(prefix) and name.endswith(ending) for name in self.table):
                value = self.values[:, coverages].sum(axis=1)[self.of_row]
                rules = _rules(self.table, prefix, ending, value, times)
                yield from self.level(rules, coverages, f"{prefix}...{ending}")

    def share(self, name: str) -> Iterator[Level]:
        if name in self.table:
            shares = {levels.SHARE: numbers(self.table, name, 0, 1, default=1)}
            yield from self.level(_plain_rules(len(self.table), shares), _ALL, quoted(name))


def buildings_in(locations: pd.DataFrame) -> Floats:
    """How many risks each row stands for, each with the row's terms."""
    aggregate = codes(locations, "IsAggregate", {0: "one risk", 1: "several"}) == 1
    return np.where(aggregate, np.maximum(numbers(locations, "NumberOfBuildings", 0, default=1), 1), 1)


def location_levels(locations: pd.DataFrame, values: Floats, peril: Peril) -> list[Level]:
    of_row, everyone = locations["location"].to_numpy(), np.arange(len(values))
    nodes = _Nodes("location", locations, of_row, peril.applies(locations, "LocPeril"), everyone, values)
    found: list[Level] = []
    if "BIWaitingPeriod" in locations or "BIPOI" in locations:
        daily = values[of_row, 3] / _YEAR_DAYS
        days = {
            levels.DEDUCTIBLE: numbers(locations, "BIWaitingPeriod", 0, default=0) * daily,
            levels.LIMIT: or_unlimited(numbers(locations, "BIPOI", 0, default=_YEAR_DAYS) * daily),
        }
        found += nodes.level(_plain_rules(len(locations), days), ENDINGS["4BI"], "'BIWaitingPeriod' or 'BIPOI'")
    whole = _Nodes("location", locations, of_row, np.ones(len(locations), bool), everyone, values)
    # The insurer's share of a location holds for every peril.
    return [*found, *nodes.by_coverage("Loc", buildings_in(locations)), *whole.share("LocParticipation")]


def own_covers(covered: Bools) -> Covers:
    """With no account file, each location is a policy."""
    location = np.flatnonzero(covered)
    return Covers(np.append(0, np.cumsum(covered)), location, location, np.arange(len(covered)))


class Accounts:
    """The account file, joined to the locations: their `covers`, and the `levels` above the location.

    `partial` says that some locations were left out, so that an account may rightly have none.
    """

    def __init__(
        self,
        accounts: pd.DataFrame,
        locations: pd.DataFrame,
        values: Floats,
        covered: Bools,
        peril: Peril,
        notes: Notes,
        *,
        partial: bool,
    ) -> None:
        self._table, self._locations, self._values, self._notes = accounts, locations, values, notes
        self._of_row, self._of_location_row = _account_numbers(accounts, locations, partial)
        self._account = self._of_location_row[first_rows(locations["location"].to_numpy(), len(values))]
        with in_file(accounts):
            self._layer = numbered(accounts, ["PolNumber", "LayerNumber"], self._of_row)
            self._on_risk = peril.applies(accounts, "PolPerilsCovered")
            self._for = {kind: peril.applies(accounts, f"{kind}Peril") for kind in ("Cond", "Pol", "Acc")}
            self._condition = numbered(accounts, ["CondTag", "CondNumber"], self._layer)
            tagged = self._tagged(partial)
            self.covers = self._covers(covered, tagged)
            self.levels: list[Level | Steps] = [*self._conditions(tagged), *self._policies()]
            self.levels += [*self._twins(), *self._whole_accounts()]

    def _tagged(self, partial: bool) -> pd.DataFrame:
        """A row for each condition that applies and each of its locations."""
        table, locations = self._table, self._locations
        tags, theirs = text(table, "CondTag"), text(locations, "CondTag")
        restricts = codes(table, "CondClass", {0: "sub-limit", 1: "restriction"}) == 1
        fields = [name for name in table if name.startswith("Cond") and name.endswith(tuple(ENDINGS))]
        fields = [name for name in fields if "Type" not in name and "Code" not in name]
        has_terms = restricts | (table[fields].fillna(0) != 0).any(axis=1).to_numpy()
        refuse_rows(table, has_terms & (tags == ""), "a condition but no 'CondTag'", "Tag it, and its locations.")
        offered = pd.DataFrame({"account": self._of_row, "tag": tags.to_numpy(), "row": np.arange(len(table))})
        rows = (theirs != "").to_numpy()
        asked = {"account": self._of_location_row[rows], "location": locations["location"].to_numpy()[rows]}
        wanted = pd.DataFrame(asked | {"tag": theirs[rows].to_numpy(), "line": locations.index[rows]})
        pairs = offered.astype({"tag": object}).merge(wanted.astype({"tag": object}), on=["account", "tag"])
        lonely = has_terms & ~np.isin(offered["row"], pairs["row"]) & (not partial)
        if lonely.any():
            self._notes.warn(
                f"{name_of(table)}: the 'CondTag' of {counted(int(lonely.sum()), 'row')} is on no location of the"
                f" account (first: {quoted(tags[lonely].iloc[0])}, in row {table.index[lonely][0]}). Check the tag."
            )
        if len(strays := wanted[~wanted["line"].isin(pairs["line"]) & (wanted["tag"] != "0")]):
            self._notes.warn(
                f"{name_of(locations)}: the 'CondTag' of {counted(len(strays), 'row')} is in no row of their account,"
                f" so no condition applies to them (first: {quoted(strays['tag'].iloc[0])}, in row"
                f" {strays['line'].iloc[0]})."
            )
        self._restricts = restricts & self._for["Cond"] & self._on_risk
        row = pairs["row"].to_numpy()
        pairs = pairs.assign(layer=self._layer[row], condition=self._condition[row], restricts=self._restricts[row])
        return pairs[(has_terms & self._for["Cond"] & self._on_risk)[row]]

    def every_cover(self) -> Covers:
        """Each location under each layer of its account, whatever the peril and the restrictions."""
        layer_rows = first_rows(self._layer, self._layer.max() + 1)
        layers = np.argsort(self._of_row[layer_rows], kind="stable")
        starts = np.searchsorted(self._of_row[layer_rows[layers]], np.arange(self._of_row.max() + 2))
        counts = np.diff(starts)[self._account]
        if (pairs := counts.sum()) > _MOST_COVERS:
            raise InputError(
                f"its layers and their locations make {pairs:,} pairs; the limit is {_MOST_COVERS:,}. Split the book."
            )
        location, position = spread(starts, self._account)
        return Covers(np.append(0, np.cumsum(counts)), location, layers[position], layer_rows)

    def _covers(self, covered: Bools, tagged: pd.DataFrame) -> Covers:
        every, allowed = self.every_cover(), tagged[tagged["restricts"]]
        location, layer, count = every.location, every.layer, len(every.layer_rows)
        kept = covered[location] & (np.bincount(self._layer, self._on_risk) > 0)[layer]
        if self._restricts.any():
            named = np.isin(location * count + layer, allowed["location"] * count + allowed["layer"])
            kept &= named | (np.bincount(self._layer, self._restricts) == 0)[layer]
        location, layer = location[kept], layer[kept]
        return Covers(np.searchsorted(location, np.arange(len(covered) + 1)), location, layer, every.layer_rows)

    def _summed(self, node: Ints, location: Ints, count: int) -> Floats:
        return np.column_stack([np.bincount(node, column[location], count) for column in self._values.T]).astype(float)

    def _conditions(self, tagged: pd.DataFrame) -> Iterator[Level]:
        """In rounds, so that each comes after those of a lower priority with which it shares a location."""
        table, covers, count = self._table, self.covers, self._condition.max() + 1
        links = tagged.drop_duplicates(["condition", "location"])
        layers = len(covers.layer_rows)
        cover = pd.Index(covers.location * layers + covers.layer).get_indexer(links.location * layers + links.layer)
        priority = numbers(table, "CondPriority", default=1)[links["row"]]
        links = links.assign(cover=cover, priority=priority)[cover >= 0].sort_values(["cover", "priority", "condition"])
        cover, condition, priority = (links[name].to_numpy() for name in ("cover", "condition", "priority"))
        shared, sublimit = np.diff(cover) == 0, ~links["restricts"].to_numpy()
        tied = links["row"].to_numpy()[1:][shared & (np.diff(priority) == 0) & sublimit[1:] & sublimit[:-1]]
        refuse_rows(
            table,
            np.isin(np.arange(len(table)), tied),
            "the same 'CondPriority' as another condition on one of its locations",
            "Give the one that applies first a lower number.",
        )
        before, after, depth = condition[:-1][shared], condition[1:][shared], np.zeros(count, np.int64)
        while (depth[after] <= depth[before]).any():
            np.maximum.at(depth, after, depth[before] + 1)
            if depth.max() > count:
                raise InputError("a condition's rows differ in 'CondPriority'. Give each condition one.")
        values = self._summed(condition, covers.location[cover], count)
        for turn in range(depth.max() + 1):
            of_cover, now = np.full(len(covers.layer), -1), depth[condition] == turn
            of_cover[cover[now]] = condition[now]
            applies = self._for["Cond"] & self._on_risk & (depth[self._condition] == turn)
            yield from _Nodes("condition", table, self._condition, applies, of_cover, values).by_coverage("Cond")

    def _policies(self) -> Iterator[Level | Steps]:
        table, covers, applies = self._table, self.covers, self._for["Pol"] & self._on_risk
        values = self._summed(covers.layer, covers.location, len(covers.layer_rows))
        if steps := Steps(table, self._layer, applies, values, covers.layer):
            yield steps
        yield from _Nodes("policy", table, self._layer, applies, covers.layer, values).by_coverage("Pol")
        terms = {
            levels.ATTACHMENT: amounts(table, "LayerAttachment"),
            levels.LAYER_LIMIT: or_unlimited(amounts(table, "LayerLimit")),
            levels.LAYER_SHARE: numbers(table, "LayerParticipation", 0, 1, default=1),
        }
        # A layer holds for every peril that is covered. Its row for this peril counts, if that one has layer terms.
        rules = _plain_rules(len(table), terms)
        own = np.bincount(self._layer, applies & (rules != NO_TERMS).any(axis=1)) > 0
        rows = np.where(own[self._layer], applies, self._on_risk)
        nodes = _Nodes("'PolNumber', 'LayerNumber'", table, self._layer, rows, covers.layer, values)
        yield from nodes.level(rules, _ALL, "Layer...")

    def _twins(self) -> Iterator[Level]:
        """Several policies with no terms at all pay a location's loss once between them."""
        covers, counts = self.covers, np.diff(self.covers.starts)
        bare = np.ones(len(covers.layer_rows), bool)
        for level in self.levels:
            bare[covers.layer[level.node >= 0]] = False
        twins = (counts > 1) & (np.bincount(covers.location, bare[covers.layer], len(counts)) == counts)
        if twins.any():
            row = self._table.index[covers.layer_rows[covers.layer[twins[covers.location]][0]]]
            self._notes.warn(
                f"{name_of(self._table)}: {counted(int(twins.sum()), 'location')} have several policies and none has"
                f" any terms (first: row {row}). Those share each loss equally, and do not each pay it in full."
            )
            node = np.where(twins, np.cumsum(twins) - 1, -1)[covers.location]
            yield Level(np.array(_ALL), node, _plain_rules(int(twins.sum()), {levels.SHARE: 1 / counts[twins]}))

    def _whole_accounts(self) -> Iterator[Level]:
        insured, of_cover = np.flatnonzero(np.diff(self.covers.starts)), self._account[self.covers.location]
        values = self._summed(self._account[insured], insured, self._of_row.max() + 1)
        yield from _Nodes("account", self._table, self._of_row, self._for["Acc"], of_cover, values).by_coverage("Acc")
        yield from _Nodes("account", self._table, self._of_row, self._on_risk, of_cover, values).share(
            "AccParticipation"
        )


def _account_numbers(accounts: pd.DataFrame, locations: pd.DataFrame, partial: bool) -> tuple[Ints, Ints]:
    """The account of each row of the account file, and of the location file."""
    keys = ["PortNumber"] * ("PortNumber" in accounts and "PortNumber" in locations) + ["AccNumber"]
    for table, what in ((accounts, "the accounts"), (locations, "the locations, by which they find their accounts")):
        with in_file(table):
            require_columns(table, ["AccNumber"], what)
            if len(keys) == 1 and numbered(table, ["PortNumber", *keys]).max() > numbered(table, keys).max():
                raise InputError("account numbers repeat between portfolios. Give both files a 'PortNumber'.")
    number = numbered(pd.concat([accounts[keys], locations[keys]], ignore_index=True), keys)
    ours, theirs = number[: len(accounts)], number[len(accounts) :]
    which = " and ".join(map(quoted, keys))
    with in_file(locations):
        problem = f"a {which} that {name_of(accounts)} does not have"
        refuse_rows(locations, theirs > ours.max(), problem, "Add the account, or correct its number.")
    with in_file(accounts):
        problem = f"a {which} that no location has"
        refuse_rows(accounts, ~np.isin(ours, theirs) & (not partial), problem, "Correct the number, or remove the row.")
    return ours, theirs
