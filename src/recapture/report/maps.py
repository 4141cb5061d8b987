"""Maps of a survey and of surfaces over its mask."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, MaxNLocator

from recapture.data import Detectors, Mask, Session, Survey
from recapture.data.columns import Array
from recapture.errors import check_choice
from recapture.report.drawing import BLUE, INK, PALE, SURFACE, VERMILION, Chart, literal, new_chart

_KILOMETRES_FROM = 3000  # metres of extent
_MOST_PIXELS = 1500  # along one side: a sparse mask may span far more cells than it holds


def session_index(survey: Survey, session: str | None) -> int:
    """The session called `session`, or by default the one with most animals."""
    if session is None:
        return int(np.argmax([each.n_animals for each in survey.sessions]))
    names = [each.name for each in survey.sessions]
    check_choice("session", str(session), names)
    return names.index(str(session))


def detection_map(survey: Survey, index: int, mask: Mask | None) -> Chart:
    session = survey.sessions[index]
    chart, axes = new_chart(4.8, 4.3)
    if mask is not None:
        _draw_cells(axes, mask, np.ones(len(mask)), cmap=ListedColormap([PALE]))
        axes.plot([], [], "s", color=PALE, markersize=8, label="Mask")
    _draw_detectors(axes, session.detectors, INK)
    _draw_detections(axes, session)
    chart.legend(
        loc="outside lower center",
        ncols=4,
        frameon=False,
        fontsize=8,
        columnspacing=1,
        handlelength=1.2,
        handletextpad=0.4,
    )
    points = session.detectors.points
    margin = 0.15 * np.ptp(points, axis=0).max() or (mask.spacing if mask else 1.0)
    frame(axes, survey, index, points.min(axis=0) - margin, points.max(axis=0) + margin)
    return chart


def surface_map(
    survey: Survey,
    index: int,
    mask: Mask,
    values: Array,
    legend: str,
    norm: Normalize | None = None,
) -> Chart:
    """`values`, one for each cell of `mask`, with the detectors on top."""
    chart, axes = new_chart(4.8, 4.3)
    image = _draw_cells(axes, mask, values, cmap=SURFACE, norm=norm or Normalize(0))
    _draw_detectors(axes, survey.sessions[index].detectors, "white")
    bar = chart.colorbar(image, location="bottom", shrink=0.7, aspect=30, pad=0.02)
    bar.set_label(literal(legend), fontsize=9)
    bar.ax.tick_params(labelsize=8)
    if norm is None:
        bar.ax.locator_params(nbins=5)
    half = mask.spacing / 2
    frame(axes, survey, index, mask.xy.min(axis=0) - half, mask.xy.max(axis=0) + half)
    return chart


def _draw_cells(axes: Axes, mask: Mask, values: Array, **style: object) -> AxesImage:
    step = mask.index.max() // _MOST_PIXELS + 1
    column, row = (mask.index // step).T
    total, count = np.zeros((2, row.max() + 1, column.max() + 1))
    np.add.at(total, (row, column), values)
    np.add.at(count, (row, column), 1)
    left, bottom = mask.origin - mask.spacing / 2
    height, width = np.array(count.shape) * step * mask.spacing
    return axes.imshow(
        total / np.where(count > 0, count, np.nan),
        origin="lower",
        extent=(left, left + width, bottom, bottom + height),
        interpolation="nearest",
        **style,  # type: ignore[arg-type]
    )


def _draw_detectors(axes: Axes, detectors: Detectors, colour: str) -> None:
    if not detectors.is_search:
        size = np.clip(40 / np.sqrt(len(detectors)), 1.5, 4)
        axes.plot(*detectors.xy.T, "+", color=colour, ms=size, mew=0.6, label="Detector", zorder=4)
        return
    closed = detectors.traits.shape == "polygon"
    outlines = [np.vstack([each, each[:1]]) if closed else each for each in detectors.vertices]
    axes.add_collection(LineCollection(outlines, colors=colour, linewidths=0.9, label="Searched"))


def _draw_detections(axes: Axes, session: Session) -> None:
    if not session.n_detections:
        return
    places, counts = np.unique(session.locations, axis=0, return_counts=True)
    largest = np.clip(9000 / max(len(places), len(session.detectors)), 8, 130)
    sizes = np.maximum(largest * counts / max(counts.max(), 3), 4)
    x, y = places.T
    axes.scatter(x, y, sizes, color=BLUE, alpha=0.55, lw=0, label="Detections", zorder=3)
    again = np.flatnonzero(np.diff(session.animal) == 0)
    moves = np.stack([session.locations[again], session.locations[again + 1]], axis=1)
    opacity = np.clip(8 / np.sqrt(len(moves) + 1), 0.25, 0.9)
    axes.add_collection(
        LineCollection(list(moves), colors=VERMILION, lw=1, alpha=opacity, label="Same animal")
    )


def frame(axes: Axes, survey: Survey, index: int, low: Array, high: Array) -> None:
    """Equal scales, labelled in metres or kilometres, in a frame that is nearly square."""
    half = np.maximum(high - low, 0.85 * (high - low).max()) / 2
    scale, unit = (1000, "km") if 2 * half.max() >= _KILOMETRES_FROM else (1, "m")
    (left, bottom), (right, top) = (low + high) / 2 - half, (low + high) / 2 + half
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    origin = ", local projection" if survey.units == "degrees" else ""
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / scale + 0:.10g}"))
        axis.set_label_text(f"{name} ({unit}{origin})", fontsize=9)
    if len(survey.sessions) > 1:
        axes.set_title(literal(f"Session {survey.sessions[index].name}"), fontsize=10, loc="left")
