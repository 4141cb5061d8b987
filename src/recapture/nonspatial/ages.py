"""Terms that count from an animal's marking: its age, the time since, and its cohort."""

import math
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np

from recapture.data.columns import Array, is_missing
from recapture.data.histories import Histories
from recapture.errors import InputError, check_choice
from recapture.nonspatial.terms import Term

AGES = ("age", "Age", "tsm", "TSM")
SINCE_MARKING = (*AGES, "cohort", "Cohort")


class Ages:
    """Age is that at marking plus the time since, in the unit of the intervals.

    Attributes:
        terms: the names that are built in. A covariate called age is the animal's own, unless
            ages were asked for.
        at_marking: per history.
    """

    def __init__(
        self,
        histories: Histories,
        initial_age: str | float | None = None,
        age_classes: str | Sequence[float] | None = None,
    ) -> None:
        own = {*histories.covariates, *histories.occasion_covariates}
        own |= {name for name in SINCE_MARKING if f"{name}2" in own}  # a column for each occasion
        if initial_age is not None or age_classes is not None:
            own -= {"age", "Age"}
        self.terms = [name for name in SINCE_MARKING if name not in own]
        self.column: str | None = None
        self.at_marking = self._read(histories, 0.0 if initial_age is None else initial_age)
        self.bounds = None if age_classes is None else _bounds(age_classes)

    def _read(self, histories: Histories, given: str | float) -> Array:
        if not isinstance(given, str) or not math.isnan(_number(given)):
            ages = np.full(len(histories.counts), _number(given))
        else:
            self.column, _, listed = (part.strip() for part in given.partition("="))
            check_choice("column for --initial-age:", self.column, histories.covariates)
            column = histories.covariates[self.column]
            if unknown := int(histories.counts @ is_missing(column)):
                raise InputError(
                    f"{self.column} is unknown for {unknown} animal(s), so their age is too. Fill "
                    "it in, or use `tsm`, the time since marking."
                )
            term = Term.of(column, factor=True)
            pairs = (part.rpartition(":") for part in listed.split(",") if listed)
            named = {level.strip(): age for level, _, age in pairs} or {x: x for x in term.values}
            of_level = [_number(named.get(level, "")) for level in term.values]
            if np.isnan(of_level).any():
                example = ",".join(f"{x}:{j}" for j, x in enumerate(term.values[:4]))
                raise InputError(
                    f"--initial-age needs an age for each level of {self.column}, as in "
                    f"--initial-age {self.column}={example}."
                )
            ages = np.array(of_level)[term.codes.ravel()]
        if not (np.isfinite(ages) & (ages >= 0)).all():
            raise InputError(f"--initial-age {given}: an age must be a number, 0 or more.")
        return ages

    def keys(self, first: Array, variables: Collection[str]) -> Array | None:
        """Per history, whole numbers that tell apart the animals that these terms do."""
        if not any(name in variables for name in self.terms):
            return None
        return np.column_stack([first, np.unique(self.at_marking, return_inverse=True)[1]])

    def over(
        self, variables: Collection[str], rows: Array, first: Array, elapsed: Array, times: Array
    ) -> dict[str, Term | None]:
        """The terms for the histories `rows`, marked at `first`, at each of `times`."""
        if not any(name in variables for name in self.terms):
            return dict.fromkeys(self.terms)
        first = first[rows, None]
        # Sums of intervals that differ only by rounding are one age.
        since = np.round(elapsed[times] - elapsed[first], 9)
        age = np.round(since + self.at_marking[rows, None], 9)
        terms = {
            "age": self._classes(age),
            "Age": Term.of(age),
            "tsm": Term.of(since, factor=True),
            "TSM": Term.of(since),
            "cohort": Term.of(first + 1, factor=True),
            "Cohort": Term.of(elapsed[first], shown_as=("cohort",)),
        }
        return {name: terms[name] for name in self.terms}

    def _classes(self, age: Array) -> Term:
        if self.bounds is None:
            return Term.of(age, factor=True)
        names = [f"{low:g}-{high:g}" for low, high in pairwise(self.bounds)]
        codes = np.maximum(np.searchsorted(self.bounds, age, side="right") - 1, 0)
        return Term(codes[..., None, None], (*names, f"{self.bounds[-1]:g}+"))


def _number(text: str | float) -> float:
    try:
        return float(text)
    except (TypeError, ValueError):
        return math.nan


def _bounds(classes: str | Sequence[float]) -> list[float]:
    """The age at which each class starts. The first starts at 0."""
    given = [_number(x) for x in (classes.split(",") if isinstance(classes, str) else classes)]
    bounds = given if given[:1] == [0] else [0.0, *given]
    if len(bounds) < 2 or not all(low < high < math.inf for low, high in pairwise(bounds)):
        raise InputError(
            f"--age-classes {classes}: give the rising ages at which classes start, such as 0,1,3."
        )
    return bounds
