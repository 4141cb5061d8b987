"""What every likelihood of histories offers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError, check_choice
from recapture.inference.coefficients import Layout
from recapture.inference.links import logit
from recapture.inference.optimise import Optimum
from recapture.nonspatial.chain import Chain
from recapture.nonspatial.model import Model
from recapture.nonspatial.routines import FULL, IGNORED
from recapture.nonspatial.tables import Cells, Table, everywhere, separate, tabulate, terms_of
from recapture.nonspatial.terms import Levels, Profiles, Term, merge_terms

if TYPE_CHECKING:
    from recapture.nonspatial.estimates import Estimates
    from recapture.nonspatial.goodness import Goodness


class Likelihood:
    """A model's chain as a log-likelihood in `theta`, and what a fit of it should show.

    A *stratum* is a set of animals with its own N: a group, or a group in one primary period.

    Attributes:
        mode: how it treats animals never caught; see `routines`.
        caught: animals caught in each stratum.
        strata_levels: what each stratum is.
        interval: a typical time between occasions.
        suspect: whether N may be confounded without a sign of it; see `identify`.
        compares_starts: whether to say if the starts lead to different maxima.
        lacks_future: whether a covariate is blank at some time after an animal's marking.
    """

    family: ClassVar[str]
    profiles: Profiles
    cells: Cells
    chain: Chain
    caught: Array
    strata_levels: list[Levels]
    mode: int = IGNORED
    constant: float = 0.0
    interval: float = 1.0
    suspect: bool = False
    compares_starts: bool = False
    lacks_future: bool = False

    def __init__(self, model: Model) -> None:
        self.model, self.histories = model, model.histories

    def starts(self) -> list[Array]:
        """Values of `theta` to climb from. Those of f0 are ignored."""
        raise NotImplementedError

    def goodness(self, optimum: Optimum) -> "Goodness | None":
        return None

    def add_rows(self, estimates: "Estimates") -> None:
        estimates.add_probabilities(*self.model.fixed.parameters)

    def add_tests(self, estimates: "Estimates") -> None:
        """Whatever `gof` asks for besides the goodness of fit."""

    @property
    def sample_size(self) -> float:
        return self.histories.n_detections

    def conditional(self) -> Self:
        """The same model, conditional on capture."""
        return type(self)(self.model.without_f0())

    @property
    def layout(self) -> Layout:
        return self.cells.layout

    def at(self, eta: Array, mode: int) -> tuple[float, Array]:
        """The value, and its gradient in `eta`."""
        value, gradient, *_ = self.chain(eta, mode)
        return value + self.constant, gradient

    def __call__(self, theta: Array) -> tuple[float, Array]:
        value, gradient = self.at(self.cells.eta(theta), self.mode)
        return value, gradient @ self.cells.matrix

    def expand(self, eta: Array) -> Array:
        """With any cells filled in that follow from the others."""
        return eta

    def values(self, theta: Array) -> Array:
        """The chain's vector of chances."""
        return self.chain(self.expand(self.cells.eta(theta)), IGNORED)[4]

    def shares(self, theta: Array) -> tuple[Array, Array]:
        """Those of each multinomial logit, and the gradient of their logarithms in `theta`."""
        cells = self.chain.links.shares
        return softmax(
            self.cells.eta(theta)[cells], self.cells.matrix[cells], self.chain.links.totals
        )

    def links(self, theta: Array) -> tuple[Array, Array]:
        """Each cell's value on the scale of its interval, and the gradient of that in `theta`."""
        eta, slopes, cells = self.cells.eta(theta), self.cells.matrix, self.chain.links.shares
        if cells.size:
            (share, slope), is_open = self.shares(theta), np.isfinite(eta[cells])
            share, slopes = np.clip(share[is_open], 1e-300, 1 - 1e-16), slopes.copy()
            eta[cells[is_open]] = logit(share)
            slopes[cells[is_open]] = slope[is_open] / (1 - share[:, None])
        return eta, slopes

    def held(
        self, parameter: str, times: Array, axes: Mapping[str, Term], never: Array | None = None
    ) -> Array | None:
        """The fixed values of `parameter`, which may differ by time, group and `axes`."""
        fixed = self.model.fixed
        groups = self.histories.groups if fixed.places(parameter) else ()
        own = {name: self.profiles.animal_term(name) for name in groups}
        return fixed.over(self.model[parameter], times, own | dict(axes), never)

    def tabulate(
        self,
        parameter: str,
        built_in: Mapping[str, Term | None],
        own: Mapping[str, Term | None],
        used: Array,
        fixed: Array | None = None,
        exposed: Callable[[], Array] | None = None,
        shown: Sequence[str] = (),
    ) -> Table:
        """A covariate may be blank where a history is not `exposed`, by (row, time)."""
        formula, histories = self.model[parameter], self.histories
        terms = terms_of(formula, merge_terms(built_in, own, formula.variables), shown)
        for name, term in terms.items():
            if term.unknown is None:
                continue
            blank = (term.codes == term.unknown) & used & (fixed is None or np.isnan(fixed))
            shape = (len(self.profiles), used.shape[1])
            of_row = np.broadcast_to(blank.any(axis=(2, 3)), shape)[self.profiles.of_row]
            if (needed := of_row & (exposed is None or exposed())).any():
                animals = histories.counts @ needed.any(axis=1)
                what = "an occasion" if name in histories.occasion_covariates else "a time"
                raise InputError(
                    f"The model uses {name}, which is unknown for {animals} animal(s) at {what} "
                    f"when {parameter} needs it. {histories.describe(needed.any(axis=1))} is one. "
                    "Fill it in or drop the term."
                )
            self.lacks_future |= bool((np.diff(of_row * 1) > 0).any())
            used = used & ~blank
        return tabulate(formula, terms, used, fixed)

    def _f0_table(self, periods: int, built_in: Mapping[str, Term | None]) -> Table:
        """Its index has an entry per stratum."""
        profiles = self.profiles
        if self.mode != FULL:
            return Table("f0", np.zeros(len(self.caught), int), None, np.zeros(1))
        if "f0" not in self.model.formulas:
            return separate("f0", self.strata_levels)
        used = ~everywhere(len(profiles), periods)
        used[profiles.leaders] = True
        own = profiles.terms(np.zeros(0, int))
        for name in self.model["f0"].variables:
            choices = [*built_in, *profiles.histories.covariates, "group"]
            check_choice(f"term in '{self.model['f0']}':", name, choices)
        table = self.tabulate("f0", built_in, own, used)
        return replace(table, index=table.index[profiles.leaders].ravel())

    def _require_shared(self, index: Array) -> None:
        """Refuse a full likelihood in which p differs within a group."""
        if self.mode == FULL and len(index) > 1 and not self.profiles.is_groupwide(index):
            raise InputError(
                "Animals of one group differ in the occasions when they could be caught, which is "
                "unknown for those never caught. Add --conditional, or separate them with --groups."
            )


def logit_of_survival(survival: float, interval: float) -> float:
    """The logit of the phi that gives `survival` over `interval`.

    Over intervals that are small fractions of the unit of time it is far below 0, and a step of 1
    changes survival very little. phi's table is then stretched by its size.
    """
    log_phi = math.log(survival) / interval
    return log_phi - math.log(-math.expm1(log_phi))


def softmax(eta: Array, slopes: Array, totals: Array) -> tuple[Array, Array]:
    """Each row's shares of its total, and the gradient of their logarithms."""
    share = np.exp(eta - eta.max(axis=1, keepdims=True, initial=-1e300))
    share /= np.maximum(share.sum(axis=1, keepdims=True), 1.0)
    return share * totals[:, None], slopes - share[:, None] @ slopes
