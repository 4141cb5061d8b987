"""Goodness of fit, and the variance inflation factor c-hat = chi-square / df."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories, unique_rows
from recapture.inference.optimise import Optimum
from recapture.nonspatial.chain import Gaps
from recapture.nonspatial.period_kernel import JUST_CAUGHT, MARKED, NAIVE
from recapture.nonspatial.periods import PeriodLikelihood
from recapture.nonspatial.terms import Profiles

_LEAST_VARIANCE = 2.0  # of a count that is tested on its own
_LEAST_EXPECTED = 0.5  # in any cell of a table that is tested
MOST_CELLS = 10_000_000  # of m-arrays; larger ones are too sparse to test
SIGNIFICANT = 0.05
MEANING = {
    "3.SR": "newly marked animals are seen again less, or more, than others (transients)",
    "3.Sm": "newly marked animals are seen again sooner or later than others",
    "2.CT": "capture changes the chance of the next capture (trap response, or spells away)",
    "2.CL": "capture changes when animals missed next time are seen again",
    "captures": "captures do not follow the model of p (try the terms t, b and h2)",
    "3G.SR": "newly marked animals are seen again less, or more, than others (transients)",
    "3G.Sm": "when and where animals are next seen depends on their past",
    "WBWA": "where animals go depends on where they were before (memory)",
    "M.ITEC": "capture changes the chance of the next capture (trap response, or spells away)",
    "M.LTEC": "capture changes when and where animals missed next time are seen again",
    "deaths": "deaths do not follow the model of phi (try the terms t and tsm, or groups)",
    "recoveries": "recoveries and recaptures do not follow the model (try the terms t and age)",
}


class Component(NamedTuple):
    test: str
    chi_square: float
    df: int

    @property
    def p_value(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.df, self.chi_square))

    def as_dict(self) -> dict[str, Any]:
        return {**self._asdict(), "p_value": self.p_value}


@dataclass(frozen=True)
class Goodness:
    """Independent chi-square tests, and their sum. The `modelled` ones are left out."""

    components: tuple[Component, ...]
    modelled: tuple[str, ...] = ()

    @classmethod
    def of(cls, components: Iterable[Component], modelled: Sequence[str] = ()) -> "Goodness | None":
        """None if the data are too sparse for any test."""
        kept = tuple(c for c in components if c.df > 0 and c.test not in modelled)
        return cls(kept, tuple(modelled)) if kept else None

    @property
    def total(self) -> Component:
        parts = self.components
        return Component("total", sum(c.chi_square for c in parts), sum(c.df for c in parts))

    @property
    def p_value(self) -> float:
        return self.total.p_value

    @property
    def c_hat(self) -> float:
        return self.total.chi_square / self.total.df

    def as_dict(self) -> dict[str, Any]:
        total = {key: value for key, value in self.total.as_dict().items() if key != "test"}
        components = [component.as_dict() for component in self.components]
        return {**total, "c_hat": self.c_hat, "components": components, "modelled": self.modelled}

    def warning(self) -> str:
        total, worst = self.total, min(self.components, key=lambda c: c.p_value)
        return (
            f"Lack of fit (chi-square {total.chi_square:.1f} on {total.df} df, P = "
            f"{total.p_value:.2g}, c-hat {self.c_hat:.2f}): {MEANING[worst.test]}. Change the "
            "model, or widen the intervals with --c-hat auto."
        )


def between_occasions(histories: Histories) -> list[Component]:
    """TEST 2 and TEST 3 of the model with phi and p free by time and group, summed over groups.

    The components are those of Burnham et al. (1987) and Pradel et al. (2005).
    """
    profiles = Profiles(histories, ())  # animals with other unsampled occasions are tested apart
    if len(profiles) * histories.n_occasions**2 > MOST_CELLS:
        return []
    totals = {test: np.zeros(2) for test in ("3.SR", "3.Sm", "2.CT", "2.CL")}
    for profile in range(len(profiles)):
        for test, tables in _contingency_tables(histories, profiles.of_row == profile):
            totals[test] += chi_square(tables)
    return [Component(test, float(total[0]), int(total[1])) for test, total in totals.items()]


def _contingency_tables(histories: Histories, chosen: Array) -> Iterator[tuple[str, Array]]:
    """For each test, (occasions, 2 kinds of animal, outcomes)."""
    k = histories.n_occasions
    row, start, _, end, _ = Gaps.of(histories.captures[chosen], histories.removed[chosen])
    is_old, released = start - 1 > histories.first[chosen][row], histories.counts[chosen][row]
    # The m-array, by whether the animal was newly marked; the last column is "never seen again".
    place = ((start - 1) * 2 + is_old) * (k + 1) + end % (k + 1)
    m = np.bincount(place, released, k * 2 * (k + 1)).reshape(k, 2, k + 1)
    yield "3.SR", np.stack([m[..., :k].sum(axis=2), m[..., k]], axis=2)
    yield "3.Sm", m[..., :k]
    caught = m[..., :k].sum(axis=1)
    missed = np.triu(np.cumsum(caught, axis=0) - caught, 1)
    both = np.stack([missed, caught], axis=1)[:-1]
    at_once = both[np.arange(k - 1), :, np.arange(1, k)]
    yield "2.CT", np.stack([at_once, both.sum(axis=2) - at_once], axis=2)
    yield "2.CL", both * (np.arange(k) > np.arange(1, k)[:, None, None])


def chi_square(tables: Array) -> tuple[float, int]:
    """The statistic and its df, summed over tables of two rows.

    Columns are pooled until the smaller row expects two animals in each, or else into halves.
    Pearson's statistic times (n - 1) / n has exactly the mean df, however sparse the table, so
    c-hat is unbiased; tables too sparse for the chi-square tail are left out.
    """
    statistic, df = 0.0, 0
    rows, columns = tables.sum(axis=2), tables.sum(axis=1)
    testable = (rows.min(axis=1) > 0) & ((columns > 0).sum(axis=1) > 1)
    for table, (upper, lower), column in zip(
        tables[testable], rows[testable].tolist(), columns[testable], strict=True
    ):
        n, present = upper + lower, column > 0
        seen, sizes = table[0, present], column[present]
        starts = pools(sizes.tolist(), 2 * n / min(upper, lower))
        if len(starts) < 2:
            starts = [0, 1 + int(np.abs(sizes.cumsum()[:-1] - n / 2).argmin())]
        seen, sizes = np.add.reduceat([seen, sizes], starts, axis=1)
        if sizes.min() * min(upper, lower) / n >= _LEAST_EXPECTED:
            statistic += (
                ((seen - sizes * upper / n) ** 2 / sizes).sum() * n * (n - 1) / upper / lower
            )
            df += len(starts) - 1
    return statistic, df


def pools(sizes: list[float], least: float) -> list[int]:
    """Where runs of neighbours start, if each is to sum to `least` or more."""
    starts, total = [0], 0.0
    for j, size in enumerate(sizes):
        total += size
        if total >= least:
            starts.append(j + 1)
            total = 0.0
    return starts[:-1] or [0]


def within_periods(likelihood: PeriodLikelihood, optimum: Optimum) -> list[Component]:
    """Captures by occasion and number of earlier captures, against those the model expects.

    Each capture is predicted from the animal's past, so the residuals are uncorrelated.
    """
    own, layout = _Captures(likelihood), likelihood.layout
    blocks = [layout.slices[name] for name in ("p", "pmix") if name in layout.slices]
    units = [unit for block in blocks for unit in np.eye(layout.size)[block]]
    return projected(
        "captures", own.caught, own.chance, optimum.theta, units, own.place, own.animals
    )


def projected(
    test: str,
    happened: Array,
    chances: Callable[[Array], Array],
    theta: Array,
    units: Sequence[Array] | Array,
    place: Array,
    animals: Array,
) -> list[Component]:
    """Uncorrelated events against their `chances`, summed by `place` and pooled where sparse.

    What a change of `theta` along `units` could explain is projected out (Dzhaparidze & Nikulin
    1974), which makes the statistic chi-square whatever the covariates and however the
    coefficients were estimated.
    """
    chance = chances(theta)
    variance = np.bincount(place, (animals * chance * (1 - chance)).ravel())
    if variance.sum() < _LEAST_VARIANCE:
        return []
    starts = pools(variance.tolist(), _LEAST_VARIANCE)
    scale = np.sqrt(np.add.reduceat(variance, starts))

    def standardised(values: Array) -> Array:
        return np.add.reduceat(np.bincount(place, (animals * values).ravel()), starts) / scale

    slopes = [standardised(chances(theta + 1e-6 * unit) - chance) / 1e-6 for unit in units]
    residuals, rank = standardised(happened - chance), 0
    if slopes:
        axes, sizes, _ = np.linalg.svd(np.column_stack(slopes), full_matrices=False)
        axes = axes[:, sizes > 1e-3]
        residuals, rank = residuals - axes @ (axes.T @ residuals), axes.shape[1]
    return [Component(test, float(residuals @ residuals), len(residuals) - rank)]


class _Captures:
    """The distinct histories within periods, as (histories, occasions of the longest period)."""

    def __init__(self, likelihood: PeriodLikelihood) -> None:
        histories, bounds = likelihood.histories, likelihood.bounds
        self.cells = cells = likelihood.cells
        row, period = np.nonzero(likelihood.seen)
        occasion = bounds[period, None] + np.arange(np.diff(bounds).max())
        inside, occasion = occasion < bounds[period + 1, None], np.minimum(occasion, bounds[-1] - 1)
        caught = histories.captures[row[:, None], occasion] & inside
        alive = inside & ~(histories.removed[row, None] & (occasion > histories.last[row, None]))
        profile = likelihood.profiles.of_row[row]
        keys = [profile, period, alive.sum(axis=1), np.packbits(caught, axis=1)]
        first, kind = unique_rows(np.column_stack(keys))
        profile, period, self.caught = profile[first], period[first], caught[first]
        self.before = self.caught.cumsum(axis=1) - self.caught
        self.animals = np.bincount(kind, histories.counts[row])[:, None] * alive[first]
        index = cells.index("p")
        state = np.minimum(self.before, MARKED)
        state[:, 1:][self.caught[:, :-1]] = JUST_CAUGHT
        self.actual, self.naive = (
            np.where(inside[first, :, None], index[profile[:, None], occasion[first], own], -1)
            for own in (np.minimum(state, index.shape[2] - 1), NAIVE)
        )
        self.mixing = cells.index("pmix")[profile, period, 0] if likelihood.has_mixture else None
        stratum = likelihood.profiles.group[profile] * likelihood.n_periods + period
        width = self.caught.shape[1]
        # By stratum, number of earlier captures, and occasion.
        place = (stratum[:, None] * width + self.before) * width + np.arange(width)
        self.place = np.unique(place, return_inverse=True)[1].ravel()

    def chance(self, theta: Array) -> Array:
        """Of capture, given the earlier occasions and that the animal is caught in the period."""
        eta = np.clip(np.append(self.cells.eta(theta), -np.inf), -200, 200)
        log_p, log_q = -np.logaddexp(0.0, -eta), -np.logaddexp(0.0, eta)
        step = np.where(self.caught[..., None], log_p[self.actual], log_q[self.actual])
        past = step.cumsum(axis=1) - step
        if self.mixing is not None:
            past += np.stack([log_q[self.mixing], log_p[self.mixing]], axis=2)
        weight = np.exp(past - past.max(axis=2, keepdims=True))
        still_to_come = -np.expm1(log_q[self.naive][:, ::-1].cumsum(axis=1)[:, ::-1])
        possible = np.where(self.before[..., None] > 0, 1.0, still_to_come)
        chance = (weight * np.exp(log_p)[self.actual]).sum(axis=2) / (weight * possible).sum(axis=2)
        return np.minimum(chance, 1.0)
