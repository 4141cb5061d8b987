"""Apparent survival of marked animals: the Cormack-Jolly-Seber model (Lebreton et al. 1992)."""

from collections.abc import Iterable, Mapping, Sequence

from recapture.data.histories import Histories
from recapture.data.survey import Survey
from recapture.nonspatial.estimates import Estimates
from recapture.nonspatial.goodness import Goodness, between_occasions
from recapture.nonspatial.model import prepare, read_model, require_recaptures
from recapture.nonspatial.open import OpenLikelihood
from recapture.nonspatial.result import HistoryFit, assemble, inflation
from recapture.nonspatial.search import search


def fit_cjs(
    histories: Histories | Survey,
    *,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    intervals: Sequence[float] | None = None,
    groups: str | Sequence[str] | None = None,
    c_hat: float | str | None = None,
    gof: bool = True,
) -> HistoryFit:
    """Estimate apparent survival `phi` and recapture probability `p`, given first capture.

    Args:
        histories: the captures. If a spatial survey has several sessions, each is one occasion.
        model: formulas for `phi` and `p`. Besides `t`, `T` and covariates they may use `age` and
            `Age` (time since marking), `cohort` and `Cohort`; `p` may use `B`.
        intervals: time from each occasion to the next. `phi` is per unit of this time.

    The other arguments are those of `fit_closed`.
    """
    histories = prepare(histories, groups, intervals, sessions="occasions")
    require_recaptures(histories)
    asked = read_model(histories, ("phi", "p"), model, fixed, None)
    likelihood = OpenLikelihood(asked, entry=False)
    optimum = search(likelihood)
    goodness = None
    if gof or c_hat == "auto":
        # What the model explains is not overdispersion (Pradel et al. 2005).
        transients = bool({"age", "Age"} & asked.variables("phi") - histories.covariates.keys())
        modelled = ["3.SR"] * transients + ["2.CT"] * ("B" in asked["p"].variables)
        goodness = Goodness.of(between_occasions(asked.by_class()), modelled)
    estimates = Estimates(likelihood, optimum, inflation(c_hat, goodness))
    estimates.add_probabilities("phi", "p")
    unreleased = histories.removed | histories.captures[:, -1]
    return assemble(
        "cjs",
        estimates,
        histories.n_detections - int(histories.counts[unreleased].sum()),
        settings={"intervals": histories.lengths.tolist(), "c_hat": c_hat, "gof": gof},
        goodness=goodness,
    )
