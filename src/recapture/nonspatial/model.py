"""What the user asked for, checked; and what every likelihood of histories offers."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from recapture.data.columns import Array, is_missing
from recapture.data.histories import Histories
from recapture.data.survey import Survey
from recapture.errors import InputError, check_choice
from recapture.inference.coefficients import Layout
from recapture.inference.formula import Formula, parse_model
from recapture.inference.links import logit
from recapture.inference.optimise import Optimum
from recapture.nonspatial.chain import Chain
from recapture.nonspatial.routines import FULL, IGNORED
from recapture.nonspatial.tables import Cells, Fixed, Table, everywhere, separate, tabulate
from recapture.nonspatial.terms import Levels, Profiles, Term, covariates_used, merge_terms

if TYPE_CHECKING:
    from recapture.nonspatial.estimates import Estimates
    from recapture.nonspatial.goodness import Goodness


@dataclass(frozen=True)
class Model:
    """Formulas and fixed values for `histories`. `settings` repeat the fit."""

    histories: Histories
    formulas: Mapping[str, Formula]
    fixed: Fixed
    conditional: bool
    settings: Mapping[str, Any]
    warnings: tuple[str, ...] = ()

    def __getitem__(self, parameter: str) -> Formula:
        return self.formulas.get(parameter) or Formula(parameter)

    def variables(self, *parameters: str) -> set[str]:
        """Those of `parameters`, or of all of them."""
        return {name for key in parameters or self.formulas for name in self[key].variables}

    def without_f0(self) -> "Model":
        formulas = {name: formula for name, formula in self.formulas.items() if name != "f0"}
        return replace(self, formulas=formulas, conditional=True)

    def by_class(self) -> Histories:
        """With the classes that the formulas use as groups, so that tests do not pool them."""
        histories = self.histories
        classes = [
            name
            for name, column in histories.covariates.items()
            if name in self.variables() - set(histories.groups) and is_class(column)
        ]
        return replace(histories, groups=(*histories.groups, *classes)) if classes else histories

    def stratified(self, *parameters: str) -> "Model":
        """With the groups that the full likelihood needs, if `parameters` decide who is caught.

        The covariates of animals never caught are unknown, unless each value has its own f0.
        """
        if self.conditional or not self.histories.covariates:
            return self
        histories, groups = self.histories, Profiles(self.histories, ())
        added = []
        for name in covariates_used(histories, self.variables(*parameters, "f0")):
            column = histories.covariates[name]
            if is_missing(column).any() or (column == column[groups.first][groups.of_row]).all():
                continue  # missing values are refused with the design
            if not is_class(column):
                raise InputError(
                    f"{name} differs between animals and is unknown for those never caught. Add "
                    f"--conditional (in Python, conditional=True) for Huggins's likelihood, or "
                    f"--groups {name} if its values are classes."
                )
            added.append(name)
        if not added:
            return self
        note = (
            f"Each level of {' and '.join(added)} is a group with its own N. To compare this with "
            f"other models, fit them all with --groups {','.join([*histories.groups, *added])}."
        )
        regrouped = replace(histories, groups=(*histories.groups, *added))
        return replace(self, histories=regrouped, warnings=(*self.warnings, note))


def is_class(column: Array) -> bool:
    return column.dtype == object or len(np.unique(column)) <= 2


def read_model(
    histories: Histories,
    parameters: Collection[str],
    model: str | Iterable[str],
    fixed: Mapping[str, float] | None,
    conditional: bool | None,
) -> Model:
    """`conditional` is None for a family without the choice."""
    has_f0 = conditional is not None and not conditional
    formulas = parse_model(model, [*parameters, *["f0"] * has_f0])
    held = Fixed(fixed, parameters)
    settings: dict[str, Any] = {
        "model": [str(formula) for formula in formulas.values()],
        "fixed": {key: float(value) for key, value in (fixed or {}).items()},
    }
    if conditional is not None:
        settings["conditional"] = bool(conditional)
    return Model(histories, formulas, held, bool(conditional), settings)


def prepare(
    data: Histories | Survey,
    groups: str | Sequence[str] | None,
    intervals: str | Sequence[float] | None = None,
    *,
    sessions: str,
) -> Histories:
    """The histories to fit. A survey's `sessions` become "groups", "occasions" or "periods"."""
    names = None if groups is None else [groups] if isinstance(groups, str) else list(groups)
    pool = isinstance(data, Survey) and len(data.sessions) > 1 and sessions == "occasions"
    if isinstance(data, Survey):
        data = Histories.from_survey(
            data, linked=sessions != "groups" and "session" not in (names or ())
        )
        names = [*data.groups, *(names or ())]
    if not isinstance(data, Histories):
        raise InputError(
            f"Expected Histories or a Survey, not a {type(data).__name__}. Use read_histories."
        )
    if names is not None and tuple(names) != data.groups:
        data = replace(data, groups=tuple(dict.fromkeys(names)))
    if intervals is not None:
        data = data.with_intervals(intervals)
    if pool and "session" not in data.groups:
        data = data.pooled()
    if data.n_occasions < 2:
        raise InputError(
            "There is only one occasion, so no animal can be recaptured. Divide the survey into "
            "occasions."
        )
    if clash := set(data.groups) & {"t", *["session"] * (sessions == "periods")}:
        raise InputError(f"{clash.pop()!r} labels time in the results. Rename that group.")
    return data


def require_recaptures(histories: Histories) -> None:
    if histories.n_detections == histories.n_animals:
        raise InputError(
            f"None of the {histories.n_animals} animals was recaptured, so the chance of capture "
            "cannot be estimated. Check that an animal keeps one name throughout."
        )


class Likelihood:
    """A model's chain as a log-likelihood in `theta`, and what a fit of it should show.

    A *stratum* is a set of animals with its own N: a group, or a group in one primary period.

    Attributes:
        mode: how it treats animals never caught; see `routines`.
        caught: animals caught in each stratum.
        strata_levels: what each stratum is.
        interval: a typical time between occasions.
        suspect: whether N may be confounded without a sign of it; see `identify`.
    """

    family: ClassVar[str]
    profiles: Profiles
    cells: Cells
    chain: Chain
    caught: Array
    strata_levels: list[Levels]
    mode: int = IGNORED
    constant: float = 0.0
    interval: float = 1.0
    suspect: bool = False

    def __init__(self, model: Model) -> None:
        self.model, self.histories = model, model.histories

    def starts(self) -> list[Array]:
        """Values of `theta` to climb from. Those of f0 are ignored."""
        raise NotImplementedError

    def goodness(self, optimum: Optimum) -> "Goodness | None":
        return None

    def add_rows(self, estimates: "Estimates") -> None:
        estimates.add_probabilities(*self.model.fixed.parameters)

    def add_tests(self, estimates: "Estimates") -> None:
        """Whatever `gof` asks for besides the goodness of fit."""

    @property
    def sample_size(self) -> float:
        return self.histories.n_detections

    def conditional(self) -> Self:
        """The same model, conditional on capture."""
        return type(self)(self.model.without_f0())

    @property
    def layout(self) -> Layout:
        return self.cells.layout

    def at(self, eta: Array, mode: int) -> tuple[float, Array]:
        """The value, and its gradient in `eta`."""
        value, gradient, _, _ = self.chain(eta, mode)
        return value + self.constant, gradient

    def __call__(self, theta: Array) -> tuple[float, Array]:
        value, gradient = self.at(self.cells.eta(theta), self.mode)
        return value, gradient @ self.cells.matrix

    def shares(self, theta: Array) -> tuple[Array, Array]:
        """Those of each multinomial logit, and the gradient of their logarithms in `theta`."""
        cells = self.chain.links.shares
        eta, matrix = self.cells.eta(theta)[cells], self.cells.matrix[cells]
        share = np.exp(eta - eta.max(axis=1, keepdims=True, initial=-1e300))
        share /= np.maximum(share.sum(axis=1, keepdims=True), 1.0)
        return share * self.chain.links.totals[:, None], matrix - share[:, None] @ matrix

    def links(self, theta: Array) -> tuple[Array, Array]:
        """Each cell's value on the scale of its interval, and the gradient of that in `theta`."""
        eta, slopes, cells = self.cells.eta(theta), self.cells.matrix, self.chain.links.shares
        if cells.size:
            (share, slope), is_open = self.shares(theta), np.isfinite(eta[cells])
            share, slopes = np.clip(share[is_open], 1e-300, 1 - 1e-16), slopes.copy()
            eta[cells[is_open]] = logit(share)
            slopes[cells[is_open]] = slope[is_open] / (1 - share[:, None])
        return eta, slopes

    def _f0_table(self, periods: int, built_in: Mapping[str, Term | None]) -> Table:
        """Its index has an entry per stratum."""
        profiles = self.profiles
        if self.mode != FULL:
            return Table("f0", np.zeros(len(self.caught), int), None, np.zeros(1))
        if "f0" not in self.model.formulas:
            return separate("f0", self.strata_levels)
        used = ~everywhere(len(profiles), periods)
        used[profiles.leaders] = True
        own = profiles.terms(np.zeros(0, int))
        for name in self.model["f0"].variables:
            choices = [*built_in, *profiles.histories.covariates, "group"]
            check_choice(f"term in '{self.model['f0']}':", name, choices)
        table = tabulate(
            self.model["f0"], merge_terms(built_in, own, self.model.variables("f0")), used
        )
        return replace(table, index=table.index[profiles.leaders].ravel())

    def _require_shared(self, index: Array) -> None:
        """Refuse a full likelihood in which p differs within a group."""
        if self.mode == FULL and len(index) > 1 and not self.profiles.is_groupwide(index):
            raise InputError(
                "Animals of one group differ in the occasions when they could be caught, which is "
                "unknown for those never caught. Add --conditional, or separate them with --groups."
            )


def logit_of_survival(survival: float, interval: float) -> float:
    """The logit of the phi that gives `survival` over `interval`.

    Over intervals that are small fractions of the unit of time it is far below 0, and a step of 1
    changes survival very little. phi's table is then stretched by its size.
    """
    log_phi = math.log(survival) / interval
    return log_phi - math.log(-math.expm1(log_phi))
