"""Survival, detection and moves between states (Arnason 1973; Brownie et al. 1993).

Over an interval an animal survives by the state it starts in, then moves, and is then detected by
the state it is in. The moves out of a state share a multinomial logit; staying is the remainder.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import MAX_STATES, Histories, unique_rows
from recapture.data.limits import check_limit
from recapture.errors import InputError
from recapture.inference.links import logit
from recapture.inference.optimise import Optimum
from recapture.nonspatial.chain import Move, into
from recapture.nonspatial.estimates import Estimates
from recapture.nonspatial.goodness import Goodness
from recapture.nonspatial.likelihood import softmax
from recapture.nonspatial.model import Model, prepare, read_model, require_recaptures
from recapture.nonspatial.open import OpenLikelihood
from recapture.nonspatial.result import HistoryFit, fit
from recapture.nonspatial.state_tests import between_states
from recapture.nonspatial.tables import Table
from recapture.nonspatial.terms import Term

_MOST_STARTS = 1000
_UNEVEN = 1.5  # of the longest interval to the shortest


def fit_multistate(
    histories: Histories,
    *,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    unobservable: str | Sequence[str] = (),
    starts: int = 0,
    intervals: Sequence[float] | None = None,
    groups: str | Sequence[str] | None = None,
    initial_age: str | float | None = None,
    age_classes: str | Sequence[float] | None = None,
    c_hat: float | str | None = None,
    gof: bool = True,
) -> HistoryFit:
    """Estimate survival `phi`, detection `p` and the chance `psi` of each move between states.

    Args:
        histories: captures with their states.
        model: formulas for `phi`, `p` and `psi`, which may use `state` and the terms of `fit_cjs`.
            `psi` may also use `to` and `pair`, and is "psi ~ pair" unless it has a formula.
        fixed: `{"psi[B:A]": 0}` forbids the move from B to A; `{"p[state=B,t=3]": 0}`.
        unobservable: further states, in which an animal is never seen.
        starts: random starting points to try, besides the usual ones.
        intervals: time from each occasion to the next. `phi` is per unit of this time; `psi` is
            per interval, whatever its length.

    The other arguments are those of `fit_cjs`.

    >>> strings = ["AA"] * 30 + ["AB"] * 10 + ["A0"] * 10 + ["BB"] * 32 + ["BA"] * 8 + ["B0"] * 10
    >>> fit = rc.fit_multistate(rc.read_histories(strings), fixed={"p": 1})
    >>> round(fit.estimate("psi", state="A", to="B").estimate, 3)
    0.25
    """
    histories = prepare(histories, groups, intervals, sessions="occasions", keep="states")
    require_recaptures(histories)
    if not (isinstance(starts, int | np.integer) and 0 <= starts <= _MOST_STARTS):
        raise InputError(f"--starts must be a whole number up to {_MOST_STARTS}, not {starts!r}.")
    hidden = [unobservable] if isinstance(unobservable, str) else list(map(str, unobservable))
    formulas = [model] if isinstance(model, str) else list(model)
    if "psi" not in {*(text.partition("~")[0].strip() for text in formulas), *(fixed or ())}:
        formulas.append("psi ~ pair")
    options = {"unobservable": hidden, "starts": int(starts)}
    ages = {"initial_age": initial_age, "age_classes": age_classes}
    asked = read_model(histories, Multistate.parameters, formulas, fixed, None, options | ages)
    return fit(Multistate(asked), c_hat, gof)


class Multistate(OpenLikelihood):
    """Attributes hold tables by (profile, interval, state, next state): which moves are `free`,
    and which is the `remainder`."""

    family, parameters, compares_starts = "multistate", ("phi", "p", "psi"), True

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.names = names = tuple(model.fixed.states)
        _check_states(names, self.histories)
        intervals, codes = self.occasions[:-1], np.arange(len(names))
        state = {"state": Term(codes.reshape(1, 1, -1, 1), names)}
        never = state["state"].codes >= len(self.histories.state_names)
        p = self.table("p", self.occasions[1:], state, never=never if never.any() else None)
        psi, rows, totals = self._psi_table(state | {"to": Term(codes.reshape(1, 1, 1, -1), names)})
        self.begin(self.table("phi", intervals, state), p, psi)
        chain, start = self.chain, self.cells.start["psi"]
        shared = chain.shares(rows + start, totals)[self.row]
        moved = np.where(self.free | self.remainder, shared, chain.chance("psi"))
        s = [into(self.survived, a) for a in range(self.survived.shape[2])]
        moves: list[Move] = [
            (source, target, s[a % len(s)], into(moved, a, b))
            for a, source in enumerate(names)
            for b, target in enumerate(names)
        ]
        seen = {name: into(chain.chance("p"), a) for a, name in enumerate(names)}
        chain.connect(seen, moves, len(self.occasions))
        assert self.histories.states is not None
        self.observe(self.histories.states)

    def _psi_table(self, axes: dict[str, Term]) -> tuple[Table, Array, Array]:
        """The table; each distinct multinomial logit as cells of it; and what each divides."""
        count, intervals = len(self.names), self.occasions[:-1]
        fixed = self.held("psi", intervals + 1, axes)
        fixed = np.full((1, len(intervals), 1, 1), np.nan) if fixed is None else fixed
        fixed = fixed + np.zeros((count, count))
        is_open, left = np.isnan(fixed), 1 - np.nansum(fixed, axis=3)
        if (wrong := (left < -1e-9) | (~is_open.any(axis=3) & (left > 1e-9))).any():
            raise InputError(
                f"The fixed moves out of {self.names[np.nonzero(wrong)[2][0]]!r} sum to "
                f"{1 - left[wrong][0]:.6g}, but all its moves must sum to 1. Check --fix."
            )
        # The remainder is staying; or, where that is fixed, the first move that is not.
        first = (is_open * (1 + np.eye(count))).argmax(axis=3)
        remainder = is_open & (np.arange(count) == first[..., None])
        fixed = np.where(is_open & (left[..., None] < 1e-9), 0.0, fixed)
        pairs = tuple(f"{a}>{b}" for a in self.names for b in self.names)
        pair = Term(np.arange(count**2).reshape(1, 1, count, count), pairs, ("state", "to"))
        shown = ["state", "to", *self.model.fixed.places("psi")]
        table = self.table("psi", intervals, axes | {"pair": pair}, ~remainder, fixed, shown)
        self.free = table.index < table.n_free
        self.remainder = np.broadcast_to(remainder, self.free.shape)
        keys = np.where(self.remainder, 0, table.index + 1).reshape(-1, count)
        leaders, row = unique_rows(keys)
        self.row = row.reshape(self.free.shape[:3])
        # Each remainder is a cell of its own, with eta = 0. The cell after the free ones is 0.
        rows = np.where(keys[leaders] <= table.n_free, keys[leaders] - 1, table.n_free)
        own = table.n_free + len(table.fixed) + np.arange(len(leaders))
        totals = np.broadcast_to(np.maximum(left, 0.0), self.row.shape).ravel()[leaders]
        table = replace(table, fixed=np.append(table.fixed, np.zeros(len(leaders))))
        return table, np.where(rows < 0, own[:, None], rows), totals

    def starts(self) -> list[Array]:
        """From the moves seen, from even moves, and with animals hidden in each state in turn."""
        gaps, count, tables = self.chain.gaps, len(self.names), self.cells.tables
        pair = (gaps.source * count + gaps.target)[gaps.end >= 0]
        weights = self.histories.counts[gaps.row[gaps.end >= 0]]
        seen = np.bincount(pair, weights, count**2).reshape(count, count) + 0.5
        seen[:, len(self.histories.state_names) :] = 0.2 * seen.sum(axis=1, keepdims=True)
        source, target = (tables["psi"].codes[name] for name in ("state", "to"))
        psi, p = np.log(seen / seen.diagonal()[:, None])[source, target], self.rough["p"]
        changes: list[dict[str, float | Array]] = [{"psi": psi}, {"psi": 0.0, "p": p + 1}]
        changes.append({"psi": psi - 1.5, "p": p - 1, "phi": self.rough["phi"] + 1})
        of_p = tables["p"].codes.get("state")
        for state in range(0 if of_p is not None else len(self.histories.state_names), count):
            shy = p if of_p is None else p + np.where(of_p == state, -2.0, 1.0)
            changes.append({"psi": psi + 2 * (target == state) - 2 * (source == state), "p": shy})
        starts = [self.cells.nearest(self.rough | change) for change in changes]
        noise = np.random.default_rng(0).normal(
            0, 1.5, (self.model.settings.get("starts", 0), self.layout.size)
        )
        return [*starts, *(starts[0] + noise)]

    def goodness(self, optimum: Optimum) -> Goodness | None:
        modelled = ["3G.SR", "3G.Sm"] * self.depends_on_age
        # Test M takes an unseen animal to be in one of the states that are seen.
        mixtures = len(self.names) == len(self.histories.state_names)
        histories = self.model.by_class()
        assert histories.states is not None
        return Goodness.of(between_states(histories, histories.states, mixtures), modelled)

    def add_rows(self, estimates: Estimates) -> None:
        estimates.add_probabilities("phi", "p")
        lengths, terms = self.histories.lengths, self.model.variables("psi")
        by_time = terms & {"t", "time", *self.histories.occasion_covariates}
        if lengths.max() > _UNEVEN * lengths.min() and not by_time:
            estimates.warn(
                "intervals",
                f"The intervals run from {lengths.min():g} to {lengths.max():g}, but psi is the "
                "same for each, long or short.",
                'Try --model "psi ~ pair + t", or make the occasions even with --pool or '
                "--occasion-length.",
            )
        table = self.cells.tables["psi"]
        eta, slopes, levels, of_cell = estimates.shown(table)
        cells = self.chain.links.shares - self.cells.start["psi"]
        is_remainder = (cells > table.n_free) & (eta[of_cell[cells]] == 0)
        rows = unique_rows(np.where(is_remainder, 0, of_cell[cells] + 1))[0]
        rows = rows[(cells[rows] < table.n_free).any(axis=1)]
        rows = rows[np.argsort(cells[rows].min(axis=1), kind="stable")]
        own = of_cell[cells[rows]]
        share, slope = softmax(eta[own], slopes[own], self.chain.links.totals[rows])
        row, target = np.nonzero(np.isfinite(eta[own]))
        share = np.clip(share[row, target], 1e-300, 1 - 1e-16)
        labels = [levels[own[j].min()] | {"to": self.names[k]} for j, k in np.c_[row, target]]
        estimates.add_logits("psi", logit(share), slope[row, target] / (1 - share[:, None]), labels)


def _check_states(names: tuple[str, ...], histories: Histories) -> None:
    check_limit("States", len(names), MAX_STATES, "Merge some.")
    if len(set(names)) < len(names) or "" in names:
        raise InputError(
            f"--unobservable needs names other than {', '.join(histories.state_names)}."
        )
    if len(names) < 2:
        raise InputError(
            "These histories have only one state. Use `recapture cjs`; for a row per capture, name "
            "the column of states with --column state=NAME; or add a state with --unobservable."
        )
