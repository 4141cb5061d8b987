"""Apparent survival of marked animals: the Cormack-Jolly-Seber model (Lebreton et al. 1992)."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from recapture.data.histories import Histories
from recapture.data.survey import Survey
from recapture.nonspatial.chain import into
from recapture.nonspatial.model import Model, prepare, read_model, require_recaptures
from recapture.nonspatial.open import OpenLikelihood
from recapture.nonspatial.result import HistoryFit, fit
from recapture.nonspatial.terms import Term


def fit_cjs(
    histories: Histories | Survey,
    *,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    intervals: Sequence[float] | None = None,
    groups: str | Sequence[str] | None = None,
    initial_age: str | float | None = None,
    age_classes: str | Sequence[float] | None = None,
    c_hat: float | str | None = None,
    gof: bool = True,
) -> HistoryFit:
    """Estimate apparent survival `phi` and recapture probability `p`, given first capture.

    Args:
        histories: the captures. If a spatial survey has several sessions, each is one occasion.
        model: formulas for `phi` and `p`. Besides `t`, `T` and covariates they may use `age` and
            `Age`, `tsm` and `TSM` (time since marking), `cohort` and `Cohort`; `p` may use `B`.
        intervals: time from each occasion to the next. `phi` is per unit of this time.
        initial_age: the age at marking, 0 by default: a number, a covariate, or a covariate with
            an age for each level, as in "stage=young:0,adult:1".
        age_classes: the ages at which the levels of `age` start, such as `[0, 1, 3]`.

    The other arguments are those of `fit_closed`.

    >>> histories = rc.Histories([[1, 1, 1], [1, 0, 1], [1, 1, 0], [1, 0, 0]], [16, 16, 24, 44])
    >>> round(rc.fit_cjs(histories).estimate("phi").estimate, 2)
    0.8
    """
    histories = prepare(histories, groups, intervals, sessions="occasions")
    require_recaptures(histories)
    ages = {"initial_age": initial_age, "age_classes": age_classes}
    return fit(Cjs(read_model(histories, Cjs.parameters, model, fixed, None, ages)), c_hat, gof)


class Cjs(OpenLikelihood):
    family, parameters = "cjs", ("phi", "p")

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        previous = self.histories.captures[self.profiles.first, :-1, None, None].view(np.int8)
        recapture = self.table("p", self.occasions[1:], {"B": Term(previous, np.arange(2.0))})
        s = self.begin(self.table("phi", self.occasions[:-1]), recapture)
        p = into(self.chain.chance("p"))
        self.chain.connect({"alive": p}, [("alive", "alive", s)], len(self.occasions))
        self.observe(self.histories.captures)
