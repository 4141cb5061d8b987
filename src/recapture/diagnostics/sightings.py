"""Whether the counts of sightings are spread as a fitted mark-resight model expects."""

from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.diagnostics.findings import p_text, verdict_from
from recapture.findings import Finding
from recapture.simulate.fitted import FittedSession
from recapture.spatial.resight.likelihood import ResightLikelihood

TOPIC = "counts of sightings"
_ANIMALS_AT_ONCE = 200_000
_CLEAR = 3.0  # standard deviations
_FEATURES = {
    "between detectors": (
        "Density or detection may vary from place to place, or the animals without marks may "
        "range otherwise. Model that with covariates; until then the intervals are too narrow."
    ),
    "between occasions": "Detection may vary with time. Check the effort, or add the term t or T.",
    "within detectors": (
        "One visit may have made several records, so the intervals are too narrow. Keep one record "
        "per visit, or use --detector proximity."
    ),
}


def work(fit: Any, replicates: int) -> float:
    """Roughly the arithmetic steps of the check."""
    model, theta = fit.likelihood.model, fit.optimum.theta
    return replicates * 100 * sum(model.animals(theta, j).sum() for j in range(len(fit.masks)))


def sightings_finding(fit: Any, replicates: int, seed: int) -> Finding:
    """Pearson statistics of the counts, beside those of surveys simulated from the fit."""
    likelihood, theta, rng = fit.likelihood, fit.optimum.theta, np.random.default_rng(seed)
    statistics = np.zeros((len(_FEATURES), replicates + 1))
    for j, session in enumerate(fit.survey.sessions):
        simulated = _simulated(likelihood, theta, j, replicates, rng)
        for real, cells in zip((session.unmarked, session.unidentified), simulated, strict=True):
            if real is not None and real.any():
                own = np.repeat(np.arange(real.size), real.ravel())
                cells = np.append(own, cells + real.size)
                cells = np.unique(cells) if session.detectors.traits.binary else cells
                statistics += _pearson(cells, real.shape, replicates + 1)
    if not statistics.any():
        return Finding(TOPIC, "unchecked", "The survey has no counts of sightings.")
    # Each survey's most extreme feature, so that three tests count as one.
    typical, scale = statistics[:, 1:].mean(axis=1), statistics[:, 1:].std(axis=1)
    scores = (statistics - typical[:, None]) / np.where(scale > 0, scale, np.inf)[:, None]
    scores[scale == 0] = -np.inf
    p_value = float((scores.max(axis=0) >= scores[:, 0].max()).mean())
    ratios = dict(zip(_FEATURES, statistics[:, 0] / np.maximum(typical, 1e-300), strict=True))
    figures, verdict = {"p_value": p_value, **ratios}, verdict_from(p_value)
    if verdict == "ok":
        evidence = f"They vary no more than in surveys simulated from the fit ({p_text(p_value)})."
        return Finding(TOPIC, verdict, evidence, figures=figures)
    is_bursts = scores[-1, 0] > _CLEAR  # which inflate the other two as well
    worst = list(_FEATURES)[-1 if is_bursts else scores[:, 0].argmax()]
    evidence = (
        f"Counts of sightings vary {ratios[worst]:.1f} times as much {worst} as the model expects "
        f"({p_text(p_value)})."
    )
    return Finding(TOPIC, verdict, evidence, _FEATURES[worst], figures=figures)


def _simulated(
    likelihood: ResightLikelihood, theta: Array, j: int, replicates: int, rng: np.random.Generator
) -> list[Array]:
    """Per unmarked sighting, then per unidentified one: its survey, detector and occasion, flat."""
    model, session = likelihood.model, likelihood.model.survey.sessions[j]
    fitted, per_cell = FittedSession(model, theta, j), model.animals(theta, j).sum(axis=0)
    share = likelihood.all_terms(theta)[j].marked
    is_marking = likelihood.marks.is_marking(session)
    lost = -np.expm1(model.log_shares(theta, j)[0][0])
    batches = min(replicates, int(replicates * per_cell.sum() / _ANIMALS_AT_ONCE) + 1)
    found: list[list[Array]] = [[], []]
    for batch in np.array_split(np.arange(replicates), batches):
        survey = np.repeat(batch, rng.poisson(per_cell.sum(), len(batch)))
        cells = rng.choice(len(per_cell), len(survey), p=per_cell / per_cell.sum())
        met = fitted.draw(model.masks[j].xy[cells], rng, survey).records
        caught = is_marking[met.occasion]
        since = np.where(rng.random(len(survey)) < (1.0 if share is None else share), -1.0, np.inf)
        if is_marking.any():
            since[:] = np.inf
            np.minimum.at(since, met.animal[caught], met.occasion[caught])
        has_mark = met.occasion >= since[met.animal]
        flat = (survey[met.animal] * len(session.detectors) + met.detector) * session.n_occasions
        flat += met.occasion
        found[0].append(flat[~has_mark])
        found[1].append(flat[has_mark & ~caught & (rng.random(len(flat)) < lost)])
    return [np.concatenate(each) for each in found]


def _pearson(cells: Array, shape: tuple[int, ...], surveys: int) -> Array:
    """(features, surveys), each given the survey's own total, which the fit has matched."""
    survey, detector, occasion = np.unravel_index(cells, (surveys, *shape))
    totals = np.maximum(np.bincount(survey, minlength=surveys), 1)
    shares, statistics = [], []
    for unit, size in zip((detector, occasion), shape, strict=True):
        counts = np.bincount(survey * size + unit, minlength=surveys * size).reshape(surveys, size)
        shares.append(counts.sum(axis=0) / counts.sum())
        expected = totals[:, None] * shares[-1]
        statistics.append(((counts - expected) ** 2 / (expected + 0.5)).sum(axis=1))
    # Pairs of sightings on one occasion, as a share of the pairs at one detector.
    _, first, same = np.unique(cells, return_index=True, return_counts=True)
    _, lead, near = np.unique(cells // shape[1], return_index=True, return_counts=True)
    together = np.bincount(survey[first], same * (same - 1.0), surveys)
    statistics.append(
        together / np.maximum(np.bincount(survey[lead], near * (near - 1.0), surveys), 1)
    )
    return np.array(statistics)
