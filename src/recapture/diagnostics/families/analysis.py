"""Density averaged over assumptions."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from recapture.diagnostics.families import CheckOptions, Family, Records
from recapture.diagnostics.families.spatial import influence_check, mask_findings
from recapture.findings import Finding

if TYPE_CHECKING:
    from recapture.analysis.result import Analysis


def _findings(result: "Analysis", options: CheckOptions) -> Iterator[Finding]:
    """What no averaging mends. The animals' behaviour is the subject of the analysis itself."""
    from recapture.diagnostics.spatial_checks import recaptures_finding

    yield from mask_findings(result.start, result.details["mask"], options.quick, "analyse")
    yield recaptures_finding(result.survey, result.settings["fixed"])
    yield influence_check(result.start, options.quick)


def _factor(log: float | None) -> str:
    if log is None:
        return ""
    if abs(log) > math.log(1000):
        return "over 1,000" if log > 0 else "under 0.001"
    return f"{float(f'{math.exp(log):.2g}'):g}"


def _tables(result: "Analysis") -> Iterator[tuple[str, Records]]:
    rows, unit = result.details["assumptions"], result.rows[0].unit
    mean = ", as the mean over sessions" * (len(result.masks) > 1)
    yield (
        f"Density ({unit}{mean}) under each assumption. Evidence is the Bayes factor against none.",
        [_row(row) for row in rows],
    )
    commands = [row for row in rows if row.get("command")]
    yield (
        "To fit each alone. It then has no prior on its size, so its answer can be farther out.",
        [{"Assumption": row["assumption"], "Command": row["command"]} for row in commands],
    )
    if failed := result.details.get("failed_sizes"):
        rows = [{name.capitalize(): value for name, value in row.items()} for row in failed]
        yield "Sizes of a breach that could not be fitted, and are left out.", rows
    if omitted := result.details["not_fitted"]:
        yield "Not tried.", [{"Assumption": r["assumption"], "Why": r["reason"]} for r in omitted]


def _row(row: dict[str, Any]) -> dict[str, Any]:
    weight = row["weight"]
    figures = {"Density": "estimate", "Lower 95%": "lower", "Upper 95%": "upper"}
    return {
        "Assumption": row["assumption"],
        "Evidence": _factor(row.get("log_bayes_factor")),
        "Weight": "apart" if weight is None else f"{weight:.0%}",
        **{title: row[key] for title, key in figures.items() if key in row},
        "If": row["meaning"] if " + " not in row["assumption"] else "both",
    }


def _methods(result: "Analysis") -> Iterator[str]:
    rows = [row for row in result.details["assumptions"][1:] if row["weight"] is not None]
    singles = [row["meaning"] for row in rows if "+" not in row["assumption"] and row["meaning"]]
    if formulas := result.details["start"]["model"]:
        yield f"Every model had the terms {'; '.join(formulas)}."
    if result.settings["misreads"]:
        yield "Every model allowed for records misread as new animals (Yoshizaki et al. 2011)."
    yield (
        f"Beside the model that breaks no assumption, we fitted {len(singles)} in which, in turn: "
        f"{'; '.join(singles)}."
    )
    if len(singles) < len(rows):
        yield "The best supported of these was also paired with the others."
    yield (
        "Each model was maximised at several sizes of its breach, and weighted by its likelihood "
        "and a prior, with the odds and gamma distributions given in the software's manual. "
        "Variances were widened for any groups, and for patchy density by a log-Gaussian Cox "
        "process. As density is not identified under unlimited heterogeneity (Link 2003), we took "
        "differences between animals as log-normal, cut off at 2.4 standard deviations."
    )


ANALYSIS = Family(
    title="Density, allowing for broken assumptions",
    estimates="density by averaging over spatial capture-recapture models (Borchers & Efford 2008)",
    sentences=lambda result: [result.account],
    checks=_findings,
    topics=("mask", "spatial recaptures", "influence"),
    methods=_methods,
    constant=False,
    intervals="The estimate is the median of the weighted average, and the 95% limits are where "
    "its tail areas are 2.5% (Fletcher & Turek 2012).",
    tables=_tables,
    plots="assumptions.assumption_plots",
    references={
        "Fletcher & Turek 2012": "Fletcher, D. & Turek, D. (2012) Model-averaged profile "
        "likelihood intervals. Journal of Agricultural, Biological, and Environmental Statistics "
        "17, 38-51.",
        "Link 2003": "Link, W. A. (2003) Nonidentifiability of population size from "
        "capture-recapture data with heterogeneous detection probabilities. Biometrics 59, "
        "1123-1130.",
        "Yoshizaki et al. 2011": "Yoshizaki, J., Brownie, C., Pollock, K. H. & Link, W. A. (2011) "
        "Modeling misidentification errors that result from use of genetic tags in "
        "capture-recapture studies. Environmental and Ecological Statistics 18, 27-55.",
    },
)
