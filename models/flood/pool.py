"""The best coverage and premiums, with a proof."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from perilmap.geo.base import Floats, InputError, progress
from perilmap.models.base import one_of, within

from .master import Master
from .programme import Programme, betas_of, insurers_of, outcome_of
from .scenarios import Scenarios

_HIGHEST_ALPHA, _ALPHA_WITHIN = 1e7, 1.02


@dataclass(frozen=True)
class Pool:
    """No programme has an objective below `lower_bound`. `trivial` says why, if the weights leave nothing to choose.

    `at_annual_loss` is the same coverage with premiums equal to its average annual loss; `full_at_annual_loss` is
    full coverage with them.
    """

    programme: Programme
    alpha: float
    lower_bound: float
    at_annual_loss: Programme
    full_at_annual_loss: Programme
    trivial: str | None
    _master: Master = field(repr=False)
    _gap: float = field(repr=False)

    @property
    def gap(self) -> float:
        """The share of the objective that is not proven to be necessary."""
        scale = max(self.programme.objective, 1e-6 * self._master._money)
        return (self.programme.objective - self.lower_bound) / scale


def optimise(
    scenarios: Scenarios,
    *,
    beta: ArrayLike,
    alpha: float | None = None,
    target_insolvency: float | None = None,
    min_coverage: float = 0,
    insurers: pd.DataFrame | None = None,
    gap: float = 1e-7,
    target_overpayment: float | None = None,
    overpayment_of: Literal["any", "each"] = "any",
) -> Pool:
    """Minimise the expected uninsured loss, plus `alpha` times the credit, plus `beta` times each location's refund.

    `target_insolvency` finds an alpha, to 2%, at which the insolvency probability has fallen to it. `insurers` has
    rows of `insurer`, and perhaps `reserve` and `cost`. `target_overpayment` caps the premiums, so that the
    probability that `any` location overpays, or that of `each` location, is at most that.
    """
    if (alpha is None) == (target_insolvency is None):
        raise InputError("Give either `alpha` or `target_insolvency`.")
    within("`alpha`", alpha or 0, 0, _HIGHEST_ALPHA)
    within("`target_insolvency`", target_insolvency or 0, 0, 1)
    within("`min_coverage`", min_coverage, 0, 1)
    firms, betas = insurers_of(insurers), betas_of(scenarios, beta)
    caps = None if target_overpayment in (None, 1) else _caps(scenarios, target_overpayment or 0, overpayment_of)
    master = Master(scenarios, firms, betas, min_coverage, caps)
    if alpha is None:
        alpha, (best, bound) = _alpha_for(master, target := target_insolvency or 0, gap)
        failed = best.insolvency_probability > target + 1e-12
        if caps is not None and (failed or best.uninsured_loss > (1 - 1e-6) * scenarios.expected_loss.sum()):
            raise InputError(_conflict(target, target_overpayment or 0, overpayment_of, best, failed=failed))
        if failed:
            raise InputError(
                f"No alpha up to {_HIGHEST_ALPHA:,.0f} brings insolvency down to {target:g}. Raise the target."
            )
    else:
        best, bound = master.solve(alpha, gap)
    coverage = best.locations["coverage"].to_numpy()
    shares = best.locations.filter(regex="^coverage_").to_numpy().T if len(firms.names) > 1 else coverage[None]
    full = shares + (1 - coverage) / len(shares)

    def at_annual_loss(shares: np.ndarray) -> Programme:
        covered = shares * scenarios.annual_loss
        return outcome_of(
            scenarios, firms, shares, covered.sum(axis=0), covered.sum(axis=1) / (covered.sum() or 1), alpha, betas
        )

    return Pool(
        best,
        alpha,
        bound,
        at_annual_loss(shares),
        at_annual_loss(full),
        _trivial(best, alpha, min_coverage),
        master,
        gap,
    )


def _caps(scenarios: Scenarios, target: float, of: str) -> Floats:
    """A location overpays where its loss over the arrival is below its premium for full cover.

    For `any`, the scenarios that may overpay are those with the least loss a year that the target has room for.
    """
    within("`target_overpayment`", target, 0, 1)
    one_of("`overpayment_of`", of, ("any", "each"))
    yearly = scenarios.loss / scenarios.arrival
    order = np.argsort(yearly if of == "each" else yearly.sum(axis=0)[None], axis=1, kind="stable")
    spared = np.cumsum(scenarios.probability[order], axis=1) <= target + 1e-12
    spared[:, -1] = False
    return np.asarray(np.where(spared, np.inf, np.take_along_axis(yearly, order, axis=1)).min(axis=1))


def _conflict(insolvency: float, overpayment: float, of: str, best: Programme, *, failed: bool) -> str:
    outcome = f"leave insolvency at {best.insolvency_probability:.3g}" if failed else "can pay for no cover at all"
    rule = (
        " Without a reserve, a scenario in which nobody overpays is insolvent or just breaks even, so the two targets"
        " must add up to about 1 or more."
    )
    return (
        f"`target_insolvency` {insolvency:g} and `target_overpayment` {overpayment:g} cannot be met together: premiums"
        f" that are low enough for the second {outcome}.{rule * (of == 'any')} Raise a target, give the pool a reserve"
        f" with `insurers`{', lower `min_coverage`' * failed}{', or set `overpayment_of` each' * (of == 'any')}."
    )


def _alpha_for(master: Master, target: float, gap: float) -> tuple[float, tuple[Programme, float]]:
    """Up in steps of four, and then by halving. If none will do, it gives the highest."""
    low, high, met, alpha = 1.0, math.inf, None, 1.0
    while high > low * _ALPHA_WITHIN:
        progress(f"Trying alpha {alpha:.4g}" * (master._loss.size > 50_000))
        found = master.solve(alpha, gap)
        if found.programme.insolvency_probability <= target + 1e-12:
            high, met = alpha, found
        elif (low := alpha) >= _HIGHEST_ALPHA:
            return alpha, found
        alpha = min(4 * low, _HIGHEST_ALPHA) if met is None else float(f"{math.sqrt(low * high):.4g}")
    assert met is not None
    return high, met


def _trivial(best: Programme, alpha: float, least: float) -> str | None:
    at_risk = best.locations[best.locations["annual_loss"] > 0]
    if at_risk.empty:
        return "No scenario has a loss, so there is nothing to insure."
    if (at_risk["coverage"] <= least + 1e-9).all() and least < 1:
        cover = "only the minimum cover" if least else "no cover"
        return (
            f"The weights give {cover}: overpayment and credit cost more than uninsured loss. Lower `beta` or `alpha`."
        )
    if alpha <= 1:
        cover = "full cover" if at_risk["premium"].any() else "free full cover"
        return (
            f"An alpha of at most 1 makes credit no dearer than uninsured loss, which gives {cover}. Raise `alpha`, or"
            " lower `target_insolvency`."
        )
    return None


def trade_off(pool: Pool, alphas: Sequence[float]) -> pd.DataFrame:
    """The best programme's figures at each alpha, and at the pool's own."""
    rows = {pool.alpha: (pool.programme, pool.lower_bound)}
    # Outwards from the pool's own alpha, since each solution starts from the last.
    others = sorted(set(alphas) - {pool.alpha}, key=lambda alpha: (alpha < pool.alpha, abs(alpha - pool.alpha)))
    for alpha in others:
        within("An alpha", alpha, 0, _HIGHEST_ALPHA)
        rows[alpha] = pool._master.solve(alpha, max(pool._gap, 1e-5))
        progress("Tracing the trade-off", len(rows) - 1, len(others))
    table = {
        alpha: figures_of(programme) | {"lower_bound": bound} for alpha, (programme, bound) in sorted(rows.items())
    }
    return pd.DataFrame.from_dict(table, orient="index").rename_axis("alpha")


def figures_of(programme: Programme) -> dict[str, float]:
    """The mean coverage and overpayment probability are weighted by the locations' annual loss."""
    places, cases = programme.locations, programme.scenarios
    either = cases["probability"] @ (cases["insolvent"] | (cases["overpaying_locations"] > 0))
    weights = places["annual_loss"] / (places["annual_loss"].sum() or 1)
    return {name: value for name, value in vars(programme).items() if isinstance(value, float)} | {
        "total_premium": float(places["premium"].sum()),
        "mean_coverage": float(weights @ places["coverage"]),
        "mean_overpayment_probability": float(weights @ places["overpayment_probability"]),
        "highest_overpayment_probability": min(float(places["overpayment_probability"].max()), 1.0),
        "insolvency_or_overpayment_probability": min(float(either), 1.0),
    }
