"""The tables and figures of docs/validation/dupont-2019.md, from the two finished studies.

python validation/dupont_2019.py DURATION_FOLDER TIMING_FOLDER [--figures docs/figures]
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.ticker import PercentFormatter

from recapture.report.drawing import GREY, new_panels, series_style
from recapture.study import read_results

COLUMNS = {
    "bias": ("Bias of the posterior mode", "+.0%"),
    "mcse": ("Its Monte Carlo error", ".0%"),
    "rmse": ("Relative RMSE", ".0%"),
    "sd": ("Mean posterior SD", ".1f"),
    "presses": ("Share that press on M", ".0%"),
    "detected": ("Animals detected", ".0f"),
    "ever_alive": ("Animals ever alive", ".0f"),
}


def scores(folder, across):
    """By estimator, life history, detection and `across`. `sd` is the paper's precision."""
    results = read_results(folder)
    rows = results.replicates().assign(fitted=lambda table: table["status"] == "fitted")
    keys = ["estimator", "life_history", "detection", across]
    table = rows.groupby(keys, observed=True).agg(
        fitted=("fitted", "mean"),
        bias=("rb", "mean"),
        mcse=("rb", "sem"),
        rmse=("rb", lambda bias: (bias**2).mean() ** 0.5),
        sd=("se", "mean"),
        detected=("n_animals", "mean"),
        ever_alive=("ever_alive", "mean"),
        presses=("presses_on_M", "mean"),
    )
    return table, results.factors


def markdown(title, table, form):
    print(f"\n{title}\n")
    print("| " + " | ".join(map(str, [*table.index.names, *table.columns])) + " |")
    print("|---" * (table.index.nlevels + len(table.columns)) + "|")
    for levels, row in table.iterrows():
        cells = ["-" if pd.isna(value) else format(value, form) for value in row]
        print("| " + " | ".join([*map(str, levels), *cells]) + " |")


def show(table, across):
    for column, (title, form) in COLUMNS.items():
        markdown(f"{title}, by {across}", table.loc["posterior", column].unstack(across), form)
    richest = table.xs(0.9, level="detection")
    for column, title, form in (("bias", "Bias", "+.0%"), ("fitted", "Share fitted", ".0%")):
        markdown(f"{title} at detection 0.9, by {across}", richest[column].unstack(across), form)


def draw(table, factors, label):
    species = factors["life_history"]
    chart, panels = new_panels(2 * len(species), len(species), 2.5, 2.2, sharex=True)
    for j, name in enumerate(species):
        top, bottom = panels[j], panels[j + len(species)]
        for k, detection in enumerate(factors["detection"]):
            line = table.loc["posterior", name, detection].sort_index()
            style = {**series_style(k), "markersize": 3, "linewidth": 1}
            top.errorbar(line.index, line["bias"], 1.96 * line["mcse"], label=detection, **style)
            bottom.plot(line.index, line["sd"], **style)
        top.axhline(0, color=GREY, linewidth=0.7)
        top.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        top.set_title(name)
        bottom.set_ylim(0)
    panels[0].set_ylabel("Bias of the mode of N")
    panels[len(species)].set_ylabel("Mean posterior SD")
    chart.supxlabel(label, fontsize=10)
    handles = panels[0].get_legend_handles_labels()
    chart.legend(*handles, title="Annual\ndetection", loc="outside right center", frameon=False)
    return chart


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("duration", type=Path)
    parser.add_argument("timing", type=Path)
    parser.add_argument("--figures", type=Path)
    options = parser.parse_args()
    studies = {
        "duration": ("duration", "Duration of the survey (years)"),
        "timing": ("start", "Start of the survey (years after the peak of mortality)"),
    }
    for name, (across, label) in studies.items():
        table, factors = scores(getattr(options, name), across)
        show(table, across)
        if options.figures:
            picture = draw(table, factors, label).png(100)
            (options.figures / f"dupont-{name}.png").write_bytes(picture)


if __name__ == "__main__":
    main()
