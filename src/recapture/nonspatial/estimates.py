"""Estimates with MARK's standard errors and limits; and the names of those that have none.

The likelihood is flat in two kinds of direction. At a *boundary*, such as f0 = 0, it would rise
further if it could: the estimate stands, without a standard error. Along a *ridge* parameters are
confounded or have no data, and the point where the search stopped means nothing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.data.histories import unique_rows
from recapture.findings import Finding
from recapture.inference.fit import Estimate
from recapture.inference.links import Z95, expit
from recapture.inference.optimise import Optimum
from recapture.nonspatial.fixed import RATES
from recapture.nonspatial.likelihood import Likelihood
from recapture.nonspatial.tables import Table
from recapture.nonspatial.terms import Levels

_EDGE = 1e-4  # the search ends nearer than this to a boundary that the data press against
_PRESSURE = 0.01  # gain in log-likelihood per unit of the real parameter
_ALIGNED = 0.01  # share of a gradient that may lie in flat directions
_NO_ANIMALS = 1e-3


class Shown(NamedTuple):
    """A parameter's values as they are shown, on its link scale, and which one each cell has."""

    eta: Array
    slopes: Array
    levels: list[Levels]
    of_cell: Array


class Estimates:
    """Collects the rows of a fit.

    Attributes:
        boundary, confounded: the rows without a standard error, and without an estimate.
    """

    def __init__(self, likelihood: Likelihood, optimum: Optimum, c_hat: float = 1.0) -> None:
        self.likelihood, self.optimum, self.c_hat = likelihood, optimum, c_hat
        self.theta = optimum.theta
        self.eta, self.slopes = likelihood.links(optimum.theta)
        self.ridges = self._ridges() if optimum.flat.size else optimum.flat
        self.coefficients = tuple(
            beta if c_hat == 1 or beta.se is None else beta._replace(se=beta.se * c_hat**0.5)
            for beta in likelihood.layout.coefficients(optimum)
        )
        self.warnings: list[str] = []
        self.findings: list[Finding] = []
        self.details: dict[str, Any] = {}
        self.rows: list[Estimate] = []
        self.boundary: list[Estimate] = []
        self.confounded: list[Estimate] = []

    def warn(self, topic: str, evidence: str, remedy: str, command: str = "") -> None:
        self.findings.append(Finding.warning(topic, evidence, remedy, command))

    def _ridges(self) -> Array:
        """The flat directions that remain when cells pressed against a boundary are held."""
        likelihood, cells, flat = self.likelihood, self.likelihood.cells, self.optimum.flat
        outward = likelihood.at(cells.eta(self.theta), likelihood.mode)[1] * np.sign(self.eta)
        distance = expit(-np.abs(self.eta))
        distance[cells.free("f0")] = np.exp(self.eta[cells.free("f0")])
        if "phi" in cells.tables:
            distance[cells.free("phi")] = self._distance("phi", self.eta[cells.free("phi")])
        held = self.slopes[(distance < _EDGE) & (outward > _PRESSURE * distance)] @ flat
        values, vectors = np.linalg.eigh(held.T @ held)
        return flat @ vectors[:, values < _ALIGNED**2]

    def _distance(self, parameter: str, eta: Array) -> Array:
        """From the nearer of 0 and 1. That of phi is judged over a typical interval."""
        log = -np.logaddexp(0.0, -eta) * (self.likelihood.interval if parameter == "phi" else 1.0)
        return np.minimum(np.exp(log), -np.expm1(log))

    def _variance(self, slopes: Array) -> Array:
        return np.maximum(((slopes @ self.optimum.covariance) * slopes).sum(axis=1), 0.0)

    def _statuses(self, slopes: Array, at_edge: Array) -> tuple[Array, Array]:
        """Whether each is at a boundary, and whether it is unknown."""
        tolerance = _ALIGNED * _norm(slopes)
        flat = _norm(slopes @ self.optimum.flat) > tolerance
        boundary = flat & at_edge & (_norm(slopes @ self.ridges) <= tolerance)
        return boundary, flat & ~boundary

    def _add(
        self,
        parameter: str,
        figures: Sequence[Array],
        levels: Sequence[Levels],
        boundary: Array,
        unknown: Array,
        unit: str = "",
        floor: Array | float = 0.0,
    ) -> None:
        table = np.column_stack(figures)
        floors = np.broadcast_to(floor, len(table)).astype(float).tolist()
        unknown = unknown | ~(boundary | np.isfinite(table).all(axis=1))
        for own, row, edge, lost, caught in zip(
            levels, table.tolist(), boundary.tolist(), unknown.tolist(), floors, strict=True
        ):
            if lost:
                self.rows.append(Estimate(parameter, None, unit=unit, levels=own))
                self.confounded.append(self.rows[-1])
            elif edge:
                value = max(0.0, round(row[0], 2))
                self.rows.append(Estimate(parameter, value, unit=unit, levels=own))
                self.boundary.append(self.rows[-1])
            else:
                value, se, lower, upper = row
                self.rows.append(
                    Estimate(parameter, value, se, lower, upper, unit, own, caught=caught)
                )

    @np.errstate(all="ignore")
    def add_logits(self, parameter: str, eta: Array, slopes: Array, levels: list[Levels]) -> None:
        """Probabilities, with limits from the logit scale; or rates, from the log scale."""
        se = np.sqrt(self.c_hat * self._variance(slopes))
        p = expit(eta)
        boundary, unknown = self._statuses(slopes, self._distance(parameter, eta) < _EDGE)
        if parameter == "phi":
            p = np.where(boundary, p**self.likelihood.interval, p)
        figures = (p, se * p * expit(-eta), expit(eta - Z95 * se), expit(eta + Z95 * se))
        if parameter in RATES:
            figures = (
                np.exp(eta),
                se * np.exp(eta),
                np.exp(eta - Z95 * se),
                np.exp(eta + Z95 * se),
            )
            boundary, unknown = boundary & (eta < 0), unknown | (boundary & (eta > 0))
        self._add(parameter, figures, levels, boundary, unknown)

    def add_probabilities(self, *parameters: str) -> None:
        """A row for each cell. Covariates of single animals are taken at their means."""
        cells = self.likelihood.cells
        for parameter in parameters:
            table = cells.tables.get(parameter)
            if table is None or table.design is None:
                continue
            eta, slopes = self.eta[cells.free(parameter)], self.slopes[cells.free(parameter)]
            measured = [name for name, term in table.terms.items() if term.is_measured]
            individual = [name for name, term in table.terms.items() if term.individual]
            if measured:
                eta, slopes, levels, _ = self._at_means(table, measured)
            else:
                levels = [table.levels(cell) for cell in range(table.n_free)]
            if individual != measured and parameter != "pent":  # MARK averages indicators too
                more = self._at_means(table, individual)
                eta, slopes = np.append(eta, more[0]), np.vstack([slopes, more[1]])
                levels += more[2]
            if parameter == "pmix":
                levels = [own | {"h2": name} for name in "12" for own in levels]
                eta, slopes = np.append(-eta, eta), np.vstack([-slopes, slopes])
            self.add_logits(parameter, eta, slopes, levels)

    def shown(self, table: Table) -> Shown:
        """For deriving other rows from: the fixed cells too, and measurements at their means."""
        cells, free = self.likelihood.cells, table.n_free
        measured = [name for name, term in table.terms.items() if term.is_measured]
        if measured and free:
            eta, slopes, levels, of_cell = self._at_means(table, measured)
        else:
            slopes, of_cell = cells.matrix[cells.free(table.parameter)], np.arange(free)
            eta, levels = slopes @ self.theta, [table.levels(cell) for cell in range(free)]
        return Shown(
            np.append(eta, table.fixed),
            np.pad(slopes, ((0, len(table.fixed)), (0, 0))),
            levels + [{}] * len(table.fixed),
            np.append(of_cell, len(eta) + np.arange(len(table.fixed))),
        )

    def _at_means(self, table: Table, names: list[str]) -> Shown:
        """The free cells with each of `names` at its mean over the animals caught."""
        assert table.design is not None
        animals, labels = self.likelihood.profiles.counts, set(table.labels) - set(names)
        keys = [codes for name, codes in table.codes.items() if name in labels]
        cells, of_cell = unique_rows(np.column_stack([np.zeros(table.n_free, int), *keys]))
        columns = {
            name: term.column(table.codes[name])[cells] for name, term in table.terms.items()
        }
        means: Levels = {}
        for name in names:
            term = table.terms[name]
            values = np.asarray(term.values)[term.codes].reshape(len(animals), -1)
            mean = np.average(np.nan_to_num(values), weights=animals[:, None] * ~np.isnan(values))
            columns[name], means[name] = np.full(len(cells), mean), float(f"{mean:.6g}")
        slopes = self.likelihood.layout.widen(table.parameter, table.design.at(columns, len(cells)))
        levels = [table.levels(cell) | means for cell in cells]
        return Shown(slopes @ self.theta, slopes, levels, of_cell)

    def add_numbers(
        self,
        parameter: str,
        values: Array,
        slopes: Array,
        levels: Sequence[Levels],
        *,
        floor: Array | float = 0.0,
        variance: Array | float = 0.0,
    ) -> None:
        """Numbers of animals, with log-normal limits for their excess over `floor`.

        `variance` is added to that of the delta method.
        """
        size = _norm(slopes)
        drifts = _norm(slopes @ self.optimum.flat) > np.maximum(_ALIGNED * size, _NO_ANIMALS)
        excess = values - floor
        se = np.sqrt(self.c_hat * (self._variance(slopes) + variance))
        boundary = (excess < _NO_ANIMALS) & (se < 30 * _NO_ANIMALS)
        # An f0 near 0 barely moves even where nothing holds it, as in a period with p = 0.
        drifts |= boundary & (_norm(slopes @ self.ridges) > _ALIGNED * size) & self._is_f0(slopes)
        # A number without variance follows from values that are all at a boundary.
        boundary |= (se < _NO_ANIMALS) & np.isfinite(values)
        with np.errstate(all="ignore"):
            factor = np.exp(Z95 * np.sqrt(np.log1p((se / excess) ** 2)))
            figures = (values, se, floor + excess / factor, floor + excess * factor)
        self._add(parameter, figures, levels, boundary, drifts, "animals", floor)

    def _is_f0(self, slopes: Array) -> Array:
        block = self.likelihood.layout.slices.get("f0", slice(0, 0))
        return ~slopes[:, : block.start].any(axis=1) & (block.stop > 0)

    def f0(self) -> tuple[Array, Array]:
        """Animals never caught in each stratum, and the gradient in `theta`."""
        cells = self.likelihood.cells.index("f0")
        f0 = np.exp(self.eta[cells])
        return f0, f0[:, None] * self.slopes[cells]

    def add_abundance(self, missed: Array, slopes: Array, variance: Array | None = None) -> None:
        """N of each stratum, from the numbers never caught; with groups, their total too."""
        levels, caught = self.likelihood.strata_levels, self.likelihood.caught
        extra = np.zeros(len(caught)) if variance is None else variance
        self.add_numbers("N", caught + missed, slopes, levels, floor=caught, variance=extra)
        groups = self.likelihood.profiles.group_levels
        if len(groups) > 1:
            n, f0, slope, spread = (
                x.reshape(len(groups), -1, *x.shape[1:]).sum(axis=0)
                for x in (caught, missed, slopes, extra)
            )
            shared = [{k: v for k, v in own.items() if k not in groups[0]} for own in levels]
            self.add_numbers("N_total", n + f0, slope, shared[: len(n)], floor=n, variance=spread)
        if variance is None:
            self.add_numbers("f0", missed, slopes, levels)

    def disown(self, conditional: "Estimates") -> None:
        """Withdraw what the `conditional` fit of the same model could not estimate."""
        lost = {name_of(row) for row in conditional.confounded}
        lost |= {
            name_of(replace(r, parameter="f0"))
            for r in conditional.confounded
            if r.parameter == "N"
        }
        self.boundary = [row for row in self.boundary if name_of(row) not in lost]
        for j, row in enumerate(self.rows):
            if name_of(row) in lost:
                self.rows[j] = Estimate(row.parameter, None, unit=row.unit, levels=row.levels)
        self.confounded = [row for row in self.rows if row.estimate is None]
        unknown = {beta.name for beta in conditional.coefficients if beta.se is None}
        self.coefficients = tuple(
            beta._replace(se=None) if beta.name in unknown else beta for beta in self.coefficients
        )


def _norm(rows: Array) -> Array:
    return np.sqrt((rows * rows).sum(axis=1))


def name_of(row: Estimate) -> str:
    """Such as `phi (sex=female, t=6)`."""
    return f"{row.parameter} ({describe(row.levels)})" if row.levels else row.parameter


def describe(levels: Mapping[str, str | float]) -> str:
    return ", ".join(f"{k}={v}" if isinstance(v, str) else f"{k}={v:g}" for k, v in levels.items())
