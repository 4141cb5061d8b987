"""Random numbers found from their position in a stream, so that loops over them vectorise.

The generator is SplitMix64 (Steele, Lea and Flood 2014). It also gives every pair of animals a
fixed number, without a table of all pairs.
"""

import math

import numpy as np

from recapture.kernels.compile import inlined

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_SINE = tuple((-1) ** j / math.factorial(2 * j + 1) for j in range(6, -1, -1))
_COSINE = tuple((-1) ** j / math.factorial(2 * j) for j in range(6, -1, -1))


@inlined
def uniform(key: int, position: int) -> float:
    """Number `position` of the stream `key`, in [0, 1)."""
    z = np.uint64(key) + np.uint64(position) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53  # type: ignore[return-value]


@inlined
def pair_uniform(key: int, i: int, j: int) -> float:
    """The number of the unordered pair i, j."""
    high = max(i, j)
    return uniform(key, high * (high + 1) // 2 + min(i, j))


@inlined
def _series(terms: tuple[float, ...], square: float) -> float:
    a, b, c, d, e, f, g = terms
    return (((((a * square + b) * square + c) * square + d) * square + e) * square + f) * square + g


@inlined
def heading(u: float) -> tuple[float, float]:
    """Cosine and sine of 2 pi (u - 1/2), to 1e-7. A call to `math.cos` would not vectorise."""
    half = math.pi * (u - 0.5)
    sine, cosine = half * _series(_SINE, half * half), _series(_COSINE, half * half)
    return cosine * cosine - sine * sine, 2 * sine * cosine
