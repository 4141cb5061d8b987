"""Pollock's robust design, with temporary emigration (Kendall, Nichols & Hines 1997)."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from recapture.data.histories import Histories
from recapture.data.survey import Survey
from recapture.errors import InputError, check_choice
from recapture.nonspatial.closed import add_period_rows
from recapture.nonspatial.goodness import Goodness, between_occasions, within_periods
from recapture.nonspatial.identify import FEW_OCCASIONS, identified
from recapture.nonspatial.model import prepare, read_model, require_recaptures
from recapture.nonspatial.periods import PeriodLikelihood
from recapture.nonspatial.result import HistoryFit, assemble, inflation
from recapture.nonspatial.search import search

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
    likelihood = PeriodLikelihood(asked.stratified("p", "pmix"), emigration)
    optimum = search(likelihood)
    goodness = None
    if gof or c_hat == "auto":
        pooled = likelihood.model.by_class().pooled()
        components = [*within_periods(likelihood, optimum), *between_occasions(pooled)]
        goodness = Goodness.of(components, modelled=["2.CT"] * (emigration == "markov"))
    suspect = bool(np.diff(histories.periods).min() <= FEW_OCCASIONS)
    factor = inflation(c_hat, goodness)
    estimates = identified(likelihood, optimum, factor, add_period_rows, suspect=suspect)
    settings = {
        "emigration": emigration,
        "intervals": histories.lengths.tolist(),
        "c_hat": c_hat,
        "gof": gof,
    }
    return assemble(
        "robust", estimates, histories.n_detections, settings=settings, goodness=goodness
    )


def _check_periods(histories: Histories) -> None:
    sizes = np.diff(histories.periods)
    if len(sizes) < 2 or sizes.max() < 2:
        raise InputError(
            "The robust design needs two primary periods or more, with several occasions in them. "
            f"Give --intervals with {histories.n_occasions - 1} values, 0 within a period: "
            "0,0,1,0,0 is two periods of three occasions."
        )
