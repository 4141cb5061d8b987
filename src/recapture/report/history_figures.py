"""The figure that the users of each model of histories look for first."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from recapture.inference.fit import Estimate
from recapture.report.drawing import (
    BLUE,
    GREY,
    INK,
    PALE,
    legend_above,
    literal,
    new_chart,
    series_style,
)
from recapture.report.page import Plot

_MOST_SERIES = 6
_TIME = "Time, in the unit of the intervals"


def _series(fit: Any, parameter: str, *apart_from: str) -> dict[str, list[Estimate]]:
    series: dict[str, list[Estimate]] = {}
    for row in (row for row in fit.rows if row.parameter == parameter):
        name = ", ".join(f"{k} {v}" for k, v in row.levels.items() if k not in apart_from)
        series.setdefault(name, []).append(row)
    return series


def _first_few(series: dict[str, list[Estimate]]) -> str:
    return f" These are the first {_MOST_SERIES} of {len(series)}." * (len(series) > _MOST_SERIES)


def transitions(fit: Any) -> Iterator[Plot]:
    names = [*fit.histories.state_names, *fit.settings["unobservable"]]
    series = _series(fit, "psi", "state", "to")
    totals = np.zeros((2, len(names), len(names)))
    for row in (row for rows in series.values() for row in rows if row.estimate is not None):
        move = names.index(row.levels["state"]), names.index(row.levels["to"])
        totals[:, move[0], move[1]] += np.array([row.estimate, 1])
    if not totals.any():
        return
    chances = totals[0] / np.where(totals[1] > 0, totals[1], np.nan)
    chart, axes = new_chart(4.8, 4.0)
    axes.imshow(chances, cmap="Blues", vmin=0, vmax=1)
    for (a, b), chance in np.ndenumerate(chances if len(names) <= 10 else chances[:0]):
        text, colour = (
            "-" if np.isnan(chance) else f"{chance:.2f}",
            "white" if chance > 0.55 else INK,
        )
        axes.text(b, a, text, ha="center", va="center", color=colour, size=min(11, 70 / len(names)))
    labels = [literal(name, 16) for name in names]
    axes.set_xticks(range(len(names)), labels, rotation=35 * (len("".join(labels)) > 36))
    axes.set_yticks(range(len(names)), labels)
    axes.set(xlabel="To", ylabel="From")
    mean = f", as the mean of {len(series)} sets of estimates" * (len(series) > 1)
    yield Plot(chart, f"Where survivors are an interval later{mean}. A dash is fixed or unknown.")


def survival_curve(fit: Any) -> Iterator[Plot]:
    if not (series := _series(fit, "survival", "t")):
        return
    times, (chart, axes) = np.append(0, np.cumsum(fit.histories.lengths)), new_chart()
    for j, (name, rows) in enumerate(list(series.items())[:_MOST_SERIES]):
        figures = [(1, 1, 1), *((row.estimate, row.lower, row.upper) for row in rows)]
        alive, low, high = np.array(figures, float).T
        colour = series_style(j)["color"]
        dashes = ("-", "--", "-.")[j % 3]
        axes.step(times, alive, dashes, where="post", color=colour, label=literal(name, 30))
        axes.fill_between(times, low, high, step="post", color=colour, alpha=0.15, linewidth=0)
    axes.set(xlabel=_TIME, ylabel="Share still alive", ylim=(0, 1.02))
    axes.grid(axis="y", color=PALE)
    if len(series) > 1:
        legend_above(chart)
    yield Plot(chart, f"The survival curve, with its 95% band.{_first_few(series)}")


def growth(fit: Any) -> Iterator[Plot]:
    lengths, series = fit.histories.lengths, _series(fit, "lambda", "t")
    times, (chart, axes) = np.append(0, np.cumsum(lengths)), new_chart()
    for j, (name, rows) in enumerate(list(series.items())[:_MOST_SERIES]):
        rates = np.full((len(lengths), 3), np.nan)
        for row in rows:
            when = int(row.levels["t"]) - 1 if "t" in row.levels else slice(None)
            rates[when] = np.array([row.estimate, row.lower, row.upper], float)
        # Where the first rates are confounded, the path starts after them.
        start = int(np.isfinite(rates[:, 0]).argmax())
        path = np.cumprod(np.vstack([np.ones(3), rates[start:] ** lengths[start:, None]]), axis=0).T
        axes.plot(times[start:], path[0], markersize=3, label=literal(name, 30), **series_style(j))
        if "t" not in rows[0].levels:
            axes.fill_between(times, *path[1:], color=series_style(j)["color"], alpha=0.15, lw=0)
    axes.axhline(1, color=GREY, linewidth=0.8, linestyle=":")
    axes.set(xlabel=_TIME, ylabel="Population, relative to the start", ylim=(0, None))
    if len(series) > 1:
        legend_above(chart)
    if series:
        caption = (
            "The change in the population that lambda implies; a constant rate has a 95% band."
        )
        yield Plot(chart, caption + _first_few(series))


def recoveries(fit: Any) -> Iterator[Plot]:
    histories, found = fit.histories, fit.histories.dead.any(axis=1)
    lag = (histories.dead.argmax(axis=1) - histories.first)[found]
    observed = np.bincount(lag, histories.counts[found], histories.n_occasions)
    chart, axes = new_chart()
    intervals = np.arange(1, len(observed) + 1)
    axes.bar(intervals, observed, color=BLUE, alpha=0.6, label="Found")
    axes.plot(intervals, fit.details["expected_recoveries"], label="Expected", **series_style(1))
    axes.set(xlabel="Interval after marking", ylabel="Animals found dead")
    axes.locator_params(axis="x", integer=True)
    legend_above(chart)
    yield Plot(chart, "Recoveries by the time since marking, beside those that the model expects.")
