"""Scores a reading of a paper against what the paper says, by one rule for every statement.

A figure is an array: the measured value, then the same from resampled replicates, whose SD is its
Monte Carlo error. It agrees with "about x" if it is within a fifth of x, and with a limit if it is
on the right side of it. One that misses by under two Monte Carlo errors is "possible".
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

RESAMPLES = 200


class Statement(NamedTuple):
    text: str
    limits: tuple[float, float]
    figure: Callable


def about(value):
    return 0.8 * value, 1.2 * value


def below(value):
    return -math.inf, value


def above(value):
    return value, math.inf


def resampled_mean(values, rng):
    values = np.asarray(values, float)
    if not len(values):
        return np.full(1 + RESAMPLES, np.nan)
    draws = rng.choice(values, (RESAMPLES, len(values)))
    return np.append(values.mean(), draws.mean(axis=1))


def score(statements, readings):
    """A row for each reading and statement. `readings` holds what the statements' figures take."""
    rows = []
    for name, reading in readings.items():
        for text, (low, high), figure in statements:
            value, *others = np.atleast_1d(figure(reading))
            error = np.nanstd(others) if np.isfinite(others).any() else 0.0
            possible = low - 2 * error <= value <= high + 2 * error
            rows.append((name, text, value, error, low <= value <= high, possible))
    columns = ["reading", "statement", "value", "mcse", "agrees", "possible"]
    return pd.DataFrame(rows, columns=columns)


def ranking(scores):
    met = scores.groupby("reading", sort=False)[["agrees", "possible"]].sum()
    return met.sort_values(["agrees", "possible"], ascending=False)


def print_scores(scores, shown):
    """How many statements each reading meets, and the figures of those `shown`, as Markdown."""
    met = ranking(scores)
    print(f"\nStatements met, of {scores.statement.nunique()}\n{met.head(40).to_string()}\n")
    print("| Statement | " + " | ".join(shown) + " | Readings that agree |")
    print("|---" * (len(shown) + 2) + "|")
    for text, rows in scores.groupby("statement", sort=False):
        cells = [
            f"{row.value:.2f} ± {row.mcse:.2f}{' ✓' if row.agrees else ' ?' * row.possible}"
            for row in rows.set_index("reading").loc[shown].itertuples()
        ]
        print(f"| {text} | {' | '.join(cells)} | {rows.agrees.sum()} of {len(rows)} |")
