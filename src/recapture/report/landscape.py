"""Maps of what a fit's distances make of the landscape."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm

from recapture.errors import InputError, check_choice
from recapture.report import maps
from recapture.report.curves import detection_curves, shape_of
from recapture.report.drawing import VERMILION, Chart
from recapture.report.page import Plot
from recapture.spatial.distances import nearest_cells
from recapture.spatial.landscape import typical_resistance
from recapture.spatial.model import SpatialModel
from recapture.spatial.spec import specify

_CANDIDATES = 200


def landscape_plots(fit: Any) -> Iterator[Plot]:
    """For the report of a fit whose distances are not straight."""
    if fit.settings.get("distance") in (None, "straight") or None in _factors(fit):
        return
    if _factors(fit):
        yield Plot(
            plot_resistance(fit),
            "The estimated cost of a metre, against its typical cost at the detectors. Ranges "
            "stretch along the dark ground.",
        )
    if not detection_curves(fit):
        return
    yield Plot(
        plot_home_range(fit),
        "An example home range: how readily an animal centred at the dot would be detected in each "
        "place. With straight distances it would be a circle.",
    )


def plot_resistance(fit: Any, *, session: str | None = None) -> Chart:
    """A map of the resistance that `resistance ~ ...` estimated, relative to that at detectors."""
    if not _factors(fit):
        raise InputError('This fit has no resistance to map. Add a formula "resistance ~ cover".')
    (model, theta), j = _distances_of(fit), maps.session_index(fit.survey, session)
    log = model.resistance_rows(j) @ theta[model.resistance] - typical_resistance(model) @ theta
    norm = LogNorm() if np.ptp(log) > np.log(10) else None
    legend = "Resistance (1 at a typical detector)"
    return maps.surface_map(fit.survey, j, fit.masks[j], np.exp(log), legend, norm=norm)


def plot_home_range(fit: Any, *, session: str | None = None, detector: str | None = None) -> Chart:
    """A map of detection around one activity centre, by the fit's own distances.

    The centre is at a detector, and sigma is the first in the fit's table. A table of distances is
    taken to hold in both directions.

    Args:
        detector: its name. By default, of those that detected an animal, the one whose
            surroundings are least like a circle.
    """
    if not (curves := detection_curves(fit)):
        raise InputError("This fit has no estimated detection function to draw.")
    (model, theta), j = _distances_of(fit), maps.session_index(fit.survey, session)
    data, mask, function = fit.survey.sessions[j], fit.masks[j], model.spec.function
    shape = shape_of(curves[0])
    paths = model.paths(theta, j, float(function.reach(*shape, fall=7.0)))

    def surface(k: int) -> tuple[Any, Any]:
        own = slice(paths.start[k], paths.start[k + 1])
        return paths.cell[own], function.curve(paths.metres[own], *shape)

    if detector is None:
        visited = np.unique(data.detector) if data.n_animals else np.arange(len(data.detectors))
        candidates = visited[:: len(visited) // _CANDIDATES + 1].tolist()
        k = max(candidates, key=lambda k: _oddness(mask, data.detectors.xy[k], *surface(k)))
    else:
        check_choice("detector", detector, data.detectors.names)
        k = data.detectors.names.index(detector)
    values, (cells, heights) = np.zeros(len(mask)), surface(k)
    values[cells] = heights
    chart = maps.surface_map(fit.survey, j, mask, values, "Detection (1 at its highest)")
    origin = mask.xy[nearest_cells(data.detectors, mask)[1][k]]
    half = 1.3 * np.abs(mask.xy[values >= 0.02 * values.max()] - origin).max() + mask.spacing
    chart.axes[0].plot(*origin, "o", color=VERMILION, markeredgecolor="white", zorder=5)
    maps.frame(chart.axes[0], fit.survey, j, origin - half, origin + half)
    return chart


def _oddness(mask: Any, centre: Any, cells: Any, heights: Any) -> float:
    """The share of the range that would have to move for it to fall off evenly all round."""
    nearest_first = heights[np.argsort(np.hypot(*(mask.xy[cells] - centre).T))]
    return float(np.abs(nearest_first - np.sort(heights)[::-1]).sum() / (heights.sum() + 1e-300))


def _factors(fit: Any) -> list[float | None]:
    return [row.estimate for row in fit.rows if row.parameter == "resistance"]


def _distances_of(fit: Any) -> tuple[SpatialModel, Any]:
    """A model and coefficients with the distances of `fit`, whichever estimator made it."""
    if None in (factors := _factors(fit)):
        raise InputError("The resistance of this fit could not be estimated, so there is no map.")
    formulas = [text for text in fit.settings["model"] if text.startswith("resistance")]
    chosen = {name: fit.settings.get(name) for name in ("detection", "distance")}
    model = SpatialModel(fit.survey, fit.masks, specify(fit.survey, model=formulas, **chosen))
    theta = np.zeros(model.layout.size)
    if factors:
        basis = model.layout.designs["resistance"].basis
        theta[model.resistance] = np.linalg.solve(basis, np.log(np.array(factors)))
    return model, theta
