"""Scores the readings of Gupta et al.'s (2017) grid against the paper's statements about it.

    python validation/gupta_2017_grids.py FOLDER

FOLDER is the --out of gupta-2017-grids. As in the paper, the unit is the mean relative bias of a
simulation's blocks of low, or of high, actual density. Monte Carlo errors resample the blocks.
"""

import sys

import numpy as np
import pandas as pd
from statements import (
    RESAMPLES,
    Statement,
    about,
    above,
    below,
    print_scores,
    resampled_mean,
    score,
)

from recapture.study import read_results

UNIT = ["estimator", "layout", "trap_density", "blocks", "social", "dense", "replicate"]


def means(table, estimator, factor):
    return table.loc[estimator].groupby(factor, observed=True).mean()


def eta(table, estimator, factor):
    rows = table.loc[estimator]
    return rows.groupby(factor, observed=True).transform("mean").var() / rows.var()


def arrangement(estimator):
    return lambda pair: eta(pd.concat(pair), estimator, "layout")


def on_grid(estimator, factor):
    return lambda pair: eta(pair[0], estimator, factor)


def lead(factor, level):
    """How much less biased POPAN is on the grid at `level` than at the best of the others."""

    def figure(pair):
        found = means(pair[0], "popan", factor)
        return found.loc[level] - found.drop(level).max()

    return figure


def shortfall(estimator):
    return lambda pair: pair[1].loc[estimator].mean() - pair[0].loc[estimator].mean()


def least_over_most(pair):
    grid, random = (means(table, "popan", "trap_density") for table in pair)
    return grid.max() / random.min()


def clans_over_individuals(pair):
    found = means(pair[0].xs(True, level="dense"), "popan", "social")
    return found.loc["clans"] / found.loc["individuals"]


def more_traps(pair):
    found = means(pair[0], "robust-mixture", "trap_density")
    return found.iloc[-1] - found.iloc[0]


STATEMENTS = [
    Statement(*row)
    for row in [
        ("Arrangement: η² 0.69, POPAN", about(0.688), arrangement("popan")),
        ("Arrangement: η² 0.51, robust", about(0.506), arrangement("robust")),
        ("Arrangement: η² 0.68, mixture", about(0.682), arrangement("robust-mixture")),
        ("POPAN: random traps are better", above(0), shortfall("popan")),
        ("POPAN: grid's least bias is 2 times random's most", about(2), least_over_most),
        ("POPAN: η² of trap density under 0.01", below(0.01), on_grid("popan", "trap_density")),
        ("POPAN: η² of blocks 0.17", about(0.166), on_grid("popan", "blocks")),
        ("POPAN: η² of society 0.29", about(0.291), on_grid("popan", "social")),
        ("POPAN: η² of actual density 0.055", about(0.055), on_grid("popan", "dense")),
        ("POPAN: least bias in the smallest blocks", above(0), lead("blocks", 16)),
        ("POPAN: least bias for individuals", above(0), lead("social", "individuals")),
        ("POPAN: least bias at high density", above(0), lead("dense", True)),
        ("POPAN: clans' bias is 2 times individuals'", about(2), clans_over_individuals),
        ("Robust: η² of actual density 0.50", about(0.498), on_grid("robust", "dense")),
        ("Mixture: random is better by 0.10 to 0.31", (0.1, 0.31), shortfall("robust-mixture")),
        (
            "Mixture: η² of trap density 0.35",
            about(0.347),
            on_grid("robust-mixture", "trap_density"),
        ),
        ("Mixture: more traps give more bias", below(0), more_traps),
    ]
]


def main():
    results, rng = read_results(sys.argv[1]), np.random.default_rng(2017)
    rows = results.replicates(status="fitted")
    units = rows.assign(dense=rows.actual_density > 0.4).groupby(UNIT, observed=True).rb
    found = {unit: resampled_mean(blocks, rng) for unit, blocks in units}
    index = pd.MultiIndex.from_tuples(found, names=UNIT)
    table = pd.DataFrame(list(found.values()), index, range(1 + RESAMPLES))
    layouts = dict(list(table.groupby("layout")))
    grids = [name for name in results.factors["layout"] if name != "random"]
    print_scores(score(STATEMENTS, {g: (layouts[g], layouts["random"]) for g in grids}), grids)
    bias = table[0].rename("bias").reset_index()
    print(f"\n{bias.pivot_table('bias', 'layout', 'estimator').round(2)}")
    popan = bias[bias.estimator == "popan"]
    for factor in ("trap_density", "blocks", "social"):
        print(f"\n{popan.pivot_table('bias', 'layout', factor).round(2)}")
    errors = table.groupby(["estimator", "layout"]).mean().iloc[:, 1:].std(axis=1)
    print(f"\nLargest Monte Carlo error of a layout's mean: {errors.max():.3f}")


if __name__ == "__main__":
    main()
