"""What every fitted model holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from recapture.data.columns import Array
from recapture.findings import FITTING, Finding, Findings, distinct, findings_of
from recapture.inference.links import Link
from recapture.inference.optimise import Optimum
from recapture.plain import plain

if TYPE_CHECKING:
    import pandas as pd


class Coefficient(NamedTuple):
    """On the link scale."""

    name: str
    beta: float
    se: float | None


@dataclass(frozen=True)
class Estimate:
    """One real or derived quantity with its 95% interval. None is what cannot be estimated.

    `levels` says what the row belongs to, such as `{"session": "2005"}`. `extra` holds further
    figures, such as a posterior's median. `caught` is the part of a number of animals that was
    seen, below which no limit may fall.
    """

    parameter: str
    estimate: float | None
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    unit: str = ""
    levels: Mapping[str, str | float] = field(default_factory=dict)
    extra: Mapping[str, float | None] = field(default_factory=dict)
    caught: float = 0.0

    def as_dict(self) -> dict[str, Any]:
        figures = {name: getattr(self, name) for name in ("estimate", "se", "lower", "upper")}
        row = {"parameter": self.parameter, **figures, "unit": self.unit, **self.extra}
        # A covariate may be called "unit" or "se": it must not replace the row's own.
        return row | {f"{k}_level" if k in row else k: v for k, v in self.levels.items()}


def wald_estimate(
    parameter: str,
    link: Link,
    eta: float,
    slope: Array,
    optimum: Optimum,
    unit: str = "",
    levels: Mapping[str, str | float] | None = None,
) -> Estimate:
    """The row for a quantity that is `eta` on its link scale, with gradient `slope` there."""
    se = optimum.se(slope)
    if se is None:
        return Estimate(parameter, None, unit=unit, levels=levels or {})
    return Estimate(parameter, *link.wald(eta, se), unit, levels or {})


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """A fitted model.

    Attributes:
        family: the command that fits it: "spatial", "closed", "cjs" and so on.
        settings: keyword arguments that repeat the fit on the same data, as plain values.
        rows: the estimates; `estimates` is the same as a DataFrame.
        sample_size: the n of AICc.
        basis: what must be equal for two fits' likelihoods to be comparable, by what it is called
            in a refusal, such as `{"data": hash, "likelihood": "conditional"}`.
        findings: all that reading and fitting found. Those of the fit's `survey` or `histories`
            join it on construction, as do `warnings` given as bare sentences.
        warnings: the text of every finding that may change the answer.
        optimum: the maximum in the working basis. None where there is none, as for a posterior.
        details: further results, as plain values; they join the JSON output.
    """

    family: str
    settings: Mapping[str, Any]
    rows: tuple[Estimate, ...]
    coefficients: tuple[Coefficient, ...]
    loglik: float | None
    n_parameters: int
    sample_size: float
    n_animals: int
    n_detections: int
    basis: Mapping[str, str]
    converged: bool = True
    warnings: tuple[str, ...] = ()
    optimum: Optimum | None = field(default=None, repr=False)
    details: Mapping[str, Any] = field(default_factory=dict)
    findings: tuple[Finding, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        # Bare sentences are taken afresh, so that `replace(fit, warnings=...)` can withdraw one.
        own = [each for each in self.findings if each.topic != FITTING]
        bare = (Finding.warning(FITTING, text) for text in self.warnings)
        sources = (self.data, *dict.fromkeys(getattr(self, "masks", None) or ()))
        read = [each for source in sources for each in findings_of(source)]
        # The model may answer what the records alone left in doubt, with an "ok" on that topic.
        answered = {each.topic for each in own if each.verdict == "ok"}
        settled = {each.text for each in read if each.topic in answered}
        findings = distinct(each for each in (*read, *own, *bare) if each.text not in settled)
        object.__setattr__(self, "findings", findings)
        object.__setattr__(self, "warnings", findings.warnings)

    @property
    def data(self) -> Any:
        """The `Survey` or `Histories` that was fitted, if the fit holds it."""
        return getattr(self, "survey", None) or getattr(self, "histories", None)

    @property
    def notes(self) -> tuple[str, ...]:
        """Choices that do not move the answer, one line for each kind."""
        return Findings(self.findings).notes

    def with_findings(self, *findings: Finding) -> Self:
        """This fit with further findings."""
        fit = replace(self, findings=(*self.findings, *findings))
        vars(fit).update(vars(self) | vars(fit))  # keeps what was cached, such as the likelihood
        return fit

    @property
    def effective_parameters(self) -> float:
        """What AIC counts: `n_parameters`, unless records that are not independent overfit."""
        return self.details.get("sandwich", {}).get("effective_parameters", self.n_parameters)

    @property
    def aic(self) -> float | None:
        return None if self.loglik is None else 2 * self.effective_parameters - 2 * self.loglik

    @property
    def aicc(self) -> float | None:
        k = self.n_parameters
        if self.aic is None or self.sample_size <= k + 1:
            return None
        return self.aic + 2 * k * (k + 1) / (self.sample_size - k - 1)

    @property
    def estimates(self) -> "pd.DataFrame":
        """Columns parameter, estimate, se, lower, upper and unit, then the levels."""
        import pandas as pd

        table = pd.DataFrame([row.as_dict() for row in self.rows])
        return table.astype(dict.fromkeys(("estimate", "se", "lower", "upper"), float))

    def estimate(self, parameter: str, **levels: str | float) -> Estimate:
        """The one row for `parameter` at `levels`, as in `fit.estimate("D", session="2005")`."""
        rows = [
            row
            for row in self.rows
            if row.parameter == parameter and levels.items() <= row.levels.items()
        ]
        exact = [row for row in rows if row.levels == levels]
        if len(exact or rows) != 1:
            known = [dict(row.levels) for row in self.rows if row.parameter == parameter]
            raise KeyError(f"{len(rows)} rows of {parameter} match {levels}; its levels: {known}")
        return (exact or rows)[0]

    def as_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        names = ("family", "converged", "loglik", "n_parameters", "aic", "aicc")
        result = {name: getattr(self, name) for name in (*names, "n_animals", "n_detections")}
        result["warnings"] = self.warnings
        result["notes"] = self.notes
        result["findings"] = [finding.as_dict() for finding in self.findings]
        result["settings"] = self.settings
        result["coefficients"] = [coefficient._asdict() for coefficient in self.coefficients]
        result["estimates"] = [row.as_dict() for row in self.rows]
        return plain({**self.details, **result})

    def __repr__(self) -> str:
        lines = [f"{type(self).__name__} ({self.family})", self.estimates.to_string(index=False)]
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        from html import escape

        notes = "".join(f"<li>{escape(warning)}</li>" for warning in self.warnings)
        table = self.estimates.to_html(index=False, na_rep="", float_format="{:.4g}".format)
        return f"{table}<ul>{notes}</ul>" if notes else table
