"""Detection curves and hazards on a tile of cells. A `shape` is a number in `SHAPES`."""

from collections.abc import Callable, Mapping
from typing import Any

from recapture.data.columns import Array
from recapture.kernels import lanes
from recapture.kernels.compile import inlined
from recapture.spatial.curves.curve import SMALL
from recapture.spatial.detection import SHAPES
from recapture.spatial.integrals import tables as t
from recapture.spatial.integrals.blocks import Tile, tile_number
from recapture.spatial.integrals.tables import Graph

LOW = 0.04  # below this, the longer series in g is exact to 1e-12


def _by_shape(functions: Mapping[int, Callable[[Any, Any], Any]]) -> Callable[..., Any]:
    """One routine that branches to the function of a shape."""
    (number, function), *rest = functions.items()
    if not rest:
        return inlined(lambda shape, a, b: function(a, b))
    other = _by_shape(dict(rest))

    @inlined
    def choose(shape: int, a: Any, b: Any) -> Any:
        return function(a, b) if shape == number else other(shape, a, b)

    return choose


curve = _by_shape({j: shape.values for j, shape in enumerate(SHAPES)})
reach = _by_shape({j: shape.reach for j, shape in enumerate(SHAPES)})
enclosed = _by_shape(
    {
        j: shape.search.enclosed
        for j, shape in enumerate(SHAPES)
        if shape.search and shape.search.enclosed
    }
)


@inlined
def offsets(graph: Graph, j: int, scale: float, tile: Tile) -> tuple[Any, Any]:
    """From column j to the tile's 8 columns and 8 rows of cells, times `scale`."""
    x, y, spacing = tile
    dx = lanes.steps((x - graph.columns[j, t.X]) * scale, spacing * scale)
    return dx, lanes.steps((y - graph.columns[j, t.Y]) * scale, spacing * scale)


@inlined
def path_plane(graph: Graph, j: int, tile: Tile) -> int:
    """The first plane of `graph.paths` for column j on this tile. Plane 0 is out of reach."""
    x, y, spacing = tile
    k = int(graph.columns[j, t.DETECTOR])
    across = tile_number(x, spacing) - graph.boxes[k, t.WEST]
    up = tile_number(y, spacing) - graph.boxes[k, t.SOUTH]
    if 0 <= across < graph.boxes[k, t.WIDTH] and 0 <= up < graph.boxes[k, t.HEIGHT]:
        slot = graph.boxes[k, t.FIRST_SLOT] + up * graph.boxes[k, t.WIDTH] + across
        return slot * graph.paths.shape[1]
    return 0


@inlined
def add_path_slopes(graph: Graph, planes: Array, end: int, plane: int, by_distance: Any) -> None:
    """Add a derivative by log distance to the planes of resistance, the last before `end`."""
    last = end - graph.paths.shape[1]
    for q in range(1, graph.paths.shape[1]):
        change = by_distance * lanes.load(graph.paths, plane + q)
        lanes.store(planes, last + q, lanes.load(planes, last + q) + change)


@inlined
def by_distance(graph: Graph, by_sigma: Any, by_z: Any) -> Any:
    """Scaling all lengths together changes nothing."""
    return -(by_sigma + by_z) if graph.third_is_length else -by_sigma


@inlined
def hazard_of(g: Any, own: Any, distance: float) -> tuple[Any, Any]:
    """`hazard_per_probability` on a tile `distance` away or more, by the quickest way."""
    if not own.near < distance <= own.far:
        return hazard_per_probability(g, distance > own.far)
    u = g * g
    v = u * u
    ratio = (1.0 + g * (1 / 2)) + u * (1 / 3 + g * (1 / 4))
    ratio += v * ((1 / 5 + g * (1 / 6)) + u * (1 / 7 + g * (1 / 8)))
    return ratio, (1.0 + g) * (1.0 + u) * (1.0 + v)


@inlined
def hazard_per_probability(g: Any, small: bool) -> tuple[Any, Any]:
    """h / g and dh / dg for the hazard h = -log(1 - g). `small` promises g < SMALL everywhere."""
    series = 1.0 + g * (1 / 2 + g * (1 / 3 + g * (1 / 4)))
    if small:
        return series, 1.0 + g * (1.0 + g * (1.0 + g))
    miss = lanes.maximum(1.0 - g, 1e-15)
    both = 1.0 / (lanes.maximum(g, SMALL) * miss)  # one division gives 1 / g and 1 / miss
    ratio = lanes.if_less(g, SMALL, series, -lanes.log(miss) * (both * miss))
    return ratio, both * lanes.maximum(g, SMALL)
