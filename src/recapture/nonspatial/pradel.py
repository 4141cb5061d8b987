"""Survival, recruitment and population growth, without population size (Pradel 1996).

It is POPAN conditional on capture, with entry that follows from survival and recruitment.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import Histories, unique_rows
from recapture.data.survey import Survey
from recapture.errors import InputError, check_choice
from recapture.inference.links import expit
from recapture.nonspatial.estimates import Estimates
from recapture.nonspatial.model import Model, prepare, read_model, require_recaptures
from recapture.nonspatial.popan import Popan
from recapture.nonspatial.recruitment import FLOOR, Turnover
from recapture.nonspatial.result import HistoryFit, fit
from recapture.nonspatial.tables import Table

RECRUITMENTS = ("f", "lambda", "seniority")
_MANY_LOSSES = 0.02  # of the captures


def fit_pradel(
    histories: Histories | Survey,
    *,
    model: str | Iterable[str] = (),
    fixed: Mapping[str, float] | None = None,
    recruitment: str = "f",
    intervals: Sequence[float] | None = None,
    groups: str | Sequence[str] | None = None,
    c_hat: float | str | None = None,
    gof: bool = True,
) -> HistoryFit:
    """Estimate survival `phi`, recruitment per head `f`, growth `lambda` and `seniority`.

    All are per unit of time: lambda = phi + f, and seniority = phi / lambda is the share of the
    population that was there before.

    Args:
        histories: the captures. If a spatial survey has several sessions, each is one occasion.
        model: formulas for `phi`, `p` and the parameter that `recruitment` names.
        recruitment: "f", "lambda" or "seniority". The other two are derived.

    The other arguments are those of `fit_cjs`.

    >>> values = {"phi": 0.8, "p": 0.5, "f": 0.3}
    >>> histories = rc.simulate_histories("pradel", values=values, animals=3000, seed=1)
    >>> round(rc.fit_pradel(histories).estimate("lambda").estimate, 1)
    1.1
    """
    check_choice("recruitment", recruitment, RECRUITMENTS)
    histories = prepare(histories, groups, intervals, sessions="occasions")
    require_recaptures(histories)
    parameters, options = (*Pradel.parameters, recruitment), {"recruitment": recruitment}
    return fit(Pradel(read_model(histories, parameters, model, fixed, None, options)), c_hat, gof)


class Pradel(Popan):
    """The cells of pent are not free: `expand` fills them in from the others."""

    family, parameters = "pradel", ("phi", "p")

    def __init__(self, model: Model) -> None:
        if not model.histories.lengths.all():
            raise InputError(
                "Some intervals are 0, and no animal can enter in them. Give --pool to make each "
                "primary period one occasion."
            )
        self.kind = model.settings["recruitment"]
        super().__init__(model)
        self.sources = [self.cells.start[name] + own for name, own in self._sources.items()]
        # Start from a population that neither grows nor shrinks.
        phi = self.rough["phi"]
        self.rough |= {"f": float(-np.logaddexp(0.0, phi)), "lambda": 0.0, "seniority": phi}

    def _entry_tables(self, phi: Table) -> list[Table]:
        own = self.table(self.kind, self.occasions[:-1])
        both = np.broadcast_arrays(phi.index[..., 0, 0], own.index[..., 0, 0])
        rows, kind = unique_rows(np.hstack(both))
        self._sources = {"phi": both[0][rows], self.kind: both[1][rows]}
        cells = np.arange(len(rows) * len(self.occasions)).reshape(len(rows), -1, 1, 1)
        return [own, Table("pent", cells[kind], None, np.zeros(cells.size))]

    def _turnover(self, eta: Array) -> Turnover:
        phi, own = (eta[cells] for cells in self.sources)
        if self.kind == "seniority":  # f = phi (1 - seniority) / seniority
            own = -np.logaddexp(0.0, -phi) - own
        return Turnover(self.kind.replace("seniority", "f"), phi, own, self.histories.lengths)

    def expand(self, eta: Array, turnover: Turnover | None = None) -> Array:
        eta = eta.copy()
        with np.errstate(all="ignore"):
            eta[self.chain.links.shares] = np.log((turnover or self._turnover(eta)).entry)
        return eta

    @np.errstate(all="ignore")
    def at(self, eta: Array, mode: int) -> tuple[float, Array]:
        turnover, cells = self._turnover(eta), self.chain.links.shares
        value, gradient = super().at(self.expand(eta, turnover), mode)
        by_entry = np.where(turnover.entry > 0, gradient[cells] / turnover.entry, 0.0)
        by_phi, by_own = turnover.gradient(0 * turnover.survival, by_entry)
        if self.kind == "seniority":
            by_phi, by_own = by_phi + by_own * expit(-eta[self.sources[0]]), -by_own
        for source, slope in zip(self.sources, (by_phi, by_own), strict=True):
            gradient += np.bincount(source.ravel(), slope.ravel(), len(eta))
        return value, gradient

    @np.errstate(all="ignore")
    def add_rows(self, estimates: Estimates) -> None:
        estimates.add_probabilities("phi", "p", self.kind)
        tables = [self.cells.tables[name] for name in ("phi", self.kind)]
        phi, own = map(estimates.shown, tables)
        grid = np.broadcast_arrays(phi.of_cell[tables[0].index], own.of_cell[tables[1].index])
        by_time = "t" in {*self.model.fixed.places("phi"), *self.model.fixed.places(self.kind)}
        time = np.indices(grid[0].shape)[1] * by_time
        pairs = np.column_stack([x.ravel() for x in (*grid, time)])
        a, b, time = pairs[np.sort(unique_rows(pairs)[0])].T
        levels = [
            phi.levels[i] | own.levels[j] | ({"t": str(t + 1)} if by_time else {})
            for i, j, t in np.c_[a, b, time].tolist()
        ]
        log_phi = -np.logaddexp(0.0, -phi.eta[a])
        d_log_phi = expit(-phi.eta[a])[:, None] * phi.slopes[a]
        x, d_x = self._odds(log_phi, d_log_phi, own.eta[b], own.slopes[b])
        rates = {
            "f": (log_phi - x, d_log_phi - d_x),
            "lambda": (log_phi + np.logaddexp(0.0, -x), d_log_phi - expit(-x)[:, None] * d_x),
            "seniority": (x, d_x),
        }
        shown = rates["f"][1].any(axis=1) | rates["lambda"][1].any(axis=1)
        for name in (name for name in rates if name != self.kind):
            eta, slopes = (values[shown] for values in rates[name])
            estimates.add_logits(name, eta, slopes, [levels[j] for j in np.flatnonzero(shown)])
        self._caution(estimates)

    def _odds(self, log_phi: Array, d_log_phi: Array, eta: Array, slopes: Array) -> tuple:
        """The logit of seniority, ln(phi / f), and its gradient. NaN where f would be negative."""
        if self.kind == "seniority":
            return eta, slopes
        if self.kind == "f":
            return log_phi - eta, d_log_phi - slopes
        x = -np.log(np.expm1(eta - log_phi))
        return x, (d_log_phi - slopes) / expit(-x)[:, None]

    def _caution(self, estimates: Estimates) -> None:
        histories, turnover = self.histories, self._turnover(self.cells.eta(estimates.theta))
        recruits = turnover.entry[:, 1:] / turnover.present[:, :-1]
        if self.kind == "lambda" and (recruits < 5 * FLOOR).any():
            estimates.warn(
                "recruitment",
                "In some interval lambda is hardly above phi, or below it. Recruitment cannot be "
                "negative, so lambda is not reliable there.",
                "Fit with --recruitment f, which derives lambda.",
            )
        if (lost := int(histories.counts @ histories.removed)) > _MANY_LOSSES * self.sample_size:
            estimates.warn(
                "losses on capture",
                f"{lost} animals were lost on capture. lambda and f are those of a population "
                "that had kept them, so its real growth was lower.",
                "`recapture popan` takes them out of its numbers present.",
            )
