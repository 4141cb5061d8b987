"""The likelihood of an open population: Cormack-Jolly-Seber, and POPAN, which adds entry."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import unique_rows
from recapture.errors import InputError
from recapture.inference.links import expit, logit
from recapture.nonspatial.model import Likelihood, Model, logit_of_survival
from recapture.nonspatial.open_kernel import Counts, OpenCells, open_loglik
from recapture.nonspatial.routines import CONDITIONAL, FULL, IGNORED
from recapture.nonspatial.tables import Cells, Table, everywhere, tabulate
from recapture.nonspatial.terms import Profiles, Term, merge_terms, time_terms

_SINCE_MARKING = ("age", "Age", "cohort", "Cohort")


class OpenLikelihood(Likelihood):
    """See docs/methods/nonspatial.md. With `entry` it is POPAN.

    Attributes:
        entry_rows: a profile for each distinct set of entry probabilities.
    """

    def __init__(self, model: Model, *, entry: bool) -> None:
        histories = model.histories
        self.model, self.entry = model, entry
        self.mode = (CONDITIONAL if model.conditional else FULL) if entry else IGNORED
        lengths = histories.lengths
        if not lengths.any():
            raise InputError("Every interval is 0, so the population is closed. Use `closed`.")
        self.interval = float(lengths[lengths > 0].mean())
        self.elapsed = np.append(0.0, np.cumsum(lengths))
        self.profiles = profiles = Profiles(histories, model.variables(), self._past())
        self.caught = np.bincount(profiles.group, profiles.counts)
        self.strata_levels = profiles.group_levels
        self.counts = self._counts()
        self.rough = self._rough_values()
        occasions = np.arange(histories.n_occasions)
        phi, p = self._table("phi", occasions[:-1]), self._table("p", occasions[not entry :])
        phi = phi.stretched(-self.rough["phi"])
        self.cells = Cells(phi, p, self._pent_table(occasions), self._f0_table(1, {}))
        self.f0_cells = self.cells.index("f0")
        self._require_shared(p.index)
        index = {name: self.cells.index(name)[..., 0, 0].copy() for name in ("phi", "p", "pent")}
        if not entry:  # the first p is never used: take the cell that is fixed at 0
            index["p"] = np.insert(index["p"], 0, self.cells.free("p").stop, axis=1)
        self.index = OpenCells(**index, f0=self.f0_cells[profiles.group], lengths=lengths.copy())
        # MARK's POPAN has the factorials of the numbers first caught.
        factorials = sum(math.lgamma(u + 1) for u in self.counts.first[self.counts.first > 1])
        self.constant = -factorials if self.mode == FULL else 0.0

    def at(self, eta: Array, mode: int) -> tuple[float, Array]:
        value, gradient = open_loglik(eta, mode, self.counts, self.index)
        return value + self.constant, gradient

    def conditional(self) -> Self:
        return type(self)(self.model.without_f0(), entry=self.entry)

    def survival(self, theta: Array) -> tuple[Array, Array]:
        """ln(survival) over each (profile, interval), and its gradient in `theta`."""
        eta, lengths = self.cells.eta(theta)[self.index.phi], self.index.lengths
        log_phi = np.where(lengths > 0, -np.logaddexp(0.0, -eta), 0.0)
        slope = (lengths * expit(-eta))[..., None] * self.cells.matrix[self.index.phi]
        return lengths * log_phi, slope

    def entries(self, theta: Array, rows: Array | slice = slice(None)) -> tuple[Array, Array]:
        """pent at each (profile, occasion), and the gradient of its logarithm in `theta`."""
        cells = self.index.pent[rows]
        eta, matrix = self.cells.eta(theta)[cells], self.cells.matrix[cells]
        pent = np.exp(eta - eta.max(axis=1, keepdims=True))
        pent /= pent.sum(axis=1, keepdims=True)
        return pent, matrix - pent[:, None] @ matrix

    def log_zero(self, theta: Array) -> Array:
        p = expit(self.cells.eta(theta)[self.index.p])
        carried = (1 - p[:, :-1]) * np.exp(self.survival(theta)[0])
        seen = (accumulate(carried, self.entries(theta)[0]) * p).sum(axis=1)
        return np.log1p(-np.minimum(seen, 1 - 1e-16))

    def links(self, theta: Array) -> tuple[Array, Array]:
        eta, slopes = self.cells.eta(theta), self.cells.matrix.copy()
        if self.entry:
            pent, slope = self.entries(theta, self.entry_rows)
            cells = self.index.pent[self.entry_rows]
            is_open = np.isfinite(eta[cells])
            pent = np.clip(pent[is_open], 1e-300, 1 - 1e-16)
            eta[cells[is_open]] = logit(pent)
            slopes[cells[is_open]] = slope[is_open] / (1 - pent[:, None])
        return eta, slopes

    def starts(self) -> list[Array]:
        return [self.cells.nearest(self.rough)]

    def _rough_values(self) -> dict[str, float]:
        """Constant parameters on their link scales, from the gaps between captures."""
        counts, histories = self.counts, self.model.histories
        again, vanished = histories.n_detections - histories.n_animals, counts.vanished.sum()
        p = np.clip(again / max(again + counts.missed.sum(), 1.0), 0.01, 0.9)
        # Known lifetimes are only the part of each life that lies between captures.
        lived = (counts.survived[:, :-1] @ histories.lengths).sum() / self.interval
        lived /= max(again / max(again + vanished, 1.0), 0.2)
        deaths = vanished * (1 + p) / 2
        survival = np.clip(1 - deaths / (deaths + lived + 1), 0.2, 0.995)
        phi = logit_of_survival(survival, self.interval)
        return {"phi": phi, "p": float(logit(0.8 * p)), "pent": math.log(1 - survival)}

    def _past(self) -> Array | None:
        """The part of its history that an animal's parameters depend on."""
        histories = self.model.histories
        variables = self.model.variables() - histories.covariates.keys()
        if self.entry:
            return None
        if "B" in variables:
            return np.packbits(histories.captures, axis=1)
        return histories.first if variables.intersection(_SINCE_MARKING) else None

    def _table(self, parameter: str, occasions: Array) -> Table:
        formula, profiles, histories = self.model[parameter], self.profiles, self.model.histories
        built_in = time_terms(occasions + 1, self.elapsed[occasions], formula.variables)
        own = profiles.terms(occasions)
        used = everywhere(len(profiles), len(occasions))
        if not self.entry:
            first = histories.first[profiles.first, None]
            # A covariate called age is the animal's own, not the time since marking.
            built_in |= {k: v for k, v in self._marking_terms(occasions).items() if k not in own}
            if parameter == "p":
                previous = histories.captures[profiles.first, :-1]
                built_in["B"] = Term(previous[..., None, None] * 1, np.arange(2.0))
            if (set(formula.variables) - own.keys()).intersection([*_SINCE_MARKING, "B"]):
                used[..., 0, 0] = occasions >= first + (parameter == "p")
        dots = profiles.unsampled(occasions) if parameter == "p" else None
        fixed = self.model.fixed.over(formula, occasions + 1, dots)
        return tabulate(formula, merge_terms(built_in, own, formula.variables), used, fixed)

    def _marking_terms(self, occasions: Array) -> dict[str, Term | None]:
        if not self.model.variables().intersection(_SINCE_MARKING):
            return dict.fromkeys(_SINCE_MARKING)
        first = self.model.histories.first[self.profiles.first, None]
        # Sums of intervals that differ only by rounding are one age.
        age = np.round(self.elapsed[occasions] - self.elapsed[first], 9)
        return {
            "age": Term.of(age, factor=True),
            "Age": Term.of(age),
            "cohort": Term.of(first + 1, factor=True),
            "Cohort": Term.of(self.elapsed[first], shown_as=("cohort",)),
        }

    def _pent_table(self, occasions: Array) -> Table:
        """Those present at the start are the baseline of the multinomial logit: eta = 0."""
        if not self.entry:
            return Table(
                "pent", everywhere(len(self.profiles), len(occasions)) * 0, None, np.zeros(1)
            )
        table = self._table("pent", occasions[1:])
        if (table.fixed > -np.inf).any():
            raise InputError("pent can be fixed only at 0, for a time without entry.")
        if measured := [name for name, term in table.terms.items() if term.is_measured]:
            raise InputError(f"pent cannot depend on {measured[0]}, a measurement of each animal.")
        self.entry_rows, kind = unique_rows(table.index[..., 0, 0])
        baseline = table.n_free + len(table.fixed) + kind
        index = np.concatenate([baseline.reshape(-1, 1, 1, 1), table.index], axis=1)
        return replace(table, index=index, fixed=np.append(table.fixed, np.zeros(kind.max() + 1)))

    def _counts(self) -> Counts:
        histories, profile = self.model.histories, self.profiles.of_row
        shape = (len(self.profiles), histories.n_occasions)

        def tally(rows: Array | slice, occasion: Array) -> Array:
            place = profile[rows] * shape[1] + occasion
            return np.bincount(place, histories.counts[rows], math.prod(shape)).reshape(shape)

        kept = np.flatnonzero(~histories.removed)
        first, last = tally(slice(None), histories.first), tally(slice(None), histories.last)
        caught = tally(*np.nonzero(histories.captures))
        survived = np.cumsum(first - last, axis=1)
        missed = survived + last - caught
        vanished = tally(kept, histories.last[kept]).astype(float)
        if self.entry:
            return Counts(first, caught, missed, survived, vanished)
        return Counts(0 * first, caught - first, missed, survived, vanished)


def accumulate(carried: Array, added: Array) -> Array:
    """x with x[:, 0] = added[:, 0] and x[:, t + 1] = x[:, t] carried[:, t] + added[:, t + 1]."""
    total = np.moveaxis(added, 1, 0).copy()
    carried = carried.T.reshape(carried.T.shape + (1,) * (added.ndim - 2))
    for before, after, share in zip(total, total[1:], carried, strict=False):
        after += before * share
    return np.moveaxis(total, 0, 1)
