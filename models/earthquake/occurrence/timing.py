"""The time component: how the events spread over the years."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from perilmap.geo.base import Floats


def decimal_years(times: pd.Series) -> Floats:
    """
    >>> decimal_years(pd.Series(pd.to_datetime(["2020-07-02"]))).tolist()
    [2020.5]
    """
    moments = (times.dt.tz_convert(None) if times.dt.tz else times).to_numpy("datetime64[s]")
    year = moments.astype("datetime64[Y]")
    start, end = year.astype("datetime64[s]"), (year + 1).astype("datetime64[s]")
    with np.errstate(invalid="ignore"):
        return np.asarray(year.astype(float) + 1970 + (moments - start) / (end - start))


def silverman(times: Floats) -> float:
    """0.9 min(SD, IQR / 1.34) n^(-1/5), in years. It is 0 if all times are one."""
    if not np.ptp(times):
        return 0.0
    spread, quartiles = float(np.std(times, ddof=1)), float(np.ptp(np.percentile(times, [25, 75])))
    return float(0.9 * min(spread, quartiles / 1.34 or spread) * len(times) ** -0.2)


def kernel_rates(times: Floats, since: int, until: int) -> Floats:
    """The events expected in each year under Gaussian kernels, each scaled to lie within the period."""
    bandwidth = silverman(times) or 1e-9
    weights = 1 / (ndtr((until + 1 - times) / bandwidth) - ndtr((since - times) / bandwidth))
    return np.maximum(np.diff([weights @ ndtr((year - times) / bandwidth) for year in range(since, until + 2)]), 0)
