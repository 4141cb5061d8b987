"""The arrays that the sweep reads and writes."""

from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.kernels.lanes import TILE


def _record(integers: str = "", floats: str = "") -> np.dtype[np.void]:
    fields = [(name, "i8") for name in integers.split()]
    return np.dtype(fields + [(name, "f8") for name in floats.split()])


# Kinds of surface. H is a sum of hazards, and h the hazard at one place.
HAZARDS = 0  # H, from `columns`
DETECTION = 1  # log h, or log(exp(h) - 1) for binary detectors, from its one column
POOLED = 2  # H, as a weighted sum of HAZARDS surfaces; so are the next two
COMPETING = 3  # log((exp(H) - 1) / H): what a capture adds where traps compete
SEEN = 4  # log(1 - exp(-H)): detected at least once
BASE = 5  # a weighted sum of any of these but DETECTION: all of a row except its detections

# What a sweep does with the rows: integrates them as products or as sums of logs, adds them to
# `CellSums`, or serves `Requests`.
PRODUCTS, LOGS, LAYERS, REQUESTS = range(4)

# Fields of a surface, whose columns run from FIRST_COLUMN up to END_COLUMN.
KIND, FIRST_COLUMN, END_COLUMN = range(3)

# Fields of a column: one detector, or one quadrature point of a search. It counts for nothing far
# from the circle around it, which for a polygon holds the whole outline.
X, Y, WEIGHT, CENTRE_X, CENTRE_Y, RADIUS, NORMAL_X, NORMAL_Y, DETECTOR, COLUMN_FIELDS = range(10)

# Fields of a box: the rectangle of tiles that the paths from one detector reach.
WEST, SOUTH, WIDTH, HEIGHT, FIRST_SLOT = range(5)

# A curve is one combination of detection parameters. `slope` is d log intercept / d link, `scale`
# 1 / sigma, and `peak` the highest hazard. The curve is dropped below exp(-fall), past `reach`.
# Past `near` and `far`, the intercept times the curve is small enough for a series and a short one.
CURVE = _record(
    floats="intercept log_intercept slope sigma scale z peak log_peak fall reach near far"
)

# Outside a row's disc its integrand is negligible. `ceiling` bounds the log of the integrand, and
# `margin` is how far below that it has fallen at the rim. `precision` is the sum of 1 / sigma^2
# over its detections, and `top` the log of the product of their intercepts and half-normal curves
# at the centre of the disc.
DISC = _record(floats="x y radius ceiling margin precision top")

# A row's sums, over exp(PEAK): the integral, and then its derivatives.
PEAK, MASS, SLOPES = range(3)

# A row on a set of a block's `tiles`. If it is read cell by cell, those are the tiles of
# `Requests.cells` from `first` on, and its derivatives add to row `owner` of the gradients.
VISIT = _record("row tiles first owner")

# A surface is needed on a set of tiles, and now `held` on some of them: for each in turn, its
# `width` planes follow from `first` on. `uses` counts the tiles of a base's rows.
HOLDING = _record("needed held first width uses")

# One plane of a surface of `width` planes, as a part of some sum's plane `into`.
TERM = _record("first held width into", "times")

# A detection that a row made so many `times`. The centre of the row's disc is x and y from it.
FIND = _record("first held curve times", "x y")


class Graph(NamedTuple):
    """Surfaces, and the rows to integrate: each the exponential of a weighted sum of surfaces.

    Item j has the terms from entry j of `term_start` up to entry j + 1. Items are the surfaces,
    each after those it is made of, and then the rows. A row's first term is its BASE, and the
    others are its detections.
    """

    shape: int  # this and the next three describe the `Curve`
    separable: bool
    log_concave: bool
    third_is_length: bool
    probability: bool  # the intercept is g0
    binary: bool
    outline: bool  # HAZARDS columns lie on the edges of polygons
    by_path: bool  # distances come from `paths`, and reach no further than a column's RADIUS
    surfaces: Array  # (surfaces, 3)
    columns: Array  # (columns, 9)
    column_curve: Array
    term_start: Array
    term_surface: Array
    term_weight: Array
    order: Array  # the rows, with those that share a base together
    used: Array  # the model's number for each curve
    jacobian: Array  # (curves, directions, 3): link intercept, log sigma, log z by direction
    # (surfaces, 1 + directions): how many planes each has, then the plane of each derivative,
    # or 0 if that is always 0. Plane 0 is the value.
    slots: Array
    room: int  # the planes to hold at once
    boxes: Array  # (detectors, 5)
    paths: Array  # (slots, 1 + resistances, 64): squared distance, and slopes of log distance


class TiledDensity(NamedTuple):
    """The tiled mask, and density on it."""

    spacing: float
    blocks: Array
    shares: Array  # (parts, blocks): the tiles of each thread
    log_weight: Array  # (tiles, 64): log(density x area)
    slopes: Array  # (coefficients, tiles, 64): its derivatives


class State(NamedTuple):
    """What a graph keeps for one value of the coefficients."""

    curves: Array
    discs: Array
    sums: Array  # (parts, rows, SLOPES + directions + coefficients of density)
    spread: Array  # takes those derivatives to the model's coefficients


class Scales(NamedTuple):
    """All are logs."""

    curve_fall: float  # what is negligible, below the peak of a curve
    row_fall: float  # and below the integral of a row
    taken_out: float  # of the cells' weights
    total: float  # at least the sum of what is left of them


class Scratch(NamedTuple):
    """One thread's working memory. Nothing in it lasts from one sweep to the next."""

    planes: Array  # (room or more, 64)
    lines: Array  # (many, 64): mostly values along one side of a block
    batch: Array  # (2, 64): the tiles that each of a batch reaches, and its column or power
    holdings: Array  # (surfaces,)
    needed: Array  # the surfaces
    visits: Array
    terms: Array
    finds: Array
    sides: Array  # (many, 8): a row's sums, by column of cells


class CellSums(NamedTuple):
    """Adds exp(log integrand + offset) of each row to its layer, unless that is negative."""

    layer: Array
    offset: Array
    layers: Array  # (layers, tiles, 64)


class Requests(NamedTuple):
    """The rows wanted cell by cell. Block j has the visits from entry j of `starts`."""

    starts: Array
    visits: Array
    cells: Array  # (many, 64): values are written here, or weights read
    gradients: Array  # (owners, directions)


NO_SUMS = CellSums(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0, TILE)))
NO_REQUESTS = Requests(
    np.zeros(0, np.int64), np.zeros(0, VISIT), np.zeros((0, TILE)), np.zeros((0, 0))
)
