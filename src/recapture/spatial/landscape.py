"""What a model's distances mean on the ground, and what may be wrong with them."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from recapture.data import Detectors, Mask
from recapture.data.columns import Array
from recapture.findings import Finding
from recapture.spatial.distances import misplaced, nearest_cells, stretch
from recapture.words import quoted

if TYPE_CHECKING:
    from recapture.spatial.model import SpatialModel

_ISLAND = 0.25  # of a home range
_LINES, _STEPS = 4000, 40


def typical_resistance(model: "SpatialModel") -> Array:
    """Mean log resistance at the detectors is this row times `theta`."""
    row, sessions = np.zeros(model.layout.size), enumerate(model.survey.sessions)
    if model.spec.resistance:
        cells = ((j, nearest_cells(each.detectors, model.masks[j])[1]) for j, each in sessions)
        row[model.resistance] = np.vstack([model.resistance_rows(j)[k] for j, k in cells]).mean(0)
    return row


def ground_curves(model: "SpatialModel", theta: Array) -> Array:
    """`curve_values` with lengths in metres on the ground near the detectors.

    A least-cost distance, or the user's own, can be on any scale, and sigma with it.
    """
    theta = theta[: model.layout.size]
    values, third = model.curve_values(theta), model.spec.function.shape.third
    if not model.spec.by_path:
        return values
    scale = math.exp(typical_resistance(model) @ theta)
    if model.spec.distance == "table":
        scale = stretch(model.survey.sessions[0].detectors, model.masks[0])
    return values / [1, scale, scale if third and third.is_length else 1]


def distance_findings(model: "SpatialModel", theta: Array) -> Iterator[Finding]:
    """Detectors that the mask or the table seems to misplace, and barriers that it lacks."""
    for j, *_ in model.session_groups() if model.spec.by_path else ():
        detectors, mask = model.survey.sessions[j].detectors, model.masks[j]
        if model.spec.distance == "table":
            yield from _misplaced(detectors, mask)
        else:
            sigma = ground_curves(model, theta)[:, 1].min()
            yield from _islands(detectors, mask, math.pi * (2.45 * sigma) ** 2)
    spec = model.spec
    if spec.distance == "habitat" and not spec.resistance and not crossing_share(model, theta):
        evidence = "The mask has no gap near the detectors, so the paths have nothing to go round."
        remedy = "Give the barriers with --habitat or --habitat-exclude, or drop --distance."
        yield Finding.warning("distance", evidence, remedy)


def _misplaced(detectors: Detectors, mask: Mask) -> Iterator[Finding]:
    if len(wrong := misplaced(detectors, mask)):
        evidence = (
            f"By the table of distances, the cell nearest to {_listed(detectors, wrong)} lies far "
            "from where that detector stands."
        )
        yield Finding.warning("distance", evidence, "Check the headings of those columns.")


def _islands(detectors: Detectors, mask: Mask, home_range: float) -> Iterator[Finding]:
    from recapture.spatial.least_cost import regions

    region = regions(mask)
    sizes = np.bincount(region)
    own = sizes[region[nearest_cells(detectors, mask)[1]]]
    cut_off = np.flatnonzero((own * mask.spacing**2 < _ISLAND * home_range) & (own < sizes.max()))
    if len(cut_off):
        evidence = (
            f"No path leads to {_listed(detectors, cut_off)} from the rest of the mask: only from "
            f"an island of {own[cut_off].max():,} cell(s) or fewer, far less than a home range."
        )
        remedy = (
            "If animals can come from elsewhere, join the island to the mask or use a smaller "
            "--spacing; otherwise the detector counts for almost nothing."
        )
        yield Finding.warning("distance", evidence, remedy)


def _listed(detectors: Detectors, which: Array) -> str:
    return f"detector{'s' * (len(which) > 1)} {quoted((detectors.names[k] for k in which), 5)}"


def crossing_share(model: "SpatialModel", theta: Array) -> float:
    """The share of expected detections whose straight line leaves the mask on its way.

    It is measured on a fixed sample of lines, in the session with most animals.
    """
    j = int(np.argmax([session.n_animals for session in model.survey.sessions]))
    session, mask, function = model.survey.sessions[j], model.masks[j], model.spec.function
    _, sigma, z = np.median(model.curve_values(theta[: model.layout.size]), axis=0)
    rng, effort = np.random.default_rng(0), session.effort.sum(axis=1)
    starts = mask.xy[nearest_cells(session.detectors, mask)[1]]
    starts = starts[rng.choice(len(effort), _LINES, p=effort / effort.sum())]
    radii = [function.radius(share, sigma, z) for share in (np.arange(20) + 0.5) / 20]
    step = rng.choice(radii, _LINES) * np.exp(2j * np.pi * rng.random(_LINES))
    cells = mask.cell_at(starts + np.column_stack([step.real, step.imag]))
    starts, ends = starts[cells >= 0], mask.xy[cells[cells >= 0]]
    if not len(starts):
        return 0.0
    along = ((np.arange(_STEPS) + 0.5) / _STEPS)[:, None, None]
    outside = mask.cell_at((starts + along * (ends - starts)).reshape(-1, 2)) < 0
    metres = outside.reshape(_STEPS, -1).mean(axis=0) * np.hypot(*(ends - starts).T)
    return float((metres > 0.75 * mask.spacing).mean())  # more than a clipped corner


def outer_edge(mask: Mask, on_edge: Array) -> Array:
    """Which of the cells `on_edge` lie on the mask's outline, and not on a shore inside it."""
    import shapely

    points = shapely.points(mask.xy[on_edge])
    outline = shapely.multipoints(points).convex_hull.boundary
    outer = np.zeros(len(mask), bool)
    outer[on_edge] = ~(shapely.distance(outline, points) > 1.5 * mask.spacing)
    return outer
