"""Goodness of fit: features of the real survey against those of surveys simulated from the fit.

A fit matches the real survey's animals, detections and spread by construction, while simulated
surveys vary in all three. Each feature is therefore adjusted to the real survey's values of them,
by regression over the simulations, which stands in for refitting every one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.diagnostics.replicates import Records, Replicates, upper_tail

_LEAST_DEFINED = 0.5  # a feature is used if this share of the simulated surveys have it


class Feature(NamedTuple):
    title: str
    two_sided: bool
    scale: Callable[[Any], Any]  # on which it is roughly normal
    unscale: Callable[[Any], Any]


def _square(root: Array) -> Array:
    return np.maximum(root, 0) ** 2


FEATURES = {
    "individuals": Feature("SD of detections per animal", False, np.sqrt, _square),
    "distance": Feature("Longest move (m)", False, np.log, np.exp),
    "place": Feature("Share of recaptures at the same detector", True, np.positive, np.positive),
    "occasions": Feature("Chi-square of detections by occasion", False, np.sqrt, _square),
    "learning": Feature("Mean occasions since first detection", True, np.positive, np.positive),
}


class Comparison(NamedTuple):
    """One feature. `lower` and `upper` hold 95% of its simulated values.

    `z` is the real value in simulated SDs, and `p_value` is for this feature alone.
    """

    feature: str
    observed: float
    lower: float
    upper: float
    z: float
    p_value: float


class Goodness(NamedTuple):
    """`p_value` is for the most extreme feature, allowing for there being several."""

    comparisons: list[Comparison]
    worst: Comparison
    p_value: float


def goodness_in(replicates: Replicates) -> Goodness | None:
    """None if the survey has none of the features."""
    features, controls = _measure(replicates)
    comparisons, scores = [], []
    for name, values in features.items():
        feature = FEATURES[name]
        with np.errstate(divide="ignore"):
            adjusted = _adjusted(feature.scale(values), controls)
        if adjusted is None:
            continue
        z = (adjusted - np.nanmean(adjusted[1:])) / np.nanstd(adjusted[1:])
        scores.append(np.abs(z) if feature.two_sided else z)
        lower, upper = feature.unscale(np.nanquantile(adjusted[1:], (0.025, 0.975))).tolist()
        p_value = upper_tail(scores[-1][0], scores[-1][1:])
        comparisons.append(
            Comparison(name, float(values[0]), max(lower, 0), upper, float(z[0]), p_value)
        )
    if not comparisons:
        return None
    largest = np.fmax.reduce(scores)
    worst = comparisons[int(np.argmax([score[0] for score in scores]))]
    return Goodness(comparisons, worst, upper_tail(largest[0], largest[1:]))


def _adjusted(values: Array, controls: Array) -> Array | None:
    """`values` as if every survey had the controls of the first, which is the real one."""
    known = np.isfinite(values) & np.isfinite(controls).all(axis=1)
    if not known[0] or known.mean() < _LEAST_DEFINED:
        return None
    # The real survey is in the regression too, so that it is exchangeable with the others.
    offsets = controls[known] - controls[0]
    design = np.column_stack([np.ones(len(offsets)), offsets])
    slopes = np.linalg.lstsq(design, values[known])[0][1:]
    adjusted = np.full(len(values), np.nan)
    adjusted[known] = values[known] - offsets @ slopes
    return adjusted if np.nanstd(adjusted[1:]) > 1e-9 else None


def _measure(replicates: Replicates) -> tuple[dict[str, Array], Array]:
    """Each feature, and (surveys, 3) controls, over all sessions. NaN where undefined."""
    surveys, real = replicates.count + 1, replicates.fit.survey.sessions
    totals = [
        _totals(records, session.n_occasions, surveys)
        for records, session in zip(replicates.with_real, real, strict=True)
    ]
    total = {name: np.sum([each[name] for each in totals], axis=0) for name in totals[0]}
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = total["detections"] / total["animals"]
        recaptures = total["detections"] - total["animals"]
        features = {
            "individuals": np.sqrt(np.maximum(total["squares"] / total["animals"] - mean**2, 0)),
            "distance": np.max([each["longest"] for each in totals], axis=0),
            "place": total["returns"] / recaptures,
            "occasions": total["chi_square"],
            "learning": total["since"] / total["detections"],
        }
        controls = np.log([total["animals"], mean - 1, total["spread"] / recaptures]).T
    if not np.isfinite(controls[0, 2]):  # sigma was fixed, and no animal moved
        controls = controls[:, :2]
    if real[0].detectors.is_search:
        del features["place"]
    return features, controls


def _totals(records: Records, occasions: int, surveys: int) -> dict[str, Array]:
    def by_survey(values: Array | None = None) -> Array:
        return np.bincount(records.survey, values, surveys).astype(float)

    is_first = records.is_first
    animal = np.cumsum(is_first) - 1
    count = np.bincount(animal)[animal]
    centre = np.column_stack([np.bincount(animal, axis)[animal] / count for axis in records.xy.T])
    moves = np.hypot(*(records.xy - np.roll(records.xy, 1, axis=0)).T) * ~is_first
    longest = np.zeros(surveys)
    np.maximum.at(longest, records.survey, moves)
    places = np.unique(animal * (records.detector.max(initial=0) + 1) + records.detector, True)[1]
    return {
        "animals": by_survey(is_first),
        "detections": by_survey(),
        "squares": by_survey(count),
        "spread": by_survey(((records.xy - centre) ** 2).sum(axis=1)),
        "longest": longest,
        "returns": by_survey() - np.bincount(records.survey[places], minlength=surveys),
        "since": by_survey(records.occasion - records.occasion[is_first][animal]),
        "chi_square": _chi_square(records, occasions, surveys),
    }


def _chi_square(records: Records, occasions: int, surveys: int) -> Array:
    cells = np.bincount(
        records.survey * occasions + records.occasion, minlength=surveys * occasions
    )
    counts = cells.reshape(surveys, occasions)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
    return ((counts - expected) ** 2 / np.where(expected > 0, expected, 1)).sum(axis=1)
