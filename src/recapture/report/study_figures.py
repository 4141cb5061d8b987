"""A study's scores, drawn by factor. Each function takes the `StudyResults` of `run_study`."""

from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from recapture.errors import InputError, check_choice
from recapture.inference.links import Z95
from recapture.report.drawing import (
    BLUE,
    COLOURS,
    GREY,
    PALE,
    VERMILION,
    Chart,
    literal,
    new_chart,
    new_panels,
    series_style,
)
from recapture.report.tables import label

if TYPE_CHECKING:
    import pandas as pd

    from recapture.study import StudyResults


class Score(NamedTuple):
    title: str
    ideal: float | None
    percent: bool = True


SCORES = {
    "mean_rb": Score("Mean relative bias", 0.0),
    "median_rb": Score("Median relative bias", 0.0),
    "coverage": Score("Coverage of 95% intervals", 0.95),
    "median_cv": Score("Median CV", None),
    "relative_rmse": Score("Relative RMSE", None),
    "relative_variance": Score("Relative variance", 1.0, percent=False),
}
_MOST_PANELS = 12
_MOST_TICKS = 9


def varied_factors(results: "StudyResults") -> dict[str, list[Any]]:
    """The factors with two levels or more among the scenarios run, those with most levels first."""
    run = {
        factor: [level for level in levels if (results.summary[factor] == level).any()]
        for factor, levels in results.factors.items()
    }
    order = sorted(run, key=lambda factor: -len(run[factor]))
    return {factor: run[factor] for factor in order if len(run[factor]) > 1}


def shows_every_scenario(results: "StudyResults") -> bool:
    """Whether the factors are few enough for an axis, a set of lines and columns of panels."""
    sizes = [len(levels) for levels in varied_factors(results).values()]
    panels = results.summary["estimator"].nunique() * np.prod(sizes[2:])
    return len(sizes) in (2, 3) and sizes[1] <= len(COLOURS) and panels <= _MOST_PANELS


def plot_scores(results: "StudyResults", *, parameter: str, score: str = "coverage") -> Chart:
    """One score of one parameter against the factors.

    With two or three factors every scenario is a point on a line. With more, each factor has a
    panel of means over the others.
    """
    check_choice("score", score, SCORES)
    check_choice("parameter", parameter, list(results.summary["parameter"].unique()))
    rows = results.summary[results.summary["parameter"] == parameter]
    draw = _interactions if shows_every_scenario(results) else _main_effects
    chart, panels = draw(rows, varied_factors(results), score)
    for axes in panels:
        axes.grid(axis="y", color=PALE)
        if (ideal := SCORES[score].ideal) is not None:
            axes.axhline(ideal, color=GREY, linestyle="--", linewidth=1, zorder=1)
        if score == "coverage":
            axes.set_ylim(max(axes.get_ylim()[0], -0.03), 1.02)
        if SCORES[score].percent:
            axes.yaxis.set_major_formatter(PercentFormatter(1))
    chart.supylabel(f"{SCORES[score].title}, {literal(parameter)}", fontsize=10)
    return chart


def _interactions(
    rows: "pd.DataFrame", factors: dict[str, list[Any]], score: str
) -> tuple[Chart, list[Axes]]:
    across, lines, *down = factors
    estimators = list(rows["estimator"].unique())
    levels = factors[down[0]] if down else [None]
    cells = [(level, estimator) for estimator in estimators for level in levels]
    by_level = 1 < len(levels) <= 4  # a column each, with a scale of its own
    columns = len(levels) if by_level else min(len(cells), 2 if len(cells) == 4 else 3)
    size = {1: (4.8, 4.2), 2: (4.2, 3.4)}.get(columns, (9.3 / columns, 2.9))
    chart, panels = new_panels(len(cells), columns, *size, sharey="col" if by_level else True)
    for axes, (level, estimator) in zip(panels, cells, strict=True):
        part = rows[rows["estimator"] == estimator]
        part = part[part[down[0]] == level] if down else part
        for j, line in enumerate(factors[lines]):
            _draw_means(axes, part[part[lines] == line], across, factors[across], score, j)
        where = f"; {down[0]} {label(level)}" if down else ""
        axes.set_title(literal(f"{estimator}{where}", 40), fontsize=10, loc="left")
        _label_axis(axes, across, factors[across])
    _legend(chart, lines, factors[lines])
    return chart, panels


def _main_effects(
    rows: "pd.DataFrame", factors: dict[str, list[Any]], score: str
) -> tuple[Chart, list[Axes]]:
    estimators = list(rows["estimator"].unique())
    shown = factors or {"estimator": estimators}
    width = 4.8 if len(shown) == 1 else 3.0
    chart, panels = new_panels(len(shown), 3, width, 3.2 if len(shown) < 4 else 2.7, sharey=True)
    for axes, (factor, levels) in zip(panels, shown.items(), strict=True):
        for j, estimator in enumerate(estimators):
            _draw_means(axes, rows[rows["estimator"] == estimator], factor, levels, score, j)
        _label_axis(axes, factor, levels)
    if factors:
        _legend(chart, "estimator", estimators)
    return chart, panels


def _draw_means(
    axes: Axes, rows: "pd.DataFrame", factor: str, levels: list[Any], score: str, series: int
) -> None:
    """The mean of `score` at each level, with its 95% Monte Carlo interval."""
    known = rows[rows[score].notna()]
    points = []
    for x, level in zip(_positions(levels), levels, strict=True):
        at = known[known[factor] == level]
        if len(at):
            error = np.sqrt((at[f"{score}_mcse"].astype(float) ** 2).sum()) / len(at)
            points.append((x, at[score].mean(), Z95 * error))
    if points:
        x, y, error = np.array(sorted(points)).T
        joined = "-" if _are_numbers(levels) else ":"
        axes.errorbar(x, y, error, ls=joined, lw=1.2, ms=4, elinewidth=0.8, **series_style(series))


def _are_numbers(levels: list[Any]) -> bool:
    return all(isinstance(level, Real) and not isinstance(level, bool) for level in levels)


def _positions(levels: list[Any]) -> list[float]:
    """Numbers sit to scale: a log scale, if that spaces them more evenly, as for 1, 2, 4, 8."""
    if not _are_numbers(levels) or not np.isfinite(levels).all():
        return list(range(len(levels)))
    values = np.array(levels, float)
    if values.min() > 0 and values.max() > 10 * values.min():
        gaps = [np.diff(np.sort(scale)) for scale in (values, np.log(values))]
        if gaps[1].max() / gaps[1].sum() < gaps[0].max() / gaps[0].sum():
            return list(np.log(values))
    return list(values)


def _label_axis(axes: Axes, factor: str, levels: list[Any]) -> None:
    positions = _positions(levels)
    ticks: dict[float, str] = {}
    room = np.ptp(positions) / (_MOST_TICKS + 1) if _are_numbers(levels) else 0
    for x, level in sorted(zip(positions, levels, strict=True), key=lambda pair: pair[0]):
        if not ticks or x - max(ticks) >= room:
            ticks[x] = literal(f"{level:.3g}" if isinstance(level, float) else level, 18)
    crowded = sum(map(len, ticks.values())) > 26
    axes.set_xticks(
        list(ticks), list(ticks.values()), rotation=40 * crowded, ha=("center", "right")[crowded]
    )
    margin = 0.06 * np.ptp(positions) if _are_numbers(levels) else 0.4
    axes.set_xlim(min(positions) - margin, max(positions) + margin)
    axes.set_xlabel(literal(factor))


def _legend(chart: Chart, name: str, levels: list[Any]) -> None:
    chart.legend(
        [Line2D([], [], markersize=4, **series_style(j)) for j in range(len(levels))],
        [literal(label(level), 24) for level in levels],
        title=literal(name),
        loc="outside upper center",
        ncols=min(len(levels), max(2, int(chart.get_figwidth() / 1.3))),
        frameon=False,
        fontsize=9,
    )


def plot_regression(results: "StudyResults", *, index: int = 0) -> Chart:
    """The scenarios and the fitted curve of a row of `results.regressions`."""
    if not 0 <= index < len(results.regressions):
        raise InputError(f"The study has {len(results.regressions)} regressions, not {index + 1}.")
    line = results.regressions.iloc[index]
    rows = results.summary
    rows = rows[(rows["estimator"] == line["estimator"]) & (rows["parameter"] == line["parameter"])]
    x = rows[line["predictor"] if line["predictor"] in rows else f"median_{line['predictor']}"]
    chart, axes = new_chart()
    axes.plot(x, rows[line["response"]], "o", color=BLUE, markersize=4, alpha=0.8)
    grid = np.linspace(x.min(), x.max(), 100)
    terms = np.nan_to_num(line[["quadratic", "linear", "intercept"]].to_numpy(float))
    axes.plot(grid, np.polyval(terms, grid), color=VERMILION)
    score = SCORES.get(line["response"], Score(line["response"], None, percent=False))
    if score.percent:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel(literal(line["predictor"]))
    axes.set_ylabel(literal(f"{score.title}, {line['parameter']}"))
    axes.set_title(literal(f"{line['estimator']}: R² = {line['r2']:.3f}"), fontsize=10, loc="left")
    return chart
