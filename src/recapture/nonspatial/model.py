"""What the user asked for, checked."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from recapture.data.columns import Array, is_missing
from recapture.data.histories import Histories
from recapture.data.survey import Survey
from recapture.errors import InputError
from recapture.findings import distinct
from recapture.inference.formula import Formula, parse_model
from recapture.nonspatial.ages import Ages
from recapture.nonspatial.fixed import Fixed
from recapture.nonspatial.suits import misfits
from recapture.nonspatial.terms import Profiles, covariates_used
from recapture.plain import plain


@dataclass(frozen=True)
class Model:
    """Formulas and fixed values for `histories`. `settings` repeat the fit."""

    histories: Histories
    formulas: Mapping[str, Formula]
    fixed: Fixed
    conditional: bool
    settings: Mapping[str, Any]
    ages: Ages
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
        names = {*self.variables(), self.ages.column} - set(histories.groups)
        classes = [
            name
            for name, column in histories.covariates.items()
            if name in names and is_class(column) and not is_missing(column).any()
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
    options: Mapping[str, Any] | None = None,
) -> Model:
    """`conditional` is None for a family without the choice. `options` are its other keywords."""
    own = {name: plain(value) for name, value in (options or {}).items() if value is not None}
    ages = Ages(histories, own.get("initial_age"), own.get("age_classes"))
    has_f0 = conditional is not None and not conditional
    formulas = parse_model(model, [*parameters, *["f0"] * has_f0])
    held = Fixed(fixed, parameters, (*histories.state_names, *own.get("unobservable", ())))
    settings: dict[str, Any] = {
        "model": [str(formula) for formula in formulas.values()],
        "fixed": {key: float(value) for key, value in (fixed or {}).items()},
    }
    if conditional is not None:
        settings["conditional"] = bool(conditional)
    asked = Model(histories, formulas, held, bool(conditional), settings | own, ages)
    for option, terms in (("initial_age", {"age", "Age"}), ("age_classes", {"age"})):
        if option in own and not terms & asked.variables():
            raise InputError(
                f"--{option.replace('_', '-')} has no effect unless a formula has the term age, as "
                'in --model "phi ~ age".'
            )
    return asked


def prepare(
    data: Histories | Survey,
    groups: str | Sequence[str] | None,
    intervals: str | Sequence[float] | None = None,
    *,
    sessions: str,
    keep: str = "",
) -> Histories:
    """The histories to fit. A survey's `sessions` become "groups", "occasions" or "periods".

    A model may `keep` the "states" or the "deaths". Others are warned if the histories have them.
    """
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
    data = data.as_live_dead() if keep == "deaths" else _live_only(data, keep == "states")
    if names is not None and tuple(names) != data.groups:
        data = replace(data, groups=tuple(dict.fromkeys(names)))
    if intervals is not None:
        data = data.with_intervals(intervals)
    if pool and "session" not in data.groups:
        data = data.pooled()
    if not len(data.lengths):
        raise InputError(
            "There is only one occasion, so no animal can be recaptured. Divide the survey into "
            "occasions."
        )
    labels = {"t", *["session"] * (sessions == "periods"), *["state", "to"] * (keep == "states")}
    if clash := set(data.groups) & labels:
        raise InputError(f"{clash.pop()!r} already labels the results. Rename that group.")
    return data


def _live_only(histories: Histories, with_states: bool) -> Histories:
    if histories.live_dead:
        raise InputError(
            "These histories hold deaths, which this model cannot use. Use `recapture known-fate`, "
            "`recapture recovery` or `recapture live-dead`."
        )
    changes: dict[str, Any] = {}
    if found := tuple(misfits(histories, with_states)):
        changes["findings"] = distinct((*histories.findings, *found))
    if with_states and "state" in histories.covariates and histories.states is not None:
        changes["covariates"] = {k: v for k, v in histories.covariates.items() if k != "state"}
    if with_states and histories.states is None:
        changes["states"] = histories.captures * 1
    elif not with_states and histories.states is not None:
        changes |= {"states": None, "state_names": ()}
    return replace(histories, **changes) if changes else histories


def require_recaptures(histories: Histories) -> None:
    if histories.n_detections == histories.n_animals:
        raise InputError(
            f"None of the {histories.n_animals} animals was recaptured, so the chance of capture "
            "cannot be estimated. Check that an animal keeps one name throughout."
        )
