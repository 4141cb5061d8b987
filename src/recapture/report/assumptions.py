"""The figure of density under each assumption."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from recapture.inference.fit import Estimate
from recapture.report.drawing import BLUE, GREY, INK, VERMILION, Chart, new_chart
from recapture.report.page import Plot
from recapture.report.summary import readable, unit_in_words

if TYPE_CHECKING:
    from recapture.analysis.result import Analysis


def assumption_plots(result: "Analysis") -> Iterator[Plot]:
    caption = (
        "Density under each assumption, with 95% intervals and weights. The band is the interval "
        "that allows for them all. Grey ones have under 1% of the weight, or are weighed apart."
    )
    yield Plot(plot_assumptions(result), caption, wide=True)


def plot_assumptions(result: "Analysis") -> Chart:
    """Density under each assumption, beside the average."""
    rows = [row for row in result.details["assumptions"] if "estimate" in row]
    overall, *each = readable(
        [
            Estimate("D", row["estimate"], None, row["lower"], row["upper"], result.rows[0].unit)
            for row in (result.details["overall"], *rows)
        ]
    )
    chart, axes = new_chart(6.4, 1.0 + 0.27 * len(rows))
    axes.axvspan(overall.lower or 0, overall.upper or 0, color=VERMILION, alpha=0.13, linewidth=0)
    axes.axvline(overall.estimate or 0, color=VERMILION, linewidth=1)
    for place, (row, found) in enumerate(zip(rows, each, strict=True)):
        weight = row["weight"] or 0.0
        colour = BLUE if weight >= 0.01 else GREY
        axes.hlines(place, found.lower or 0, found.upper or 0, color=colour)
        axes.plot(found.estimate or 0, place, "o", color=colour, markersize=3 + 9 * weight**0.5)
    axes.set_yticks(range(len(rows)), [row["assumption"] for row in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    weights = axes.secondary_yaxis("right")
    shares = ["apart" if row["weight"] is None else f"{row['weight']:.0%}" for row in rows]
    weights.set_yticks(range(len(rows)), shares)
    weights.tick_params(length=0, labelsize=9, labelcolor=INK)
    weights.spines["right"].set_visible(False)
    axes.set_xlim(left=0)
    axes.set_xlabel(unit_in_words(overall.unit).capitalize())
    return chart
