"""From formulas to cells: the distinct values that each parameter takes.

Likelihood kernels see one vector `eta`, with an entry per cell on the link scale, and tables of
indices into it. A fixed probability is a cell too, with an infinite `eta` for 0 and 1.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from recapture.data.columns import Array
from recapture.data.limits import MAX_EFFORT_CELLS, check_limit
from recapture.errors import check_choice
from recapture.inference.coefficients import Layout
from recapture.inference.formula import Design, Factor, Formula
from recapture.inference.links import logit
from recapture.nonspatial.terms import Levels, Term

MAX_COEFFICIENTS = 1000
_SMALLER = "Use fewer terms, such as a trend `T` in place of `t`."


@dataclass(frozen=True, eq=False)
class Table:
    """One parameter.

    Attributes:
        index: the cell of each (profile, time, state, class). An axis may have length 1.
        design: a row for each free cell. These come first. None if there is nothing to estimate.
        fixed: `eta` of the remaining cells.
        codes: for each term, its code in each free cell.
    """

    parameter: str
    index: Array
    design: Design | None
    fixed: Array
    terms: Mapping[str, Term] = field(default_factory=dict)
    codes: Mapping[str, Array] = field(default_factory=dict)

    @property
    def n_free(self) -> int:
        return 0 if self.design is None else len(self.design.matrix)

    @property
    def labels(self) -> list[str]:
        """The terms that tell its estimates apart."""
        return [
            name for name, term in self.terms.items() if not (term.shown_as or term.is_measured)
        ]

    def stretched(self, factor: float) -> "Table":
        """With a unit step in `theta` moving `eta` by `factor`, if that is more than 1."""
        if self.design is None or factor <= 1:
            return self
        matrix, basis = factor * self.design.matrix, factor * self.design.basis
        return replace(self, design=replace(self.design, matrix=matrix, basis=basis))

    def levels(self, cell: int) -> Levels:
        return {name: self.terms[name].level(self.codes[name][cell]) for name in self.labels}


def tabulate(
    formula: Formula,
    terms: Mapping[str, Term],
    used: Array,
    fixed: Array | None = None,
) -> Table:
    """The table for `formula`. Cells exist only where `used`; elsewhere the value is 0.

    `used` and `fixed` have four axes. `fixed` holds a probability, or else NaN.
    """
    free = used if fixed is None else used & np.isnan(fixed)
    shapes = [free.shape, *(term.codes.shape for term in terms.values())]
    shape = np.broadcast_shapes(*shapes)
    used, free = (everywhere(*shape) & where for where in (used, free))
    key = np.zeros((1, 1, 1, 1), np.int64)
    for term in terms.values():
        key = key * len(term.values) + term.codes
        if key.max(initial=0) > 2**31:
            key = np.unique(key, return_inverse=True)[1].reshape(key.shape)
    _, first, cell = np.unique(_at(key, free), return_index=True, return_inverse=True)
    codes = {name: _at(term.codes, free)[first] for name, term in terms.items()}
    index = np.full(used.shape, len(first))
    index[free] = cell
    values = np.zeros(1)
    if fixed is not None:
        held, which = np.unique(_at(fixed, used & ~free), return_inverse=True)
        index[used & ~free] += 1 + which
        values = np.append(values, held)
    design = _design(formula, terms, codes, len(first)) if len(first) else None
    with np.errstate(divide="ignore"):
        return Table(formula.parameter, index, design, logit(values), terms, codes)


def everywhere(*shape: int) -> Array:
    """A `used` table of this shape."""
    check_limit(
        "Kinds of animal x occasions",
        math.prod(shape),
        MAX_EFFORT_CELLS // 10,
        "Round the covariates, or use longer occasions.",
    )
    return np.ones(shape + (1,) * (4 - len(shape)), bool)


def _at(values: Array, where: Array) -> Array:
    return (values if values.shape == where.shape else values + 0 * where)[where]


def terms_of(
    formula: Formula, available: Mapping[str, Term | None], shown: Sequence[str] = ()
) -> dict[str, Term]:
    """Those of `formula`, and those that label its estimates, as do any `shown`."""
    terms: dict[str, Term] = {}
    for name in (*shown, *formula.variables):
        check_choice(f"term in '{formula}':", name, dict.fromkeys([*available, "group"]))
        term = available[name]
        assert term is not None
        terms[name] = term
        terms |= {label: own for label in term.shown_as if (own := available[label])}
    return terms


def _design(
    formula: Formula, terms: Mapping[str, Term], codes: Mapping[str, Array], cells: int
) -> Design:
    columns = {name: terms[name].column(codes[name]) for name in formula.variables}
    factors = [len(column.levels) for column in columns.values() if isinstance(column, Factor)]
    crossed = np.prod(factors, dtype=float) if set(formula.text) & {":", "*"} else sum(factors)
    check_limit(f"Coefficients of '{formula}'", crossed, MAX_COEFFICIENTS, _SMALLER)
    check_limit(f"Design matrix of '{formula}'", crossed * cells, MAX_EFFORT_CELLS, _SMALLER)
    if cells > 1000 or not columns:
        return formula.design(columns, cells)
    frozen = tuple(
        (tuple(c.codes.tolist()), c.levels) if isinstance(c, Factor) else (tuple(c.tolist()), None)
        for c in columns.values()
    )
    return _remembered_design(formula, frozen, cells)


@lru_cache(maxsize=64)
def _remembered_design(formula: Formula, frozen: tuple, cells: int) -> Design:
    """A study fits one model thousands of times, and a design costs more than the fit."""
    columns = {
        name: np.array(values) if levels is None else Factor(np.array(values), levels)
        for name, (values, levels) in zip(formula.variables, frozen, strict=True)
    }
    return formula.design(columns, cells)


def separate(parameter: str, levels: list[Levels]) -> Table:
    """A coefficient of its own for each of `levels`."""
    check_limit(f"Coefficients of {parameter}", len(levels), MAX_COEFFICIENTS, "Merge groups.")
    names = tuple(":".join(f"{k}[{v}]" for k, v in own.items()) or "Intercept" for own in levels)
    identity = np.eye(len(levels))
    design = Design(Formula(parameter, "separate"), names, identity, identity)
    return Table(parameter, np.arange(len(levels)), design, np.zeros(0))


class Cells:
    """All tables of a model, end to end: `eta = matrix @ theta + offset`."""

    def __init__(self, *tables: Table) -> None:
        self.tables = {table.parameter: table for table in tables}
        self.layout = Layout({t.parameter: t.design for t in tables if t.design is not None})
        ends = np.cumsum([table.n_free + len(table.fixed) for table in tables]).tolist()
        self.start = dict(zip(self.tables, [0, *ends], strict=False))
        check_limit("Coefficients", self.layout.size, MAX_COEFFICIENTS, _SMALLER)
        check_limit("Design matrix", ends[-1] * self.layout.size, MAX_EFFORT_CELLS, _SMALLER)
        self.matrix = np.zeros((ends[-1], self.layout.size))
        self.offset = np.concatenate([x for t in tables for x in (np.zeros(t.n_free), t.fixed)])
        for name, design in self.layout.designs.items():
            self.matrix[self.free(name), self.layout.slices[name]] = design.matrix

    def free(self, parameter: str) -> slice:
        start = self.start[parameter]
        return slice(start, start + self.tables[parameter].n_free)

    def index(self, parameter: str) -> Array:
        return self.tables[parameter].index + self.start[parameter]

    def eta(self, theta: Array) -> Array:
        return self.matrix @ theta + self.offset

    def nearest(self, targets: Mapping[str, float | Array]) -> Array:
        """The `theta` that best gives each parameter's free cells these values of `eta`."""
        theta = np.zeros(self.layout.size)
        for name, design in self.layout.designs.items():
            target = targets.get(name, 0.0)
            if isinstance(target, np.ndarray):
                theta[self.layout.slices[name]] = np.linalg.lstsq(design.matrix, target)[0]
            elif target:
                level = (design.matrix @ design.constant).mean()  # not 1 if it was stretched
                theta[self.layout.slices[name]] = target * design.constant / max(level, 1.0)
        return theta
