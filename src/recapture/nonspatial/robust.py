"""Pollock's robust design, with temporary emigration (Kendall, Nichols & Hines 1997)."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories
from recapture.data.survey import Survey
from recapture.errors import InputError, check_choice
from recapture.inference.optimise import Optimum
from recapture.nonspatial.ages import AGES
from recapture.nonspatial.chain import Gaps, into, unless
from recapture.nonspatial.chain_kernel import NEVER
from recapture.nonspatial.closed import Closed
from recapture.nonspatial.goodness import Goodness, between_occasions, within_periods
from recapture.nonspatial.identify import FEW_OCCASIONS
from recapture.nonspatial.likelihood import logit_of_survival
from recapture.nonspatial.model import prepare, read_model, require_recaptures
from recapture.nonspatial.result import HistoryFit, fit
from recapture.nonspatial.tables import Table
from recapture.nonspatial.terms import time_terms

EMIGRATION = {"none": (), "random": ("gamma",), "markov": ("gamma", "gamma_stay")}


def fit_robust(
    histories: Histories | Survey,
    *,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    conditional: bool = False,
    emigration: str = "random",
    intervals: Sequence[float] | None = None,
    groups: str | Sequence[str] | None = None,
    initial_age: str | float | None = None,
    age_classes: str | Sequence[float] | None = None,
    c_hat: float | str | None = None,
    gof: bool = True,
) -> HistoryFit:
    """Estimate survival between closed primary periods, and the number N present in each.

    Args:
        histories: the captures. The sessions of a spatial survey are its primary periods.
        model: formulas for `phi`, `gamma`, `gamma_stay`, `p`, `pmix` and `f0`. For `p`, `session`
            is the primary period, `t` the occasion within it, and `b` starts afresh in each.
        emigration: "none"; "random", where an animal is away with probability `gamma`; or
            "markov", where it leaves with `gamma` and stays away with `gamma_stay`.
        intervals: time from each occasion to the next, 0 within a primary period. `phi` is per
            unit of this time; the gammas are per interval.
        initial_age, age_classes: as in `fit_cjs`, whose terms of age `phi` and the gammas may use.

    The other arguments are those of `fit_closed`.

    >>> strings = ["1100", "1010", "0101", "1111", "0011", "1000", "0100", "0010", "0001"] * 10
    >>> fit = rc.fit_robust(rc.read_histories(strings), intervals=[0, 1, 0], emigration="none")
    >>> fit.estimate("N", session="1").estimate > 60
    True
    """
    check_choice("emigration", emigration, EMIGRATION)
    histories = prepare(histories, groups, intervals, sessions="periods")
    _check_periods(histories)
    require_recaptures(histories)
    parameters = ("phi", *EMIGRATION[emigration], "p", "pmix")
    options = {"emigration": emigration, "initial_age": initial_age, "age_classes": age_classes}
    asked = read_model(histories, parameters, model, fixed, conditional, options)
    likelihood = Robust(asked.stratified("p", "pmix"))
    likelihood.suspect = bool(np.diff(histories.periods).min() <= FEW_OCCASIONS)
    return fit(likelihood, c_hat, gof)


class Robust(Closed):
    """The model's parameters say which emigration it has."""

    family, is_robust = "robust", True

    def _past(self) -> Array | None:
        self.first = np.searchsorted(self.bounds, self.histories.first, side="right") - 1
        return self.model.ages.keys(self.first, self.model.variables())

    def _interval_tables(self) -> list[Table]:
        """phi, then gamma and gamma_stay where the model has them."""
        self.interval, tables = float(self.lengths.mean()), []
        self.phi_start = logit_of_survival(0.8, self.interval)
        intervals, elapsed = np.arange(self.n_periods - 1), np.append(0.0, np.cumsum(self.lengths))
        ages, rows = self.model.ages, self.profiles.first
        own = self._own_terms(self.bounds[:-2], ("t",))
        own = {name: term for name, term in own.items() if name not in ages.terms}
        for parameter in (x for x in self.model.fixed.parameters if x not in ("p", "pmix")):
            variables = self.model[parameter].variables
            built_in = time_terms(intervals + 1, elapsed[intervals], variables)
            built_in |= {"session": built_in["time"], "Session": built_in["T"]}
            built_in |= ages.over(variables, rows, self.first, elapsed, intervals)
            # No animal is away in the period of its marking.
            marked = intervals >= self.first[:, None] + (parameter == "gamma_stay")
            used = intervals[None] >= (parameter == "gamma_stay")
            used = marked[rows] if set(variables) & set(ages.terms) else used
            fixed = self.held(parameter, intervals + 1, {})
            table = self.tabulate(
                parameter, built_in, own, used[..., None, None], fixed, marked.copy
            )
            tables.append(table.stretched(-self.phi_start) if parameter == "phi" else table)
        return tables

    def _connect(self) -> None:
        chain, histories, tables = self.chain, self.histories, self.cells.tables
        s = into(chain.powers("phi", self.lengths))
        chances, animals = self._segments()
        leave = into(chain.chance("gamma")) if "gamma" in tables else NEVER
        stay = into(chain.chance("gamma_stay")) if "gamma_stay" in tables else leave
        moves = [("here", "here", s, unless(leave)), ("here", "away", s, leave)]
        moves += [("away", "here", s, unless(stay)), ("away", "away", s, stay)]
        chain.connect({"here": unless(self.zero), "away": NEVER}, moves, self.n_periods)
        chain.counts.tallies[chances] = animals
        chain.observe(Gaps.of(self.seen, histories.removed), self.profiles.of_row, histories.counts)

    def _targets(self, p: float) -> list[dict[str, float | Array]]:
        targets = [own | {"phi": self.phi_start, "gamma": -1.0} for own in super()._targets(p)]
        if "gamma_stay" in self.cells.tables:  # death and long absence can explain the same losses
            lasting = {"phi": logit_of_survival(0.97, self.interval), "gamma_stay": 2.0}
            targets += [own | lasting for own in targets]
        return targets

    def goodness(self, optimum: Optimum) -> Goodness | None:
        pooled = self.model.by_class().pooled()
        components = [*within_periods(self, optimum), *between_occasions(pooled)]
        ages = self.model.variables("phi").intersection(AGES, self.model.ages.terms)
        modelled = ["3.SR"] * bool(ages) + ["2.CT"] * ("gamma_stay" in self.cells.tables)
        return Goodness.of(components, modelled)


def _check_periods(histories: Histories) -> None:
    sizes = np.diff(histories.periods)
    if len(sizes) < 2 or sizes.max() < 2:
        raise InputError(
            "The robust design needs two primary periods or more, with several occasions in them. "
            f"Give --intervals with {histories.n_occasions - 1} values, 0 within a period: "
            "0,0,1,0,0 is two periods of three occasions."
        )
