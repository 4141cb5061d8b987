"""What the models of open populations share: their terms and starting values."""

import math
from collections.abc import Mapping

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.inference.links import expit, logit
from recapture.inference.optimise import Optimum
from recapture.nonspatial.chain import Chain, Gaps, into
from recapture.nonspatial.goodness import Goodness, between_occasions
from recapture.nonspatial.model import Likelihood, Model, logit_of_survival
from recapture.nonspatial.tables import Cells, Table, tabulate
from recapture.nonspatial.terms import Profiles, Term, merge_terms, time_terms

SINCE_MARKING = ("age", "Age", "cohort", "Cohort")


class OpenLikelihood(Likelihood):
    """A subclass makes its tables, passes them to `begin`, and connects the chain."""

    from_marking = True  # whether the model starts at each animal's first capture

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        lengths = model.histories.lengths
        if not lengths.any():
            raise InputError("Every interval is 0, so the population is closed. Use `closed`.")
        self.interval = float(lengths[lengths > 0].mean())
        self.elapsed = np.append(0.0, np.cumsum(lengths))
        self.occasions = np.arange(len(self.elapsed))
        self.built_in = model.variables() - self.histories.covariates.keys()
        self.profiles = profiles = Profiles(self.histories, model.variables(), self._past())
        self.caught = np.bincount(profiles.group, profiles.counts)
        self.strata_levels = profiles.group_levels
        self.rough = self._rough_values()

    def begin(self, phi: Table, *tables: Table) -> Array:
        """Start the chain, and return the survival into each step."""
        self.cells = Cells(phi.stretched(-self.rough["phi"]), *tables, self._f0_table(1, {}))
        self.chain = Chain(self.cells)
        return into(self.chain.powers("phi", self.histories.lengths))

    def observe(self, sightings: Array) -> None:
        gaps = Gaps.of(sightings, self.histories.removed, self.chain.steps.entry)
        self.chain.observe(gaps, self.profiles.of_row, self.histories.counts)

    def survival(self, theta: Array) -> tuple[Array, Array]:
        """ln(survival) over each (profile or 1, interval), and its gradient in `theta`."""
        cells, lengths = self.cells.index("phi")[..., 0, 0], self.histories.lengths
        eta = self.cells.eta(theta)[cells]
        log_phi = np.where(lengths > 0, -np.logaddexp(0.0, -eta), 0.0)
        return lengths * log_phi, (lengths * expit(-eta))[..., None] * self.cells.matrix[cells]

    def starts(self) -> list[Array]:
        return [self.cells.nearest(self.rough)]

    def goodness(self, optimum: Optimum) -> Goodness | None:
        # What the model explains is not overdispersion (Pradel et al. 2005).
        transients = bool({"age", "Age"} & self.model.variables("phi") & self.built_in)
        modelled = ["3.SR"] * transients + ["2.CT"] * ("B" in self.model["p"].variables)
        return Goodness.of(between_occasions(self.model.by_class()), modelled)

    @property
    def sample_size(self) -> float:
        """Releases, or all captures if the first are modelled too."""
        unreleased = (self.histories.removed | self.histories.captures[:, -1]) & self.from_marking
        return self.histories.n_detections - int(self.histories.counts @ unreleased)

    def _rough_values(self) -> dict[str, float]:
        """Constant parameters on their link scales, from the gaps between captures."""
        histories, counts = self.histories, self.histories.counts
        again = histories.n_detections - histories.n_animals
        vanished = counts @ ~histories.removed
        p = np.clip(again / max(counts @ (histories.last - histories.first), 1.0), 0.01, 0.9)
        # Known lifetimes are only the part of each life that lies between captures.
        lived = counts @ (self.elapsed[histories.last] - self.elapsed[histories.first])
        lived /= self.interval * max(again / max(again + vanished, 1.0), 0.2)
        deaths = vanished * (1 + p) / 2
        survival = np.clip(1 - deaths / (deaths + lived + 1), 0.2, 0.995)
        phi = logit_of_survival(survival, self.interval)
        return {"phi": phi, "p": float(logit(0.8 * p)), "pent": math.log(1 - survival)}

    def _past(self) -> Array | None:
        """The part of its history that an animal's parameters depend on."""
        if "B" in self.built_in:
            return np.packbits(self.histories.captures, axis=1)
        return self.histories.first if self.built_in.intersection(SINCE_MARKING) else None

    def table(
        self, parameter: str, occasions: Array, extra: Mapping[str, Term] | None = None
    ) -> Table:
        """For a parameter with a value at each of `occasions`. `extra` are the model's terms."""
        formula, profiles = self.model[parameter], self.profiles
        built_in = time_terms(occasions + 1, self.elapsed[occasions], formula.variables)
        own, used = profiles.terms(occasions), np.ones((1, len(occasions), 1, 1), bool)
        if self.from_marking:
            # A covariate called age is the animal's own, not the time since marking.
            built_in |= {k: v for k, v in self._marking_terms(occasions).items() if k not in own}
            if self.built_in.intersection(formula.variables, [*SINCE_MARKING, "B"]):
                first = self.histories.first[profiles.first, None]
                used = (occasions >= first + (parameter == "p"))[..., None, None]
        dots = profiles.unsampled(occasions) if parameter == "p" else None
        terms = merge_terms({**built_in, **(extra or {})}, own, formula.variables)
        return tabulate(formula, terms, used, self.model.fixed.over(formula, occasions + 1, dots))

    def _marking_terms(self, occasions: Array) -> dict[str, Term | None]:
        if not self.built_in.intersection(SINCE_MARKING):
            return dict.fromkeys(SINCE_MARKING)
        first = self.histories.first[self.profiles.first, None]
        # Sums of intervals that differ only by rounding are one age.
        age = np.round(self.elapsed[occasions] - self.elapsed[first], 9)
        return {
            "age": Term.of(age, factor=True),
            "Age": Term.of(age),
            "cohort": Term.of(first + 1, factor=True),
            "Cohort": Term.of(self.elapsed[first], shown_as=("cohort",)),
        }
