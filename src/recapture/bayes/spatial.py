"""The spatial model (Dupont et al. 2019, Eq. 7-11), with the activity centres summed out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import softmax

from recapture.bayes.distributions import Distribution
from recapture.bayes.model import UNIT_UNIFORM, Model, Real, class_steps, given_n
from recapture.data import Mask, Survey
from recapture.data.columns import Array
from recapture.data.units import hectares_in
from recapture.inference.coefficients import Layout
from recapture.inference.links import LOGIT
from recapture.spatial import starts
from recapture.spatial.checks import require_reach
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.spec import LINKS, Spec
from recapture.spatial.targets import targets


class SpatialModel(Model):
    """Each session is a population. A formula for D says only where its animals are."""

    def __init__(
        self, survey: Survey, masks: Sequence[Mask], spec: Spec, sigma_max: float | None
    ) -> None:
        self.survey, self.masks, self.spec = survey, tuple(masks), spec
        if survey.n_spatial_recaptures or "sigma" in spec.fixed:
            require_reach(survey, masks, starts.rough_sigma(survey, spec))
        level_free = spec if "D" in spec.formulas else replace(spec, fixed={**spec.fixed, "D": 1.0})
        self.likelihood = SpatialLikelihood(survey, masks, level_free)
        self.layout, self._free = _without_levels(self.likelihood)
        self.links = {**LINKS, "pmix": LOGIT}
        self.defaults = _default_priors(spec, masks, sigma_max)
        self.is_mixture = len(spec.class_names) > 1
        if spec.classes is None:
            self.ordered = class_steps(self.layout, ("sigma", *spec.parameters))
        self.detected = [session.n_animals for session in survey.sessions]
        several = len(survey.sessions) > 1
        self.levels = [{"session": s.name} if several else {} for s in survey.sessions]
        self.per_animal = [hectares_in(spec.per) / mask.area for mask in masks]
        kept = ("detection", "model", "fixed", "classes", "per")
        self.settings = {key: spec.settings()[key] for key in kept} | {"sigma_max": sigma_max}
        self._totals = self._log_totals(np.zeros(self.likelihood.layout.size))

    def whole(self, theta: Array) -> Array:
        """`theta` as the likelihood takes it, with zeros for the levels of density."""
        whole = np.zeros(self.likelihood.layout.size)
        whole[self._free] = theta
        return whole

    def parts(self, theta: Array) -> tuple[Array, Array]:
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
        totals = [self.likelihood.model.log_abundance(whole, j) for j in range(len(self.masks))]
        return np.array([value for value, _ in totals]), np.array([slope for _, slope in totals])

    def starts(self) -> list[Array]:
        likelihood, spec = self.likelihood, self.spec
        if self.survey.n_spatial_recaptures or "sigma" in spec.fixed:
            theta = starts.start(likelihood)
        else:
            sigma = 2 * self.masks[0].spacing
            rough = {"g0": -3, "lambda0": -3, "sigma": math.log(sigma), "z": 1.5}
            theta = likelihood.layout.start({**rough, "a0": math.log(self.masks[0].cell_area)})
        latent = set(spec.class_terms) & set(spec.detection_variables)
        found = [theta, *(starts.mixture_starts(likelihood, theta) if latent else ())]
        return [theta[self._free] for theta in found]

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
            for c, name in enumerate(spec.class_names):
                reals.append(Real("pmix", "", {term: name}, partial(self._share, c)))
        return reals

    def _share(self, c: int, theta: Array) -> Array:
        logits = np.pad(theta[:, self.layout.slices["pmix"]], ((0, 0), (1, 0)))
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
        if survey.kind == "single":
            warnings.append(
                "Single-catch traps were fitted with the multi-catch likelihood. Density is robust "
                "to this unless most traps are full, but the intercept of detection is too low."
            )
        sigma = self.likelihood.model.curve_values(self.whole(theta))[:, 1].min()
        spacing = max(mask.spacing for mask in self.masks)
        if spacing > 1.5 * sigma:
            warnings.append(
                f"The mask's cells ({spacing:g} m) are coarse for a sigma of {sigma:.3g} m. Use a "
                "spacing below sigma."
            )
        return warnings

    def centre_shares(self, theta: Array, j: int) -> Array:
        """The probability that an animal of session j is centred in each cell, before any data."""
        rows, _ = self.likelihood.model.density_rows(j)
        return softmax(rows @ self.whole(theta) * np.ones(len(self.masks[j])))

    def missed_shares(self, theta: Array, j: int) -> Array:
        """The same for an animal that was never detected."""
        whole, shares = self.whole(theta), self.centre_shares(theta, j)
        seen = self.likelihood.integrals.seen(whole, j)[0]
        uniform = self.likelihood.model.is_uniform
        total = self.masks[j].area if uniform else math.exp(self._log_totals(whole)[0][j])
        missed = np.maximum(shares - seen / total, 1e-15 * shares)
        return missed / missed.sum()

    def statistics(self) -> dict[str, float]:
        from recapture.bayes.replicate import survey_statistics

        return survey_statistics(self.survey)

    def replicate(self, theta: Array, sizes: Array, rng: np.random.Generator) -> dict[str, float]:
        from recapture.bayes.replicate import replicate_session, survey_statistics

        sessions = []
        for j, (mask, size) in enumerate(zip(self.masks, sizes, strict=True)):
            centres = mask.xy[rng.choice(len(mask), size, p=self.centre_shares(theta, j))]
            model = self.likelihood.model
            sessions.append(replicate_session(model, self.whole(theta), j, centres, rng))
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
        "z": Distribution("lognormal", (1.5, 0.75)),
    }
    return priors | ({"pmix": UNIT_UNIFORM} if len(spec.class_names) == 2 else {})
