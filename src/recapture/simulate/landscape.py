"""The mask's covariates, and the distances through it, as the settings describe them."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from recapture.data import Detectors, Mask, Session
from recapture.data.columns import Array
from recapture.errors import InputError
from recapture.simulate.design import Site
from recapture.simulate.detection import Detection
from recapture.simulate.settings import SettingsError, unknown

if TYPE_CHECKING:
    from recapture.spatial.distances import Paths

_MOST_LOG_RESISTANCE = 50.0


def covariate(mask: Mask, name: str, key: tuple[str, ...]) -> Array:
    """The column that the setting `key` names."""
    columns = {"x": mask.xy[:, 0], "y": mask.xy[:, 1], **mask.covariates}
    if name not in columns:
        raise SettingsError((key, unknown("mask covariate", name, list(columns))))
    if columns[name].dtype == object or not np.isfinite(columns[name]).all():
        raise SettingsError((key, f"{name!r} needs a number in every mask cell."))
    return columns[name]


def scattered_in(mask: Mask, count: int, shares: Array | None, rng: np.random.Generator) -> Array:
    """Independent points. `shares` gives each cell's probability, if they are not equal."""
    cells = rng.choice(len(mask), count, p=shares)
    return mask.xy[cells] + (rng.random((count, 2)) - 0.5) * mask.spacing


def distance_in(site: Site, detection: Detection) -> str:
    """The name that `fit_spatial` has for the distance."""
    has_table = bool(site.mask and site.mask.distances)
    implied = "habitat" if detection.resistance else "table" if has_table else "straight"
    distance = detection.distance or implied
    if (distance == "table") != has_table and distance != "straight":
        text = "design.distances already says how far things are. Keep one of the two."
        raise SettingsError(
            (("detection", "distance"), text if has_table else "it needs design.distances. Add it.")
        )
    if distance != "straight" and site.detectors.is_search:
        text = "polygons and transects take straight distances only."
        raise SettingsError((("detection", "distance"), text))
    return distance


def paths_in(site: Site, detection: Detection, sigma: float) -> "Paths | None":
    """As far as the hazard reaches with this `sigma`. None for straight lines."""
    distance = distance_in(site, detection)
    if distance == "straight":
        return None
    reach = float(detection.curve.reach(sigma, detection.third))
    return _paths(*site, distance, tuple(sorted(detection.resistance.items())), reach)


@lru_cache(maxsize=2)
def _paths(
    detectors: Detectors,
    occasions: int,
    mask: Mask,
    distance: str,
    slopes: tuple[tuple[str, float], ...],
    reach: float,
) -> "Paths":
    """Replicates share them."""
    from recapture.spatial.distances import GivenDistances, HabitatPaths

    none = np.zeros(0, np.int64)
    sessions, beta = (
        [Session(detectors, occasions, none, none, none)],
        np.array([b for _, b in slopes]),
    )
    if distance == "table":
        for name in (name for name in detectors.names if name not in mask.distances):
            raise InputError(f"design.distances: detector {name!r} has no column. Add one.")
        return GivenDistances(sessions, mask).within(reach, beta)
    columns = [covariate(mask, name, ("detection", "resistance", name)) for name, _ in slopes]
    design = np.reshape(columns, (len(slopes), len(mask))).T
    if np.abs(design @ beta).max() > _MOST_LOG_RESISTANCE:
        text = "these slopes give a resistance beyond exp(50). Centre and scale the covariates."
        raise SettingsError((("detection", "resistance"), text))
    return HabitatPaths(sessions, mask, design).within(reach, beta)
