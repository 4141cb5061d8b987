"""The fitted detection function, drawn."""

from itertools import islice, product
from typing import Any

import numpy as np

from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.inference.fit import Estimate, Fit
from recapture.report.drawing import COLOURS, PALE, Chart, legend_above, literal, new_chart
from recapture.report.tables import label
from recapture.spatial.detection import DetectionFunction, detection_function

_DASHES = ("-", "--", "-.", ":")
_MOST_BANDS, _MOST_ROWS = 3, 60


def detection_curves(fit: Fit) -> list[tuple[Estimate, ...]]:
    """The rows of intercept, sigma and perhaps z that make each curve: a few, if there are many."""
    if not fit.settings.get("detection"):
        return []
    tables = [
        [row for row in fit.rows if row.parameter == name and row.estimate is not None]
        for name in detection_function(fit.settings["detection"]).parameters
    ]
    combinations = product(*(table[:_MOST_ROWS] for table in tables))
    agreeing = (
        rows
        for rows in combinations
        if all(r.levels.items() <= _levels(rows).items() for r in rows)
    )
    return list(islice(agreeing, len(COLOURS)))


def shape_of(rows: tuple[Estimate, ...]) -> tuple[Any, Any]:
    """Sigma and z of one of `detection_curves`. z is None if the function has none."""
    return rows[1].estimate, rows[2].estimate if len(rows) > 2 else None


def _levels(rows: tuple[Estimate, ...]) -> dict[str, Any]:
    return {name: value for row in rows for name, value in row.levels.items()}


def has_bands(fit: Fit) -> bool:
    return fit.family in ("spatial", "random-effects") and len(detection_curves(fit)) <= _MOST_BANDS


def plot_detection_curve(fit: Fit) -> Chart:
    """Detection against distance from the activity centre, for up to six levels of the model."""
    curves = detection_curves(fit)
    if not curves:
        raise InputError("This fit has no estimated detection function to draw.")
    function = detection_function(fit.settings["detection"])
    shapes = [shape_of(rows) for rows in curves]
    # A long tail is cut six sigmas past the shoulder.
    ends = [(function.reach(*s, 6.1), function.reach(*s, 0.0) + 6 * s[0]) for s in shapes]
    reach = float(max(map(min, ends)))
    scale, unit = (1000, "km") if reach >= 3000 else (1, "m")
    distance = np.linspace(0, reach, 150)
    chart, axes = new_chart()
    for j, rows in enumerate(curves):
        intercept, *shape = (row.estimate for row in rows)
        name = ", ".join(f"{term} {label(value)}" for term, value in _levels(rows).items())
        style: dict[str, Any] = {
            "color": COLOURS[j],
            "linestyle": _DASHES[j % 4],
            "label": literal(name, 40),
        }
        axes.plot(distance / scale, intercept * function.curve(distance, *shape), **style)
        if has_bands(fit) and (band := _band(fit, function, rows, distance)) is not None:
            axes.fill_between(distance / scale, *band, color=COLOURS[j], alpha=0.16, linewidth=0)
    what = "Detection probability" if function.is_probability else "Detection rate"
    how = (
        "Cost of the path" if any(row.parameter == "resistance" for row in fit.rows) else "Distance"
    )
    axes.set(xlabel=f"{how} from the activity centre ({unit})", ylabel=what)
    axes.set(xlim=(0, reach / scale), ylim=(0, None))
    axes.grid(axis="y", color=PALE)
    if len(curves) > 1:
        legend_above(chart)
    return chart


def _band(
    fit: Any, function: DetectionFunction, rows: tuple[Estimate, ...], distance: Array
) -> Array | None:
    """Pointwise 95% limits, from normal draws of the coefficients."""
    from recapture.spatial.targets import targets

    known = {(t.parameter, *t.levels.items()): t for t in targets(fit.likelihood.model)}
    keys = [(row.parameter, *row.levels.items()) for row in rows]
    if not all(key in known for key in keys):
        return None
    theta = np.random.default_rng(0).multivariate_normal(
        fit.optimum.theta, fit.optimum.covariance, 4000, check_valid="ignore"
    )
    chosen = (known[key] for key in keys)
    intercept, *shape = (t.link.inverse(theta @ t.row + t.offset)[:, None] for t in chosen)
    return np.quantile(intercept * function.curve(distance, *shape), (0.025, 0.975), axis=0)
