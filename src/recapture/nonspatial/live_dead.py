"""True survival and site fidelity from live recaptures and dead recoveries (Burnham 1993).

A death may be reported wherever it happens. An animal that leaves the site never returns.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories
from recapture.errors import InputError
from recapture.inference.optimise import Optimum
from recapture.nonspatial.chain import Chance, Move, into, unless
from recapture.nonspatial.chain_kernel import ALWAYS, NEVER
from recapture.nonspatial.goodness import Goodness
from recapture.nonspatial.model import prepare, read_model
from recapture.nonspatial.recovery import Recovery, require_deaths
from recapture.nonspatial.result import HistoryFit, fit
from recapture.nonspatial.state_tests import between_states
from recapture.nonspatial.walk import next_sightings


def fit_live_dead(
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
    """Estimate true survival `phi`, recapture `p`, `reporting` of deaths and site `fidelity`.

    Args:
        histories: two columns for each occasion: seen alive on it; found dead before the next.
        model: formulas for the four parameters, with the terms of `fit_cjs`.
        intervals: the length of that after each occasion. `phi` is per unit of this time;
            `fidelity` is per interval, whatever its length.

    The other arguments are those of `fit_cjs`.

    >>> values = {"phi": 0.7, "p": 0.5, "reporting": 0.3, "fidelity": 0.9}
    >>> birds = rc.simulate_histories("live-dead", values=values, animals=5000, seed=1)
    >>> round(rc.fit_live_dead(birds).estimate("phi").estimate, 1)
    0.7
    """
    histories = prepare(histories, groups, intervals, sessions="occasions", keep="deaths")
    if (histories.last == histories.first).all():
        raise InputError("No animal was seen alive after its release. Use `recapture recovery`.")
    require_deaths(histories)
    ages = {"initial_age": initial_age, "age_classes": age_classes}
    asked = read_model(histories, LiveDead.parameters, model, fixed, None, ages)
    return fit(LiveDead(asked), c_hat, gof)


class LiveDead(Recovery):
    family, parameters = "live-dead", ("phi", "p", "reporting", "fidelity")

    def _connect(self) -> None:
        # Nobody is looked for alive after the last interval.
        intervals, chain_of = self.occasions[:-1], self._before_last
        times = intervals, intervals[1:], intervals, intervals[:-1]
        s = self.begin(*map(self.table, self.parameters, times))
        p, stays = chain_of("p", NEVER), chain_of("fidelity", ALWAYS)
        moves: list[Move] = [("here", "here", s, stays), ("here", "away", s, unless(stays))]
        moves += [("away", "away", s), ("here", "dead", unless(s)), ("away", "dead", unless(s))]
        states: dict[str, Chance] = {
            "here": p,
            "dead": into(self.chain.chance("reporting")),
            "away": NEVER,
        }
        self.chain.connect(states, moves, len(self.occasions))

    def _before_last(self, parameter: str, last: int) -> Array:
        return np.pad(into(self.chain.chance(parameter)), ((0, 0), (0, 1)), constant_values=last)

    def starts(self) -> list[Array]:
        """Leaving and dying can each explain the same losses."""
        lasting = {"fidelity": 0.0, "phi": self.rough["phi"] + 1}
        return [self.cells.nearest(self.rough | own) for own in ({"fidelity": 2.0}, lasting)]

    def goodness(self, optimum: Optimum) -> Goodness | None:
        tests = between_states(self.model.by_class(), self.sightings, mixtures=False)
        components = [*tests, *next_sightings(self, optimum, "recoveries")]
        return Goodness.of(components, ["3G.SR", "3G.Sm"] * self.depends_on_age)
