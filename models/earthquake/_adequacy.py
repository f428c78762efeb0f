"""The N- and L-tests of Schorlemmer and others: could the model have made this catalogue?"""

import numpy as np
from scipy.special import pdtr

from ...geo._types import Floats
from ._intensity import Intensity

_CATALOGUES = 1000


def adequacy(model: Intensity, observed: Floats, expected: float, rng: np.random.Generator) -> dict[str, float]:
    """The share of the model's catalogues that have fewer events, or are less likely, than the observed one.

    `observed` is the model's intensity at each observed event, and `expected` is its number for their period.
    Counts drown the plain L-test, so the conditional one draws catalogues of the observed size. Ties count half.
    """
    pattern, count = model.pattern, len(observed)
    # Catalogues are resampled from one large draw: the intensity at each of a thousand would cost too much.
    drawn = model.at(pattern.draw(model.smoothing, rng, int(np.clip(20 * count, 20_000, 200_000)))[0])
    with np.errstate(divide="ignore"):
        pool, score = np.log(drawn * expected / pattern.events), np.log(observed * expected / pattern.events).sum()

    def share_below(sizes: list[int]) -> float:
        scores = np.array([rng.choice(pool, size).sum() for size in sizes])
        return float(np.where(np.isclose(scores, score, rtol=1e-10), 0.5, scores < score).mean())

    return {
        "n_test": float(pdtr(count, expected) + (pdtr(count - 1, expected) if count else 0)) / 2,
        "l_test": share_below(rng.poisson(expected, _CATALOGUES).tolist()),
        "l_test_conditional": share_below([count] * _CATALOGUES),
    }
