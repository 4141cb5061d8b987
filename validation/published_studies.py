"""Set finished studies beside the published results, as the tables and figures of docs/validation/.

    python validation/published_studies.py FOLDER... [--reference DIR] [--docs docs]

Each FOLDER is the --out of bischof-2020, efford-mowat-2014 or efford-mowat-2014-m0. With --docs,
the figures are redrawn and each table replaces the block of its name in the pages.
"""

import argparse
import re
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from recapture.study import read_results

FACTORS = ["layout", "group_size", "cohesion"]
TOLERANCE = 0.05


def panels(rows, columns, **options):
    figure = Figure(figsize=(3.3 * columns, 2.7 * rows + 0.4), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def beside_tables(summary, published):
    """A row per scenario, parameter and score, with our value and the paper's."""
    plain = summary.query("estimator == 'plain'")
    ours = pd.concat(
        plain[[*FACTORS, "parameter"]].assign(score=s, ours=plain[s], mcse=plain[f"{s}_mcse"])
        for s in ("coverage", "median_rb", "median_cv")
    )
    theirs = published.melt(FACTORS, var_name="column", value_name="paper")
    ours["column"] = ours.parameter + "_" + ours.score
    both = ours.merge(theirs, on=[*FACTORS, "column"], validate="one_to_one")
    return both.assign(agrees=(both.ours - both.paper).abs().round(9) <= TOLERANCE)


def markdown(table, digits=2):
    def cell(value):
        return (
            f"{round(value, digits) + 0.0:.{digits}f}" if isinstance(value, float) else str(value)
        )

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def bischof(results, reference):
    path = reference / "published" / "bischof-2020.csv"
    if not path.exists():
        print(f"Skipped: {path} is absent.")
        return {}
    summary, published = results.summary, pd.read_csv(path)
    both = beside_tables(summary, published).assign(small=lambda t: t.group_size <= 16)
    judged = both.query("score != 'median_cv'")
    return {
        "bischof-tally": tally(both, judged),
        "bischof-misses": misses(judged.query("small and not agrees")),
        "bischof-large-misses": misses(judged.query("not small and not agrees")),
        "bischof-fitted": fitted(summary, published),
        "bischof-chat": corrected(summary),
        "bischof-coverage": coverage_figure(summary, published),
        "bischof-agreement": agreement_figure(judged),
    }


def tally(both, judged):
    groups = {f"`{s}` of {p}": rows for (s, p), rows in both.groupby(["score", "parameter"])}
    lines = []
    for name, rows in {"**Coverage and bias together**": judged, **groups}.items():
        parts = rows[rows.small].agrees, rows[~rows.small].agrees
        lines.append([name, *(f"{a.sum()} of {len(a)} ({a.mean():.1%})" for a in parts)])
    return markdown(pd.DataFrame(lines, columns=["Within 0.05", "Groups of 1 to 16", "32 to 128"]))


def misses(rows):
    return markdown(rows[[*FACTORS, "parameter", "score", "ours", "mcse", "paper"]])


def fitted(summary, published):
    rows = summary.query("estimator == 'plain' and parameter == 'D'").merge(published, on=FACTORS)
    columns = ["replicates", "excluded", "failed", "fitted", "fitted_of_1000"]
    totals = rows.groupby("layout", as_index=False)[columns].sum()
    return markdown(totals.rename(columns={"fitted_of_1000": "fitted in the paper"}))


def corrected(summary):
    rows = summary.query(
        "layout == 'buffered' and group_size in (1, 4, 8, 16) and cohesion in (0, 0.5, 1)"
    )
    wide = rows.pivot(index=FACTORS[1:], columns=["estimator", "parameter"])
    columns = {
        "median c-hat": wide.median_chat["chat", "D"],
        "relative variance of D": wide.relative_variance["plain", "D"],
        **{f"{p}, {e}": wide.coverage[e, p] for p in ("D", "sigma") for e in ("plain", "chat")},
    }
    return markdown(pd.DataFrame(columns).astype(float).reset_index())


def coverage_figure(summary, published):
    figure, axes = panels(2, 3, sharex=True, sharey=True)
    titles = ["D", "sigma"]
    for column, layout in enumerate(("buffered", "full", "half")):
        for row, parameter in enumerate(titles):
            at = axes[row, column]
            ours = summary.query("layout == @layout and parameter == @parameter")
            for cohesion, line in ours.query("estimator == 'plain'").groupby("cohesion"):
                colour = colormaps["viridis"](0.85 * cohesion)
                paper = published.query("layout == @layout and cohesion == @cohesion")
                at.plot(line.group_size, line.coverage, color=colour, label=f"{cohesion:g}")
                at.plot(
                    paper.group_size,
                    paper[f"{parameter}_coverage"],
                    "o",
                    color=colour,
                    mfc="none",
                    ms=5,
                )
            at.axhline(0.95, color="grey", lw=0.6, zorder=0)
            at.set_xscale("log", base=2)
            at.set_xticks(2 ** np.arange(8), 2 ** np.arange(8))
            at.set(title=layout if row == 0 else "", xlabel="Group size" if row else "")
            axes[row, 0].set_ylabel(f"Coverage of {parameter}")
    axes[0, 0].legend(title="Cohesion", frameon=False, fontsize=8, title_fontsize=8)
    figure.suptitle("Lines: recapture. Circles: Bischof et al. (2020)", fontsize=10)
    return figure


def agreement_figure(judged):
    figure, axes = panels(1, 2)
    for at, (score, points) in zip(axes[0], judged.groupby("score"), strict=True):
        ends = np.array([points.paper.min() - 0.05, points.paper.max() + 0.05])
        at.fill_between(ends, ends - TOLERANCE, ends + TOLERANCE, color="0.88", lw=0)
        for small, label, colour in ((False, "32 to 128", "C1"), (True, "1 to 16", "C0")):
            some = points[points.small == small]
            at.plot(some.paper, some.ours, ".", color=colour, ms=4, label=f"Groups of {label}")
        name = "Coverage" if score == "coverage" else "Median relative bias"
        at.set(title=name, xlabel="Published", ylabel="recapture")
    axes[0, 0].legend(frameon=False, fontsize=8)
    return figure


def efford_mowat(results, reference):
    summary, curves = results.summary, results.regressions
    curves = curves.assign(published=[0.08, 0.31, 0.42, 0.97])  # adjusted R^2, from the text
    columns = ["predictor", "intercept", "linear", "quadratic", "adjusted_r2", "published"]
    print(summary[["fitted", "median_n_animals", "mean_rb_mcse"]].describe())
    bands = summary.groupby(summary.median_cv_a0.round(2).rename("CV(a0)")).agg(
        scenarios=("mean_rb", "size"),
        **{f"{end} bias": ("mean_rb", how) for end, how in (("least", "max"), ("most", "min"))},
        **{"lowest coverage": ("coverage", "min")},
    )
    return {
        "efford-mowat-regressions": markdown(curves[columns], 3),
        "efford-mowat-bands": markdown(bands.reset_index()),
        "efford-mowat-bias": bias_figure(summary),
    }


def bias_figure(summary):
    female, male = (
        np.array([summary[f].str.split("/").str[i].astype(float) for f in ("lambda0", "sigma")])
        for i in (0, 1)
    )
    sign = np.sign((male - female).prod(axis=0))
    names = {
        "lambda0": "CV(lambda0)",
        "sigma2": "CV(sigma²)",
        "pooled": "Pooled CV",
        "a0": "CV(a0)",
    }
    kinds = {-1: ("+", "Compensatory"), 1: ("^", "Reinforcing"), 0: ("o", "Neither")}
    figure, axes = panels(2, 2, sharey=True, sharex=True)
    x = np.linspace(0, 0.9)
    for at, (name, label) in zip(axes.flat, names.items(), strict=True):
        for value, (marker, kind) in kinds.items():
            some = summary[sign == value]
            at.plot(some[f"median_cv_{name}"], some.mean_rb, marker, mfc="none", label=kind)
        at.plot(x, 1 / (1 + x**2) - 1, "--", color="grey", lw=1, label="Cormack")
        at.set(xlabel=label)
    at.plot(x, 0.006 + 0.036 * x - 0.483 * x**2, "k", lw=1, label="Published curve")
    at.legend(frameon=False, fontsize=8)
    figure.supylabel("Mean relative bias of density", fontsize=10)
    return figure


def cormack(results, reference):
    table = results.summary.assign(predicted=lambda t: 1 / (1 + t.median_cv_p**2) - 1)
    table = table.rename(columns={"median_cv_p": "CV(p)"})
    return {"cormack": markdown(table[["p", "CV(p)", "predicted", "mean_rb", "mean_rb_mcse"]], 3)}


def publish(name, item, docs):
    if isinstance(item, Figure):
        item.savefig(docs / "figures" / f"{name}.png", dpi=90)
        return
    block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in (docs / "validation").glob("*.md"):
        text, found = block.subn(rf"\1\n{item}\n\n\2", page.read_text("utf-8"))
        if found:
            page.write_text(text, "utf-8")


COMPARISONS = {
    "bischof-2020": bischof,
    "efford-mowat-2014": efford_mowat,
    "efford-mowat-2014-m0": cormack,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--reference", type=Path, default=Path(), help="holds published/")
    parser.add_argument("--docs", type=Path, help="the docs folder to update")
    options = parser.parse_args()
    for results in map(read_results, options.folders):
        print(f"\n{results.title}: {results.manifest['cpu_seconds']:.0f} CPU seconds")
        for name, item in COMPARISONS[results.name](results, options.reference).items():
            if isinstance(item, str):
                print(f"\n{name}\n{item}")
            if options.docs:
                publish(name, item, options.docs)
