"""Model formulas such as `g0 ~ b + sex`, and their design matrices.

Formulas get shared, so they must not run code. Formulaic evaluates terms as Python; each is
therefore first checked to hold only columns, numbers, arithmetic and the functions listed here.
"""

import ast
import math
import re
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from recapture.data.columns import Array, is_missing
from recapture.errors import InputError, check_choice
from recapture.inference.main_effects import MainEffects, added_names

FUNCTIONS = ("C", "I", "abs", "bs", "center", "cr", "exp", "log", "log10", "poly", "scale", "sqrt")
_SYNTAX = (
    *(ast.Expression, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant, ast.List),
    *(ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.UnaryOp, ast.USub),
    *(ast.Compare, ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
# R's names for C(), outside quotes and backticks.
_R_FACTOR = re.compile(r"""(`[^`]*`|'[^']*'|"[^"]*")|(?<![\w.])(?:as\.)?factor\s*\(""")
_MAX_LENGTH = 1000
_MAX_ORDER = 5  # of interactions: their number grows exponentially
_MAX_SIZE_ARGUMENT = 50  # degrees, powers and degrees of freedom


@dataclass(frozen=True)
class Factor:
    """A categorical column: `codes` index `levels`, and the first level is the baseline."""

    codes: Array
    levels: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Factor":
        return Factor(self.codes[rows], self.levels)


Columns = Mapping[str, Array | Factor]


@dataclass(frozen=True)
class Formula:
    """The right-hand side `text` of the model for `parameter`, which uses `variables`."""

    parameter: str
    text: str = "1"
    variables: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.parameter} ~ {self.text}"

    def design(self, columns: Columns, rows: int) -> "Design":
        """The design over `rows` cases. `columns` must hold each of `variables`."""
        if self.text == "1":
            return Design(self, ("Intercept",), np.ones((rows, 1)), np.ones((1, 1)))
        raw, spec = _model_matrix(self, added_names(self.text) or _parse(self.text), columns, rows)
        keep = _independent_columns(raw)
        if not keep:
            raise InputError(f"'{self}' has no terms. Write '{self.parameter} ~ 1' for a constant.")
        raw = raw.take(keep, 1)
        basis = _working_basis(raw)
        names = tuple(spec.column_names[j] for j in keep)
        return Design(self, names, raw.dot(basis), basis, spec, tuple(keep))


@dataclass(frozen=True, eq=False)
class Design:
    """A design matrix in a well-conditioned working basis.

    The likelihood sees `matrix @ theta`. The coefficients that users see, named `names`, are
    `basis @ theta`. Columns that repeat others, such as an unobserved interaction, are left out.
    """

    formula: Formula
    names: tuple[str, ...]
    matrix: Array
    basis: Array
    _spec: Any = None
    _kept: tuple[int, ...] = ()

    def at(self, columns: Columns, rows: int) -> Array:
        """Rows of the working matrix at new values, with the fitted levels and spline knots."""
        if self._spec is None:
            return np.ones((rows, 1))
        raw = _model_matrix(self.formula, self._spec, columns, rows)[0]
        return raw.take(self._kept, 1).dot(self.basis)

    @cached_property
    def constant(self) -> Array:
        """Coefficients whose linear predictor is as near to 1 everywhere as the design allows."""
        if self.names[0] == "Intercept":
            return np.array([1.0] + [0.0] * (len(self.names) - 1))
        return np.linalg.lstsq(self.matrix, np.ones(len(self.matrix)))[0]


def parse_model(model: str | Iterable[str], parameters: Collection[str]) -> dict[str, Formula]:
    """The formulas in `model` by parameter. Parameters that it does not name are left out."""
    formulas: dict[str, Formula] = {}
    for text in [model] if isinstance(model, str) else model:
        left, tilde, right = (part.strip() for part in text.partition("~"))
        if not tilde or not right:
            raise InputError(f"Cannot read the model {text!r}. Write it like 'sigma ~ sex'.")
        check_choice(f"parameter in {text!r}:", left, parameters)
        if left in formulas:
            raise InputError(f"{left} has two formulas. Join their terms with '+' in one.")
        formulas[left] = Formula(left, right, () if right == "1" else _variables(right))
    return formulas


@lru_cache(maxsize=256)
def _parse(text: str) -> Any:
    import formulaic
    from formulaic.errors import FormulaicError

    if len(text) > _MAX_LENGTH or "~" in text or "|" in text:
        raise InputError(f"Cannot read the formula {text[:80]!r}. Write terms like 'b + sex'.")
    powers = [int(power) for power in re.findall(r"\)\s*(?:\*\*|\^)[\s(]*(\d+)", text)]
    if sum(powers) > _MAX_ORDER or text.replace("**", "").count("*") > 2 * _MAX_ORDER:
        raise InputError(f"So many interactions are not allowed: {text!r}. Name the ones you need.")
    try:
        return formulaic.Formula(_R_FACTOR.sub(lambda found: found[1] or "C(", text))
    except (FormulaicError, SyntaxError, ValueError, IndexError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"Cannot read the formula {text!r} ({reason}). Write terms like 'b + sex', and put "
            "a column name with blanks in `backticks`."
        ) from error


@lru_cache(maxsize=256)
def _variables(text: str) -> tuple[str, ...]:
    if len(text) <= _MAX_LENGTH and (added := added_names(text)):
        return added
    names: list[str] = []
    for term in _parse(text):
        for factor in term.factors:
            if factor.eval_method.value == "lookup":
                names.append(factor.expr)
            elif factor.eval_method.value == "python":
                names += _checked_names(factor.expr)
    return tuple(dict.fromkeys(names))


def _checked_names(expression: str) -> list[str]:
    """The columns in a computed term, which is refused unless it is plain arithmetic."""
    refusal = InputError(
        f"The term {expression!r} is not allowed. A formula may hold column names, arithmetic, "
        f"powers and sizes up to {_MAX_SIZE_ARGUMENT}, and the functions {', '.join(FUNCTIONS)}."
    )
    try:
        nodes = list(ast.walk(ast.parse(expression, mode="eval")))
    except SyntaxError:
        raise refusal from None
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    if not all(isinstance(node, _SYNTAX) and _is_bounded(node) for node in nodes):
        raise refusal
    if not all(isinstance(name, ast.Name) and name.id in FUNCTIONS for name in called):
        raise refusal
    return [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]


def _is_bounded(node: ast.AST) -> bool:
    """False for what could exhaust memory: huge powers or bases, repeated text or lists."""

    def small(size: ast.expr) -> bool:
        size = size.operand if isinstance(size, ast.UnaryOp) else size
        value = size.value if isinstance(size, ast.Constant) else None
        return isinstance(value, int | float) and value <= _MAX_SIZE_ARGUMENT

    if isinstance(node, ast.BinOp):
        sides = (node.left, node.right)
        leaves = [n for side in sides for n in ast.walk(side)]
        if any(isinstance(getattr(side, "value", side), str | ast.List) for side in sides):
            return False
        if not any(isinstance(leaf, ast.Name) for leaf in leaves):
            return isinstance(node.op, ast.Div)
        if isinstance(node.op, ast.Pow):
            return small(node.right)
    if isinstance(node, ast.Call):
        sizes = [word.value for word in node.keywords if word.arg in ("df", "degree")]
        return all(small(size) for size in (*node.args[1:], *sizes))
    return True


def _model_matrix(formula: Formula, spec: Any, columns: Columns, rows: int) -> tuple[Array, Any]:
    for name in formula.variables:
        check_choice(f"term in '{formula}':", name, columns)
        column = columns[name]
        if not isinstance(column, Factor) and is_missing(column).any():
            raise InputError(
                f"'{formula}' needs {name} to be known everywhere, but some values are missing. "
                "Fill them in or drop the term."
            )
    spec = MainEffects.of(spec, columns) if isinstance(spec, tuple) else spec
    try:
        if isinstance(spec, MainEffects):
            values = spec.matrix(columns, rows)
        else:
            values, spec = _by_formulaic(spec, {v: columns[v] for v in formula.variables}, rows)
    except Exception as error:  # formulaic passes on whatever a transform raises
        raise InputError(f"Cannot evaluate '{formula}': {str(error).splitlines()[0]}") from error
    if not np.isfinite(values).all():
        raise InputError(f"'{formula}' gives infinite values, as log(0) would. Change the term.")
    return values, spec


def _by_formulaic(spec: Any, columns: Columns, rows: int) -> tuple[Array, Any]:
    import pandas as pd

    data: dict[str, Any] = {}
    for name, column in columns.items():
        if isinstance(column, Factor):
            data[name] = pd.Categorical.from_codes(column.codes, column.levels)
        else:
            data[name] = pd.Categorical(column) if column.dtype == object else column
    frame = pd.DataFrame(data, index=range(rows))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # An unseen level only warns, and would be predicted as the baseline.
        warnings.filterwarnings("error", module="formulaic", message=".*categor")
        context = {"abs": np.abs, "sqrt": np.sqrt}
        matrix = spec.get_model_matrix(frame, context, output="numpy", na_action="raise")
    return np.asarray(matrix, dtype=float), matrix.model_spec


def _independent_columns(matrix: Array) -> list[int]:
    keep: list[int] = []
    units = np.empty(matrix.shape[::-1])
    for j, column in enumerate(matrix.T):
        span = units[: len(keep)]
        rest = column - span.dot(column).dot(span)
        rest -= span.dot(rest).dot(span)
        if (size := math.sqrt(rest.dot(rest))) > 1e-13 * math.sqrt(column.dot(column)):
            units[len(keep)] = rest / size
            keep.append(j)
    return keep


def _working_basis(matrix: Array) -> Array:
    """Give each continuous column unit spread, at right angles to the columns before it.

    This is why covariates need no rescaling. Indicator columns are left alone: they are well
    scaled already, and their zeros save the likelihood work.
    """
    basis = np.eye(matrix.shape[1])
    is_indicator = ((matrix == 0) | (matrix == 1)).all(axis=0).tolist()
    for j, column in enumerate(matrix.T):
        if not is_indicator[j]:
            before = matrix @ basis[:, :j]
            slopes = np.linalg.lstsq(before, column)[0]
            basis[:, j] -= basis[:, :j] @ slopes
            basis[:, j] /= np.sqrt(np.mean((column - before @ slopes) ** 2))
    return basis
