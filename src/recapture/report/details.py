"""Tables of what only some families of model report, and the record of a fit's origin."""

import platform
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from recapture import __version__
from recapture.diagnostics.families import family_of
from recapture.findings import Finding
from recapture.inference.fit import Fit
from recapture.inference.links import Z95
from recapture.inference.nesting import SPREADS
from recapture.report.tables import Table, fixed, label

_MOST_PAIRS = 200


def family_tables(fit: Fit) -> Iterator[Table]:
    """Those that both the terminal and the page show."""
    details = fit.details
    if effects := _effects(fit):
        caption = "Effects of covariates, on the link scale (log, or logit for a probability)."
        yield Table.of(effects, caption)
    yield from (Table.of(records, caption) for caption, records in family_of(fit).tables(fit))
    if table := details.get("predictive_check"):
        yield _predictive_table(table)
    components = details.get("goodness_of_fit", {}).get("components", ())
    if len(components) > 1:
        rows = [
            (each["test"], fixed(each["chi_square"]), str(each["df"]), fixed(each["p_value"], 3))
            for each in (*components, {**details["goodness_of_fit"], "test": "total"})
        ]
        header = ("Test", "Chi-square", "df", "p")
        yield Table(header, rows, (False, True, True, True), "Tests of goodness of fit.")


def _effects(fit: Fit) -> list[dict[str, Any]]:
    """The terms of density, and of each parameter whose rows do not show them level by level."""
    counts = Counter(row.parameter for row in fit.rows)
    # A lone coefficient of hn is a row already. Two show by their signs how they go together.
    spreads = [f"{name.removeprefix('sd_')}.hn" for name in counts if name in SPREADS]
    return [
        {
            "Effect": name,
            "Estimate": beta,
            "SE": se,
            "Lower 95%": None if se is None else beta - Z95 * se,
            "Upper 95%": None if se is None else beta + Z95 * se,
        }
        for name, beta, se in fit.coefficients
        for parameter, dot, _ in [name.partition(".")]
        if dot and (parameter == "D" or counts[parameter] <= 1) and [name] != spreads
    ]


def evidence_tables(fit: Fit, findings: Sequence[Finding]) -> Iterator[Table]:
    """The figures behind the verdicts, for the page."""
    figures: dict[str, Any] = {finding.topic: finding.figures for finding in findings}
    if features := figures.get("goodness of fit", {}).get("features"):
        names = {"title": "Feature", "observed": "This survey", "lower": "Simulated, 2.5%"}
        names |= {"upper": "97.5%", "p_value": "p"}
        caption = "The survey beside those simulated from the fit. Each p is for its feature alone."
        yield Table.of(_renamed(features, names), caption, 3)
    if classes := figures.get("heterogeneity", {}).get("classes"):
        names = {"name": "Class", "share": "Share", "lambda0": "lambda0", "sigma": "sigma (m)"}
        caption = "Detection by class of animal, from the check of heterogeneity."
        yield Table.of(_renamed(classes, names | {"a0": "a0 (ha)"}), caption, 3)
    table = figures.get("posterior predictive", {}).get("statistics")
    if table and "predictive_check" not in fit.details:
        yield _predictive_table(table)
    if pairs := fit.details.get("pairs"):
        names = {name: name.capitalize() for name in ("session", "first", "second", "probability")}
        yield Table.of(
            _renamed(pairs[:_MOST_PAIRS], names), "Animals likeliest to share a group.", 2
        )


def _predictive_table(table: Sequence[dict[str, Any]]) -> Table:
    names = {"statistic": "Statistic", "observed": "Observed", "lower": "Predicted, 2.5%"}
    names |= {"median": "50%", "upper": "97.5%", "p_value": "Share above"}
    return Table.of(_renamed(table, names), "Posterior predictive check.", 3)


def _renamed(rows: Sequence[dict[str, Any]], names: dict[str, str]) -> list[dict[str, Any]]:
    return [{heading: row[key] for key, heading in names.items()} for row in rows]


def record(fit: Fit) -> dict[str, str]:
    """What is needed to repeat the fit, and to tell whether the input has changed since."""
    from importlib.metadata import version

    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    facts = {
        "Software": f"recapture {__version__}; Python {platform.python_version()}, {libraries}",
        "Settings": "; ".join(
            f"{name}: {label(value)}" for name, value in fit.settings.items() if label(value)
        ),
    }
    data = fit.data
    if crs := getattr(data, "crs", None):
        facts["Coordinates"] = crs
    for name, digest in getattr(data, "sources", {}).items():
        facts[f"SHA-256 of {name}"] = digest
    if "data" in fit.basis:
        facts["SHA-256 of the data as read"] = fit.basis["data"]
    if masks := getattr(fit, "masks", ()):
        facts["SHA-256 of the mask's cells"] = " ".join(dict.fromkeys(m.fingerprint for m in masks))
    return facts
