"""The likelihood of a closed population, or of several closed periods (the robust design)."""

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import unique_rows
from recapture.data.limits import MAX_EFFORT_CELLS, check_limit
from recapture.errors import InputError
from recapture.inference.links import logit
from recapture.nonspatial.chain import Chain
from recapture.nonspatial.likelihood import Likelihood
from recapture.nonspatial.model import Model
from recapture.nonspatial.period_kernel import JUST_CAUGHT, MARKED, Segments, tally_segments
from recapture.nonspatial.routines import CONDITIONAL, FULL, IGNORED
from recapture.nonspatial.tables import Cells, Table, everywhere
from recapture.nonspatial.terms import Profiles, Term, time_terms

# Starts for a mixture: the logit of class 2's share, and each class's shift in the logit of p.
_MIXTURE_STARTS = ((0.0, -0.7, 0.7), (-2.0, -0.7, 1.7), (2.0, -2.0, 0.3), (-0.5, -2.5, 0.5))
_RARE_CLASS_STARTS = ((-3.5, 0.0, 3.0), (-2.5, 0.0, 5.0), (3.5, -2.0, 0.0))
_CLASSES = Term(np.arange(2).reshape(1, 1, 1, 2), ("1", "2"))


class PeriodLikelihood(Likelihood):
    """One closed period; the robust design adds the chain between several.

    Attributes:
        bounds: period j has the occasions from entry j up to entry j + 1.
        seen: (rows, periods), whether the history has a capture in the period.
        seen_by_profile: (profiles, periods), animals caught.
        zero: (profiles, periods), the chance of no capture.
    """

    is_robust = False

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        histories = model.histories
        self.mode = CONDITIONAL if model.conditional else FULL
        self.bounds = histories.periods if self.is_robust else np.array([0, histories.n_occasions])
        self.n_periods = len(self.bounds) - 1
        numbers = tuple(str(j + 1) for j in range(self.n_periods))
        self.names = histories.sessions if len(histories.sessions) == len(numbers) else numbers
        self.lengths = histories.lengths[self.bounds[1:-1] - 1]
        self.profiles = profiles = Profiles(histories, model.variables(), self._past())
        size = len(histories.counts) * self.n_periods * np.diff(self.bounds).max()
        size = max(size, len(profiles) * self.n_periods**2)
        check_limit("Histories x periods x occasions", size, MAX_EFFORT_CELLS, "Pool occasions.")
        self.has_mixture = "h2" in model["p"].variables
        self.seen = np.logical_or.reduceat(histories.captures, self.bounds[:-1], axis=1)
        self.seen_by_profile = np.zeros((len(profiles), self.n_periods))
        np.add.at(self.seen_by_profile, profiles.of_row, self.seen * histories.counts[:, None])
        self.caught = np.add.reduceat(self.seen_by_profile, profiles.leaders).ravel()
        sessions = [{"session": name} for name in self.names] if self.is_robust else [{}]
        self.strata_levels = [group | own for group in profiles.group_levels for own in sessions]
        f0 = self._f0_table(self.n_periods, self._session_terms(np.arange(self.n_periods)))
        self.cells = Cells(*self._interval_tables(), self._p_table(), self._pmix_table(), f0)
        self._require_shared(self.cells.index("p"))
        self.chain = chain = Chain(self.cells)
        self._connect()
        if model.conditional:
            chain.stratify(self.zero.ravel(), 0, self.seen_by_profile.ravel())
        else:
            chain.stratify(self.zero[profiles.leaders].ravel(), self.cells.index("f0"), self.caught)

    def _past(self) -> Array | None:
        return None

    def _interval_tables(self) -> list[Table]:
        return []

    def _connect(self) -> None:
        chances, animals = self._segments()
        self.chain.connect({}, [], 0)
        self.chain.counts.tallies[chances] = animals

    def slope(self, theta: Array, chances: Array, weights: Array) -> Array:
        """The gradient in `theta` of the sum of `weights` x ln `chances`."""
        tallies, counts = np.bincount(chances, weights, self.chain.size), self.chain.counts
        counts = counts._replace(tallies=tallies, gaps=counts.gaps[:0])
        return self.chain(self.cells.eta(theta), IGNORED, counts)[1] @ self.cells.matrix

    def parts(self, theta: Array) -> tuple[float, Array, Array, Array]:
        """The sum of ln P(history) and its gradient; ln P(all zeros) by stratum and its gradient.

        These are what is needed to put a prior on N. Animals of a group must be alike.
        """
        value, gradient, _, logs, _ = self.chain(self.cells.eta(theta), IGNORED)
        zeros = self.zero[self.profiles.leaders].ravel()
        slopes = [self.slope(theta, zero, np.ones(1)) for zero in zeros[:, None]]
        return value, gradient @ self.cells.matrix, logs[zeros], np.array(slopes)

    def starts(self) -> list[Array]:
        histories = self.histories
        occasions = histories.n_occasions / self.n_periods
        recaptures = histories.n_detections - self.caught.sum()
        chances = max(histories.n_detections * (occasions - 1) / 2, 1.0)
        p = float(logit(np.clip(recaptures / chances, 0.02, 0.8)))
        return [self.cells.nearest(own) for own in self._targets(p)]

    def _targets(self, p: float) -> list[dict[str, float | Array]]:
        """A mixture has several maxima, the more so where classes respond differently."""
        codes = self.cells.tables["p"].codes
        if not (self.has_mixture and len(codes["h2"])):
            return [{"p": p}]
        kinds = [codes["h2"]]
        if "b" in codes:
            kinds.append(codes["h2"] ^ codes["b"])
        # One period says much less about rare classes than several do.
        starts = _MIXTURE_STARTS + (() if self.is_robust else _RARE_CLASS_STARTS)
        return [
            {"pmix": share, "p": p + np.array(shifts)[kind]}
            for kind in kinds
            for share, *shifts in starts
        ]

    def _session_terms(self, period: Array) -> dict[str, Term | None]:
        """`session` and `Session`, for times that fall in each of `period`."""
        if not self.is_robust:
            return {}
        elapsed = np.append(0.0, np.cumsum(self.lengths))[period]
        return {
            "session": Term(period.reshape(1, -1, 1, 1), self.names),
            "Session": Term.of(elapsed[None], shown_as=("session",)),
        }

    def _own_terms(self, occasions: Array, shown_as: tuple[str, ...]) -> dict[str, Term | None]:
        return self.profiles.terms(occasions, shown_as, self.bounds if self.is_robust else None)

    def _p_table(self) -> Table:
        formula, profiles = self.model["p"], self.profiles
        occasions = np.arange(self.bounds[-1])
        period = np.searchsorted(self.bounds, occasions, side="right") - 1
        position = occasions - self.bounds[period]
        states = np.arange(3 if "B" in formula.variables else 1 + ("b" in formula.variables))
        built_in = time_terms(position + 1, position, formula.variables)
        built_in |= self._session_terms(period)
        for name, state in (("b", MARKED), ("B", JUST_CAUGHT)):
            built_in[name] = Term((states >= state).reshape(1, 1, -1, 1) * 1, np.arange(2.0))
        built_in["h2"] = _CLASSES
        own = self._own_terms(occasions, ("session", "t") if self.is_robust else ("t",))
        used = everywhere(len(profiles), len(occasions), len(states), 1 + self.has_mixture)
        used[:, position < 1, MARKED:] = False
        if len(states) == 3:
            used[:, position < 2, MARKED] = False
        dots = None if self.histories.unsampled is None else profiles.unsampled(occasions)
        return self.tabulate("p", built_in, own, used, self.held("p", occasions + 1, {}, dots))

    def _pmix_table(self) -> Table:
        periods = np.arange(self.n_periods)
        fixed = self.held("pmix", periods + 1, {})
        if not self.has_mixture:
            if "pmix" in self.model.formulas or fixed is not None:
                raise InputError("pmix belongs to a mixture. Add h2 to the model of p: 'p ~ h2'.")
            return Table("pmix", np.zeros(0, int), None, np.zeros(0))
        own = self._own_terms(self.bounds[:-1], ("session",) if self.is_robust else ())
        used = everywhere(len(self.profiles), self.n_periods)
        return self.tabulate("pmix", self._session_terms(periods), own, used, fixed)

    def _segments(self) -> tuple[Array, Array]:
        """Give the chain the distinct segments. Returns their chances, and the animals of each."""
        histories, bounds = self.histories, self.bounds
        row, period = np.nonzero(self.seen)
        longest = int(np.diff(bounds).max())
        columns = np.minimum(bounds[:-1, None] + np.arange(longest), bounds[-1] - 1)
        ends = np.where(histories.removed, histories.last + 1, bounds[-1])
        empty_profile, empty_period = np.indices(self.seen_by_profile.shape).reshape(2, -1)
        n_empty = len(empty_profile)
        captures = np.zeros((n_empty + len(row), longest), bool)
        captures[n_empty:] = histories.captures[:, columns][row, period]
        stop = np.append(bounds[empty_period + 1], np.minimum(bounds[period + 1], ends[row]))
        profile = np.append(empty_profile, self.profiles.of_row[row])
        period = np.append(empty_period, period)
        index, twin = self.chain.chance("p"), np.arange(self.chain.size)
        twin[index[..., 0]] = index[..., -1]
        width = min(longest, len(np.unique(index[..., 0])))
        index = np.ascontiguousarray(index[..., 0])
        tallies = tally_segments(index, captures, profile, bounds[period], stop, width)
        mixing = np.full(len(profile), -1)
        if self.has_mixture:
            mixing = self.chain.chance("pmix")[profile, period, 0, 0]
        first, kind = unique_rows(np.column_stack([tallies.reshape(len(profile), -1), mixing + 1]))
        chances = self.chain.add_segments(Segments(tallies[first], twin, mixing[first]))
        self.zero = chances[kind[:n_empty]].reshape(self.seen_by_profile.shape)
        return chances, np.bincount(kind[n_empty:], histories.counts[row], len(first))
