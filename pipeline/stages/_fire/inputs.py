"""Everything that the fire stage reads and checks before it computes."""

from dataclasses import dataclass

import numpy as np

from ....geo._discs.ground import Ground
from ....geo._discs.peaks import announce_search
from ....geo._errors import InputError
from ....geo._io.columns import usual_columns
from ....geo._io.table import Table
from ....geo._notes import Notes, counted, listed, quoted
from ....geo._types import Bools, Floats
from ....models.fire import ExcessOfLoss, QuotaShare, Surplus, net_of_reinsurance
from ....models.fire._article_90c import CLASSES
from ....models.fire._reinsurance import Treaty
from ..._input_options import pairs
from ..._oed import occupancy_class
from ..._portfolio import Portfolio, read_portfolio
from ..._treaties import parse_terms
from ..fire_concentration import FireOptions

_TREATIES: dict[str, type[Treaty]] = {
    "quotashare": QuotaShare,
    "surplus": Surplus,
    "excessofloss": ExcessOfLoss,
}
_OCCUPANCY_NAMES = ("occupancy", "OccupancyCode", "occupancy_class", "occupancy_type")


@dataclass(frozen=True)
class Inputs:
    """`values` holds the sums insured on each basis: gross and, if it was asked for, net."""

    portfolio: Portfolio
    ground: Ground
    values: dict[str, Floats]
    classes: dict[str, Bools] | None


def read_inputs(options: FireOptions, notes: Notes) -> Inputs:
    treaties = list(map(parse_treaty, options.reinsurance))
    portfolio = read_portfolio(options, notes, net_column=options.net)
    values = {"gross": portfolio.sum_insured}
    if treaties or portfolio.net is not None:
        values["net"] = net_of_reinsurance(values["gross"], treaties) if portfolio.net is None else portfolio.net
    classes = _classes(portfolio.table, options) if options.wants_article_90c else None
    announce_search()
    ground = Ground(portfolio.places, options.distance)
    for text in ground.warnings:
        notes.warn(text)
    return Inputs(portfolio, ground, values, classes)


def parse_treaty(text: str) -> Treaty:
    """
    >>> parse_treaty("quota share ceded=30%")
    QuotaShare(ceded=0.3, limit=inf)
    """
    examples = "'quota_share ceded=0.3', 'surplus retention=1e6 lines=4' or 'excess_of_loss retention=5e5 limit=2e6'"
    treaty: Treaty = parse_terms(text, _TREATIES, "--reinsurance", examples)
    return treaty


def parse_classes(given: tuple[str, ...]) -> dict[str, str]:
    """The class that each occupancy code, in lower case, stands for."""
    try:
        meaning = {code.casefold(): name.lower() for code, name in pairs(given).items()}
    except ValueError as error:
        raise InputError(f"--occupancy-classes: {error}.") from None
    if unknown := set(meaning.values()) - {*CLASSES, "other"}:
        raise InputError(f"--occupancy-classes names {listed(sorted(unknown))}. Use {listed([*CLASSES, 'other'])}.")
    return {name: name for name in (*CLASSES, "other")} | meaning


def _classes(table: Table, options: FireOptions) -> dict[str, Bools]:
    """Which risks are in each class of Article 90c."""
    meaning = parse_classes(options.occupancy_classes)
    column = table.require("occupancy", _OCCUPANCY_NAMES, options.occupancy, "--occupancy")
    is_oed = bool(usual_columns([column], ["OccupancyCode"]))
    codes, row_code = table.distinct(column)
    names = np.array([meaning.get(code.casefold()) or (is_oed and occupancy_class(code)) or "" for code in codes])
    unplaced = [code for code, name in zip(codes, names, strict=True) if not name]
    remedy = "Say what they mean with --occupancy-classes, such as HOME=residential,SHOP=commercial,FARM=other."
    if not np.isin(names, CLASSES).any():
        raise InputError(
            f"{table.name}: no risk has a class of Article 90c; {quoted(column)} holds {listed(codes)}. {remedy}"
        )
    if unplaced:
        table.notes.warn(
            f"Article 90c: no class is known for {counted(int((names == '')[row_code].sum()), 'risk')}"
            f" ({listed(unplaced)}). They count in the sums, but not as centres or in theta. {remedy}"
        )
    if options.market_share is None:
        table.notes.remark("Article 90c: no --market-share was given, so theta uses the floor of 5%.")
    return {name: (names == name)[row_code] for name in CLASSES}
