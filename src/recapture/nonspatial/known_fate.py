"""Survival of animals whose fate is known, with staggered entry and censoring.

With `phi ~ t` the curve is Kaplan & Meier's, as Pollock et al. (1989) adapted it to collars.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories, unique_rows
from recapture.errors import InputError
from recapture.inference.links import expit
from recapture.inference.optimise import Optimum
from recapture.nonspatial.chain import Gaps, Move, unless
from recapture.nonspatial.chain_kernel import ALWAYS
from recapture.nonspatial.estimates import Estimates
from recapture.nonspatial.goodness import Goodness
from recapture.nonspatial.likelihood import logit_of_survival
from recapture.nonspatial.model import Model, prepare, read_model
from recapture.nonspatial.open import OpenLikelihood
from recapture.nonspatial.result import HistoryFit, fit
from recapture.nonspatial.terms import Levels
from recapture.nonspatial.walk import next_sightings

_MOST_POINTS = 20_000  # of survival curves


def fit_known_fate(
    histories: Histories,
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
    """Estimate survival `phi`, and `survival` from the start to the end of each interval.

    Args:
        histories: two columns per interval: 10 survived it, 11 died in it, 00 was not followed.
        model: a formula for `phi`, with the terms of `fit_cjs`.
        intervals: the length of each. `phi` is per unit of this time.

    The other arguments are those of `fit_cjs`.

    >>> collars = rc.Histories([[1, 0, 1, 0], [1, 1, 0, 0], [1, 0, 1, 1]], counts=[12, 4, 4])
    >>> round(rc.fit_known_fate(collars, model="phi ~ t").estimate("survival", t="2").estimate, 3)
    0.6
    """
    histories = prepare(histories, groups, intervals, sessions="occasions", keep="deaths")
    if (unwatched := (histories.dead & ~histories.live).max(axis=1)).any():
        raise InputError(
            f"{histories.describe(unwatched)} has a death in an interval in which the animal was "
            "not followed. Write 11 for that interval; in a table of fates, give the survivors an "
            "end too. If animals are only found dead by chance, use `recapture recovery`."
        )
    ages = {"initial_age": initial_age, "age_classes": age_classes}
    asked = read_model(histories, KnownFate.parameters, model, fixed, None, ages)
    return fit(KnownFate(asked), c_hat, gof)


class KnownFate(OpenLikelihood):
    """Each interval at risk is a gap of one step, whose end is always seen."""

    family, parameters = "known-fate", ("phi",)

    def __init__(self, model: Model) -> None:
        histories = model.histories
        self.at_risk = histories.live
        if histories.unsampled is not None:
            self.at_risk = self.at_risk & ~histories.unsampled[:, 1::2]
        super().__init__(model)
        s = self.begin(self.table("phi", self.occasions[:-1]))
        moves: list[Move] = [("alive", "alive", s), ("alive", "dead", unless(s))]
        self.chain.connect({"alive": ALWAYS, "dead": ALWAYS}, moves, len(self.occasions))
        row, interval = np.nonzero(self.at_risk)
        gaps = Gaps(row, interval + 1, 0 * row, interval + 1, histories.dead[row, interval] * 1)
        self.chain.observe(gaps, self.profiles.of_row, histories.counts)

    @property
    def sample_size(self) -> float:
        return int(self.histories.counts @ self.at_risk.sum(axis=1))

    def exposed(self, occasions: Array, is_capture: bool) -> Array:
        return self.at_risk[:, occasions]

    def _rough_values(self) -> dict[str, float]:
        deaths = self.histories.counts @ self.histories.dead.any(axis=1)
        return {
            "phi": logit_of_survival(1 - (deaths + 0.5) / (self.sample_size + 1), self.interval)
        }

    def goodness(self, optimum: Optimum) -> Goodness | None:
        return Goodness.of(next_sightings(self, optimum, "deaths"))

    def add_rows(self, estimates: Estimates) -> None:
        estimates.add_probabilities("phi")
        estimates.details["at_risk"] = (self.histories.counts @ self.at_risk).tolist()
        estimates.details["deaths"] = (self.histories.counts @ self.histories.dead).tolist()
        table, lengths = self.cells.tables["phi"], self.histories.lengths
        eta, slopes, labels, of_cell = estimates.shown(table)
        # A curve for each kind of animal that has a value of phi in every interval.
        cells = table.index[(table.index != table.n_free).all(axis=(1, 2, 3)), :, 0, 0]
        curves = of_cell[cells][unique_rows(of_cell[cells])[0]]
        if not 0 < curves.size <= _MOST_POINTS:
            return
        log = np.cumsum(
            np.where(lengths > 0, -np.logaddexp(0.0, -eta[curves]), 0) * lengths, axis=1
        )
        d_log = np.cumsum((lengths * expit(-eta[curves]))[..., None] * slopes[curves], axis=1)
        log = np.clip(log.ravel(), -700.0, -1e-300)
        dead, levels = -np.expm1(log), []
        for curve in curves:
            # An age labels the curve by where it starts. The time since marking is then always 0.
            first: Levels = next((labels[cell] for cell in curve if labels[cell]), {})
            first = {name: level for name, level in first.items() if name not in ("tsm", "TSM")}
            levels += [first | {"t": str(t + 1)} for t in range(len(lengths))]
        d_logit = d_log.reshape(len(log), -1) / dead[:, None]
        estimates.add_logits("survival", log - np.log(dead), d_logit, levels)
