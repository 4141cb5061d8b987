"""The superpopulation form of the Jolly-Seber model: POPAN (Schwarz & Arnason 1996)."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories
from recapture.data.limits import MAX_EFFORT_CELLS, check_limit
from recapture.data.survey import Survey
from recapture.inference.links import expit
from recapture.nonspatial.estimates import Estimates
from recapture.nonspatial.goodness import Goodness, between_occasions
from recapture.nonspatial.identify import FEW_OCCASIONS, identified
from recapture.nonspatial.model import prepare, read_model, require_recaptures
from recapture.nonspatial.open import OpenLikelihood, accumulate
from recapture.nonspatial.result import HistoryFit, assemble, inflation
from recapture.nonspatial.search import search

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
    """
    histories = prepare(histories, groups, intervals, sessions="occasions")
    require_recaptures(histories)
    asked = read_model(histories, ("phi", "p", "pent"), model, fixed, conditional)
    likelihood = OpenLikelihood(asked.stratified("phi", "p", "pent"), entry=True)
    size = likelihood.index.p.size * likelihood.layout.size
    remedy = "Round the covariates, or use fewer terms."
    check_limit("Kinds of animal x occasions x coefficients", size, MAX_EFFORT_CELLS // 5, remedy)
    optimum = search(likelihood)
    tested = gof or c_hat == "auto"
    goodness = Goodness.of(between_occasions(likelihood.model.by_class())) if tested else None
    factor, suspect = inflation(c_hat, goodness), histories.n_occasions <= FEW_OCCASIONS
    estimates = identified(likelihood, optimum, factor, _add_rows, suspect=suspect)
    return assemble(
        "popan",
        estimates,
        histories.n_detections,
        settings={"intervals": histories.lengths.tolist(), "c_hat": c_hat, "gof": gof},
        goodness=goodness,
        warnings=[_ZERO_INTERVALS] * (not histories.lengths.all()),
    )


def _add_rows(estimates: Estimates, likelihood: OpenLikelihood) -> None:
    _Derived(estimates, likelihood).add_rows()


class _Derived:
    """Numbers of animals, each with its gradient in `theta` along a last axis."""

    def __init__(self, estimates: Estimates, likelihood: OpenLikelihood) -> None:
        self.estimates, self.likelihood = estimates, likelihood
        self.log_s, self.d_log_s = likelihood.survival(estimates.theta)
        self.s = np.exp(self.log_s)
        self.pent, d_log_pent = likelihood.entries(estimates.theta)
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
        table, rows = likelihood.cells.tables["pent"], likelihood.entry_rows
        if table.n_free:
            cells, later = likelihood.index.pent[rows, 0], table.index[rows, 1:, 0, 0].min(axis=1)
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
        cells, index = self.likelihood.cells, self.likelihood.index.p
        p = expit(cells.eta(self.estimates.theta)[index])
        d_log_q = -p[..., None] * cells.matrix[index]
        waiting, d_waiting = self._carry(self.s * (1 - p[:, :-1]), self.d_log_s + d_log_q[:, :-1])
        slope = p[..., None] * d_waiting - (waiting * (1 - p))[..., None] * d_log_q
        return (waiting * p).sum(axis=1), slope.sum(axis=1)

    def _lost(self) -> tuple[Array, Array] | None:
        """Animals that would be present but for their loss on capture."""
        histories, profiles = self.likelihood.model.histories, self.likelihood.profiles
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
