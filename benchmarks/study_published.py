"""Set finished studies beside the published results, and draw the figures of docs/validation/.

    python benchmarks/study_published.py FOLDER... [--reference DIR] [--figures docs/figures]

Each FOLDER is the --out of bischof-2020, efford-mowat-2014 or efford-mowat-2014-m0.
"""

import argparse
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
    ours = summary.query("estimator == 'plain'").melt(
        [*FACTORS, "parameter"], ["coverage", "median_rb", "median_cv"], "score", "ours"
    )
    theirs = published.melt(FACTORS, var_name="column", value_name="paper")
    ours["column"] = ours.parameter + "_" + ours.score
    both = ours.merge(theirs, on=[*FACTORS, "column"], validate="one_to_one")
    return both.assign(agrees=(both.ours - both.paper).abs() <= TOLERANCE + 1e-9)


def bischof(results, reference):
    path = reference / "published" / "bischof-2020.csv"
    if not path.exists():
        print(f"Skipped: {path} is absent.")
        return {}
    summary, published = results.summary, pd.read_csv(path)
    both = beside_tables(summary, published).assign(small=lambda t: t.group_size <= 16)
    print(both.groupby(["small", "score", "parameter"]).agrees.agg(["sum", "size"]))
    judged = both.query("score != 'median_cv'")
    print(judged.groupby("small").agrees.agg(["sum", "size", "mean"]))
    print(judged.query("not agrees").drop(columns=["column", "agrees", "small"]).to_string())
    counts = summary.query("estimator == 'plain' and parameter == 'D'").merge(published, on=FACTORS)
    counts["gap"] = counts.fitted - counts.fitted_of_1000
    print("Fitted:", counts.fitted.sum(), "against", counts.fitted_of_1000.sum())
    print(counts.query("abs(gap) > 30")[[*FACTORS, "fitted", "fitted_of_1000", "excluded"]])
    print(results.failures.groupby(["estimator", "status", "reason"]).data_sets.sum().to_string())
    return {
        "bischof-coverage": coverage_figure(summary, published),
        "bischof-agreement": agreement_figure(judged),
    }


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
        at.set(title=f"{name}, D and sigma", xlabel="Published", ylabel="recapture")
    axes[0, 0].legend(frameon=False, fontsize=8)
    return figure


def efford_mowat(results, reference):
    print(results.regressions.to_string())
    summary = results.summary
    print(summary[["fitted", "median_n_animals", "mean_rb", "mean_rb_mcse"]].describe())
    print(
        summary.groupby(summary.median_cv_a0.round(2))[["mean_rb", "coverage"]].agg(["min", "max"])
    )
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
    return {"efford-mowat-bias": figure}


def cormack(results, reference):
    table = results.summary.assign(cormack=lambda t: 1 / (1 + t.median_cv_p**2) - 1)
    print(table[["p", "fitted", "median_cv_p", "cormack", "mean_rb", "mean_rb_mcse"]].round(3))
    return {}


COMPARISONS = {
    "bischof-2020": bischof,
    "efford-mowat-2014": efford_mowat,
    "efford-mowat-2014-m0": cormack,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--reference", type=Path, default=Path("../shared/reference"))
    parser.add_argument("--figures", type=Path, help="a folder to draw them in")
    options = parser.parse_args()
    for results in map(read_results, options.folders):
        print(f"\n{results.title}: {results.manifest['cpu_seconds']:.0f} CPU seconds")
        for name, figure in COMPARISONS[results.name](results, options.reference).items():
            if options.figures:
                figure.savefig(options.figures / f"{name}.png", dpi=90)
