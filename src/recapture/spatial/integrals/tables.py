"""The arrays that the sweep reads and writes."""

from typing import NamedTuple

from recapture.data.columns import Array

# Kinds of surface. H is a sum of hazards, and h the hazard at one place.
HAZARDS = 0  # H, from `columns`
DETECTION = 1  # log h, or log(exp(h) - 1) for binary detectors, from its one column
POOLED = 2  # H, as a weighted sum of HAZARDS surfaces; so are the next two
COMPETING = 3  # log((exp(H) - 1) / H): what a capture adds where traps compete
SEEN = 4  # log(1 - exp(-H)): detected at least once
BASE = 5  # a weighted sum of any of these but DETECTION: all of a row except its detections

# Fields of a column: one detector, or one quadrature point of a search. It counts for nothing far
# from the circle around it, which for a polygon holds the whole outline.
X, Y, WEIGHT, CENTRE_X, CENTRE_Y, RADIUS, NORMAL_X, NORMAL_Y, DETECTOR, COLUMN_FIELDS = range(10)

# Fields of a column's run: consecutive columns with the same curve and y, from west to east.
RUN, RUN_END = range(2)

# Fields of a box: the rectangle of tiles that the paths from one detector reach.
WEST, SOUTH, WIDTH, HEIGHT, FIRST_SLOT = range(5)

# Fields of a curve: one combination of detection parameters. SLOPE is d log intercept / d link,
# and PEAK the log of the highest hazard. The curve is dropped below exp(-FALL), past REACH. Past
# NEAR and FAR, the intercept times the curve is small enough for a series and a short series.
INTERCEPT, LOG_INTERCEPT, SLOPE, SIGMA, Z, PEAK, FALL, REACH, NEAR, FAR, CURVE_FIELDS = range(11)

# Fields of a row's disc, outside which its integrand is negligible. CEILING bounds the log of the
# integrand, and MARGIN is how far below that it has fallen at the rim. PRECISION is the sum of
# 1 / sigma^2 over its detections, and BELL_TOP the log of the product of their intercepts and
# half-normal curves at the centre of the disc.
DISC_X, DISC_Y, DISC_RADIUS, CEILING, MARGIN, PRECISION, BELL_TOP, DISC_FIELDS = range(8)

# A row's sums: the integral and its moments about the centre of the disc. Derivatives follow.
MASS, MOMENT_X, MOMENT_Y, MOMENT_SQUARE, MOMENTS = range(5)

BELL_SLOTS = 8  # tiles along an axis for which a half-normal factor is remembered


class Graph(NamedTuple):
    """Surfaces, and the rows to integrate: each the exponential of a weighted sum of surfaces.

    Entry j of a `*_start` array, up to entry j + 1, is the slice that belongs to item j. Terms
    are listed for the surfaces first, then for the rows. A row's first term is its BASE, and the
    others are its detections.
    """

    shape: int  # this and the next three describe the `Curve`
    separable: bool
    log_concave: bool
    third_is_length: bool
    probability: bool  # the intercept is g0
    binary: bool
    outline: bool  # HAZARDS columns lie on the edges of polygons
    kind: Array  # (surfaces,)
    column_start: Array
    columns: Array  # (columns, 8)
    column_curve: Array
    column_bells: Array  # (columns, 2): equal for the same curve and x, and the same curve and y
    column_run: Array  # (columns, 2)
    term_start: Array
    term_surface: Array
    term_weight: Array
    jacobian: Array  # (curves, directions, 3): link intercept, log sigma, log z by direction
    moves: Array  # (surfaces, directions): whether the derivative can differ from 0
    by_path: bool  # distances come from `paths`, and reach no further than a column's RADIUS
    boxes: Array  # (detectors, 5)
    paths: Array  # (slots, 1 + resistances, 64): squared distance, and slopes of log distance


class TiledDensity(NamedTuple):
    """The tiled mask, and density on it."""

    spacing: float
    corners: Array
    strips: Array
    log_weight: Array  # (tiles, 64): log(density x area)
    slopes: Array  # (coefficients, tiles, 64): its derivatives


class Scratch(NamedTuple):
    """One thread's working memory."""

    planes: Array  # (surfaces, 1 + directions, 64): value, then derivatives, on the current tile
    factors: Array  # (terms, 5, 8): for `separable`
    bells: Array  # (2 x rows + bells of columns, BELL_SLOTS, 8): for `bell`
    bell_tiles: Array  # the column or row of tiles that each slot is for
    run_sums: Array  # (slots, 2 x powers, 8): for a run on a column of tiles
    run_keys: Array  # which run and column each slot is for
    run_falls: Array
    tiles_across: int
    stamp: Array  # (surfaces,): the last tile on which each was needed
    needed: Array
    strip_rows: Array
    tile_rows: Array
    strip_start: Array  # like `column_start`, into `strip_columns`
    strip_columns: Array
    peak: Array  # (rows,): the largest log integrand so far
    sums: Array  # (rows, MOMENTS + directions + coefficients, 8): by column, over exp(peak)


class CellSums(NamedTuple):
    """Adds exp(log integrand + offset) of each row to its layer. With no layers, nothing."""

    layer: Array
    offset: Array
    layers: Array  # (layers, tiles, 64)


class Requests(NamedTuple):
    """The rows wanted cell by cell. Each *pair* is one row on one tile, in the order of tiles."""

    tile_start: Array
    row: Array  # (pairs,) of the graph
    owner: Array  # (pairs,) the row of `gradients` that it adds to
    cells: Array  # (pairs, 64): values are written here, or weights read
    gradients: Array  # (owners, directions)
