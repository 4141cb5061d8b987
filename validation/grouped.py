"""Write the tables and figure of docs/validation/groups.md from the grouped-* studies.

    python validation/grouped.py FOLDER

FOLDER holds a folder for each study that was run, named after it. Each study's tables replace what
stands between the page's two comments that name it.
"""

import contextlib
import io
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from recapture.grouped.cautions import scatter_warnings
from recapture.grouped.membership import recorded_groups
from recapture.grouped.model import GROUP_LINKS, GroupModel
from recapture.report.drawing import GREY, new_panels, series_style
from recapture.spatial.spec import specify
from recapture.study import load_study, read_results

DOCS = Path(__file__).parent.parent / "docs"
OURS = ("grouped", "grouped-latent")


def scores(results):
    """Per scenario, estimator and parameter. A missing limit counts as a miss."""
    rows = results.replicates().query("status == 'fitted'")

    def score(part):
        with np.errstate(all="ignore"):
            width = np.log(part.upper / part.lower).median()
            spread = np.ptp(np.log(part.estimate / part.truth).quantile([0.025, 0.975]).to_numpy())
        return pd.Series(
            {
                "intervals": (part.lower.notna() & part.upper.notna()).sum(),
                "fitted": len(part),
                "coverage": ((part.lower <= part.truth) & (part.truth <= part.upper)).mean(),
                "width": width,
                "need": width / spread if spread > 0 else np.nan,
                "bias": part.rb.median(),
                "median": part.estimate.median(),
            }
        )

    keys = [*results.factors, "estimator", "parameter"]
    return rows.groupby(keys, observed=True).apply(score, include_groups=False)


def show(title, columns):
    table = pd.DataFrame(
        {
            name: values.map(form.format, na_action="ignore")
            for name, (values, form) in columns.items()
        }
    )
    table = table.fillna("").reset_index().astype(str)
    print(f"\n{title}\n\n| {' | '.join(table.columns)} |\n{'|---' * table.shape[1]}|")
    for row in table.itertuples(index=False):
        print(f"| {' | '.join(row)} |")


def column(table, estimator, parameter, score):
    return table.xs((estimator, parameter), level=("estimator", "parameter"))[score]


def density_tables(table):
    estimators = table.index.unique("estimator")
    order = sorted(estimators, key=lambda name: (name.startswith("grouped"), name != "plain", name))
    for parameter in table.index.unique("parameter").intersection(["D", "sigma"]):
        columns = {"surveys": (column(table, "plain", parameter, "fitted"), "{:.0f}")}
        columns |= {e: (column(table, e, parameter, "coverage"), "{:.3f}") for e in order}
        for name, score, form in (("width", "need", "{:.2f}"), ("bias", "bias", "{:+.2f}")):
            columns |= {
                f"{name}, {e}": (column(table, e, parameter, score), form) for e in order[2:]
            }
        show(f"**{parameter}**", columns)


def headline(table):
    def span(values, form):
        return f"{values.min():{form}} to {values.max():{form}}"

    columns = {}
    for estimator, parameter in [(e, p) for e in OURS for p in ("D", "sigma")]:
        ours, plain = (column(table, e, parameter, slice(None)) for e in (estimator, "plain"))
        figures = {
            "Coverage, sizes 1 to 8": span(ours.loc[:8].coverage, ".3f"),
            "Coverage, size 16": span(ours.loc[16].coverage, ".3f"),
            "Intervals, of plain's fits: least": f"{(ours.intervals / plain.fitted).min():.1%}",
            "Solitary width over plain's: most": f"{(ours.width / plain.width).loc[1].max():.2f}",
            "Width: most": f"{ours.need.max():.2f}",
            "Bias, sizes 1 to 8": span(ours.loc[:8].bias, "+.3f"),
        }
        columns[f"{estimator}, {parameter}"] = (pd.Series(figures).rename_axis("Score"), "{}")
    show(f"Over {plain.fitted.max():,.0f} replicates a scenario:", columns)


def association(results, table):
    rows = results.replicates().query("estimator == 'grouped-latent' and parameter == 'group_size'")
    rejected = rows.dropna(subset="p_value").set_index(list(results.factors)).p_value <= 0.05
    columns = {"rejected": (rejected.groupby(list(results.factors)).mean(), "{:.3f}")}
    for estimator in OURS:
        for parameter in ("group_size", "cohesion"):
            for score, form in (("median", "{:.2f}"), ("coverage", "{:.3f}")):
                values = column(table, estimator, parameter, score)
                columns[f"{estimator} {parameter} {score}"] = (values, form)
    show("`rejected` is the share of surveys with p ≤ 0.05 in the test of independence.", columns)


def scatter(results, table):
    """Also how often the fit with a shared centre would have warned of scatter."""
    ours, study = "grouped-scatter", load_study("grouped-scatter")
    columns = {"surveys": (column(table, ours, "D", "fitted"), "{:.0f}")}
    for name in ("D", "sigma"):
        columns[name] = (column(table, ours, name, "coverage"), "{:.3f}")
        columns[f"{name}, width"] = (column(table, ours, name, "need"), "{:.2f}")
        columns[f"{name}, bias"] = (column(table, ours, name, "bias"), "{:+.2f}")
    show("Coverage, width and bias with `--scatter`:", columns)
    columns = {}
    for name in ("scatter", "cohesion", "group_size"):
        columns[f"{name}, coverage"] = (column(table, ours, name, "coverage"), "{:.3f}")
        columns[f"{name}, median"] = (column(table, ours, name, "median"), "{:.2f}")
    rows = results.replicates(estimator=ours, parameter="scatter").query("status == 'fitted'")
    rows = rows.set_index(list(results.factors))
    held = (rows.lower <= rows.truth) & ~(rows.upper < rows.truth)
    for name, values in (("coverage", held), ("no upper limit", rows.upper.isna())):
        shares = values.groupby(list(results.factors), observed=True).mean()
        columns[f"scatter, {name}"] = (shares, "{:.3f}")
    warned = columns["scatter, median"][0] * np.nan
    for scenario in study.scenarios:
        surveys = (scenario.simulate(study.seed, r + 1) for r in range(study.replicates))
        warned[tuple(scenario.levels.values())] = np.mean([warns(each) for each in surveys])
    title = (
        "An interval for scatter that has no upper limit is judged by its lower. `warned` is the "
        "share of surveys in which a fit without `--scatter` warns of scatter."
    )
    show(title, columns | {"warned": (warned, "{:.2f}")})


def warns(simulation):
    survey = simulation.survey
    model = GroupModel(survey, [simulation.mask], specify(survey, population=GROUP_LINKS))
    return bool(scatter_warnings(model, recorded_groups(survey, "group", "unknown")))


def draw(table, path):
    cohesions = table.index.unique("cohesion")
    chart, panels = new_panels(
        2 * len(cohesions), len(cohesions), 2.0, 2.3, sharex=True, sharey=True
    )
    places = [(parameter, cohesion) for parameter in ("D", "sigma") for cohesion in cohesions]
    for axes, (parameter, cohesion) in zip(panels, places, strict=True):
        axes.axhline(0.95, color=GREY, linewidth=0.8)
        for i, estimator in enumerate(("plain", "chat", *OURS)):
            line = column(table, estimator, parameter, "coverage").xs(cohesion, level="cohesion")
            axes.plot(line.index, line, label=estimator, **series_style(i))
        axes.set_xscale("log", base=2)
        axes.set_xticks(line.index, [f"{size:g}" for size in line.index])
        axes.set(title=f"Cohesion {cohesion:g}") if parameter == "D" else axes.set(
            xlabel="Group size"
        )
        if cohesion == cohesions[0]:
            axes.set_ylabel(f"Coverage of {parameter}")
    chart.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    path.write_bytes(chart.png(100))


def report(results, name):
    table = scores(results)
    if name == "grouped-coverage":
        headline(table)
        draw(table, DOCS / "figures" / "groups-coverage.png")
    if name == "grouped-association":
        association(results, table)
    elif name == "grouped-scatter":
        scatter(results, table)
    else:
        density_tables(table)
    if name == "grouped-coverage":
        for parameter in ("group_size", "cohesion"):
            coverage = column(table, OURS[1], parameter, "coverage").loc[2:]
            print(
                f"\nWithout labels, intervals for `{parameter}` cover {coverage.min():.2f} to "
                f"{coverage.max():.2f} (median {coverage.median():.2f}) for sizes 2 to 16."
            )


def main(folder):
    page = DOCS / "validation" / "groups.md"
    text = page.read_text(encoding="utf-8")
    for path in sorted(Path(folder).glob("grouped-*/summary.csv")):
        results, name = read_results(path.parent), path.parent.name
        with contextlib.redirect_stdout(io.StringIO()) as tables:
            report(results, name)
        block = f"<!-- {name} -->\n{tables.getvalue()}\n<!-- end -->"
        text = re.sub(f"<!-- {name} -->.*?<!-- end -->", lambda _, b=block: b, text, flags=re.S)
        print(tables.getvalue(), results.failures.query("status == 'failed'").to_string())
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
