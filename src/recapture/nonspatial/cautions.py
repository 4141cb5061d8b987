"""Warnings that any fit of histories may need."""

from collections.abc import Sequence

import numpy as np

from recapture.findings import suggest
from recapture.inference.optimise import Optimum
from recapture.nonspatial.estimates import Estimates, describe
from recapture.nonspatial.routines import IGNORED
from recapture.nonspatial.search import SAME
from recapture.nonspatial.suits import idle_occasions, idle_warning
from recapture.words import shell_word


def check_idle_occasions(estimates: Estimates) -> None:
    """An occasion without fieldwork, entered as zeros, lowers p and biases all else."""
    likelihood = estimates.likelihood
    histories, profiles = likelihood.histories, likelihood.profiles
    table = likelihood.cells.tables.get("p")
    if table is None or {"t", "time"} & set(likelihood.model["p"].variables):
        return
    if len(profiles.group_levels) == 1 and histories.live.any(axis=0).all():
        return
    is_free = (table.index < table.n_free).any(axis=(2, 3))
    is_free = np.pad(is_free, ((0, 0), (histories.n_occasions - is_free.shape[1], 0)))
    caught = histories.counts @ histories.live
    if likelihood.mode == IGNORED:  # nothing depends on the time before the first marking
        is_free[:, : histories.first.min()] = False
    if histories.removed.all():  # a removal study runs out of animals
        is_free[:, histories.last.max() :] = False
    if idle := idle_occasions(caught, is_free.max(axis=0)):
        estimates.findings.append(idle_warning(histories, idle, likelihood.family))
        return
    for g, levels in enumerate(profiles.group_levels if len(profiles.group_levels) > 1 else ()):
        own = histories.counts * (profiles.group == g)[profiles.of_row] @ histories.live
        free = np.broadcast_to(is_free, (len(profiles), len(caught)))[profiles.group == g]
        # A group may be marked later than others, or die out.
        inside = (np.cumsum(own) > 0) & (np.cumsum(own[::-1])[::-1] > 0)
        if idle := idle_occasions(own, free.any(axis=0) & inside, len(profiles.group_levels)):
            where = describe(levels).replace(", ", ",")
            fix = f"p[{where},t={idle[0]}]=0"
            estimates.warn(
                "occasions without captures",
                f"No animal with {where} was caught on occasion {', '.join(map(str, idle))}, "
                "though many were before and after. Taking that for bad luck makes p too low.",
                f"If that group was not sampled, give --fix {shell_word(fix)} and so on, "
                "or write dots in its histories.",
            )


def check_starts(estimates: Estimates, found: Sequence[Optimum]) -> None:
    logliks = estimates.details["maxima"] = [end.loglik for end in found]
    if lower := [logliks[0] - value for value in logliks if value < logliks[0] - SAME]:
        more = str(min(max(20, 3 * len(found)), 1000))
        estimates.warn(
            "local maxima",
            f"The starts disagree: {len(found) - len(lower)} of {len(found)} reached the maximum "
            f"shown, and the next best is {min(lower):.2f} lower in log-likelihood.",
            f"A higher one may remain: try --starts {more}. A rival within about 2 fits as well, "
            "and the intervals do not allow for it.",
            suggest(estimates.likelihood.family, "--starts", more),
        )
