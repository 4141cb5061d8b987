"""Quadrature points along transects and around polygons."""

from functools import lru_cache

import numpy as np

from recapture.data import Detectors
from recapture.data.columns import Array
from recapture.spatial.integrals import tables as t

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@lru_cache(maxsize=16)
def quadrature(detectors: Detectors, panel: float) -> tuple[Array, ...]:
    """For each shape, columns whose weights are lengths, on panels no longer than `panel`."""
    closed = detectors.traits.shape == "polygon"
    return tuple(_columns(outline, panel, closed) for outline in detectors.vertices)


def _columns(outline: Array, panel: float, closed: bool) -> Array:
    path = np.vstack([outline, outline[:1]]) if closed else outline
    edges = np.diff(path, axis=0)
    lengths = np.hypot(*edges.T)
    panels = np.ceil(lengths / panel).astype(int)
    edge = np.repeat(np.arange(len(edges)), panels)
    number = np.arange(len(edge)) - np.repeat(np.cumsum(panels) - panels, panels)
    along = ((number[:, None] + (_NODES + 1) / 2) / panels[edge, None]).ravel()
    weights = ((lengths[edge] / panels[edge])[:, None] * _WEIGHTS / 2).ravel()
    edge = np.repeat(edge, len(_NODES))
    points = path[edge] + along[:, None] * edges[edge]

    columns = point_columns(points, weights, 0)
    if closed:
        centre = outline.mean(axis=0)
        spokes = path[:-1] - centre
        turn = np.sign(np.sum(spokes[:, 0] * edges[:, 1] - spokes[:, 1] * edges[:, 0]))
        columns[:, [t.CENTRE_X, t.CENTRE_Y]] = centre
        columns[:, t.RADIUS] = np.hypot(*spokes.T).max()
        columns[:, t.NORMAL_X] = turn * edges[edge, 1] / lengths[edge]
        columns[:, t.NORMAL_Y] = -turn * edges[edge, 0] / lengths[edge]
    return columns


def point_columns(xy: Array, weights: Array, detectors: Array | int) -> Array:
    columns = np.zeros((len(xy), t.COLUMN_FIELDS))
    columns[:, t.X : t.Y + 1] = columns[:, t.CENTRE_X : t.CENTRE_Y + 1] = xy
    columns[:, t.WEIGHT], columns[:, t.DETECTOR] = weights, detectors
    return columns
