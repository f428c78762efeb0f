"""The earthquake stages under OED's terms and treaties."""

from typing import TypeVar, cast

import numpy as np

from perilmap.geo.base import InputError, Notes
from perilmap.models.earthquake import Exposed, InsuredModel, LossModel, MotionModel
from perilmap.pipeline.inputs import Portfolio, read_book
from perilmap.pipeline.options import flag_of

from .options import LossOptions, SimulateOptions

Model = TypeVar("Model", bound=Exposed)
_SHARES = ("terms", "penetration", "deductible", "limit")


def draws_states(options: LossOptions, *, by_class: bool) -> bool:
    """Whether claims come from each location's policies, and not from shares of value."""
    return options.has_terms and not by_class and all(getattr(options, name) is None for name in _SHARES)


def under_terms(model: Model, portfolio: Portfolio, options: LossOptions, notes: Notes, *, by_class: bool) -> Model:
    drawn, values = draws_states(options, by_class=by_class), None
    if by_class:
        values = np.column_stack([model.value, np.zeros((len(model.value), 3))])
    annual = isinstance(options, SimulateOptions)
    book = read_book(
        portfolio, options, notes, peril="QEQ", contents=options.contents, values=values, over_years=annual
    )
    if not drawn and (options.accounts or book.has_policy_terms):
        given = [flag_of(name) for name in _SHARES if getattr(options, name) is not None]
        raise InputError(
            f"{given[0]} and the book's own policy terms both give the claims. Remove {', '.join(given)}."
            if given
            else "Values by class are many buildings, which policy terms do not fit. Give shares of value with --terms."
        )
    if not drawn and book.treaties and book.treaties.per_risk.any():
        notes.warn(
            "Per-risk treaty terms apply to each unit's mean claims, as if it were one risk. Net may be far off."
        )
    if drawn and portfolio.places.shapes is not None:
        notes.remark("Each polygon is one risk. For areas of many buildings, give shares of value with --terms.")
    if drawn and options.vulnerability and model._has_curves:
        notes.warn("A curve has no damage states, so the terms apply to its mean loss, which understates claims.")
    if isinstance(model, LossModel):
        return cast(Model, InsuredModel(model, book, drawn=drawn))
    assert isinstance(model, MotionModel)
    model.under(book, drawn=drawn)
    return model
