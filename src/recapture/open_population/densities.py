"""Density in each session, its growth, and what a survey split into periods adds to those."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.data.units import hectares_in
from recapture.inference.fit import Estimate
from recapture.inference.links import LOG, Link
from recapture.inference.optimise import Optimum
from recapture.nonspatial.recruitment import Turnover
from recapture.open_population.likelihood import OpenLikelihood
from recapture.open_population.model import OpenModel
from recapture.spatial.cases import combinations
from recapture.spatial.targets import Levels, density_unit, label

DERIVED = Link(np.log, np.exp, lambda eta, se: float(se * np.exp(eta)))
"""Limits on the log scale, and the delta method's own standard error."""
_STEP = 1e-6
_DETERMINED = 5e-3  # a log that moves less than this along a flat direction has reached its limit

Figures = tuple[float | None, float | None, float | None, float | None]


def bare(value: float | None) -> Figures:
    """An estimate without its standard error and limits."""
    return value, None, None, None


def with_slopes(
    function: Callable[[Array], Array], model: OpenModel, theta: Array, names: Iterable[str]
) -> tuple[Array, Array]:
    """Values that depend on the parameters `names`, and their (..., theta) slopes."""
    with np.errstate(all="ignore"):  # a value on its boundary is infinite on the link scale
        values, steps = function(theta), _STEP * np.eye(len(theta))
        slopes = np.zeros((*values.shape, len(theta)))
        for block in (model.layout.slices[name] for name in names if name in model.layout.slices):
            for k in range(block.start, block.stop):
                slopes[..., k] = (function(theta + steps[k]) - values) / _STEP
    return values, slopes


def strata_sizes(likelihood: OpenLikelihood, theta: Array, mask: Mask) -> Array:
    """(classes, profiles) animals ever present in `mask`; Horvitz-Thompson if conditional."""
    model = likelihood.open
    if model.spec.spatial.conditional:
        sizes = model.profile_sizes * mask.area / likelihood.state(theta).seen.sum(axis=0)
    else:
        sizes = np.exp([model.spatial.log_abundance(model.own(theta), 0, mask)[0]])
    return np.exp(model.log_pmix(theta)[0])[:, None] * sizes


class _Row(NamedTuple):
    """A quantity whose log is `offset` plus a weighted sum of the logs of some totals."""

    parameter: str
    weights: dict[int, float]
    offset: float
    unit: str
    levels: Levels


def density_rows(likelihood: OpenLikelihood, optimum: Optimum) -> list[Estimate]:
    model = likelihood.open
    groups, members = _groups(model)

    def totals(theta: Array) -> Array:
        """(profiles, totals): animals in the mask, in the order that `_rows` refers to."""
        turnover = model.turnover(theta)
        by_group = (turnover.present * member[:, None] for member in members)
        shares = np.hstack([_shares(model, turnover), *by_group])
        shares = shares.reshape(model.n_classes, model.n_profiles, -1)
        return (strata_sizes(likelihood, theta, model.mask)[..., None] * shares).sum(axis=0)

    conditional, found = model.spec.spatial.conditional, []
    names = model.layout.slices if conditional else ("D", "pmix", *model.spec.parameters[:2])
    logs, slopes = with_slopes(lambda t: np.log(totals(t).sum(axis=0)), model, optimum.theta, names)
    parts = totals(optimum.theta) / np.exp(logs) if conditional else np.zeros(0)
    for row in _rows(model, groups):
        which, weights = list(row.weights), np.array(list(row.weights.values()))
        eta, slope = logs[which] @ weights + row.offset, weights @ slopes[which]
        slope[np.abs(slope) < 1e-7] = 0.0  # what cancels in a ratio, but for rounding
        se = optimum.se(slope)
        figures = bare(None)
        if se is not None:
            if conditional:  # the number detected is Poisson too
                se = np.sqrt(se**2 + ((parts[:, which] @ weights) ** 2 / model.profile_sizes).sum())
            link = LOG if row.parameter == "D_super" and not conditional else DERIVED
            figures = link.wald(eta, float(se)) if se > 1e-7 else bare(float(np.exp(eta)))
        elif np.linalg.norm(slope @ optimum.flat) < _DETERMINED:
            figures = bare(float(np.exp(eta)))
        found.append(Estimate(row.parameter, *figures, row.unit, row.levels))
    return found


def _shares(model: OpenModel, turnover: Turnover) -> Array:
    """(strata, totals) of the superpopulation: in each session, in all, and those of `_spans`."""
    columns = [turnover.present, np.ones((len(turnover.present), 1))]
    durations = model.spec.timing.durations
    if durations is not None:
        columns.append(_spans(turnover, model.lengths, durations))
    return np.hstack(columns)


def _spans(turnover: Turnover, lengths: Array, durations: Array) -> Array:
    """(strata, 3) present at the start, on average, and ever.

    A period's density is that at its middle. Animals come and go steadily between the middles, and
    before the first and after the last at the rates of the nearest interval.
    """
    nearest = [0, *range(len(lengths)), -1]
    growth = (np.diff(np.log(turnover.present)) / lengths)[:, nearest]
    deaths = (-np.log(turnover.survival) / lengths)[:, nearest]
    spans = np.array([durations[0] / 2, *lengths, durations[-1] / 2])
    start = turnover.present[:, :1] * np.exp(-growth[:, :1] * spans[0])
    change = np.where(growth == 0, 1e-300, growth * spans)
    lived = np.hstack([start, turnover.present]) * spans * np.expm1(change) / change
    ever = start[:, 0] + ((growth + deaths) * lived).sum(axis=1)
    return np.column_stack([start[:, 0], lived.sum(axis=1) / spans.sum(), ever])


def _groups(model: OpenModel) -> tuple[list[Levels], list[Array]]:
    """The known kinds of animal, such as the sexes, and which strata belong to each."""
    spec, cases, strata = model.spec.spatial, model.cases, model.shape[1]
    columns = {
        name: column[:strata]
        for name, column in cases.columns.items()
        if cases.sources[name] == "animal" and isinstance(label(column, 0), str)
    }
    if spec.classes:
        columns[spec.classes] = np.array(spec.class_names, object).repeat(
            strata // len(spec.class_names)
        )
    first, kind = combinations(columns.values(), strata if columns else 0)
    levels = [{name: label(column, g) for name, column in columns.items()} for g in first]
    return levels, [kind == k for k in range(len(first))]


def _rows(model: OpenModel, groups: list[Levels]) -> Iterator[_Row]:
    per, timing = model.spec.spatial.per, model.spec.timing
    sessions: list[Levels] = [{"session": session.name} for session in model.spec.survey.sessions]
    count, as_density = (
        len(sessions),
        (np.log(hectares_in(per) / model.mask.area), density_unit(per)),
    )
    spans = ("D_start", "D_mean", "D_ever") * (timing.durations is not None)
    for k, name in enumerate(spans, start=count + 1):
        yield _Row(name, {k: 1.0}, *as_density, {})
    for j, levels in enumerate(sessions):
        yield _Row("D", {j: 1.0}, *as_density, levels)
    yield _Row("D_super", {count: 1.0}, *as_density, {})
    for k, (group, j) in enumerate((group, j) for group in groups for j in range(count)):
        yield _Row("D_class", {count + 1 + len(spans) + k: 1.0}, *as_density, sessions[j] | group)
    rate = 1 / model.lengths.sum()
    yield _Row("trend", {0: -rate, count - 1: rate}, 0.0, f"per {timing.unit}", {})
    yield _Row("growth_overall", {0: -1.0, count - 1: 1.0}, 0.0, "", {})
    for j in range(count - 1):
        yield _Row(
            "growth",
            {j: -1.0, j + 1: 1.0},
            0.0,
            "",
            sessions[j] | {"to": sessions[j + 1]["session"]},
        )
    for j, levels in enumerate(sessions):
        yield _Row("N", {j: 1.0}, 0.0, "animals", levels)
