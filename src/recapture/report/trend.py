"""The figure of an open population's density over time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from recapture.report.drawing import BLUE, VERMILION, Chart, literal, new_chart
from recapture.report.page import Plot
from recapture.report.summary import readable, unit_in_words

if TYPE_CHECKING:
    from recapture.open_population.result import OpenFit

_MOST_LABELS = 10


def trend_plots(fit: "OpenFit") -> Iterator[Plot]:
    caption = (
        "Density, with 95% intervals. The values follow from the fitted survival and recruitment, "
        "so they lie on a smooth curve unless those differ between sessions."
    )
    yield Plot(plot_trend(fit), caption)


def plot_trend(fit: "OpenFit") -> Chart:
    """Density in each session with its 95% interval, spaced by the time between sessions."""
    rows = readable([row for row in fit.rows if row.parameter in ("D", "D_start")])
    figures = np.array([[row.estimate, row.lower, row.upper] for row in rows], float)
    times = np.cumsum([0, *fit.details["intervals"]])
    density, lower, upper = figures[-len(times) :].T
    chart, axes = new_chart()
    axes.fill_between(times, lower, upper, color=BLUE, alpha=0.15, linewidth=0)
    axes.errorbar(times, density, [density - lower, upper - density], color=BLUE, marker="o")
    shown = slice(None, None, -(-len(times) // _MOST_LABELS))
    ticks = list(times[shown])
    names = [literal(name, 12) for name in fit.details["sessions"][shown]]
    if len(rows) > len(times):
        start, (value, low, high) = -fit.details["durations"][0] / 2, figures[0]
        axes.errorbar(
            [start], [value], [[value - low], [high - value]], color=VERMILION, marker="s"
        )
        ticks, names = [start, *ticks], ["start", *names]
    crowded = sum(map(len, names)) > 45
    axes.set_xticks(ticks, names, rotation=30 * crowded, ha="right" if crowded else "center")
    axes.set_xlabel("Period" if fit.settings["periods"] else "Session")
    axes.set_ylabel(unit_in_words(rows[0].unit).capitalize())
    axes.set_ylim(bottom=0)
    return chart
