"""How many animals a group holds: one, plus a Conway-Maxwell-Poisson count.

Pr(n) is proportional to rate^(n - 1) / (n - 1)!^nu, with the rate set to give the mean. nu = 1 is
the shifted Poisson, nu = 0 the geometric, and a large nu makes the groups nearly equal. That
family has one mode, so loners among packs have a distribution of their own.
"""

import math

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.compile import kernel

# Past this, sizes sit on one or two whole numbers and the likelihood ripples in their mean.
LARGEST_NU = 8.0
LARGEST_MEAN = 200.0
MOST_LONERS = 19.0  # for each other group
_LOG_TAIL = math.log(1e-6)


@kernel
def size_distribution(mean: float, nu: float, largest_seen: int) -> Array:
    """(3, sizes) for n = 1, 2, ...: log Pr(n), and its derivatives by the mean and by nu.

    Sizes go on until they are negligible beside both the commonest and `largest_seen`.
    """
    excess = mean - 1.0
    count = int(17 * mean / (1 + 2 * min(nu, 1.0)) ** 1.5) + largest_seen + 20
    table = np.zeros((3, count))
    log_factorial = np.zeros(count)
    for k in range(2, count):
        log_factorial[k] = log_factorial[k - 1] + math.log(k)
    log_rate = math.log(excess / mean) + nu * math.log(mean)
    for _ in range(100):
        mode = int(min(math.exp(min(log_rate / max(nu, 1e-9), 20.0)), count - 1))
        top = mode * log_rate - nu * log_factorial[mode]
        total = first = second = level = product = 0.0
        for k in range(count):
            table[0, k] = k * log_rate - nu * log_factorial[k] - top
            weight = math.exp(table[0, k]) if table[0, k] > -60 else 0.0
            total += weight
            first += weight * (k - excess)
            second += weight * (k - excess) ** 2
            level += weight * log_factorial[k]
            product += weight * (k - excess) * log_factorial[k]
        step = first / (second - first**2 / total)
        if abs(step) < 1e-11:
            break
        log_rate -= max(-1.0, min(step, 1.0 if log_rate < 0 else 2.0))
    floor = table[0, max(mode, largest_seen - 1)] + _LOG_TAIL
    kept = largest_seen + 1
    for k in range(count):
        if table[0, k] > floor:
            kept = max(kept, k + 1)
        table[0, k] -= math.log(total)
        table[1, k] = (k - excess) * total / second
        table[2, k] = level / total - log_factorial[k] + (k - excess) * product / second
    return table[:, :kept].copy()


def sizes_with_loners(mean: float, loners: float, largest_seen: int) -> Array:
    """As `size_distribution`, for shifted Poisson groups with `loners` lone animals for each."""
    from scipy.special import gammaln

    excess, groups = mean - 1, 1 + loners
    rate = excess * groups
    k = np.arange(int(max(rate, largest_seen) + 6 * math.sqrt(rate)) + 20)
    poisson = k * math.log(rate) - rate - gammaln(k + 1)
    by_rate = k / rate - 1
    table = np.array([poisson, by_rate * groups, by_rate * excess])
    none = math.exp(-min(rate, 500.0))
    alone = loners + none
    table[:, 0] = math.log(alone), -none * groups / alone, (1 - none * excess) / alone
    table[0] -= math.log(groups)
    table[2] -= 1 / groups
    floor = poisson[max(int(rate), largest_seen - 1)] + _LOG_TAIL
    return table[:, : max(np.flatnonzero(poisson > floor)[-1], largest_seen) + 1].copy()


def labelled_sizes(table: Array, share: float) -> Array:
    """`table` for the members whose group would be known, each with probability `share`.

    Groups with no such member cannot be seen, so the probabilities sum to less than 1.
    """
    from scipy.special import gammaln

    n = np.arange(1, table.shape[1] + 1)
    known, unknown = n[:, None], n - n[:, None]
    log_choose = gammaln(n + 1) - gammaln(known + 1) - gammaln(np.maximum(unknown, 0) + 1)
    terms = table[0] + log_choose + known * math.log(share) + unknown * math.log1p(-share)
    terms[unknown < 0] = -np.inf
    top = terms.max(axis=1)
    weights = np.exp(terms - top[:, None])
    total = weights.sum(axis=1)
    return np.vstack([top + np.log(total), table[1:] @ weights.T / total])


def size_sd(table: Array) -> float:
    probability, n = np.exp(table[0]), np.arange(1, table.shape[1] + 1)
    return math.sqrt(probability @ (n - np.average(n, weights=probability)) ** 2)
