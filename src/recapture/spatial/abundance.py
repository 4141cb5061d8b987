"""Density, abundance and effective sampling area, derived from a fitted model."""

import math
from collections.abc import Mapping

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.data.units import hectares_in
from recapture.inference.fit import Estimate, wald_estimate
from recapture.inference.links import LOG, lognormal_limits
from recapture.inference.optimise import Optimum
from recapture.spatial.cases import combinations
from recapture.spatial.likelihood import Parts, SpatialLikelihood
from recapture.spatial.targets import density_unit, label

Levels = Mapping[str, str | float]


class Abundance:
    """`N` is the expected number of centres in the mask; `N_realised` is those there this time."""

    def __init__(self, likelihood: SpatialLikelihood, optimum: Optimum) -> None:
        parts = likelihood.parts(optimum.theta)
        assert parts is not None
        self._parts: Parts = parts
        self._likelihood, self._model, self._optimum = likelihood, likelihood.model, optimum
        self._spec = likelihood.spec

    def densities(self) -> list[Estimate]:
        """The D that is not a parameter: Horvitz-Thompson, or the mean of a surface."""
        sessions = range(len(self._model.masks))
        per, unit = hectares_in(self._spec.per), density_unit(self._spec.per)
        if self._spec.conditional:
            rows = [self._horvitz_thompson("D", j, per, unit) for j in sessions]
            return rows + [row for j in sessions for row in self._densities_by_level(j, per, unit)]
        if self._model.is_uniform:
            return []
        return [
            self._expected("D", j, None, per / self._model.masks[j].area, unit) for j in sessions
        ]

    def others(self) -> list[Estimate]:
        sessions = range(len(self._model.masks))
        kinds = (self.expected, self._realised, self._effective_area)
        return [kind(j) for kind in kinds for j in sessions]

    def expected(self, j: int, region: Mask | None = None) -> Estimate:
        if self._spec.conditional:
            area = (self._model.masks[j] if region is None else region).area
            return self._horvitz_thompson("N", j, area, "animals")
        return self._expected("N", j, region, 1.0, "animals")

    def sampled_density(self, j: int) -> Estimate:
        """A surface's mean with each cell weighted by its chance of detection: E(n) / esa."""
        eta, slope = self._log_density(j)
        per, unit = hectares_in(self._spec.per), density_unit(self._spec.per)
        eta += math.log(per)
        return wald_estimate("D", LOG, eta, slope, self._optimum, unit, self._levels(j))

    def overall(self) -> tuple[float, Array, float | None]:
        """Log density per hectare, averaged over the sessions; its gradient; and its SE."""
        sessions, counting = range(len(self._model.masks)), 0.0
        if self._spec.conditional:
            total, slope, counting = self._inverse_areas(np.arange(len(self._parts.log_seen)))
        else:
            logs, slopes = zip(*(self._log_density(j) for j in sessions), strict=True)
            densities = [*map(math.exp, logs)]
            total, slope = sum(densities), np.dot(densities, slopes)
        se = self._optimum.se(slope)
        se = None if se is None else math.sqrt(se**2 + counting) / total
        return math.log(total / len(sessions)), slope / total, se

    def _log_density(self, j: int) -> tuple[float, Array]:
        """Where the animals are detected, if it varies, so that far ground has no say."""
        model, theta = self._model, self._optimum.theta
        rows, offset = model.density_rows(j)
        if model.is_uniform:
            return rows[0].dot(theta) + offset, rows[0]
        seen = self._likelihood.integrals.seen(theta, j)[0]  # density x chance x area
        some = seen > 0
        logs = np.log(seen[some]) - (rows @ theta)[some] - offset
        log_area = logs.max() + math.log(np.exp(logs - logs.max()).sum())
        return math.log(seen.sum()) - log_area, seen @ rows / seen.sum()

    def _levels(self, j: int) -> Levels:
        sessions = self._model.survey.sessions
        return {"session": sessions[j].name} if len(sessions) > 1 else {}

    def _expected(self, name: str, j: int, mask: Mask | None, scale: float, unit: str) -> Estimate:
        eta, slope = self._model.log_abundance(self._optimum.theta, j, mask)
        return wald_estimate(
            name, LOG, eta + math.log(scale), slope, self._optimum, unit, self._levels(j)
        )

    def _strata(self, j: int) -> Array:
        return np.flatnonzero(self._likelihood.stratum_session == j)

    def _inverse_areas(self, strata: Array) -> tuple[float, Array, float]:
        """Over the animals of `strata`: sum(1 / esa), its gradient, and sum(1 / esa^2)."""
        inverse = np.exp(-self._parts.log_seen[strata])
        terms = self._likelihood.stratum_size[strata] * inverse
        return terms.sum(), -terms @ self._parts.seen_gradient[strata], terms @ inverse

    def _horvitz_thompson(
        self, name: str, j: int, scale: float, unit: str, strata: Array | None = None
    ) -> Estimate:
        density, slope, variance = self._inverse_areas(
            self._strata(j) if strata is None else strata
        )
        if self._spec.distribution == "binomial":
            variance -= density / self._model.masks[j].area
        return self._total(name, j, 0, density * scale, slope * scale, variance * scale**2, unit)

    def _densities_by_level(self, j: int, per: float, unit: str) -> list[Estimate]:
        """By sex, say, where that is a covariate of detection."""
        cases, shape = self._model.detection_cases, self._model.grids[j].shape
        profiles = cases.bounds[j] + np.arange(shape[1]) * math.prod(shape[2:])
        columns = {
            name: column[profiles]
            for name, column in cases.columns.items()
            if cases.sources[name] == "animal" and isinstance(label(column, 0), str)
        }
        first, kind = combinations(columns.values(), shape[1] if columns else 0)
        rows = []
        for number, profile in enumerate(first):
            row = self._horvitz_thompson("D", j, per, unit, self._strata(j)[kind == number])
            levels = {name: label(column, profile) for name, column in columns.items()}
            rows.append(Estimate(**{**vars(row), "levels": {**row.levels, **levels}}))
        return rows

    def _realised(self, j: int) -> Estimate:
        """The animals detected plus a prediction of the rest."""
        n, area = self._model.survey.sessions[j].n_animals, self._model.masks[j].area
        if self._spec.conditional:
            density, slope, squares = self._inverse_areas(self._strata(j))
            missed, slope, variance = (
                density * area - n,
                slope * area,
                (squares * area - density) * area,
            )
        else:
            log_total, slope = self._model.log_abundance(self._optimum.theta, j)
            total, seen = math.exp(log_total), math.exp(self._parts.log_seen[j])
            if self._spec.distribution == "binomial":  # N is fixed, so this is N itself
                missed, slope, variance = total - n, total * slope, 0.0
            else:
                slope = total * slope - seen * self._parts.seen_gradient[j]
                missed = variance = total - seen
        return self._total("N_realised", j, n, missed, slope, variance, "animals")

    def _effective_area(self, j: int) -> Estimate:
        """n / D: the area in which as many animals live as are detected."""
        if not self._spec.conditional:
            log_total, slope = self._model.log_abundance(self._optimum.theta, j)
            eta = self._parts.log_seen[j] - log_total + math.log(self._model.masks[j].area)
            slope = self._parts.seen_gradient[j] - slope
        elif n := self._model.survey.sessions[j].n_animals:
            density, slope, _ = self._inverse_areas(self._strata(j))
            eta, slope = math.log(n / density), -slope / density
        else:
            return Estimate("esa", None, unit="ha", levels=self._levels(j))
        return wald_estimate("esa", LOG, eta, slope, self._optimum, "ha", self._levels(j))

    def _total(
        self, name: str, j: int, known: float, rest: float, slope: Array, variance: float, unit: str
    ) -> Estimate:
        """`known` plus a log-normal `rest`, whose `variance` adds to that of the coefficients."""
        se = self._optimum.se(slope)
        if se is None or rest <= 0:
            return Estimate(
                name, None if se is None else float(known), unit=unit, levels=self._levels(j)
            )
        se = math.sqrt(se**2 + max(variance, 0.0))
        lower, upper = lognormal_limits(rest, se)
        figures = (float(known + rest), se, known + lower, known + upper)
        return Estimate(name, *figures, unit, self._levels(j), caught=float(known))
