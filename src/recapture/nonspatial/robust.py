"""Pollock's robust design, with temporary emigration (Kendall, Nichols & Hines 1997)."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories
from recapture.data.survey import Survey
from recapture.errors import InputError, check_choice
from recapture.inference.optimise import Optimum
from recapture.nonspatial.chain import Gaps, into, unless
from recapture.nonspatial.chain_kernel import NEVER
from recapture.nonspatial.closed import Closed
from recapture.nonspatial.goodness import Goodness, between_occasions, within_periods
from recapture.nonspatial.identify import FEW_OCCASIONS
from recapture.nonspatial.model import logit_of_survival, prepare, read_model, require_recaptures
from recapture.nonspatial.result import HistoryFit, fit
from recapture.nonspatial.tables import Table, tabulate
from recapture.nonspatial.terms import merge_terms, time_terms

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

    The other arguments are those of `fit_closed`.
    """
    check_choice("emigration", emigration, EMIGRATION)
    histories = prepare(histories, groups, intervals, sessions="periods")
    _check_periods(histories)
    require_recaptures(histories)
    parameters = ("phi", *EMIGRATION[emigration], "p", "pmix")
    asked = read_model(histories, parameters, model, fixed, conditional)
    asked = replace(asked, settings={**asked.settings, "emigration": emigration})
    likelihood = Robust(asked.stratified("p", "pmix"))
    likelihood.suspect = bool(np.diff(histories.periods).min() <= FEW_OCCASIONS)
    return fit(likelihood, c_hat, gof)


class Robust(Closed):
    """The model's parameters say which emigration it has."""

    family, is_robust = "robust", True

    def _interval_tables(self) -> list[Table]:
        """phi, then gamma and gamma_stay where the model has them."""
        self.interval, tables = float(self.lengths.mean()), []
        self.phi_start = logit_of_survival(0.8, self.interval)
        intervals = np.arange(self.n_periods - 1)
        elapsed = np.append(0.0, np.cumsum(self.lengths))[intervals]
        for parameter in (x for x in self.model.fixed.parameters if x not in ("p", "pmix")):
            formula = self.model[parameter]
            built_in = time_terms(intervals + 1, elapsed, formula.variables)
            built_in |= {"session": built_in["time"], "Session": built_in["T"]}
            own = self._own_terms(self.bounds[:-2], ("t",))
            terms = merge_terms(built_in, own, formula.variables)
            # No marked animal is away before the first interval.
            used = (intervals >= (parameter == "gamma_stay")).reshape(1, -1, 1, 1)
            table = tabulate(formula, terms, used, self.model.fixed.over(formula, intervals + 1))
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
        return Goodness.of(components, modelled=["2.CT"] * ("gamma_stay" in self.cells.tables))


def _check_periods(histories: Histories) -> None:
    sizes = np.diff(histories.periods)
    if len(sizes) < 2 or sizes.max() < 2:
        raise InputError(
            "The robust design needs two primary periods or more, with several occasions in them. "
            f"Give --intervals with {histories.n_occasions - 1} values, 0 within a period: "
            "0,0,1,0,0 is two periods of three occasions."
        )
