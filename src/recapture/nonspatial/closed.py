"""Abundance of a closed population (Otis et al. 1978; Huggins 1989; Pledger 2000)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from recapture.data.histories import Histories
from recapture.data.survey import Survey
from recapture.errors import InputError
from recapture.inference.optimise import Optimum
from recapture.nonspatial.estimates import Estimates
from recapture.nonspatial.frequencies import closure_test, frequency_estimates
from recapture.nonspatial.goodness import SIGNIFICANT, Goodness, within_periods
from recapture.nonspatial.identify import FEW_OCCASIONS
from recapture.nonspatial.model import prepare, read_model, require_recaptures
from recapture.nonspatial.periods import PeriodLikelihood
from recapture.nonspatial.result import HistoryFit, fit
from recapture.nonspatial.terms import Profiles


def fit_closed(
    histories: Histories | Survey,
    *,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    conditional: bool = False,
    groups: str | Sequence[str] | None = None,
    c_hat: float | str | None = None,
    gof: bool = True,
) -> HistoryFit:
    """Estimate the size N of a population without births, deaths or migration.

    Args:
        histories: the captures. Each session of a spatial survey is a population of its own.
        model: formulas for `p`, `pmix` and `f0`. M0 is the default, Mt is "p ~ t", Mb is "p ~ b"
            and a two-class Mh is "p ~ h2"; join terms with "+" or "*".
        fixed: probabilities that are known: `{"pmix": 0.5}`, or `{"p[3]": 0}` for one occasion.
        conditional: use Huggins's likelihood, which allows covariates of single animals.
        groups: covariates whose levels each have their own N, in place of those of `histories`.
        c_hat: inflate variances by this number, or by its estimate if "auto", and give QAICc.
        gof: test the fit and closure, and add Chao's and the jackknife estimates.

    >>> histories = Histories([[1, 0], [0, 1], [1, 1]], counts=[30, 20, 20])
    >>> round(fit_closed(histories, model="p ~ t", conditional=True).estimate("N").estimate)
    100
    """
    histories = prepare(histories, groups, sessions="groups")
    if histories.lengths.any() and not histories.lengths.all():
        raise InputError(
            "These histories have several primary periods. Use the robust design, or read a long "
            "table with --groups session to give each session its own N."
        )
    asked = read_model(histories, ("p", "pmix"), model, fixed, conditional)
    # In a removal study, or with p known, the fall in first captures is the information.
    if not (histories.removed.any() or "b" in asked["p"].variables or fixed):
        require_recaptures(histories)
    likelihood = Closed(asked.stratified("p", "pmix"))
    likelihood.suspect = likelihood.has_mixture or histories.n_occasions <= FEW_OCCASIONS
    return fit(likelihood, c_hat, gof)


class Closed(PeriodLikelihood):
    family = "closed"

    @property
    def sample_size(self) -> float:
        chances = self.histories.n_animals * self.histories.n_occasions
        return self.histories.n_detections if self.is_robust else chances

    def goodness(self, optimum: Optimum) -> Goodness | None:
        return Goodness.of(within_periods(self, optimum))

    def add_rows(self, estimates: Estimates) -> None:
        if self.model.conditional:
            _add_horvitz_thompson(estimates, self)
        else:
            estimates.add_abundance(*estimates.f0())
        super().add_rows(estimates)

    def add_tests(self, estimates: Estimates) -> None:
        if self.is_robust:
            return
        # An occasion with p fixed at 0 is one without sampling.
        idle = self.cells.offset[self.cells.index("p")[..., 0, 0]] == -np.inf
        sampled = replace(self.histories, unsampled=idle[self.profiles.of_row])
        estimates.rows += frequency_estimates(Profiles(sampled, ()), estimates.c_hat)
        if closure := closure_test(sampled):
            estimates.details["closure"] = closure._asdict()
            estimates.warnings += [closure.warning()] * (closure.p_value < SIGNIFICANT)


def _add_horvitz_thompson(estimates: Estimates, likelihood: PeriodLikelihood) -> None:
    """N = sum 1 / p*, with variance sum (1 - p*) / p*^2 besides that of the coefficients."""
    seen, group, theta = likelihood.seen_by_profile, likelihood.profiles.group, estimates.theta
    logs = likelihood.chain(likelihood.cells.eta(theta), likelihood.mode)[3]
    with np.errstate(all="ignore"):
        odds = np.where(seen > 0, 1 / np.expm1(-logs[likelihood.zero]), 0.0)
    spread = seen * odds * (1 + odds)  # also the derivative of N in ln(1 - p*)
    slopes = [
        likelihood.slope(theta, likelihood.zero[group == g, j], spread[group == g, j])
        for g in range(group.max() + 1)
        for j in range(likelihood.n_periods)
    ]
    missed, variance = np.add.reduceat([seen * odds, spread], likelihood.profiles.leaders, axis=1)
    missed = missed.ravel()
    for stratum in np.flatnonzero(likelihood.caught == 0):
        # An empty sum says that nobody was there only if p* is known, and is not 0.
        zero = likelihood.zero[likelihood.profiles.leaders].ravel()[[stratum]]
        slope = likelihood.slope(theta, zero, np.ones(1))
        if not slope.any() or estimates.optimum.se(slope) is None:
            missed[stratum] = np.nan
    estimates.add_abundance(missed, np.array(slopes), variance.ravel())
