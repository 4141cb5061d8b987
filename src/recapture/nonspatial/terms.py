"""The terms that formulas may use, and the sets of animals that a model treats alike."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recapture.data.columns import Array, is_missing
from recapture.data.histories import Histories, unique_rows
from recapture.errors import InputError
from recapture.inference.formula import Factor

Levels = dict[str, str | float]


@dataclass(frozen=True)
class Term:
    """A variable over (profiles, times, states, classes); any axis may have length 1.

    Attributes:
        codes: indices into `values`.
        values: level names for a factor, or else numbers.
        shown_as: the terms that label its estimates, if not itself: `t` for a trend.
        individual: a number that differs between animals. Estimates are shown at its mean.
    """

    codes: Array
    values: tuple[str, ...] | Array
    shown_as: tuple[str, ...] = ()
    individual: bool = False

    @cached_property
    def unknown(self) -> int | None:
        """The code that stands for a blank, if there is one."""
        if isinstance(self.values, tuple):
            return 0 if self.values[:1] == ("",) else None
        return len(self.values) - 1 if np.isnan(self.values[-1:]).any() else None

    @property
    def is_measured(self) -> bool:
        """An individual covariate with too many values to show each, unlike a 0 or 1 for sex."""
        return self.individual and len(self.values) > 2 + (self.unknown is not None)

    @classmethod
    def of(cls, values: Array, *, factor: bool = False, shown_as: tuple[str, ...] = ()) -> "Term":
        """From values with up to four axes. Text is always a factor."""
        shape = values.shape + (1,) * (4 - values.ndim)
        if values.dtype == object:
            values = np.where(is_missing(values), "", values).astype(str)
        distinct, codes = np.unique(values, return_inverse=True)
        if values.dtype.kind == "U":
            return cls(codes.reshape(shape), tuple(distinct.tolist()), shown_as)
        names = tuple(f"{value:.12g}" for value in distinct.tolist()) if factor else None
        return cls(codes.reshape(shape), names or distinct.astype(float), shown_as)

    def column(self, codes: Array) -> Array | Factor:
        """For a design matrix, which must see only the levels that occur."""
        if not isinstance(self.values, tuple):
            return self.values[codes]
        present, codes = np.unique(codes, return_inverse=True)
        return Factor(codes, tuple(self.values[code] for code in present))

    def level(self, code: int) -> str | float:
        return self.values[code] if isinstance(self.values, tuple) else float(self.values[code])


class Profiles:
    """Animals with equal groups, covariates and unsampled occasions share every parameter.

    Attributes:
        of_row: each history's profile.
        first: a history of each profile.
        group: each profile's group.
        group_levels: what each group is, such as `{"sex": "female"}`.
    """

    def __init__(
        self, histories: Histories, variables: Collection[str], also: Array | None = None
    ) -> None:
        """`also` is (rows, any) of further whole numbers by which animals differ."""
        self.histories = histories
        self.variables = variables
        names = dict.fromkeys([*histories.groups, *covariates_used(histories, variables)])
        codes = {name: self._term(name, slice(None)).codes.ravel() for name in names}
        parts = [np.zeros(len(histories.counts), int), *codes.values()]
        parts += [] if also is None else [also]
        parts += [] if histories.unsampled is None else [np.packbits(histories.unsampled, axis=1)]
        keys = np.column_stack(parts)
        self.first, self.of_row = unique_rows(keys)
        leaders, self.group = unique_rows(keys[self.first, : 1 + len(histories.groups)])
        terms = {name: self._term(name, self.first[leaders]) for name in histories.groups}
        self.group_levels: list[Levels] = [
            {name: term.level(term.codes.flat[group]) for name, term in terms.items()}
            for group in range(len(leaders))
        ]
        self.counts: Array = np.bincount(self.of_row, histories.counts)

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def leaders(self) -> Array:
        """A profile of each group."""
        return np.unique(self.group, return_index=True)[1]

    def _term(self, name: str, rows: Array | slice) -> Term:
        column = self.histories.covariates[name]
        if column.dtype == object and name not in self.histories.groups:
            _refuse_spoilt_numbers(name, set(column[~is_missing(column)]))
        return Term.of(column[rows], factor=name in self.histories.groups)

    def terms(
        self, occasions: Array, shown_as: tuple[str, ...] = ("t",), periods: Array | None = None
    ) -> dict[str, Term | None]:
        """The user's covariates, for a parameter that has a value at each of `occasions`.

        Those that no formula uses are None. `shown_as` names the terms that label time. `periods`
        are the bounds of the primary periods, in a robust design.
        """
        histories = self.histories
        terms: dict[str, Term | None] = {}
        for name, column in histories.occasion_covariates.items():
            terms[name] = None
            if name in self.variables:
                terms[name] = Term.of(column[occasions][None], shown_as=shown_as)
        for name in histories.covariates:
            is_used = name in self.variables or name in histories.groups
            terms[name] = self.animal_term(name) if is_used else None
        if "group" in self.variables and "group" not in terms:
            names = tuple(" ".join(map(str, levels.values())) for levels in self.group_levels)
            terms["group"] = Term(self.group.reshape(-1, 1, 1, 1), names, histories.groups)
        for name in self.variables:
            series = _series(name, histories.covariates, occasions, periods)
            if name not in terms and series and set(series) <= histories.covariates.keys():
                columns = [histories.covariates[member][self.first] for member in series]
                terms[name] = _mark_individual(Term.of(np.column_stack(columns)))
        return terms

    def animal_term(self, name: str) -> Term:
        term = self._term(name, self.first)
        return term if self.is_groupwide(term.codes) else _mark_individual(term)

    def is_groupwide(self, values: Array) -> bool:
        """Whether `values`, a row per profile, are the same throughout each group."""
        return bool((values == values[self.leaders[self.group]]).all())

    def unsampled(self, columns: Array) -> Array:
        dots = self.histories.unsampled
        assert dots is not None
        return dots[self.first][:, columns, None, None]


def _series(
    stem: str, columns: Collection[str], occasions: Array, periods: Array | None
) -> list[str]:
    """The column for each of `occasions`: mass1, mass2... count periods if they are no more."""
    numbers = occasions + 1
    if periods is not None:
        own = {name for name in columns if re.fullmatch(rf"{re.escape(stem)}\d+", name)}
        if len(own) < len(periods) and own == {f"{stem}{j + 1}" for j in range(len(own))}:
            numbers = np.searchsorted(periods, occasions, side="right")
    return [f"{stem}{number}" for number in numbers.tolist()]


def _refuse_spoilt_numbers(name: str, levels: Collection[str]) -> None:
    """One slip of the pen would turn a measurement into a factor with a level per value."""
    words = sorted(level for level in levels if not re.fullmatch(r"[-+]?[\d.,]+", level))
    if words and len(levels) - len(words) > max(5, len(words)):
        raise InputError(
            f"{name} holds numbers but also {words[0][:60]!r}, so it would be taken for a factor. "
            f"Correct that value, or give --groups {name} if its values are classes."
        )


def _mark_individual(term: Term) -> Term:
    return replace(term, individual=not isinstance(term.values, tuple))


def covariates_used(histories: Histories, variables: Collection[str]) -> list[str]:
    """Columns that `variables` stand for: `mass` is `mass1`, `mass2`... if there is no `mass`."""
    series = tuple(name for name in variables if name not in histories.covariates)
    return [
        name
        for name in histories.covariates
        if name in variables
        or any(name.startswith(stem) and name[len(stem) :].isdigit() for stem in series)
    ]


def time_terms(
    numbers: Array, elapsed: Array, variables: Collection[str], shown_as: tuple[str, ...] = ("t",)
) -> dict[str, Term | None]:
    """`t` and `time`, a level for each of `numbers`; `T` and `Time`, a trend from 0."""
    terms: dict[str, Term | None] = dict.fromkeys(("t", "time", "T", "Time"))
    if variables:
        factor = Term.of(numbers[None], factor=True)
        trend = Term.of((elapsed - elapsed[:1])[None], shown_as=shown_as)
        terms = {"t": factor, "time": replace(factor, shown_as=("t",)), "T": trend, "Time": trend}
    return terms


def merge_terms(
    built_in: Mapping[str, Term | None], own: Mapping[str, Term | None], variables: Collection[str]
) -> dict[str, Term | None]:
    """Both sets. A name that formulas use must not have two meanings."""
    for name in built_in.keys() & own.keys() & set(variables):
        raise InputError(
            f"{name!r} is both a covariate of these data and a built-in term. Rename the covariate."
        )
    return {**own, **built_in}
