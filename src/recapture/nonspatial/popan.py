"""The superpopulation form of the Jolly-Seber model: POPAN (Schwarz & Arnason 1996)."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories, unique_rows
from recapture.data.limits import MAX_EFFORT_CELLS, check_limit
from recapture.data.survey import Survey
from recapture.errors import InputError
from recapture.inference.links import expit
from recapture.nonspatial.chain import Move
from recapture.nonspatial.chain_kernel import NEVER
from recapture.nonspatial.estimates import Estimates
from recapture.nonspatial.identify import FEW_OCCASIONS
from recapture.nonspatial.model import Model, prepare, read_model, require_recaptures
from recapture.nonspatial.open import OpenLikelihood
from recapture.nonspatial.result import HistoryFit, fit
from recapture.nonspatial.routines import CONDITIONAL, FULL
from recapture.nonspatial.tables import Table

_MOST_SLOPES, _SMALLER = MAX_EFFORT_CELLS // 5, "Round the covariates, or use fewer terms."
_ZERO_INTERVALS = (
    "Some intervals are 0, but animals may still enter in them, as in MARK. To make each primary "
    "period one occasion, give --pool."
)


def fit_popan(
    histories: Histories | Survey,
    *,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    conditional: bool = False,
    intervals: Sequence[float] | None = None,
    groups: str | Sequence[str] | None = None,
    c_hat: float | str | None = None,
    gof: bool = True,
) -> HistoryFit:
    """Estimate the number N of animals ever present, their entry, and apparent survival.

    Derived rows are `N_t`, present at each occasion; `births`, entering before it; and the gross
    values `births_gross` and `N_gross`, which count animals that came and went between occasions.

    Args:
        histories: the captures. If a spatial survey has several sessions, each is one occasion.
        model: formulas for `phi`, `p`, `pent` and `f0`.
        conditional: condition on capture, which allows covariates of single animals.
        intervals: time from each occasion to the next. `phi` is per unit of this time; `pent` is
            per interval, whatever its length.

    The other arguments are those of `fit_closed`.

    >>> values = {"phi": 0.8, "p": 0.5, "f": 0.2}
    >>> fit = rc.fit_popan(rc.simulate_histories("pradel", values=values, animals=300, seed=1))
    >>> fit.estimate("N").estimate > 300
    True
    """
    histories = prepare(histories, groups, intervals, sessions="occasions")
    require_recaptures(histories)
    asked = read_model(histories, Popan.parameters, model, fixed, conditional)
    return fit(Popan(asked.stratified("phi", "p", "pent")), c_hat, gof)


class Popan(OpenLikelihood):
    """`entry` is each profile's row of the multinomial logit of entry."""

    family, from_marking = "popan", False
    parameters: ClassVar[tuple[str, ...]] = ("phi", "p", "pent")

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.mode = (
            CONDITIONAL if model.settings.get("conditional", True) or model.conditional else FULL
        )
        histories, profiles, steps = self.histories, self.profiles, len(self.occasions)
        self.suspect = steps <= FEW_OCCASIONS
        tables = self.table("phi", self.occasions[:-1]), self.table("p", self.occasions)
        s = self.begin(*tables, *self._entry_tables(tables[0]))
        size = len(profiles) * steps * self.layout.size
        check_limit("Kinds of animal x occasions x coefficients", size, _MOST_SLOPES, _SMALLER)
        chain, cells = self.chain, self.cells.index("pent")[..., 0, 0]
        self._require_shared(p := chain.chance("p")[..., 0, 0])
        rows, self.entry = unique_rows(cells)
        b = chain.shares(cells[rows])[self.entry]
        moves: list[Move] = [("alive", "alive", s), ("outside", "alive", b), ("outside", "outside")]
        chain.connect({"alive": p, "outside": NEVER}, moves, steps, entry=1)
        self.observe(histories.captures)
        chain.stratify(NEVER, self.cells.index("f0")[profiles.group], profiles.counts)
        if self.mode == FULL:  # MARK has the factorials of the numbers first caught
            first = np.bincount(profiles.of_row * steps + histories.first, histories.counts)
            self.constant = -sum(math.lgamma(u + 1) for u in first[first > 1].tolist())

    def _entry_tables(self, phi: Table) -> list[Table]:
        """Those present at the start are the baseline of the multinomial logit: eta = 0."""
        table = self.table("pent", self.occasions[1:])
        if (table.fixed > -np.inf).any():
            raise InputError("pent can be fixed only at 0, for a time without entry.")
        if measured := [name for name, term in table.terms.items() if term.is_measured]:
            raise InputError(f"pent cannot depend on {measured[0]}, a measurement of each animal.")
        kind = unique_rows(table.index[..., 0, 0])[1]
        baseline = table.n_free + len(table.fixed) + kind
        index = np.concatenate([baseline.reshape(-1, 1, 1, 1), table.index], axis=1)
        return [replace(table, index=index, fixed=np.append(table.fixed, np.zeros(kind.max() + 1)))]

    def add_rows(self, estimates: Estimates) -> None:
        _Derived(estimates, self).add_rows()
        estimates.warnings += [_ZERO_INTERVALS] * (not self.histories.lengths.all())


def accumulate(carried: Array, added: Array) -> Array:
    """x with x[:, 0] = added[:, 0] and x[:, t + 1] = x[:, t] carried[:, t] + added[:, t + 1]."""
    total = np.moveaxis(added, 1, 0).copy()
    carried = carried.T.reshape(carried.T.shape + (1,) * (added.ndim - 2))
    for before, after, share in zip(total, total[1:], carried, strict=False):
        after += before * share
    return np.moveaxis(total, 0, 1)


class _Derived:
    """Numbers of animals, each with its gradient in `theta` along a last axis."""

    def __init__(self, estimates: Estimates, likelihood: Popan) -> None:
        self.estimates, self.likelihood = estimates, likelihood
        self.log_s, self.d_log_s = likelihood.survival(estimates.theta)
        self.s = np.exp(self.log_s)
        entry = np.broadcast_to(likelihood.entry, len(likelihood.profiles))
        self.pent, d_log_pent = (x[entry] for x in likelihood.shares(estimates.theta))
        self.d_pent = self.pent[..., None] * d_log_pent
        caught = likelihood.profiles.counts
        if likelihood.model.conditional:
            seen, d_seen = self._ever_caught()
            self.size, self.d_size = caught / seen, -(caught / seen**2)[:, None] * d_seen
            self.spread = caught * np.maximum(1 - seen, 0.0) / seen**2
        else:
            f0, self.d_size = estimates.f0()
            self.size, self.spread = caught + f0, np.zeros(len(caught))

    def add_rows(self) -> None:
        estimates, likelihood = self.estimates, self.likelihood
        missed = self._by_group(self.size) - likelihood.caught
        if likelihood.model.conditional:
            estimates.add_abundance(missed, *map(self._by_group, (self.d_size, self.spread)))
        else:
            estimates.add_abundance(*estimates.f0())
        estimates.add_probabilities("phi", "p", "pent")
        self._add_initial_share()
        present, d_present = self._carry(self.s, self.d_log_s)
        self._add("N_t", present, d_present, first=1, lost=self._lost())
        self._add("births", self.pent[:, 1:], self.d_pent[:, 1:], first=2)
        gross, d_gross = self._gross()
        self._add("births_gross", gross, d_gross, first=2)
        total = self.pent[:, :1] + gross.sum(axis=1, keepdims=True)
        self._add("N_gross", total, self.d_pent[:, :1] + d_gross.sum(axis=1, keepdims=True))

    def _add_initial_share(self) -> None:
        estimates, likelihood = self.estimates, self.likelihood
        table, rows = likelihood.cells.tables["pent"], likelihood.chain.links.shares
        if table.n_free:
            cells, later = rows[:, 0], rows[:, 1:].min(axis=1) - likelihood.cells.start["pent"]
            levels = [{k: v for k, v in table.levels(cell).items() if k != "t"} for cell in later]
            estimates.add_logits(
                "pent_initial", estimates.eta[cells], estimates.slopes[cells], levels
            )

    def _by_group(self, values: Array) -> Array:
        return np.add.reduceat(values, self.likelihood.profiles.leaders)

    def _carry(self, kept: Array, d_log_kept: Array) -> tuple[Array, Array]:
        """The share of the superpopulation that has entered and been `kept` since."""
        share = accumulate(kept, self.pent)
        added = self.d_pent.copy()
        added[:, 1:] += (share[:, :-1] * kept)[..., None] * d_log_kept
        return share, accumulate(kept, added)

    def _ever_caught(self) -> tuple[Array, Array]:
        cells, index = self.likelihood.cells, self.likelihood.cells.index("p")[..., 0, 0]
        p = expit(cells.eta(self.estimates.theta)[index])
        d_log_q = -p[..., None] * cells.matrix[index]
        waiting, d_waiting = self._carry(self.s * (1 - p[:, :-1]), self.d_log_s + d_log_q[:, :-1])
        slope = p[..., None] * d_waiting - (waiting * (1 - p))[..., None] * d_log_q
        return (waiting * p).sum(axis=1), slope.sum(axis=1)

    def _lost(self) -> tuple[Array, Array] | None:
        """Animals that would be present but for their loss on capture."""
        histories, profiles = self.likelihood.histories, self.likelihood.profiles
        gone = histories.removed & (histories.last < histories.n_occasions - 1)
        if not gone.any():
            return None
        added = np.zeros(self.pent.shape)
        np.add.at(added, (profiles.of_row[gone], histories.last[gone] + 1), histories.counts[gone])
        added[:, 1:] *= self.s
        lost, d_added = accumulate(self.s, added), np.zeros(self.d_pent.shape)
        d_added[:, 1:] = lost[:, 1:, None] * self.d_log_s
        return lost, accumulate(self.s, d_added)

    def _gross(self) -> tuple[Array, Array]:
        """pent ln(s) / (s - 1), which supposes steady entry and mortality within the interval."""
        near_one = self.log_s > -1e-5
        x = np.where(near_one, -1.0, np.maximum(self.log_s, -700.0))
        factor = np.where(near_one, 1 - self.log_s / 2, x / np.expm1(x))
        d_factor = np.where(near_one, -0.5, (1 - factor * self.s) / np.expm1(x))
        slope = factor[..., None] * self.d_pent[:, 1:]
        slope += (self.pent[:, 1:] * d_factor)[..., None] * self.d_log_s
        return factor * self.pent[:, 1:], slope

    def _add(
        self,
        parameter: str,
        share: Array,
        d_share: Array,
        first: int | None = None,
        lost: tuple[Array, Array] | None = None,
    ) -> None:
        """Rows for N x `share`, less `lost`. `first` is the occasion of its first column."""
        values = self.size[:, None] * share
        slopes = self.size[:, None, None] * d_share + share[..., None] * self.d_size[:, None]
        if lost is not None:
            values, slopes = values - lost[0], slopes - lost[1]
        times = [{}] if first is None else [{"t": str(first + j)} for j in range(share.shape[1])]
        self.estimates.add_numbers(
            parameter,
            self._by_group(values).ravel(),
            self._by_group(slopes).reshape(-1, slopes.shape[-1]),
            [group | time for group in self.likelihood.strata_levels for time in times],
            variance=self._by_group(self.spread[:, None] * share**2).ravel(),
        )
