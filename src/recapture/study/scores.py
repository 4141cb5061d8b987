"""How well estimates match the truth, each score with its Monte Carlo standard error.

Definitions follow Bischof et al. (2020, Eq. 7, 8 and 10). Data sets from one replicate are not
independent, so means are taken within a replicate first, and errors count replicates.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.inference.links import Z95


class Score(NamedTuple):
    value: float = math.nan
    mcse: float = math.nan


def mean(values: Array, replicate: Array) -> Score:
    """Of the values that are not NaN."""
    known = ~np.isnan(values)
    if not known.any():
        return Score()
    index = np.unique(replicate[known], return_inverse=True)[1]
    means = np.bincount(index, values[known]) / np.bincount(index)
    error = means.std(ddof=1) / math.sqrt(len(means)) if len(means) > 1 else math.nan
    return Score(float(means.mean()), float(error))


def median(values: Array, replicate: Array) -> Score:
    """The error is that of the share of values below the median, over their density there.

    The density comes from the order statistics that bound a 95% interval (Woodruff's method).
    """
    known = ~np.isnan(values)
    if not known.any():
        return Score()
    middle = float(np.median(values[known]))
    share_error = mean((values[known] <= middle).astype(float), replicate[known]).mcse
    if not share_error > 0:
        return Score(middle, share_error)
    step = min(0.5, Z95 * share_error)
    low, high = np.quantile(values[known], [0.5 - step, 0.5 + step])
    return Score(middle, float(high - low) / (2 * step) * share_error)


def root_mean_square(values: Array, replicate: Array) -> Score:
    square = mean(values**2, replicate)
    root = math.sqrt(square.value)
    return Score(root, square.mcse / (2 * root) if root else square.mcse)


def _squared_deviations(values: Array, replicate: Array) -> Array:
    """Scaled so that their mean is the sample variance."""
    count = np.count_nonzero(~np.isnan(values))
    if count < 2:
        return np.full(len(values), math.nan)
    return (values - mean(values, replicate).value) ** 2 * count / (count - 1)


def variance(values: Array, replicate: Array) -> Score:
    return mean(_squared_deviations(values, replicate), replicate)


def variance_ratio(error: Array, se: Array, replicate: Array) -> Score:
    """The real variance of the errors over the mean of the variances that the fits claimed."""
    real = _squared_deviations(np.where(np.isnan(se), math.nan, error), replicate)
    claimed = mean(se**2, replicate).value
    if not claimed > 0:
        return Score()
    value = mean(real, replicate).value / claimed
    return Score(value, mean(real - value * se**2, replicate).mcse / claimed)


def ratio(top: Score, bottom: Score) -> Score:
    """Of scores from independent scenarios."""
    if not bottom.value > 0:
        return Score()
    value = top.value / bottom.value
    return Score(value, math.hypot(top.mcse, value * bottom.mcse) / bottom.value)


def score(rows: Mapping[str, Array]) -> tuple[dict[str, Score], Score]:
    """The scores of fitted `rows`, and the variance of their relative errors."""
    replicate, truth, estimate = rows["replicate"], rows["truth"], rows["estimate"]
    rb, lower, upper = rows["rb"], rows["lower"], rows["upper"]
    with np.errstate(all="ignore"):
        is_known = ~(np.isnan(lower) | np.isnan(upper) | np.isnan(truth))
        covered = np.where(is_known, (lower <= truth) & (truth <= upper), math.nan)
        cv = np.where(estimate > 0, rows["se"] / estimate, math.nan)
        scores = {
            "mean_rb": mean(rb, replicate),
            "median_rb": median(rb, replicate),
            "median_cv": median(cv, replicate),
            "coverage": mean(covered, replicate),
            "rmse": root_mean_square(estimate - truth, replicate),
            "relative_rmse": root_mean_square(rb, replicate),
            "variance_ratio": variance_ratio(estimate - truth, rows["se"], replicate),
            "median_log_width": median(np.log(upper / np.maximum(lower, 0)), replicate),
        }
        return scores, variance(rb, replicate)
