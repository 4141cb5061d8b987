"""The spatial model (Dupont et al. 2019, Eq. 7-11), with the activity centres summed out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.special import softmax

from recapture.bayes.distributions import Distribution
from recapture.bayes.model import UNIT_UNIFORM, Model, Real, class_steps, given_n
from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.data.units import hectares_in
from recapture.inference.coefficients import Layout
from recapture.inference.links import LOGIT
from recapture.spatial import gradual, starts
from recapture.spatial.checks import RECAPTURES, detection_findings, require_reach
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.spec import LINKS, Spec
from recapture.spatial.targets import targets

_OF_LIKELIHOODS = ("conditional", "distribution")


class SpatialModel(Model):
    """Each session is a population. A formula for D says only where its animals are.

    With covariates of individuals, those of undetected animals are drawn from the values seen,
    whose shares have a Dirichlet(0) prior. 1 / p then has the Horvitz-Thompson mean.
    """

    is_spatial = True

    def __init__(
        self, survey: Survey, masks: Sequence[Mask], spec: Spec, sigma_max: float | None
    ) -> None:
        self.survey, self.masks, self.spec = survey, tuple(masks), spec
        if survey.n_spatial_recaptures or "sigma" in spec.fixed:
            require_reach(survey, masks, starts.rough_sigma(survey, spec))
        self.is_varied = spec.conditional
        self.likelihood, self.layout, self._free = self._coefficients()
        self.masks = self.likelihood.model.masks  # with any table of distances
        self.links = {**LINKS, "pmix": LOGIT}
        self.defaults = _default_priors(spec, masks, sigma_max)
        self.is_mixture = len(spec.class_names) > 1
        if spec.classes is None:
            self.ordered = class_steps(self.layout, ("sigma", *spec.parameters))
        self._sds = gradual.spreads(self.layout) if spec.is_gradual else {}
        self.spreads = list(self._sds.values())
        self.detected = [session.n_animals for session in survey.sessions]
        several = len(survey.sessions) > 1
        self.levels = [{"session": s.name} if several else {} for s in survey.sessions]
        if not self.shares_density:
            self.per_animal = [hectares_in(spec.per) / mask.area for mask in masks]
        self.settings = {k: v for k, v in spec.settings().items() if k not in _OF_LIKELIHOODS}
        self.settings["sigma_max"] = sigma_max
        self._totals = self._log_totals(np.zeros(self.likelihood.layout.size))

    def fresh(self) -> "SpatialModel":
        return type(self)(self.survey, self.masks, self.spec, self.settings["sigma_max"])

    def _coefficients(self) -> tuple[SpatialLikelihood, Layout, Array]:
        spec = self.spec
        level_free = spec if "D" in spec.formulas else replace(spec, fixed={**spec.fixed, "D": 1.0})
        likelihood = SpatialLikelihood(self.survey, self.masks, level_free)
        return likelihood, *_without_levels(likelihood)

    def whole(self, theta: Array) -> Array:
        """`theta` as the likelihood takes it, with zeros for the levels of density."""
        whole = np.zeros(self.likelihood.layout.size)
        whole[self._free] = theta
        return whole

    def parts(self, theta: Array) -> tuple[Array, Array]:
        values, gradients = self._by_stratum(theta)
        if not self.is_varied:
            return values, gradients
        # The odds of being missed, 1 / p - 1, are averaged over each session's animals.
        with np.errstate(invalid="ignore"):
            odds = self._members * np.exp(-values[1:])
            total = odds.sum(axis=1)
            slopes = odds / total[:, None] @ gradients[1:]
            return np.insert(values, 1, -np.log(total)), np.insert(gradients, [1], slopes, axis=0)

    def varied_logits(self, logits: Array, rng: np.random.Generator) -> Array:
        """The uniform prior on N weights the shares by 1 / p, which is as if one more were seen."""
        drawn, session = [], self.likelihood.stratum_session
        for j in range(len(self.masks)):
            odds = np.exp(-logits[:, len(self.masks) :][:, session == j])
            counts = self.likelihood.stratum_size[session == j]
            running = np.cumsum(counts * (1 + odds), axis=1)
            extra = (running < rng.random((len(odds), 1)) * running[:, -1:]).sum(axis=1)
            shares = rng.standard_gamma(counts + (np.arange(len(counts)) == extra[:, None]))
            drawn.append(np.log(shares.sum(axis=1) / np.vecdot(shares, odds)))
        return np.transpose(drawn)

    @cached_property
    def _members(self) -> Array:
        """(sessions, strata): the share of a session's detected animals in each stratum."""
        likelihood = self.likelihood
        own = likelihood.stratum_session == np.arange(len(self.masks))[:, None]
        return own * likelihood.stratum_size / np.maximum(self.detected, 1)[:, None]

    def profile_shares(self, theta: Array, j: int) -> Array:
        """The share of session j's population with each combination of covariates."""
        if not self.is_varied:
            return np.ones(1)
        weights = self._members[j] * (1 + np.exp(-self._by_stratum(theta)[0][1:]))
        return weights[self.likelihood.stratum_session == j] / weights.sum()

    def _by_stratum(self, theta: Array) -> tuple[Array, Array]:
        n, varies = self.likelihood.stratum_size, "D" in self.spec.formulas
        whole = self.whole(theta) if varies else theta
        parts = self.likelihood.parts(whole)
        if parts is None:
            return np.full(1 + len(n), np.nan), np.full((1 + len(n), len(theta)), np.nan)
        # Dividing by the total of D(x) makes it the distribution of one activity centre.
        total, slopes = self._log_totals(whole) if varies else self._totals
        histories, gradient = parts.histories - n @ total, parts.histories_gradient - n @ slopes
        values, gradients = given_n(
            histories, gradient, parts.log_seen - total, parts.seen_gradient - slopes, n
        )
        return values, gradients[:, self._free] if varies else gradients

    def _log_totals(self, whole: Array) -> tuple[Array, Array]:
        """Per stratum, the log of D(x) summed over its session's mask, and the gradient."""
        totals = [self.likelihood.model.log_abundance(whole, j) for j in range(len(self.masks))]
        values, slopes = map(np.array, zip(*totals, strict=True))
        return values[self.likelihood.stratum_session], slopes[self.likelihood.stratum_session]

    def starts(self) -> list[Array]:
        likelihood, spec = self.likelihood, self.spec
        if self.survey.n_spatial_recaptures or "sigma" in spec.fixed:
            theta = starts.start(likelihood)
        else:
            sigma = 2 * self.masks[0].spacing
            theta = starts.detection_start(likelihood.model, sigma)
        latent = set(spec.class_terms) & set(spec.detection_variables)
        found = [theta, *(starts.mixture_starts(likelihood, theta) if latent else ())]
        return [theta[self._free] for theta in found]

    def starts_beside(self, theta: Array) -> list[Array]:
        found = gradual.starts_beside(self.likelihood.model, self.whole(theta))
        return [each[self._free] for each in found]

    def reals(self) -> list[Real]:
        spec, model = self.spec, self.likelihood.model
        reals = [
            Real.linear(t.parameter, t.link, t.row[self._free], t.offset, t.unit, t.levels)
            for t in targets(model)
            if t.parameter != "D" and t.row.any()
        ]
        if self.is_mixture:
            used = [term for term in spec.class_terms if term in spec.detection_variables]
            term = used[0] if used else spec.classes or ""
            by_session = self.levels if spec.pmix and spec.pmix.variables else [{}]
            reals += [
                Real("pmix", "", {**levels, term: name}, partial(self._share, j, c))
                for j, levels in enumerate(by_session)
                for c, name in enumerate(spec.class_names)
            ]
        return reals + [Real(name, "", {}, partial(self._sd, j)) for name, j in self._sds.items()]

    def _sd(self, j: int, theta: Array) -> Array:
        return np.abs(theta @ self.layout.basis[j])

    def _share(self, j: int, c: int, theta: Array) -> Array:
        rows = np.split(self.layout.designs["pmix"].matrix, len(self.masks))[j]
        logits = np.pad(theta[:, self.layout.slices["pmix"]] @ rows.T, ((0, 0), (1, 0)))
        return softmax(logits, axis=1)[:, c]

    def warnings(self, theta: Array) -> list[str]:
        survey, warnings = self.survey, []
        if survey.n_detections == survey.n_animals and set(self.spec.parameters) - {
            *self.spec.fixed
        }:
            warnings.append(
                "No animal was detected twice, so the posterior of N comes from the priors and "
                "from M more than from the data."
            )
        elif not survey.n_spatial_recaptures and "sigma" not in self.spec.fixed:
            warnings.append(
                "No animal was detected in two places, so sigma, and with it N, rests on the "
                "prior. Give sigma a --prior from other studies."
            )
        # With a prior, few recaptures make an interval wide, not wrong.
        found = detection_findings(self.likelihood.model, self.whole(theta))
        return warnings + [
            f.text for f in found if f.severity == "warning" and f.topic != RECAPTURES
        ]

    def centre_shares(self, theta: Array, j: int) -> Array:
        """The probability that an animal of session j is centred in each cell, before any data."""
        rows, _ = self.likelihood.model.density_rows(j)
        return softmax(rows @ self.whole(theta) * np.ones(len(self.masks[j])))

    def missed_shares(self, theta: Array, j: int) -> Array:
        """The same for an animal that was never detected."""
        whole, shares = self.whole(theta), self.centre_shares(theta, j)
        seen = self.profile_shares(theta, j) @ self.likelihood.integrals.seen(whole, j)
        model = self.likelihood.model
        total = (
            self.masks[j].area if model.is_uniform else math.exp(model.log_abundance(whole, j)[0])
        )
        missed = np.maximum(shares - seen / total, 1e-15 * shares)
        return missed / missed.sum()

    def statistics(self) -> dict[str, float]:
        from recapture.bayes.replicate import survey_statistics

        return survey_statistics(self.survey)

    def replicate(self, theta: Array, sizes: Array, rng: np.random.Generator) -> dict[str, float]:
        from recapture.bayes.replicate import survey_statistics
        from recapture.simulate.fitted import FittedSession

        model, whole, sessions = self.likelihood.model, self.whole(theta), []
        for j, (mask, size) in enumerate(zip(self.masks, sizes, strict=True)):
            centres = mask.xy[rng.choice(len(mask), size, p=self.centre_shares(theta, j))]
            kinds = np.outer(np.exp(model.log_pmix(whole, j)[0]), self.profile_shares(theta, j))
            sessions.append(FittedSession(model, whole, j, kinds.ravel()).session(centres, rng))
        return survey_statistics(Survey(tuple(sessions)))


def _without_levels(likelihood: SpatialLikelihood) -> tuple[Layout, Array]:
    """The layout without coefficients that only scale a session's density, and those it keeps."""
    layout = likelihood.layout
    if "D" not in layout.designs:
        return layout, np.arange(layout.size)
    design, bounds = layout.designs["D"], likelihood.model.density_cases.bounds
    centred = np.vstack([m - m.mean(axis=0) for m in np.split(design.matrix, bounds[1:-1])])
    keep: list[int] = []
    for j in range(len(design.names)):
        if np.linalg.matrix_rank(centred[:, [*keep, j]], tol=1e-6) > len(keep):
            keep.append(j)
    names = tuple(design.names[j] for j in keep)
    shape = replace(
        design, names=names, matrix=design.matrix[:, keep], basis=design.basis[np.ix_(keep, keep)]
    )
    free = [*keep, *range(layout.slices["D"].stop, layout.size)]  # D comes first
    return Layout({**layout.designs, "D": shape}), np.array(free)


def _default_priors(
    spec: Spec, masks: Sequence[Mask], sigma_max: float | None
) -> dict[str, Distribution]:
    """Flat over what is plausible. lambda0 and a0 have no upper limit, so theirs tail off."""
    across = max(math.hypot(*(np.ptp(mask.xy, axis=0) + mask.spacing)) for mask in masks)
    area = max(mask.area for mask in masks)
    priors = {
        "g0": UNIT_UNIFORM,
        "lambda0": Distribution("halfcauchy", (1.0,)),
        "a0": Distribution("halfcauchy", (float(f"{area / 10:.2g}"),)),
        "sigma": Distribution("uniform", (0.0, sigma_max or float(f"{across:.2g}"))),
    }
    if (third := spec.function.shape.third) and third.is_length:
        priors[third.name] = Distribution("uniform", (0.0, float(f"{across:.2g}")))
    elif third:
        priors[third.name] = Distribution("lognormal", (round(2 * math.log(third.start)) / 2, 0.75))
    return priors | ({"pmix": UNIT_UNIFORM} if len(spec.class_names) == 2 else {})
