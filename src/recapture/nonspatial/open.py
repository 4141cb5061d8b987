"""What the models of open populations share: their terms and starting values."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.inference.links import expit, logit
from recapture.inference.optimise import Optimum
from recapture.nonspatial.ages import AGES
from recapture.nonspatial.chain import Chain, Gaps, into
from recapture.nonspatial.goodness import Goodness, between_occasions
from recapture.nonspatial.likelihood import Likelihood, logit_of_survival
from recapture.nonspatial.model import Model
from recapture.nonspatial.tables import Cells, Table
from recapture.nonspatial.terms import Profiles, Term, time_terms


class OpenLikelihood(Likelihood):
    """A subclass makes its tables, passes them to `begin`, and connects the chain."""

    parameters: ClassVar[tuple[str, ...]]
    from_marking = True  # whether the model starts at each animal's first capture

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        histories, lengths = model.histories, model.histories.lengths
        if not lengths.any():
            raise InputError("Every interval is 0, so the population is closed. Use `closed`.")
        self.interval = float(lengths[lengths > 0].mean())
        self.elapsed = np.append(0.0, np.cumsum(lengths))
        self.occasions = np.arange(len(self.elapsed))
        self.built_in = model.variables() & {*model.ages.terms, *{"B"} - set(histories.covariates)}
        past = model.ages.keys(histories.first, self.built_in)
        if past is not None and not self.from_marking:
            raise InputError(
                f"{min(self.built_in.intersection(model.ages.terms))} counts from marking, but "
                f"`{self.family}` also models animals before they are marked. Use `recapture cjs`."
            )
        if "B" in self.built_in:
            captures = np.packbits(histories.captures, axis=1)
            past = captures if past is None else np.hstack([past, captures])
        self.profiles = profiles = Profiles(histories, model.variables(), past)
        self.caught = np.bincount(profiles.group, profiles.counts)
        self.strata_levels = profiles.group_levels
        self.rough = self._rough_values()

    def begin(self, phi: Table, *tables: Table) -> Array:
        """Start the chain, and return the survival into each step."""
        self.cells = Cells(phi.stretched(-self.rough["phi"]), *tables, self._f0_table(1, {}))
        self.chain = Chain(self.cells)
        self.survived = self.chain.powers("phi", self.histories.lengths)
        return into(self.survived)

    def observe(self, sightings: Array) -> None:
        self.sightings = sightings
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

    @property
    def depends_on_age(self) -> bool:
        return bool(self.model.variables("phi") & self.built_in.intersection(AGES))

    def goodness(self, optimum: Optimum) -> Goodness | None:
        # What the model explains is not overdispersion (Pradel et al. 2005).
        modelled = ["3.SR"] * self.depends_on_age + ["2.CT"] * ("B" in self.model["p"].variables)
        return Goodness.of(between_occasions(self.model.by_class()), modelled)

    @property
    def sample_size(self) -> float:
        """Releases, or all captures if the first are modelled too."""
        unreleased = (self.histories.removed | self.histories.captures[:, -1]) & self.from_marking
        return self.histories.n_detections - int(self.histories.counts @ unreleased)

    def _rough_values(self) -> dict[str, float]:
        """Constant parameters on their link scales, from the gaps between captures."""
        histories, counts = self.histories, self.histories.counts
        again = counts @ histories.live.sum(axis=1) - histories.n_animals
        vanished = counts @ ~histories.removed
        p = np.clip(again / max(counts @ (histories.last - histories.first), 1.0), 0.01, 0.9)
        # Known lifetimes are only the part of each life that lies between captures.
        lived = counts @ (self.elapsed[histories.last] - self.elapsed[histories.first])
        lived /= self.interval * max(again / max(again + vanished, 1.0), 0.2)
        deaths = vanished * (1 + p) / 2
        survival = np.clip(1 - deaths / (deaths + lived + 1), 0.2, 0.995)
        phi = logit_of_survival(survival, self.interval)
        return {"phi": phi, "p": float(logit(0.8 * p)), "pent": math.log(1 - survival)}

    def exposed(self, occasions: Array, is_capture: bool) -> Array:
        """Whether each history's chance depends on each occasion, or on the interval after it."""
        histories = self.histories
        end = np.where(histories.removed, histories.last - (not is_capture), len(self.elapsed))
        if histories.live_dead:
            end = np.where(histories.dead.any(axis=1), histories.dead.argmax(axis=1), end)
        return (occasions >= histories.first[:, None] + is_capture) & (occasions <= end[:, None])

    def table(
        self,
        parameter: str,
        occasions: Array,
        extra: Mapping[str, Term] | None = None,
        used: Array | bool = True,
        fixed: Array | None = None,
        shown: Sequence[str] = (),
        *,
        never: Array | None = None,
    ) -> Table:
        """For a parameter with a value at each of `occasions`. `extra` are the model's terms."""
        profiles, histories, is_capture = self.profiles, self.histories, parameter == "p"
        variables = [*self.model[parameter].variables, *shown]
        built_in = time_terms(occasions + 1, self.elapsed[occasions], variables) | dict(extra or {})
        own, used = profiles.terms(occasions), used & np.ones((1, len(occasions), 1, 1), bool)
        if self.from_marking:
            ages, rows = self.model.ages, profiles.first
            built_in |= ages.over(variables, rows, histories.first, self.elapsed, occasions)
            own = {name: term for name, term in own.items() if name not in ages.terms}
            if self.built_in.intersection(variables, [*ages.terms, "B"]):
                used = (
                    used & (occasions >= histories.first[rows, None] + is_capture)[..., None, None]
                )
        if parameter in ("p", "recovery", "reporting") and histories.unsampled is not None:
            columns = 2 * occasions + (not is_capture) if histories.live_dead else occasions
            never = profiles.unsampled(columns) | (False if never is None else never)
        axes = {name: term for name, term in (extra or {}).items() if name == "state"}
        fixed = self.held(parameter, occasions + 1, axes, never) if fixed is None else fixed
        exposed = (lambda: self.exposed(occasions, is_capture)) if self.from_marking else None
        return self.tabulate(parameter, built_in, own, used, fixed, exposed, shown)
