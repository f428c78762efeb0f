"""`fire concentration`: a portfolio in; its worst circles, and the concentration around them, out."""

from typing import Annotated

from perilmap.geo.base import Bools, Floats, Notes
from perilmap.geo.discs import Ground
from perilmap.models.fire import Book, DistanceWeights, assess, net_of_reinsurance, simplified, weighted_maxima
from perilmap.pipeline.inputs import Portfolio, occupancy_classes, parse_treaty, read_portfolio
from perilmap.pipeline.results import Result

from .findings import Basis, findings_of
from .options import FireOptions
from .outputs import result_of
from .terms import Terms, read_terms


def read_risks(options: FireOptions, notes: Notes) -> Portfolio:
    return read_portfolio(options, notes, net_column=options.net)


def read_weights(options: FireOptions) -> DistanceWeights | None:
    return DistanceWeights.parse(options.distance_weights, options.radius) if options.distance_weights else None


def read_classes(portfolio: Portfolio, options: FireOptions, notes: Notes) -> dict[str, Bools] | None:
    if not options.wants_article_90c:
        return None
    classes = occupancy_classes(portfolio.table, options.occupancy, options.occupancy_classes)
    if options.market_share is None:
        notes.remark("Article 90c: no --market-share was given, so theta uses the floor of 5%.")
    return classes


def read_ground(portfolio: Portfolio, options: FireOptions, notes: Notes) -> Ground:
    ground = Ground(portfolio.places, options.distance)
    for text in ground.warnings:
        notes.warn(text)
    return ground


def sums_by_basis(portfolio: Portfolio, options: FireOptions, terms: Terms | None) -> dict[str, Floats]:
    sums_insured = {"gross": portfolio.sum_insured}
    if portfolio.net is not None:
        sums_insured["net"] = portfolio.net
    elif options.reinsurance:
        sums_insured["net"] = net_of_reinsurance(portfolio.sum_insured, map(parse_treaty, options.reinsurance))
    elif terms is not None:
        sums_insured["net"] = terms.alone[:, 2]
    return sums_insured


def fire_concentration(
    weights: Annotated[DistanceWeights | None, read_weights],
    portfolio: Annotated[Portfolio, read_risks],
    classes: Annotated[dict[str, Bools] | None, read_classes],
    terms: Annotated[Terms | None, read_terms],
    ground: Annotated[Ground, read_ground],
    options: FireOptions,
    notes: Notes,
) -> Result:
    bases = {}
    for name, values in sums_by_basis(portfolio, options, terms).items():
        book = Book(ground, values, ground.index(options.radius))
        found = assess(book, margin_m=options.margin, top=options.top, limit=options.limit)
        article = simplified(book, classes, options.market_share or 0.0) if classes else None
        bases[name] = Basis(book, found, article, weighted_maxima(book, found.sums, weights) if weights else {})
    return result_of(findings_of(options, portfolio, ground, bases, terms), terms, notes)
