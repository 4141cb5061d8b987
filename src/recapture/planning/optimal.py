"""The best layout among allowed sites.

Left alone, min(n, r) stacks detectors side by side: recaptures there are many, but say little of
sigma, and such layouts do worse than a grid. It is therefore maximised at each of a few least
separations, and the layout whose density would have the smallest standard error is kept.
"""

import math

import numpy as np

from recapture.data import Detectors, Mask
from recapture.data.columns import Array
from recapture.errors import FitError, InputError
from recapture.planning.fieldwork import Fieldwork
from recapture.planning.placement import Search, place_detectors
from recapture.planning.sample_sizes import sample_sizes
from recapture.planning.species import Species
from recapture.simulate import simulate_survey

_SEPARATIONS = (0.0, 1.0, 1.5, 2.0)  # in sigmas
_LARGE_SAMPLE = 5000  # animals detected: the standard error is then known to about 1%
_MOST_DETECTIONS = 200_000


def best_sites(sites: Array, work: Fieldwork, species: Species, mask: Mask) -> Array | None:
    """Indices of `work.count` of `sites`, at least any `work.spacing` apart. None if no room."""
    search = Search(sites, work.detector, work.occasions, mask, species.classes)
    separations = [work.spacing] if work.spacing else species.sigmas[0] * np.array(_SEPARATIONS)
    placed = (place_detectors(search, work.count or 0, apart) for apart in separations)
    layouts = list({tuple(chosen): chosen for chosen in placed if chosen is not None}.values())
    if len(layouts) < 2:
        return layouts[0] if layouts else None
    return min(layouts, key=lambda chosen: large_sample_rse(sites[chosen], work, species, mask))


def large_sample_rse(xy: Array, work: Fieldwork, species: Species, mask: Mask) -> float:
    """The RSE from the Fisher information, measured by fitting one very dense population."""
    from recapture.spatial.fit import fit_spatial

    kind = work.unfilled
    n, r, _ = sample_sizes(xy, kind, work.occasions, mask, species.classes)
    scale = min(_LARGE_SAMPLE / max(n, 1e-9), _MOST_DETECTIONS / max(n + r, 1e-9))
    population: dict[str, object] = {"density": species.density * scale, "per": species.per}
    if species.sexes_differ:
        population["classes"] = species.population_table()["classes"]
    design = {"detectors": Detectors(kind, xy), "occasions": work.occasions, "mask": mask}
    try:
        survey = simulate_survey(
            population=population, design=design, detection=species.detection_table(), seed=0
        ).survey
        assert survey is not None
        density = fit_spatial(survey, mask=mask, detection=species.function_name).estimate("D")
    except (FitError, InputError):  # no recaptures even then
        return math.inf
    return (density.se or math.inf) / (density.estimate or 1.0) * math.sqrt(scale)
