"""Rank-normalised split R-hat and bulk effective sample size (Vehtari et al. 2021).

ArviZ has both, but it is optional and takes longer to import than a fit takes. The tests compare.
"""

import math

import numpy as np
from scipy.special import ndtri

from recapture.data.columns import Array


def rhat(chains: Array) -> float | None:
    """For draws (chains, length): the worse of location and spread. None if all are equal."""
    halves = _split(chains)
    if not np.ptp(halves):
        return None
    folded = np.abs(halves - np.median(halves))
    return max(_scale_reduction(_normal_scores(x)) for x in (halves, folded) if np.ptp(x))


def effective_size(chains: Array) -> float | None:
    """The number of independent draws that would locate the centre as well."""
    halves = _split(chains)
    if not np.ptp(halves):
        return None
    scores = _normal_scores(halves)
    length = scores.shape[1]
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    within = covariance[0] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[0] + scores.mean(axis=1).var(ddof=1))
    correlation[0] = 1
    # Geyer's rule: sums of neighbouring lags are positive and falling until noise takes over.
    pairs = correlation[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.argmax(np.append(pairs[:-1], -1.0) < 0))
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + max(correlation[2 * end], 0.0)
    return float(scores.size / max(time, 1 / math.log10(scores.size)))


def _split(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    _, index, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 0.375) / (draws.size + 0.25))[index].reshape(draws.shape)


def _scale_reduction(draws: Array) -> float:
    length = draws.shape[1]
    within = max(draws.var(axis=1, ddof=1).mean(), 1e-12)
    return math.sqrt((length - 1) / length + draws.mean(axis=1).var(ddof=1) / within)
