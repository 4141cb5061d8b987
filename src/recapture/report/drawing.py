"""Figures in the house style, made without pyplot so that a user's own plots are untouched."""

import io
import math
import warnings
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

# Okabe & Ito's colours, which stay distinct under the common forms of colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
)
INK, GREY, PALE = "#1f2a30", "#6b7780", "#e3e8eb"
SURFACE = "viridis"
_MARKERS = "os^Dv"
_DPI = 190


class Chart(Figure):
    """A Matplotlib figure that a notebook shows without pyplot."""

    def png(self, dpi: int = _DPI) -> bytes:
        buffer = io.BytesIO()
        with warnings.catch_warnings():
            # A name in a script that the font lacks is still legible in the tables.
            warnings.filterwarnings("ignore", message="Glyph .* missing")
            self.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
        return buffer.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png(110)


def new_chart(width: float = 4.8, height: float = 3.5) -> tuple[Chart, Axes]:
    """One panel. The size is in inches; the default is still legible on a phone."""
    chart, (axes,) = new_panels(1, 1, width, height)
    return chart, axes


def new_panels(
    count: int, columns: int, width: float, height: float, **sharing: Any
) -> tuple[Chart, list[Axes]]:
    """`count` panels in rows of `columns`, each about `width` by `height` inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    chart = Chart(figsize=(width * columns, height * rows), layout="constrained", facecolor="white")
    FigureCanvasAgg(chart)
    panels = list(chart.subplots(rows, columns, squeeze=False, **sharing).flat)
    for spare in panels[count:]:
        spare.remove()
    for axes in panels[:count]:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(color=GREY, labelcolor=INK, labelsize=9)
        axes.set_axisbelow(True)
    return chart, panels[:count]


def series_style(index: int) -> dict[str, Any]:
    """Colour and marker of a series, so that colour is never the only cue."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def literal(text: object, longest: int = 60) -> str:
    """A user's text for a figure: never read as mathtext, nor hidden from a legend."""
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    if len(shown) > longest:
        shown = shown[: longest - 1] + "…"
    shown = shown.replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def legend_above(chart: Chart) -> None:
    """A legend of everything labelled, where it hides no data."""
    longest = max(len(text) for axes in chart.axes for text in axes.get_legend_handles_labels()[1])
    columns = max(int(chart.get_figwidth() * 13 / (longest + 8)), 1)
    chart.legend(loc="outside upper center", ncols=columns, frameon=False, fontsize=9)
