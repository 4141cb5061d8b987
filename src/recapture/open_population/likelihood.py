"""The open-population spatial likelihood (Efford & Schofield 2020), with its exact gradient.

With I_i the expected number of animals that have history i, summed over entry, death and cells, and
S the number expected to be detected at all:

    full           sum(log I_i) - S - log n!
    conditional    sum(log(I_i / S_i)), with a superpopulation of 1 per hectare

In a mixture, I_i and S are averages over the classes that the animal can belong to.
"""

import math
from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.nonspatial.recruitment import Turnover
from recapture.open_population import paths
from recapture.open_population.model import OpenModel
from recapture.open_population.movement import Independent, Static, Stepping
from recapture.open_population.paths import Chains, Paths, Sums
from recapture.open_population.unseen import Unseen
from recapture.open_population.windows import Reach, find_windows
from recapture.spatial.encounters import Encounters, Missed


class Histories(NamedTuple):
    """Animals' histories up to the sessions `last`; see `Chains`."""

    animal: Array
    last: Array
    ended: Array


class State(NamedTuple):
    """The population at one `theta`, before any history is looked at."""

    encounters: Array
    turnover: Turnover
    animals: Array
    movement: Static
    unseen: Unseen
    log_pmix: Array
    seen: Array  # (classes, profiles) S, times the class's share


class OpenLikelihood:
    """Call it with `theta` for the log-likelihood and its gradient. Not for two threads at once.

    Attributes:
        open, model: the whole model, and its density and detection.
        reach: sets the windows; None for the whole mask.
    """

    def __init__(
        self, model: OpenModel, reach: Reach | None = None, histories: Histories | None = None
    ) -> None:
        self.open, self.model, self.layout = model, model.spatial, model.layout
        animals = model.animals
        everyone = Histories(np.arange(len(animals)), animals.last, animals.removed)
        self._chains = _chains(model, histories or everyone)
        self._partial = histories is not None
        self._firsts = np.flatnonzero(np.diff(self._chains.history, prepend=-1))
        self._detection = slice(model.layout.slices.get("D", slice(0)).stop, self.model.layout.size)
        self._conditional = model.spec.spatial.conditional
        self._constant = 0.0 if self._conditional else -math.lgamma(len(animals) + 1)
        self.focus(reach)

    def focus(self, reach: Reach | None) -> None:
        """Sum over the windows that `reach` sets from now on."""
        model = self.open
        self.reach = reach
        self._met: tuple[bytes, Array] | None = None  # steps in other coefficients leave it alone
        self._last: tuple[bytes, tuple[float, Array]] | None = None
        self._paths = Paths(model, self._chains, find_windows(model, reach, self._partial))
        kinds = np.ndindex(model.shape[0], model.n_classes, model.n_profiles)
        missed = [Missed(j, profile, class_) for j, class_, profile in kinds]
        cells = [*[None] * len(missed), *self._paths.cells]
        self._encounters = Encounters(self.model, [*missed, *self._paths.rows], cells)
        self._weights = np.empty(self._encounters.bounds[-1])

    def state(self, theta: Array) -> State:
        model = self.open
        if self._met is None or self._met[0] != theta[self._detection].tobytes():
            self._met = theta[self._detection].tobytes(), self._encounters(theta)
        values = self._met[1]
        turnover, animals = model.turnover(theta), model.superpopulation(theta)
        movement, log_pmix = model.movement(theta, animals), model.log_pmix(theta)[0]
        log_missed = values[: math.prod(model.shape)].reshape(model.shape)
        unseen = Unseen(log_missed, turnover.survival.T, turnover.entry.T, animals, movement)
        seen = np.exp(log_pmix)[:, None] * unseen.seen.reshape(model.n_classes, -1)
        return State(values, turnover, animals, movement, unseen, log_pmix, seen)

    def log_histories(self, theta: Array) -> Array:
        """log I for each history."""
        with np.errstate(all="ignore"):
            return self._histories(self.state(theta))[0]

    def __call__(self, theta: Array) -> tuple[float, Array]:
        # One search often starts where another ended.
        if self._last is None or self._last[0] != theta.tobytes():
            self._last = theta.tobytes(), self._evaluate(theta)
        return self._last[1]

    def _evaluate(self, theta: Array) -> tuple[float, Array]:
        if np.abs(theta).max(initial=0) < 100:
            with np.errstate(all="ignore"):  # far from the maximum; the result is tested instead
                state = self.state(theta)
                log_histories, shares, sums = self._histories(state)
                seen, sizes = state.seen.sum(axis=0), self.open.profile_sizes
                cost = sizes @ np.log(seen) if self._conditional else seen.sum()
                value = float(log_histories.sum() - cost + self._constant)
                if math.isfinite(value):
                    by_seen = -sizes / seen if self._conditional else -np.ones(len(seen))
                    return value, self._gradient(theta, state, sums, shares, by_seen)
        return -math.inf, np.full(len(theta), np.nan)

    def _histories(self, state: State) -> tuple[Array, Array, Sums]:
        """Also each chain's share of its history, and the sums behind them."""
        shape, chains, size = self.open.shape, self._chains, math.prod(self.open.shape)
        shared = np.empty((self._paths.shared, *shape))
        np.log(state.unseen.waiting, out=shared[paths.WAITING])
        np.log(state.unseen.vanished, out=shared[paths.VANISHED])
        shared[paths.MISSED] = state.encounters[:size].reshape(shape)
        if isinstance(state.movement, Stepping):
            shared[paths.DEPARTURE, :-1] = -np.log(state.movement.totals)
        elif isinstance(state.movement, Independent):
            shared[paths.ARRIVAL] = np.log(state.movement.shares)

        sums = self._paths(shared, state.encounters[size:], state.movement)
        survival = np.log(state.turnover.survival)[chains.stratum]
        log_chains = sums.log_totals + survival.sum(axis=1, where=self._paths.survived)
        if self.open.n_classes == 1:
            return log_chains, np.ones(len(log_chains)), sums
        log_chains += state.log_pmix[chains.class_]
        log_histories = np.logaddexp.reduceat(log_chains, self._firsts)
        return log_histories, np.exp(log_chains - log_histories[chains.history]), sums

    def _gradient(
        self, theta: Array, state: State, sums: Sums, shares: Array, by_seen: Array
    ) -> Array:
        model, chains, movement = self.open, self._chains, state.movement
        size = math.prod(model.shape)
        shared = self._paths.gradient(shares, self._weights[size:])
        by_strata = (np.exp(state.log_pmix)[:, None] * by_seen).ravel()
        slopes = state.unseen.gradient(shared[paths.WAITING], shared[paths.VANISHED], by_strata)
        self._weights[:size] = (slopes.log_missed + shared[paths.MISSED]).ravel()
        by_own = self._encounters.gradient(model.own(theta), self._weights)

        by_survival = self._by_stratum(shares, self._paths.survived) / state.turnover.survival
        by_turnover = state.turnover.gradient(by_survival + slopes.survival.T, slopes.entry.T)
        by_eta = dict(zip(model.spec.parameters, by_turnover, strict=False))
        by_animals = slopes.log_animals
        if isinstance(movement, Stepping):
            edges = np.einsum("jgx,jgx->jg", shared[paths.DEPARTURE, :-1], movement.total_slopes)
            by_steps = self._by_stratum(shares, sums.by_log_scale)
            by_eta["move"] = by_steps + (slopes.log_scale - edges).T
        elif isinstance(movement, Independent) and slopes.log_shares is not None:
            by_shares = slopes.log_shares + shared[paths.ARRIVAL].sum(axis=(0, 1))
            by_animals = by_animals + by_shares - by_shares.sum() * movement.shares
        rows = self.model.density_rows(0)[0]
        by_own = by_own + (by_animals @ rows if len(rows) > 1 else by_animals.sum() * rows[0])
        if model.n_classes > 1:
            by_classes = np.bincount(chains.class_, shares, model.n_classes) + state.seen @ by_seen
            by_own = by_own + by_classes @ model.log_pmix(theta)[1]
        return np.concatenate([by_own, model.gradient(by_eta)])

    def _by_stratum(self, shares: Array, values: Array) -> Array:
        """(strata, intervals) sums of the chains' weighted `values`."""
        if self.open.shape[1] == 1:
            return (shares @ values)[None]
        totals = np.zeros((self.open.shape[1], values.shape[1]))
        np.add.at(totals, self._chains.stratum, shares[:, None] * values)
        return totals


def _chains(model: OpenModel, histories: Histories) -> Chains:
    known = model.classes[histories.animal, None]
    named = np.arange(model.n_classes) // model.spec.spatial.n_nodes
    history, class_ = np.nonzero((known < 0) | (known == named))
    animal, last, ended = (column[history] for column in histories)
    stratum = class_ * model.n_profiles + model.profiles[animal]
    return Chains(history, animal, class_, stratum, last, ended)
