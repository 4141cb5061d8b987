"""The outline of a study file. Its parts check their own tables."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from recapture.simulate.settings import Count, Settings, SettingsError, unknown

MAX_REPLICATES = 10_000_000
Table = dict[str, Any]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Replicates = Annotated[int, Field(ge=1, le=MAX_REPLICATES)]


class Factor(Settings):
    """Either `values` of one `key`, or named `levels` that each set any keys.

    `like` names an earlier factor whose levels this one has too.
    """

    key: str | None = None
    values: list[Any] = Field(default_factory=list)
    levels: dict[str, Table] = Field(default_factory=dict)
    like: str | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.like is not None:
            if self.values or self.levels or self.key:
                raise ValueError(
                    "`like` takes all its levels from the other factor. Give it alone."
                )
        elif bool(self.values) == bool(self.levels) or (self.levels and self.key):
            raise ValueError("give either a list of one or more values, or a table of `levels`.")
        return self


class Regression(Settings):
    """Of a score on a factor or stored figure, with a point for each scenario."""

    estimator: str
    parameter: str
    predictor: str
    response: str = "mean_rb"
    degree: Literal[1, 2] = 1


class Split(Settings):
    """Makes a factor of a stored figure, low or high, optionally in place of one of the study's."""

    column: str
    at: float
    replaces: str | None = None


class AnovaPlan(Settings):
    """Of each replicate's mean `response`. An empty list stands for all that the study has.

    Attributes:
        within: a factor whose levels each get an ANOVA of their own.
        order: the most factors in one interaction.
        tukey: the effects whose means are compared; by default, each factor alone.
    """

    name: str = ""
    estimators: list[str] = Field(default_factory=list)
    parameters: list[str] = Field(default_factory=list)
    response: str = "rb"
    factors: list[str] = Field(default_factory=list)
    within: str | None = None
    order: Count | None = None
    split: Split | None = None
    tukey: list[Annotated[list[str], Field(min_length=1)]] | None = None

    def available(self, factors: list[str]) -> list[str]:
        """The study's `factors`, after the split."""
        if self.split is None:
            return factors
        return [name for name in factors if name != self.split.replaces] + [self.split.column]

    def check(self, factors: list[str], *place: str) -> None:
        known, split = self.available(factors), self.split
        named: dict[str, tuple[Sequence[str | None], list[str]]] = {
            "factors": (self.factors, known),
            "within": ([self.within], known),
            "tukey": (
                [name for effect in self.tukey or () for name in effect],
                self.factors or known,
            ),
            "split": ([split.replaces if split else None], factors),
        }
        for key, (names, choices) in named.items():
            for name in names:
                if name is not None and name not in choices:
                    raise SettingsError(((*place, key), unknown(f"factor {name!r}", name, choices)))
        figures = [self.response, *([split.column] if split else [])]
        if len({*figures, *factors, "replicate"}) < len(figures) + len(factors) + 1:
            text = "`response` and `split.column` must be different figures, and not factors."
            raise SettingsError((place, text))


class Scores(Settings):
    """`reference` gives the levels against which relative variance is measured."""

    reference: Table = Field(default_factory=dict)
    regressions: list[Regression] = Field(default_factory=list)
    anova: list[AnovaPlan] = Field(default_factory=list)


class StudyFile(Settings):
    format: Literal[1] = 1
    title: str = ""
    description: str = ""
    seed: Seed = 1
    replicates: Replicates = 100
    population: Table = Field(default_factory=dict)
    design: Table | None = None
    detection: Table | None = None
    estimators: dict[str, Table] = Field(default_factory=lambda: {"plain": Table()}, min_length=1)
    factors: dict[str, Factor] = Field(default_factory=dict)
    crossings: list[Table] = Field(default_factory=list)
    scores: Scores = Field(default_factory=Scores)

    @field_validator("factors", mode="before")
    @classmethod
    def _expand_lists(cls, factors: Any) -> Any:
        if not isinstance(factors, dict):
            return factors
        return {
            name: form if isinstance(form, dict | Factor) else {"values": as_list(form)}
            for name, form in factors.items()
        }


class RunOptions(Settings):
    """What a caller may set beside the file."""

    seed: Seed | None = None
    replicates: Replicates | None = None
    workers: Annotated[int, Field(ge=1, le=1024)] | None = None


def as_list(value: Any) -> list[Any]:
    """One value or several, as plain Python values."""
    values = value.tolist() if hasattr(value, "tolist") else value
    values = values if isinstance(values, list | tuple | range) else [values]
    return [item.tolist() if hasattr(item, "tolist") else item for item in values]
