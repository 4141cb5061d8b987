"""The tables and figures of docs/validation/gupta-2017.md.

    python validation/gupta_2017.py --study DIR --readings DIR --spatial DIR --open DIR
        --figures DIR

Each DIR but the last is the --out of gupta-2017, or of the study with that ending. The association
indices are simulated here. Every option can be left out.
"""

import argparse
import math
from pathlib import Path

import pandas as pd

import recapture as rc
from recapture.io.files import write_atomic
from recapture.report.drawing import new_panels, series_style
from recapture.report.tracks import draw_association, plot_tracks
from recapture.simulate.movement import FissionFusion, association_indices
from recapture.study import Anova, read_results

SOCIETIES = ("individuals", "groups", "clans")
DPI = 90


def show(title, table):
    print(f"\n{title}\n{table.round(3).to_string()}")


def association():
    chart, panels = new_panels(6, 3, 3.1, 2.3, sharex=True, sharey=True)
    charts, rows = {"gupta-association": chart}, {}
    for column, social in enumerate(SOCIETIES):
        population = FissionFusion(social=social, density=0.2, days=350, track_every=12)
        tracks = rc.simulate_survey(population=population, seed=1).tracks
        if social == "groups":
            charts["movement-tracks"] = plot_tracks(tracks)
        for axes, days in zip(panels[column::3], ((0, 50), (300, 350)), strict=True):
            for within in (math.inf, None):
                pairs = association_indices(tracks, days=days, within=within)
                index, mates = pairs["index"], pairs["index"][pairs.same_group]
                rows[social, days[1], within or "sensing"] = {
                    "clan below 0.1": (index < 0.1).mean(),
                    "clan from 0.9": (index >= 0.9).mean(),
                    "clan median": index.median(),
                    "group median": mates.median(),
                }
            draw_association(axes, pairs)
            axes.set_title(f"{social}, days {days[0] + 1} to {days[1]}", fontsize=10)
            axes.label_outer()
    panels[0].legend(frameon=False)
    show("Association indices", pd.DataFrame(rows).T)
    return charts


def replicate_means(results):
    keys = ["estimator", "parameter", *results.factors, "replicate"]
    return results.replicates(status="fitted").groupby(keys).rb.mean().reset_index()


def study(results):
    rows, means = results.replicates(), replicate_means(results)
    print(f"\n{len(rows):,} fits in {results.manifest['cpu_seconds']:.0f} CPU seconds")
    show(
        "Fates",
        rows.assign(
            reason=rows.reason.fillna("").str.replace(r"\d+ anim", "n anim", regex=True).str[:45]
        )
        .groupby(["status", "reason", "estimator"])
        .size()
        .unstack(),
    )
    show("Weeks", rows.groupby("estimator").sum(numeric_only=True).filter(like="periods_"))
    for factor in results.factors:
        show(f"Mean relative bias by {factor}", means.pivot_table("rb", "estimator", factor))
    for by in (["trap_density", "traps"], ["trap_density", "social"]):
        show("Mean relative bias", means.pivot_table("rb", by, "estimator"))
    show("Range over scenarios", results.summary.groupby("estimator").mean_rb.agg(["min", "max"]))
    popan = results.summary.query("estimator == 'popan'")
    show("POPAN's coverage", popan.pivot_table("coverage", "trap_density", "social"))
    anova = results.anova.fillna({"subset": ""})
    main = anova[~anova.effect.str.contains(" x ") | (anova.eta_squared > 0.02)]
    show(
        "Eta squared",
        main.pivot_table("eta_squared", ["analysis", "subset", "effect"], "estimator"),
    )
    tukey = pd.read_csv(results.folder / "tukey.csv").query("effect == 'traps'")
    show("Tukey", tukey[["analysis", "estimator", "first", "difference", "lower", "upper"]])
    return {"gupta-bias": bias_chart(means)}


def bias_chart(means):
    chart, panels = new_panels(3, 3, 3.2, 3.2, sharey=True)
    for axes, (estimator, rows) in zip(panels, means.groupby("estimator"), strict=True):
        for (social, traps), series in rows.groupby(["social", "traps"]):
            line = series.groupby("trap_density").rb.mean()
            style = series_style(SOCIETIES.index(social)) | {"markersize": 4}
            dashes = "--" if traps == "uniform" else "-"
            axes.plot(line, linestyle=dashes, label=f"{social}, {traps}", **style)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set(title=estimator, xlabel="Traps per km²", xticks=line.index)
    panels[0].set_ylabel("Mean relative bias")
    panels[0].legend(frameon=False, fontsize=8)
    return chart


def readings(results):
    means = replicate_means(results)
    show("Readings", means.pivot_table("rb", "layout", ["estimator", "parameter"]))
    popan = means.query("estimator == 'popan' and parameter == 'N'")
    show("POPAN by trap density", popan.pivot_table("rb", "layout", "trap_density"))
    effects = {}
    for layout in results.factors["layout"]:
        other = "grid" if layout.startswith("random") else "random"
        pair = popan[popan.layout.isin([layout, other])]
        table = Anova(pair, response="rb", factors=list(results.factors)).table
        effects[layout, other] = table.set_index("effect").eta_squared["layout"]
    show("Eta squared of the layout, for POPAN", pd.Series(effects))
    show(
        "Not fitted",
        results.summary.groupby("estimator")[["data_sets", "excluded", "failed"]].sum(),
    )
    return {}


def spatial(results):
    summary = results.summary
    for score in ("mean_rb", "mean_rb_mcse", "median_cv", "coverage", "fitted"):
        show(
            f"{score}, over layouts",
            summary.pivot_table(score, ["social", "trap_density"], "estimator"),
        )
    show("Mean relative bias by layout", summary.pivot_table("mean_rb", "traps", "estimator"))
    return {}


def open_model(results):
    """Over all blocks, and over those that every estimator could fit."""
    rows = results.replicates(status="fitted")
    rows = rows.assign(
        held=(rows.lower <= rows.truth) & (rows.truth <= rows.upper), cv=rows.se / rows.estimate
    )
    block = [*results.factors, "replicate", "part"]
    by_all = rows.groupby(block).rb.transform("size") == rows.estimator.nunique()
    figures = {"rb": ["size", "mean", "sem"], "held": "mean", "cv": "median"}
    for title, chosen in (("All blocks", rows), ("Blocks fitted by all", rows[by_all])):
        show(title, chosen.groupby(["trap_density", "estimator"]).agg(figures))
    show("Bias by society", rows[by_all].pivot_table("rb", "social", "estimator"))
    return {}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("study", "readings", "spatial", "figures"):
        parser.add_argument(f"--{name}", type=Path)
    parser.add_argument("--open", dest="open_model", type=Path)
    arguments, charts = parser.parse_args(), association()
    for part in (study, readings, spatial, open_model):
        if folder := getattr(arguments, part.__name__):
            charts |= part(read_results(folder))
    for name, chart in charts.items() if arguments.figures else ():
        write_atomic(arguments.figures / f"{name}.png", chart.png(DPI))


if __name__ == "__main__":
    main()
