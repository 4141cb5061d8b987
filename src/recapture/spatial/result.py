"""A fitted spatial model, and what can be asked of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from recapture.data import Mask, Survey
from recapture.data.columns import Array, as_covariates
from recapture.data.units import hectares_in
from recapture.errors import InputError, check_choice
from recapture.inference.fit import Estimate, Fit
from recapture.inference.formula import Factor
from recapture.inference.optimise import Optimum
from recapture.inference.profile import profile_limits
from recapture.spatial.abundance import Abundance
from recapture.spatial.likelihood import SpatialLikelihood
from recapture.spatial.mask_choice import Population, Solution, closed_population, mask_sensitivity
from recapture.spatial.regions import region_cells
from recapture.spatial.spec import class_labels, specify
from recapture.spatial.targets import label, targets, targets_at, variables_of

if TYPE_CHECKING:
    import pandas as pd

    from recapture.data.habitat import Habitat


class DetectionValues(NamedTuple):
    """Fitted detection in one session.

    Attributes:
        curves: (curves, 3) g0 or lambda0, sigma and z.
        index: (kinds of animal, b, B, bk, settings) rows of `curves`. The axis of a response that
            is not modelled has length 1.
        settings: (occasions, detectors) entries of the last axis of `index`.
        weights: the share of the population that is of each kind (class x individual covariates).
    """

    curves: Array
    index: Array  # type: ignore[assignment]
    settings: Array
    weights: Array


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class SpatialFit(Fit):
    """A `Fit` with its survey and the mask of each session.

    Methods take a `session` by name, which may be left out if there is only one.
    """

    optimum: Optimum = field(repr=False)
    survey: Survey
    masks: tuple[Mask, ...]

    @cached_property
    def population(self) -> Population[Any]:
        """The model, ready for any mask."""
        return closed_population(self.survey, specify(self.survey, **self.settings))

    @cached_property
    def likelihood(self) -> SpatialLikelihood:
        return self.population.likelihood(self.masks)

    def predict(self, values: "pd.DataFrame | Mapping[str, Any]") -> "pd.DataFrame":
        """Parameters at new covariate values, as in `fit.predict({"weight": [10, 20]})`.

        Gives each parameter whose formula uses some of these columns and no others.
        """
        import pandas as pd

        return pd.DataFrame([row.as_dict() for row in self.predicted_rows(values)])

    def predicted_rows(self, values: "pd.DataFrame | Mapping[str, Any]") -> list[Estimate]:
        import pandas as pd

        model = self.likelihood.model
        table = pd.DataFrame(values)
        fitted = {**model.detection_cases.columns, **model.density_cases.columns}
        columns = {name: _like(fitted[name], name, table[name]) for name in table if name in fitted}
        rows = []
        for name in model.spec.formulas:
            needs = variables_of(model, name)
            if needs and set(needs) <= set(columns):
                levels = [{v: label(columns[v], i) for v in needs} for i in range(len(table))]
                rows += [t.estimate(self.optimum) for t in targets_at(model, name, columns, levels)]
        if not rows:
            raise InputError(
                "Nothing to predict: give a column for every term of one of the formulas "
                f"({'; '.join(self.settings['model']) or 'this model has none'})."
            )
        return rows

    def profile(self, *parameters: str) -> Self:
        """This fit with profile-likelihood limits for `parameters`, or for all that can have them.

        They are the columns `profile_lower` and `profile_upper`; the Wald limits stay beside them.
        """
        self._require_model_variance()
        if "sandwich" in self.details:
            raise InputError(
                "--profile is not offered for this fit: its likelihood overstates the information "
                "in the sightings or fixes. Use its intervals, which allow for that."
            )
        available = [t for t in targets(self.likelihood.model) if t.row.any()]
        for name in parameters:
            check_choice(
                "parameter to profile", name, dict.fromkeys(t.parameter for t in available)
            )
        rows = list(self.rows)
        for target in (t for t in available if t.parameter in parameters or not parameters):
            limits = self._profile_limits(target.row)
            lower, upper = (
                None if eta is None else float(target.link.inverse(eta + target.offset))
                for eta in limits
            )
            i = self.rows.index(self.estimate(target.parameter, **target.levels))
            rows[i] = replace(rows[i], extra={"profile_lower": lower, "profile_upper": upper})
        return replace(self, rows=tuple(rows))

    def abundance(self, region: "Mask | Habitat", session: str | None = None) -> Estimate:
        """The expected number of activity centres in `region`, which may reach beyond the mask."""
        self._require_model_variance()
        j = self._index(session)
        if not isinstance(region, Mask):
            region = region_cells(region, self.likelihood.model, j)
        return Abundance(self.likelihood, self.optimum).expected(j, region)

    def density_surface(self, session: str | None = None) -> Array:
        """Expected density in each cell of the session's mask, in the unit of D."""
        j = self._index(session)
        return self._density(j) * hectares_in(self.settings["per"])

    def activity_centres(self, session: str | None = None, animal: str | None = None) -> Array:
        """(animals, cells) probability that each animal is centred in each cell of the mask.

        For one `animal`, (cells,).
        """
        j = self._index(session)
        names = self.survey.sessions[j].animals
        if animal is None:
            return self._centres(j, np.arange(len(names)))
        if animal not in names:
            raise InputError(f"There is no animal {animal!r} in this session. Names are text.")
        one = np.array([names.index(animal)])
        return self._centres(j, one)[0]

    def realised_density(self, session: str | None = None) -> Array:
        """Where the detected animals are probably centred, plus the undetected ones expected.

        It is the sum of uncertain positions, and so smoother than the truth far from detectors.
        """
        j = self._index(session)
        everyone = np.arange(self.survey.sessions[j].n_animals)
        detected = self._centres(j, everyone, True)[0] / self.masks[j].cell_area
        return (detected + self._undetected(j)) * hectares_in(self.settings["per"])

    def detection_surface(self, session: str | None = None) -> Array:
        """The probability that an animal centred in each cell is detected at all."""
        j = self._index(session)
        seen = self.likelihood.integrals.seen(self.optimum.theta, j) / self.masks[j].cell_area
        if not self.likelihood.model.is_uniform:
            seen /= self._density(j)
        return np.minimum(self._profile_weights(j) @ seen, 1.0)

    def detection_values(self, session: str | None = None) -> DetectionValues:
        j, model, theta = self._index(session), self.likelihood.model, self.optimum.theta
        weights = np.outer(np.exp(model.log_pmix(theta, j)[0]), self._profile_weights(j)).ravel()
        index = model.curves[j].reshape(len(weights), *model.curves[j].shape[2:])
        return DetectionValues(model.curve_values(theta), index, model.grids[j].settings, weights)

    def check_mask(self) -> dict[str, Any]:
        """The relative change in density on a `wider` and on a `finer` mask, by refitting."""
        known = self.details.get("mask", {})
        if "wider" in known and "finer" in known:
            return dict(known)
        return mask_sensitivity(Solution(self.likelihood, self.optimum, self.population)) | dict(
            known
        )

    def require_plain(self, what: str) -> None:
        """Refuse `what`, which knows only the model without sightings or fixes."""
        if self.family != "spatial":
            raise InputError(
                f"{what} is not offered for a {self.family} fit. Leave it out, or ask it of the "
                "fit to the identified detections alone."
            )

    def _profile_limits(self, row: Array) -> tuple[float | None, float | None]:
        return profile_limits(self.likelihood, self.optimum, row)

    def _centres(self, j: int, animals: Array, together: bool = False) -> Array:
        return self.likelihood.integrals.centres(self.optimum.theta, j, animals, together)

    def _undetected(self, j: int) -> Array:
        """Per cell, the expected density of the animals that have no history."""
        return self._density(j) * (1 - self.detection_surface(self.survey.sessions[j].name))

    def _require_model_variance(self) -> None:
        if "variance" in self.details:
            raise InputError("This fit's variances were adjusted. Ask this of the plain fit.")

    def _index(self, session: str | None) -> int:
        names = [s.name for s in self.survey.sessions]
        if session is None and len(names) == 1:
            return 0
        check_choice("session", session, names)
        return names.index(str(session))

    def _animals_per_hectare(self, j: int) -> Array:
        """Per stratum of session j, under the conditional likelihood."""
        parts = self.likelihood.parts(self.optimum.theta)
        assert parts is not None
        own = self.likelihood.stratum_session == j
        return self.likelihood.stratum_size[own] * np.exp(-parts.log_seen[own])

    def _profile_weights(self, j: int) -> Array:
        if self.likelihood.model.grids[j].shape[1] == 1:
            return np.ones(1)
        densities = self._animals_per_hectare(j)
        return densities / densities.sum()

    def _density(self, j: int) -> Array:
        if self.settings["conditional"]:
            return np.full(len(self.masks[j]), self._animals_per_hectare(j).sum())
        rows, offset = self.likelihood.model.density_rows(j)
        return np.exp(rows @ self.optimum.theta + offset) * np.ones(len(self.masks[j]))


def _like(fitted: Array | Factor, name: str, values: "pd.Series") -> Array | Factor:
    """New `values` of a covariate, as the same kind of column as the `fitted` one."""
    column = as_covariates({name: values.to_numpy()}, len(values), "row")[name]
    if not isinstance(fitted, Factor) and fitted.dtype != object:
        try:
            return column.astype(float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number in every row to predict at.") from None
    levels = fitted.levels if isinstance(fitted, Factor) else tuple(sorted(set(fitted)))
    labels = class_labels(column)
    for text in labels:
        check_choice(f"level of {name}", text, levels)
    return Factor(np.array([levels.index(str(text)) for text in labels]), levels)
