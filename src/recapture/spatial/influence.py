"""The record, animal or detector whose removal moves density most.

One Newton step from the maximum says what removing each animal would do. An animal's effect is
close to linear in its recaptures and its sum of squared distances (exactly so for half-normal
counts on an endless array), which gives the same for each record and detector. Only a candidate
that could pass the standard error is refitted, and only a refit is reported.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from recapture.data import Session, Survey
from recapture.data.columns import Array, once_for_each
from recapture.errors import FitError, InputError
from recapture.findings import Finding, suggest
from recapture.inference.optimise import Optimum
from recapture.spatial.abundance import Abundance
from recapture.spatial.checks import COARSE, require_recaptures
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.mask_choice import SCREENING, Solution, closed_population

if TYPE_CHECKING:
    from recapture.spatial.result import SpatialFit

INFLUENCE = "influence"
_WORTH_REFITTING = 0.6  # SEs by one step, which falls short of the refit for a large effect
_FEWEST_MOVES = 10  # below it any one record matters, and the survey has its own warning
_BY_CHANCE = 3.0  # standard deviations
_SIMPLER = 0.8  # a record is named before its animal or detector if it has this much of the effect


class Removal(NamedTuple):
    """`number` counts that kind of thing in session `j`. A detector leaves every session."""

    kind: str
    j: int
    number: int
    shift: float  # in log density
    se: float = 0.0  # of log density without it
    is_measured: bool = True  # the mask is still fine enough for the shift to be quoted


def influence_finding(fit: "SpatialFit", thorough: bool = False) -> Finding:
    """With `thorough`, the likeliest of each kind is refitted however small its effect looks."""
    before, slope, se = Abundance(fit.likelihood, fit.optimum).overall()
    if not se:
        return Finding(INFLUENCE, "unchecked", "Density has no standard error to compare with.")
    if fit.survey.n_spatial_recaptures < _FEWEST_MOVES and "sigma" not in fit.settings["fixed"]:
        evidence = "With so few spatial recaptures, density leans on every one of them."
        return Finding(INFLUENCE, "unchecked", evidence)
    likely = list(_likeliest(fit, slope))
    refits, enough = [], 0.0 if thorough else _WORTH_REFITTING * se
    for each in likely:
        if abs(each.shift) > enough and (refit := _refitted(fit, each, before, se)):
            refits.append(refit)
            if abs(refit.shift) > se:  # its detector and its animal would only say the same
                enough = abs(each.shift) / _SIMPLER
    largest = max(abs(each.shift) for each in refits or likely)
    if not refits or largest <= se:
        evidence = "No one record, animal or detector moves density by more than its SE."
        figures = {"largest_shift_in_se": largest / se, "refitted": bool(refits)}
        return Finding(INFLUENCE, "ok", evidence, figures=figures)
    # Data that hold much of the information move the estimate by chance alone, with a variance
    # that is the difference of the two fits' variances.
    odd = [e for e in refits if e.shift**2 > max(se**2, _BY_CHANCE**2 * (e.se**2 - se**2))]
    least = max(_SIMPLER * max(abs(each.shift) for each in odd or refits), se)
    worst = next(each for each in odd or refits if abs(each.shift) > least)
    return _finding(fit.survey, worst, se, bool(odd))


class _Losses:
    """What a survey would lose with each record, and with each detector.

    An animal's effect is regressed on its recaptures and its sum of squares. A *loss* takes some of
    each from an animal, or else the whole animal.
    """

    def __init__(self, survey: Survey) -> None:
        sessions = survey.sessions
        first = [*accumulate((s.n_animals for s in sessions), initial=0)]
        starts = [*accumulate((len(s.detectors) for s in sessions), initial=0)]
        records = [*accumulate((s.n_detections for s in sessions), initial=0)]
        self.bounds = {"record": records, "detector": starts, "animal": first}
        animal = np.concatenate([s.animal + i for s, i in zip(sessions, first, strict=False)])
        away = np.concatenate(
            [(s.locations - s.centroids[s.animal]) @ [1, 1j] for s in sessions if s.n_animals]
        )
        away /= math.sqrt(np.vdot(away, away).real / len(away) or 1)
        sizes, squares = np.bincount(animal), np.abs(away) ** 2
        features = np.array([np.ones(len(sizes)), sizes - 1, np.bincount(animal, squares)])
        self._regression = (
            np.linalg.pinv(features @ features.T, 1e-12, hermitian=True)[1:] @ features
        )

        # Detectors are numbered by their first session and place there.
        number: dict[str, int] = {}
        names = (name for session in sessions for name in session.detectors.names)
        same = np.array([number.setdefault(name, k) for k, name in enumerate(names)])
        own = np.concatenate([s.detector + k for s, k in zip(sessions, starts, strict=False)])
        pairs, pair = np.unique(same[own] * len(sizes) + animal, return_inverse=True)
        self._detector, owner = np.divmod(pairs, len(sizes))
        effort = np.concatenate([s.effort.sum(axis=1) for s in sessions])
        self._shares = np.bincount(same, effort, len(same)) / effort.sum()

        # A loss for each record, then one for each animal at each detector.
        self._owner, count = (
            np.append(animal, owner),
            np.append(np.ones(len(animal)), np.bincount(pair)),
        )
        totals = np.append(
            squares, np.bincount(pair, away.real) ** 2 + np.bincount(pair, away.imag) ** 2
        )
        left = sizes[self._owner] - count
        lost = np.append(squares, np.bincount(pair, squares)) + totals / np.maximum(left, 1)
        self._losses, self._is_part = np.array([count, lost]), left > 0

    def shifts(self, effects: Array) -> Iterator[tuple[str, Array]]:
        """In log density, from removing each of a kind, given those of the animals."""
        in_part = self._regression.dot(effects).dot(self._losses)
        each, records = (
            np.where(self._is_part, in_part, effects[self._owner]),
            self.bounds["record"][-1],
        )
        yield "record", each[:records]
        if np.count_nonzero(self._shares) > 3:  # less what the fit expects of so much effort
            by_detector = np.bincount(self._detector, each[records:], len(self._shares))
            yield "detector", by_detector - self._shares * by_detector.sum()
        yield "animal", effects


_losses_of = once_for_each(_Losses)


def _likeliest(fit: "SpatialFit", slope: Array) -> Iterator[Removal]:
    """The record, the detector and the animal with the largest effects by one step."""
    losses = _losses_of(fit.survey)
    for kind, shifts in losses.shifts(animal_effects(fit.likelihood, fit.optimum, slope)):
        i, bounds = int(np.abs(shifts).argmax()), losses.bounds[kind]
        j = bisect_right(bounds, i) - 1
        yield Removal(kind, j, i - bounds[j], float(shifts[i]))


def animal_effects(likelihood: SpatialLikelihood, optimum: Optimum, slope: Array) -> Array:
    """The change in log density from removing each animal, by one Newton step."""
    effects = likelihood.scores(optimum.theta).dot(optimum.covariance.dot(-slope))
    if likelihood.spec.conditional:
        parts = likelihood.parts(optimum.theta)
        assert parts is not None
        direct = np.exp(-parts.log_seen)[likelihood.animal_stratum]
        effects -= direct / direct.sum()
    return effects


def _refitted(fit: "SpatialFit", removal: Removal, before: float, own_se: float) -> Removal | None:
    survey, spec = without(fit.survey, removal), fit.likelihood.spec
    try:
        require_recaptures(survey, spec)
        start = Solution(fit.likelihood, fit.optimum, closed_population(survey, spec))
        other = start.roughly_on(fit.masks, SCREENING)
        if other.optimum.converged and abs(_overall(other)[0] - before) > 0.9 * own_se:
            other = other.confirmed()  # for its own SE
    except (FitError, InputError, np.linalg.LinAlgError):  # it alone held up part of the model
        return None
    if not other.optimum.converged:
        return None
    sigma = other.likelihood.model.curve_values(other.optimum.theta)[:, 1].max()
    is_fine = max(mask.spacing for mask in fit.masks) < COARSE * sigma
    after, _, se = _overall(other)
    if not is_fine:  # sigma has shrunk to below the cells, and the SE means nothing
        return removal._replace(shift=after - before, is_measured=False)
    return None if se is None else removal._replace(shift=after - before, se=se)


def _overall(solution: Solution[SpatialLikelihood]) -> tuple[float, Array, float | None]:
    return Abundance(solution.likelihood, solution.optimum).overall()


def without(survey: Survey, removal: Removal) -> Survey:
    sessions = list(survey.sessions)
    own = sessions[removal.j]
    if removal.kind != "detector":
        units = own.animal if removal.kind == "animal" else np.arange(own.n_detections)
        sessions[removal.j] = _keeping(own, units != removal.number)
        return replace(survey, sessions=tuple(sessions))
    for j, session in enumerate(sessions):  # switched off, so that the others keep their numbers
        off = np.array(session.detectors.names) == own.detectors.names[removal.number]
        if off.any():
            kept = _keeping(session, ~off[session.detector])
            detectors = replace(session.detectors, effort=session.effort * ~off[:, None])
            sessions[j] = replace(kept, detectors=detectors)
    return replace(survey, sessions=tuple(sessions))


def _keeping(session: Session, keep: Array) -> Session:
    """The session with only these records."""
    left, animal = np.unique(session.animal[keep], return_inverse=True)
    is_last_kept = keep[session.first_detection[1:] - 1]
    return Session(
        session.detectors,
        session.n_occasions,
        animal,
        session.occasion[keep],
        session.detector[keep],
        name=session.name,
        xy=None if session.xy is None else session.xy[keep],
        removed=(session.removed & is_last_kept)[left],
        covariates={name: column[left] for name, column in session.covariates.items()},
        occasion_covariates=session.occasion_covariates,
    )


def _finding(survey: Survey, removal: Removal, se: float, is_odd: bool) -> Finding:
    session, command = survey.sessions[removal.j], ""
    several = len(survey.sessions) > 1
    if removal.kind == "record":
        what = f"one record ({session.place(removal.number)})"
        remedy = "Check its animal, its detector and that detector's coordinates."
    elif removal.kind == "animal":
        name = session.animals[removal.number]
        what = f"animal {name!r}" + f" of session {session.name!r}" * several
        remedy = "Check that its records are of one animal. --leave-out shows the fit without it."
        command = suggest("fit", "--leave-out", f"{session.name}:" * several + name)
    else:
        name = session.detectors.names[removal.number]
        what = f"detector {name!r}"
        remedy = (
            "Check its coordinates, effort and records. --leave-out-detector shows the fit "
            "without it."
        )
        command = suggest("fit", "--leave-out-detector", name)
    change, is_measured = math.expm1(min(removal.shift, 50)), removal.is_measured
    size = f"{abs(change):.0%}" if is_measured else "much"
    evidence = (
        f"Density leans on {what}: without it, density is {size} "
        f"{'higher' if change > 0 else 'lower'}, which is more than its SE of {se:.0%}."
    )
    figures = {"kind": removal.kind, "change": change if is_measured else None, "relative_se": se}
    if not is_odd:
        evidence += " It holds so much of the information that chance alone can do this."
        return Finding(INFLUENCE, "note", evidence, figures=figures)
    return Finding(INFLUENCE, "caution", evidence, remedy, command, figures)
