"""Survival from marked animals that are later found dead (Brownie et al. 1985; Seber 1970)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories, unique_rows
from recapture.errors import InputError, check_choice
from recapture.inference.links import logit
from recapture.inference.optimise import Optimum
from recapture.nonspatial.chain import Move, into, unless
from recapture.nonspatial.chain_kernel import ALWAYS, NEVER
from recapture.nonspatial.estimates import Estimates
from recapture.nonspatial.goodness import Goodness
from recapture.nonspatial.likelihood import logit_of_survival
from recapture.nonspatial.model import Model, prepare, read_model
from recapture.nonspatial.open import OpenLikelihood
from recapture.nonspatial.result import HistoryFit, fit
from recapture.nonspatial.walk import advance, next_sightings

FORMS = {"brownie": "recovery", "seber": "reporting"}


def fit_recovery(
    histories: Histories,
    *,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    form: str = "brownie",
    intervals: Sequence[float] | None = None,
    groups: str | Sequence[str] | None = None,
    initial_age: str | float | None = None,
    age_classes: str | Sequence[float] | None = None,
    c_hat: float | str | None = None,
    gof: bool = True,
) -> HistoryFit:
    """Estimate true survival `phi` from dead recoveries.

    Args:
        histories: two columns for each occasion: released on it; found dead before the next.
        model: formulas for `phi` and for `recovery` or `reporting`, with the terms of `fit_cjs`.
        form: "brownie" has `recovery`, the chance that an animal alive at the start of an interval
            is recovered in it. "seber" has `reporting`, the chance that a death is reported.
        intervals: the length of that after each occasion. `phi` is per unit of this time.

    The other arguments are those of `fit_cjs`.

    >>> rings = rc.Histories([[1, 1, 0, 0], [1, 0, 0, 1], [1, 0, 0, 0]], counts=[100, 60, 840])
    >>> round(rc.fit_recovery(rings).estimate("phi").estimate, 3)
    0.6
    """
    check_choice("form", form, FORMS)
    histories = prepare(histories, groups, intervals, sessions="occasions", keep="deaths")
    if (again := histories.last > histories.first).any():
        raise InputError(
            f"{histories.describe(again)} has an animal seen alive after its release. Use "
            "`recapture live-dead`, or `recapture known-fate` if animals were followed."
        )
    require_deaths(histories)
    options = {"form": form, "initial_age": initial_age, "age_classes": age_classes}
    asked = read_model(histories, ("phi", FORMS[form]), model, fixed, None, options)
    return fit(Recovery(asked), c_hat, gof)


def require_deaths(histories: Histories) -> None:
    if not histories.dead.any():
        raise InputError(
            "No animal was found dead, so there are no recoveries to model. For live recaptures "
            "alone, give `recapture cjs` a file with one column per occasion."
        )


class Recovery(OpenLikelihood):
    family = "recovery"
    parameters: ClassVar[tuple[str, ...]] = ("phi",)

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._connect()
        sightings = np.zeros((len(self.histories.counts), len(self.occasions)), np.int8)
        sightings[:, :-1] = self.histories.live
        sightings[:, 1:][self.histories.dead] = 2
        self.observe(sightings)

    def _connect(self) -> None:
        name, intervals = FORMS[self.model.settings["form"]], self.occasions[:-1]
        s = self.begin(self.table("phi", intervals), self.table(name, intervals))
        found = into(self.chain.chance(name))
        dies = unless(s) if name == "reporting" else ALWAYS
        moves: list[Move] = [("alive", "alive", s), ("alive", "dead", dies)]
        self.chain.connect({"alive": NEVER, "dead": found}, moves, len(self.occasions))

    @property
    def sample_size(self) -> float:
        """Releases."""
        return int(
            self.histories.counts @ (self.histories.live.sum(axis=1) - self.histories.removed)
        )

    def _rough_values(self) -> dict[str, float]:
        histories = self.histories
        found = histories.counts * histories.dead.any(axis=1)
        lived = found @ (histories.dead.argmax(axis=1) - histories.first) / max(found.sum(), 1)
        s = np.clip(1.3 * lived / (1 + 1.3 * lived), 0.2, 0.95)
        share = np.clip(found.sum() / histories.n_animals, 1e-4, 0.8)
        values = {"reporting": share, "recovery": share * (1 - s)}
        rough = {name: float(logit(value)) for name, value in values.items()}
        return super()._rough_values() | rough | {"phi": logit_of_survival(s, self.interval)}

    def goodness(self, optimum: Optimum) -> Goodness | None:
        return Goodness.of(next_sightings(self, optimum, "recoveries"))

    def add_rows(self, estimates: Estimates) -> None:
        super().add_rows(estimates)
        estimates.details["expected_recoveries"] = self._expected(estimates.theta).tolist()
        if "recovery" in self.cells.tables and not estimates.confounded:
            values = self.values(estimates.theta)
            if (values[self.survived] + values[self.chain.chance("recovery")] > 1.001).any():
                estimates.warn(
                    "recovery",
                    "In some interval phi and recovery sum to more than 1, which cannot be: a "
                    "recovered animal has died.",
                    "Use fewer terms, or --form seber, which keeps them in range.",
                )

    def _expected(self, theta: Array) -> Array:
        """Recoveries by the interval after marking. A live recapture changes nothing."""
        histories, chain, values = self.histories, self.chain, self.values(theta)
        keys = np.column_stack([self.profiles.of_row, histories.first])
        leaders, kind = unique_rows(keys)
        (profile, first), animals = keys[leaders].T, np.bincount(kind, histories.counts)
        alive, expected = np.zeros((len(first), chain.steps.states)), np.zeros(len(self.occasions))
        for step in self.occasions[1:]:
            alive[first == step - 1, 0] = animals[first == step - 1]
            seen, alive = advance(chain, values, profile, step, alive)
            alive[:, 0] += seen[:, 0]
            expected += np.bincount(np.maximum(step - first, 0), seen[:, 1], len(expected))
        return expected[1:]
