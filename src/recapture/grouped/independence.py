"""A test of whether an ordinary spatial fit may take its animals to be independent."""

from typing import TYPE_CHECKING

from recapture.errors import FitError, InputError
from recapture.grouped import membership
from recapture.grouped.latent import LatentGroups
from recapture.grouped.likelihood import GroupLikelihood
from recapture.grouped.maximum import maximise_groups
from recapture.grouped.model import GroupModel
from recapture.grouped.one_thread import one_thread
from recapture.grouped.pairs import IndependenceTest

if TYPE_CHECKING:
    from recapture.spatial.result import SpatialFit

_RESAMPLES = 40  # the test simulates five times as many surveys


@one_thread()
def check_independence(fit: "SpatialFit", *, seed: int = 1) -> IndependenceTest | None:
    """Are pairs of animals detected near each other, or together, more often than by chance?

    A small p-value points to groups, or to patchy density or detection that the model lacks.
    None where the test does not apply: it needs proximity or count detectors, and a model without
    terms that differ between animals.
    """
    survey, settings = fit.survey, fit.settings
    try:
        membership.require_presence_data(survey)
        model = GroupModel(
            survey,
            fit.masks,
            detection=settings["detection"],
            model=settings.get("model") or (),
            fixed={**(settings.get("fixed") or {}), "group_size": 1},
        )
        likelihood = GroupLikelihood(model, membership.alone(survey))
        peak = maximise_groups(likelihood, _rough_sigma(fit))
        return LatentGroups(model, peak, _RESAMPLES, seed).test()
    except (InputError, FitError):
        return None


def _rough_sigma(fit: "SpatialFit") -> float:
    found = (row.estimate for row in fit.rows if row.parameter == "sigma" and row.estimate)
    return next(found, 2 * fit.masks[0].spacing)
