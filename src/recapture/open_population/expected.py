"""What a fitted open model expects of each session, to set beside what was seen. No simulation."""

from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.open_population.likelihood import Histories, OpenLikelihood


class Releases(NamedTuple):
    """An entry for each animal and session, but the last, in which it was detected and let go.

    Attributes:
        is_new: whether that was its first session.
        returned: whether it was detected in any later session.
        chance: of that, given its history so far. So `returned - chance` are uncorrelated.
    """

    session: Array
    is_new: Array
    returned: Array
    chance: Array


def releases(likelihood: OpenLikelihood, theta: Array) -> Releases:
    animals = likelihood.open.animals
    animal, session = np.nonzero(animals.seen[:, :-1])
    returned = session < animals.last[animal]
    kept = returned | ~animals.removed[animal]
    animal, session, returned = animal[kept], session[kept], returned[kept]
    so_far, never_again = (
        OpenLikelihood(
            likelihood.open,
            likelihood.reach,
            Histories(animal, session, np.full(len(animal), ended)),
        ).log_histories(theta)
        for ended in (True, False)
    )
    chance = np.clip(-np.expm1(never_again - so_far), 1e-12, 1 - 1e-12)
    return Releases(session, session == animals.first[animal], returned, chance)


def first_detections(likelihood: OpenLikelihood, theta: Array) -> Array:
    """(sessions,) how many of the detected animals should have been first seen in each."""
    model, state = likelihood.open, likelihood.state(theta)
    new = np.einsum("jgx,jgx->jg", state.unseen.waiting, state.unseen.detected)
    new = np.exp(state.log_pmix) @ new.reshape(len(new), model.n_classes, -1)
    return (new / new.sum(axis=0)) @ model.profile_sizes
