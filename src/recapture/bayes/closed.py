"""The closed model without space (Otis et al. 1978), with a prior on N."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.special import expit

from recapture.bayes.model import UNIT_UNIFORM, Model, Real, class_steps, given_n
from recapture.data.columns import Array
from recapture.data.histories import Histories
from recapture.errors import InputError
from recapture.inference.links import LOGIT
from recapture.nonspatial.model import is_class, prepare, read_model
from recapture.nonspatial.period_kernel import JUST_CAUGHT, MARKED
from recapture.nonspatial.periods import PeriodLikelihood
from recapture.nonspatial.terms import covariates_used


class ClosedModel(Model):
    """Each group is a population."""

    def __init__(
        self,
        histories: Histories,
        *,
        model: str | Iterable[str] = (),
        fixed: Mapping[str, float] | None = None,
        groups: str | Sequence[str] | None = None,
    ) -> None:
        histories = prepare(histories, groups, sessions="groups")
        if histories.lengths.any() and not histories.lengths.all():
            raise InputError(
                "The posterior is for one closed period, and these histories have several. Read a "
                "long table with --groups session, or use `recapture robust`."
            )
        full = read_model(histories, ("p", "pmix"), model, fixed, False)
        if "f0" in full.formulas:
            raise InputError("N has a prior here, so f0 takes no formula. Drop it.")
        for name in covariates_used(histories, full.variables()):
            if name not in histories.groups and not is_class(histories.covariates[name]):
                raise InputError(
                    f"{name} is unknown for the animals never caught. Divide them into classes "
                    "for --groups, or use `recapture closed --conditional`."
                )
        self.likelihood = own = PeriodLikelihood(full.stratified("p", "pmix")).conditional()
        self.histories, self.layout = own.model.histories, own.layout
        if not self.layout.size:
            raise InputError("Every chance of capture is fixed. Give p a narrow --prior instead.")
        self.links = {"p": LOGIT, "pmix": LOGIT}
        self.defaults = dict.fromkeys(self.links, UNIT_UNIFORM)
        self.is_mixture = own.has_mixture
        if "pmix" in self.layout.designs:  # with pmix fixed, the classes are not interchangeable
            self.ordered = class_steps(self.layout, ("p",))
        self.detected, self.levels = own.caught.astype(int).tolist(), own.strata_levels
        self.settings = {key: own.model.settings[key] for key in ("model", "fixed")}

    def parts(self, theta: Array) -> tuple[Array, Array]:
        histories, gradient, log_missed, slopes = self.likelihood.parts(theta)
        with np.errstate(all="ignore"):
            p = -np.expm1(log_missed)
            slopes = -slopes * (np.exp(log_missed) / p)[:, None]
            return given_n(histories, gradient, np.log(p), slopes, self.likelihood.caught)

    def starts(self) -> list[Array]:
        return self.likelihood.starts()

    def reals(self) -> list[Real]:
        cells, reals = self.likelihood.cells, []
        for parameter in self.layout.designs:
            table = cells.tables[parameter]
            shown = {name: term for name, term in table.terms.items() if not term.shown_as}
            sides = [(-1, {"h2": "1"}), (1, {"h2": "2"})] if parameter == "pmix" else [(1, {})]
            for cell, row in enumerate(cells.matrix[cells.free(parameter)]):
                levels = {name: term.level(table.codes[name][cell]) for name, term in shown.items()}
                for sign, side in sides:
                    reals.append(Real.linear(parameter, LOGIT, sign * row, 0.0, "", levels | side))
        return reals

    def warnings(self, theta: Array) -> list[str]:
        histories, warnings = self.histories, list(self.likelihood.model.warnings)
        if histories.n_detections == histories.n_animals and not histories.removed.any():
            warnings.append(
                "No animal was caught twice, so the posterior of N comes from the priors and from "
                "M more than from the data."
            )
        return warnings

    def statistics(self) -> dict[str, float]:
        return _statistics(self.histories.captures, self.histories.counts)

    def replicate(self, theta: Array, sizes: Array, rng: np.random.Generator) -> dict[str, float]:
        """Animals are lost on capture at the observed rate, which the model leaves free."""
        histories, cells = self.histories, self.likelihood.cells
        chance, index = expit(cells.eta(theta)), cells.index("p")
        profile = np.repeat(self.likelihood.profiles.leaders, sizes)
        kind = np.zeros(len(profile), int)
        if self.is_mixture:
            kind += rng.random(len(profile)) < chance[cells.index("pmix")[profile, 0, 0, 0]]
        loss = histories.counts @ histories.removed / histories.n_detections
        captures = np.zeros((len(profile), histories.n_occasions), bool)
        state, present = np.zeros(len(profile), int), np.ones(len(profile), bool)
        for t in range(histories.n_occasions):
            p = chance[index[profile, t, np.minimum(state, index.shape[2] - 1), kind]]
            captures[:, t] = caught = present & (rng.random(len(p)) < p)
            state = np.where(caught, JUST_CAUGHT, np.minimum(state, MARKED))
            present &= ~(caught & (rng.random(len(p)) < loss))
        return _statistics(captures, np.ones(len(captures)))


def _statistics(captures: Array, counts: Array) -> dict[str, float]:
    times, per_occasion = captures.sum(axis=1), counts @ captures
    animals = max(counts @ (times > 0), 1)
    return {
        "animals caught": counts @ (times > 0),
        "share caught once": counts @ (times == 1) / animals,
        "most captures of one animal": times.max(initial=0),
        "variance / mean of captures per occasion": per_occasion.var() / (per_occasion.mean() or 1),
        "mean occasion of first capture": 1 + counts @ captures.argmax(axis=1) / animals,
    }
