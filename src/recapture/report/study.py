"""The report on a simulation study."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from recapture.diagnostics.findings import Finding, Verdict, p_text
from recapture.inference.links import Z95
from recapture.report.page import Block, Code, Facts, Page, Plot, Section, Verdicts
from recapture.report.study_figures import (
    SCORES,
    plot_regression,
    plot_scores,
    shows_every_scenario,
    varied_factors,
)
from recapture.report.summary import MEANINGS
from recapture.report.tables import Table, label, number

if TYPE_CHECKING:
    import pandas as pd

    from recapture.study import StudyResults

LEAST_COVERAGE = 0.90
MOST_BIAS = 0.10
MOST_FAILED = 0.05
_DRAWN = ("mean_rb", "coverage", "median_cv", "relative_rmse", "relative_variance")
_TABULATED = {
    "mean_rb": "Mean RB",
    "mean_rb_mcse": "(MC error)",
    "median_rb": "Median RB",
    "median_cv": "Median CV",
    "coverage": "Coverage",
    "relative_rmse": "Relative RMSE",
}
_MOST_ROWS = 3000
_EFFECTS_SHOWN = 3
_METHODS = (
    "Each scenario was simulated repeatedly and every estimator was applied to the same simulated "
    "data. Relative bias (RB) is (estimate - truth) / truth; CV is the standard error over the "
    "estimate; coverage is the share of 95% intervals that held the truth; relative RMSE is the "
    "root mean square of RB. “Typically” is the median over scenarios. "
    "Scores describe the replicates that could be fitted, so they flatter "
    "an estimator that often fails. A scenario is counted against an estimator when coverage is "
    f"under {LEAST_COVERAGE:.0%}, or mean bias is beyond {MOST_BIAS:.0%}, by more than its 95% "
    "Monte Carlo error."
)


def write_study_report(results: "StudyResults") -> Path:
    """Write `report.html` in the study's folder."""
    return study_page(results).write(Path(results.folder) / "report.html")


def study_page(results: "StudyResults") -> Page:
    summary = results.summary
    parameters = list(summary["parameter"].unique())
    runs = summary.drop_duplicates([*results.factors, "estimator"])
    scenarios = runs.drop_duplicates(list(results.factors)) if results.factors else runs[:1]
    by_estimator = summary.groupby(["estimator", "parameter"], sort=False)
    return Page(
        title=f"Simulation study: {results.title or results.name}",
        answer=_answer(summary),
        qualifier=results.description,
        key_figures={
            "scenarios": number(len(scenarios)),
            "replicates": number(int(scenarios["replicates"].sum())),
            "fits": number(int(runs["fitted"].sum())),
            "failed or excluded": number(int((runs["data_sets"] - runs["fitted"]).sum())),
        },
        sections=[
            Section("Verdicts", [Verdicts([_judge(rows) for _, rows in by_estimator])]),
            *(Section(_heading(each), list(_plots(results, each))) for each in parameters),
            Section("Regressions", _regressions(results)),
            Section("Which factors matter", _largest_effects(results)),
            Section("Tables", [*_failures(results), _scores_table(results)]),
            Section("Methods", [_METHODS]),
            Section("Record", _record(results)),
        ],
    )


def _heading(parameter: str) -> str:
    return (
        f"{MEANINGS[parameter].capitalize()} ({parameter})" if parameter in MEANINGS else parameter
    )


def _span(values: "pd.Series", sign: str = "") -> str:
    """Such as "typically 93% (from 54% to 96%)"."""
    low, middle, high = (f"{round(100 * each):{sign}d}%" for each in values.quantile([0, 0.5, 1]))
    return middle if low == high else f"typically {middle} (from {low} to {high})"


def _performance(rows: "pd.DataFrame") -> str:
    bias, coverage = rows["mean_rb"].dropna(), rows["coverage"].dropna()
    if bias.empty:
        return "gave no estimate that could be scored"
    held = f"the coverage of its 95% intervals was {_span(coverage)}" if len(coverage) else ""
    return f"had a mean bias of {_span(bias, '+')}, and {held or 'gave no intervals'}"


def _answer(summary: "pd.DataFrame") -> str:
    if summary.empty:
        return "No replicate has finished yet."
    estimator, parameter = summary.iloc[0][["estimator", "parameter"]]
    rows = summary[(summary["estimator"] == estimator) & (summary["parameter"] == parameter)]
    subject = f"the “{estimator}” estimate of {MEANINGS.get(parameter, parameter)}"
    start = f"Across {len(rows):,} scenarios, {subject}" if len(rows) > 1 else f"T{subject[1:]}"
    return f"{start} {_performance(rows)}."


def _judge(rows: "pd.DataFrame") -> Finding:
    """How one estimator did on one parameter, allowing for Monte Carlo error."""
    estimator, parameter = rows.iloc[0][["estimator", "parameter"]]
    bias, bias_error = rows["mean_rb"].abs(), Z95 * rows["mean_rb_mcse"]
    coverage_error = Z95 * (LEAST_COVERAGE * (1 - LEAST_COVERAGE) / rows["intervals"]) ** 0.5
    faults = {
        f"coverage was under {LEAST_COVERAGE:.0%}": (
            rows["coverage"] + coverage_error < LEAST_COVERAGE
        ),
        f"bias was beyond {MOST_BIAS:.0%}": bias - bias_error > MOST_BIAS,
        f"over {MOST_FAILED:.0%} of data sets gave no estimate": (
            rows["fitted"] < (1 - MOST_FAILED) * rows["data_sets"]
        ),
    }
    counts = {fault: int(found.sum()) for fault, found in faults.items() if found.any()}
    evidence = f"It {_performance(rows)}."
    for fault, count in counts.items():
        evidence += f" In {count} of {len(rows)} scenarios {fault}."
    verdict: Verdict = "ok"
    remedy = ""
    if counts:
        verdict = "problem" if max(counts.values()) > len(rows) / 4 else "caution"
    elif not ((bias_error < MOST_BIAS) & (coverage_error < 1 - LEAST_COVERAGE)).all():
        verdict = "unchecked"
        remedy = "Some scenarios have too few estimates or intervals to tell. Add --replicates."
    return Finding(f"“{estimator}”: {parameter}", verdict, evidence, remedy)


def _plots(results: "StudyResults", parameter: str) -> Iterator[Plot]:
    rows = results.summary[results.summary["parameter"] == parameter]
    averaged = len(varied_factors(results)) > 1 and not shows_every_scenario(results)
    note = " Each point is a mean over the other factors." if averaged else ""
    for score in _DRAWN:
        if rows[score].notna().any():
            chart = plot_scores(results, parameter=parameter, score=score)
            caption = f"{SCORES[score].title}, {parameter}, with 95% Monte Carlo intervals.{note}"
            yield Plot(chart, caption, wide=chart.get_figwidth() > 5)


def _regressions(results: "StudyResults") -> list[Block]:
    lines = results.regressions.to_dict("records")
    shown = results.regressions.drop(columns=["degree", "scenarios"]).to_dict("records")
    plots = [
        Plot(
            plot_regression(results, index=index),
            f"{line['response']} of {line['parameter']} against {line['predictor']}; "
            "a point for each scenario.",
        )
        for index, line in enumerate(lines)
        if line["r2"] is not None and line["r2"] == line["r2"]
    ]
    return [*plots, Table.of(shown, "Least-squares fits across scenarios.", 3)] if lines else []


def _largest_effects(results: "StudyResults") -> list[Block]:
    if results.anova.empty:
        return []
    effects = results.anova[results.anova["p_value"].notna()].fillna({"subset": ""})
    keys = ["analysis", "estimator", "parameter", "subset"]
    records = [
        {key: row[key] for key in (*keys, "effect", "df") if key != "subset" or effects[key].any()}
        | {"eta squared": round(row["eta_squared"], 3), "p": p_text(row["p_value"])[2:].strip("= ")}
        for _, rows in effects.groupby(keys, sort=False)
        for row in rows.nlargest(_EFFECTS_SHOWN, "eta_squared").to_dict("records")
    ]
    caption = "The largest effects in each analysis of variance; anova.csv has them all."
    return [Table.of(records, caption, 2)] if records else []


def _failures(results: "StudyResults") -> list[Table]:
    if results.failures.empty:
        return []
    counts = results.failures.groupby(["estimator", "status", "reason"])["data_sets"].sum()
    records = counts.sort_values(ascending=False).reset_index().to_dict("records")
    ordered = [
        {key: row[key] for key in ("estimator", "status", "data_sets", "reason")} for row in records
    ]
    return [Table.of(ordered[:_MOST_ROWS], "Data sets that gave no estimate, and why.")]


def _scores_table(results: "StudyResults") -> Table:
    records = [
        {
            **{f"{factor} ": label(row[factor]) for factor in results.factors},
            "Estimator": row["estimator"],
            "Parameter": row["parameter"],
            "Fitted": row["fitted"],
            **{heading: row[score] for score, heading in _TABULATED.items()},
        }
        for row in results.summary[:_MOST_ROWS].to_dict("records")
    ]
    part = "The first scenarios'" if len(results.summary) > _MOST_ROWS else "Each scenario's"
    return Table.of(records, f"{part} scores. summary.csv has them all, with further columns.", 3)


def _record(results: "StudyResults") -> list[Block]:
    manifest = results.manifest
    facts = {
        "Software": ", ".join(f"{name} {each}" for name, each in manifest["versions"].items()),
        "Seed": str(results.seed),
        "SHA-256 of the study": manifest["fingerprint"],
    }
    return [Facts(facts), *([Code(manifest["text"])] if manifest.get("text") else [])]
