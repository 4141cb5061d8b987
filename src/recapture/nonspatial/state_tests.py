"""Goodness of fit with several states: the tests 3G and M of Pradel, Wintrebert & Gimenez (2003).

They test the model in which everything depends on time and the present state, and on nothing else.
"""

from collections.abc import Iterator

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories
from recapture.nonspatial.chain import Gaps
from recapture.nonspatial.goodness import MOST_CELLS, Component, chi_square, pools
from recapture.nonspatial.terms import Profiles

_LEAST_ROW = 3  # animals
_EM_STEPS = 30


def between_states(histories: Histories, sightings: Array, mixtures: bool) -> list[Component]:
    """Summed over groups. `sightings` are as for `Gaps`; `mixtures` adds test M."""
    profiles, steps, states = Profiles(histories, ()), sightings.shape[1], int(sightings.max())
    if len(profiles) * (steps * states) ** 2 * (states + 1) > MOST_CELLS:
        return []
    totals = {test: np.zeros(2) for test in ("3G.SR", "3G.Sm", "WBWA", "M.ITEC", "M.LTEC")}
    for profile in range(len(profiles)):
        own = profiles.of_row == profile
        gaps = Gaps.of(sightings[own], histories.removed[own])
        is_old = np.diff(gaps.row, prepend=-1) == 0
        before = np.where(is_old, np.roll(gaps.source, 1) + 1, 0)
        # Released when and where; where before (0 if new); next seen where and when (0 if never).
        shape = (steps, states, states + 1, states, steps + 1)
        place = (gaps.start - 1, gaps.source, before, gaps.target, gaps.end + 1)
        animals = histories.counts[own][gaps.row]
        m = np.bincount(np.ravel_multi_index(place, shape), animals, np.prod(shape)).reshape(shape)
        for test, tables in _by_past(m.reshape(-1, *shape[2:])):
            totals[test] += chi_square(_two_rows(tables))
        for test, missed, seen in _by_capture(m.sum(axis=2)[..., 1:]) if mixtures else ():
            totals[test] += _mixture_test(missed, seen)
    return [Component(test, float(total[0]), int(total[1])) for test, total in totals.items()]


def _by_past(m: Array) -> Iterator[tuple[str, Array]]:
    """Test 3G: animals released together have one future, whatever their past."""
    again, never = m[..., 1:], m[..., 0].sum(axis=2)
    fates = np.stack([again.sum(axis=(2, 3)), never], axis=2)
    yield "3G.SR", np.stack([fates[:, 0], fates[:, 1:].sum(axis=1)], axis=1)
    yield "WBWA", again[:, 1:].sum(axis=3)
    yield "3G.Sm", np.stack([again[:, 0], again[:, 1:].sum(axis=1)], axis=1).reshape(len(m), 2, -1)
    yield "3G.Sm", fates[:, 1:]
    yield "3G.Sm", np.moveaxis(again[:, 1:], 2, 1).reshape(-1, m.shape[1] - 1, again.shape[3])


def _two_rows(tables: Array) -> Array:
    """Each row against the sum of the larger ones: independent parts of a table's statistic."""
    tables = tables[tables.any(axis=2).sum(axis=1) > 1]
    order = np.argsort(-tables.sum(axis=2), axis=1, kind="stable")
    tables = np.take_along_axis(tables, order[..., None], axis=1)
    pairs = np.stack([tables.cumsum(axis=1)[:, :-1], tables[:, 1:]], axis=2)
    return pairs.reshape(-1, 2, tables.shape[2])


def _by_capture(m: Array) -> Iterator[tuple[str, Array, Array]]:
    """Test M: the futures of animals missed on an occasion, and of those seen on it, by state."""
    earlier, released = np.cumsum(m, axis=0) - m, m.any(axis=(0, 2, 3))
    for t in range(1, len(m) - 2):
        both = np.concatenate([earlier[t], m[t, released]])[..., t + 1 :]
        at_once = np.stack([both[..., 0], both[..., 1:].sum(axis=2)], axis=2)
        for test, table in (("M.ITEC", at_once), ("M.LTEC", both[..., 1:])):
            table = table.reshape(len(table), -1)
            yield test, table[: m.shape[1]], table[m.shape[1] :]


def _mixture_test(missed: Array, seen: Array) -> tuple[float, int]:
    """Whether each row of `missed` is a mixture of the rows of `seen`.

    A few EM steps give expected counts, and what further steps could explain is projected out. The
    weights are thereby freed of their bounds, which would otherwise inflate the statistic.
    """
    missed = missed[missed.sum(axis=1) >= _LEAST_ROW]
    if not len(missed) or seen.sum(axis=1).min() < _LEAST_ROW:
        return 0.0, 0
    table = np.vstack([missed, seen])
    table, totals = table[:, table.any(axis=0)], table.sum(axis=1, keepdims=True)
    starts = pools(table.sum(axis=0).tolist(), 2 * totals.sum() / totals.min())
    if len(starts) <= len(seen):
        return 0.0, 0
    table, rows = np.add.reduceat(table, starts, axis=1), len(missed)
    missed, seen = table[:rows], table[rows:] + 0.5  # the half keeps every cell in the test
    weights, bases = np.full((rows, len(seen)), 1 / len(seen)), seen / seen.sum(axis=1)[:, None]
    for _ in range(_EM_STEPS):
        ratio = missed / (weights @ bases)
        counts = seen + bases * (weights.T @ ratio)
        weights = weights * (ratio @ bases.T) / totals[:rows]
        bases = counts / counts.sum(axis=1, keepdims=True)
    weights = np.vstack([weights, np.eye(len(seen))])
    spread = np.sqrt(weights @ bases / totals).ravel()
    by_weights = np.kron(np.eye(len(table))[:, :rows], bases.T)
    slopes = np.hstack([by_weights, np.kron(weights, np.eye(len(starts)))]) / spread[:, None]
    residuals = (table / totals - weights @ bases).ravel() / spread
    explained, _, rank, _ = np.linalg.lstsq(slopes, residuals)
    return float(((residuals - slopes @ explained) ** 2).sum()), len(residuals) - int(rank)
