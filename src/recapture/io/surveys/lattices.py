"""Masks whose cells are not upright squares, as after a change of projection."""

import numpy as np

from recapture.data import Mask
from recapture.data.columns import Array
from recapture.data.limits import MAX_MASK_CELLS, check_limit
from recapture.io.tabular.log import Log

_SLACK = 0.1  # of a cell's side


def is_sparse(mask: Mask) -> bool:
    """Whether next to no cell touches another, so that `spacing` cannot be their size."""
    beside = [mask.cell_at(mask.xy + step) >= 0 for step in np.eye(2) * mask.spacing]
    return len(mask) > 8 and bool(np.any(beside, axis=0).mean() < 0.05)


def lattice_steps(xy: Array) -> Array | None:
    """(2, 2): the usual step to the nearest cell, and to the nearest in another direction.

    None unless every point is on that lattice, once, as judged from its nearest neighbour.
    """
    from scipy.spatial import KDTree

    if len(xy) < 4:
        return None
    tree, sample = KDTree(xy), xy[:: len(xy) // 200 + 1]
    neighbours = tree.query(sample, k=list(range(2, min(len(xy), 14) + 1)))[1]
    steps = (xy[neighbours] - sample[:, None]).reshape(-1, 2)
    basis: list[Array] = []
    while len(basis) < 2 and len(steps) and np.hypot(*steps.T).min() > 0:
        shortest = steps[np.hypot(*steps.T).argmin()]
        size = np.hypot(*shortest)
        alike = steps[np.hypot(*(steps - shortest).T) < _SLACK * size]
        if len(alike) < len(sample) / 3:
            break
        basis.append(alike.mean(axis=0))
        across = np.abs(steps @ [shortest[1], -shortest[0]]) / size
        steps = steps[across > 0.5 * np.hypot(*steps.T)]
    if len(basis) < 2:
        return None
    cells = (xy[tree.query(xy, k=[2])[1][:, 0]] - xy) @ np.linalg.inv(basis)
    far = np.abs(np.rint(cells)).max(axis=1)
    fits = np.abs(cells - np.rint(cells)).max(axis=1) <= _SLACK + 0.01 * far
    # One point far from a small grid has a dropped digit, though any far point nearly fits.
    return np.array(basis) if (fits & (far > 0) & (far < 40)).all() else None


def redrawn(xy: Array, steps: Array, covariates: dict[str, Array], source: str, log: Log) -> Mask:
    """Square cells of the same area over a lattice that projection has stretched or turned."""
    from scipy.spatial import KDTree

    spacing = float(np.sqrt(abs(np.linalg.det(steps))))
    margin = np.abs(steps).sum(axis=0) / 2
    low, high = xy.min(axis=0) - margin, xy.max(axis=0) + margin
    check_limit(f"Cells in {source}", np.prod((high - low) / spacing), MAX_MASK_CELLS, "Crop it.")
    axes = [np.arange(a + spacing / 2, b, spacing) for a, b in zip(low, high, strict=True)]
    centres = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    # In the lattice's own coordinates each cell is a unit square, whatever its shape on the map.
    inverse = np.linalg.inv(steps)
    away, nearest = KDTree((xy - low) @ inverse).query((centres - low) @ inverse, p=np.inf)
    inside = away <= 0.52
    log.note(
        f"{source}: its {len(xy):,} cells are not upright squares in the survey's metres, and were "
        f"redrawn as {int(inside.sum()):,} squares of {spacing:.4g} m.",
        "mask redrawn",
    )
    values = {name: column[nearest[inside]] for name, column in covariates.items()}
    return Mask(centres[inside], spacing, values)
