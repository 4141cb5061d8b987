"""What all histories share: the time before an animal's first detection, and after its last.

With b the entry shares, s survival, Q the chance of being missed in a session and K the movement:

    waiting    A[0] = b[0] E        A[j + 1] = s[j] K'(A[j] Q[j]) + b[j + 1] E
    vanished   B[last] = 1          B[j] = 1 - s[j] + s[j] K(Q[j + 1] B[j + 1])
    seen       the sum over sessions and cells of A (1 - Q)

E is the superpopulation in each cell. Arrays are (sessions, strata, cells).
"""

from typing import NamedTuple

import numpy as np

from recapture.data.columns import Array
from recapture.open_population.movement import Independent, Static

_LEAST = 1e-250  # keeps logs finite where nobody can be


class Slopes(NamedTuple):
    """Derivatives by the arguments of `Unseen`, and by what its movement depends on."""

    log_missed: Array
    survival: Array
    entry: Array
    log_animals: Array
    log_scale: Array
    log_shares: Array


class Unseen:
    """The recursions above.

    Args:
        survival: (intervals, strata).
        entry: (sessions, strata).
        animals: (cells,) E.

    Attributes:
        waiting: animals present in each cell and not yet detected.
        vanished: the chance of never being detected after each session.
        seen: (strata,) animals expected to be detected at all.
    """

    def __init__(
        self, log_missed: Array, survival: Array, entry: Array, animals: Array, movement: Static
    ) -> None:
        self._animals, self._movement = animals, movement
        self._survival, self._entry = survival[..., None], entry
        self._missed, self.detected = np.exp(log_missed), -np.expm1(log_missed)
        missed, alive = self._missed, self._survival
        self.waiting = waiting = entry[..., None] * animals + _LEAST
        self.vanished = vanished = np.ones_like(waiting)
        self._arrived, self._hidden = [], {}
        for j in range(len(survival)):
            self._arrived.append(movement.push(j, waiting[j] * missed[j]))
            waiting[j + 1] += alive[j] * self._arrived[j]
        for j in reversed(range(len(survival))):
            self._hidden[j] = movement.pull(j, missed[j + 1] * vanished[j + 1])
            vanished[j] = alive[j] * self._hidden[j][0] + (1 - alive[j] + _LEAST)
        self.seen = np.einsum("jgx,jgx->g", waiting, self.detected)

    def gradient(self, by_log_waiting: Array, by_log_vanished: Array, by_seen: Array) -> Slopes:
        """The recursions run in reverse."""
        waiting, vanished, missed = self.waiting, self.vanished, self._missed
        movement, alive = self._movement, self._survival
        by_waiting = by_log_waiting / waiting + by_seen[:, None] * self.detected
        by_vanished = by_log_vanished / vanished
        by_missed = -by_seen[:, None] * waiting
        by_survival, by_scale = np.zeros((2, *alive.shape[:2]))
        by_shares, afresh = np.zeros(len(self._animals)), isinstance(movement, Independent)

        for j in reversed(range(len(alive))):
            by_arrived = by_waiting[j + 1] * self._arrived[j]
            by_survival[j] = by_arrived.sum(axis=1)
            pulled, slope = movement.pull(j, alive[j] * by_waiting[j + 1])
            by_waiting[j] += pulled * missed[j]
            by_missed[j] += pulled * waiting[j]
            if slope is not None:
                by_scale[j] = (slope * waiting[j] * missed[j]).sum(axis=1)
            if afresh:
                by_shares += (alive[j] * by_arrived).sum(axis=0)
        for j in range(len(alive)):
            hidden, slope = self._hidden[j]
            by_survival[j] += (by_vanished[j] * (hidden - 1)).sum(axis=1)
            pushed = movement.push(j, alive[j] * by_vanished[j])
            by_vanished[j + 1] += pushed * missed[j + 1]
            by_missed[j + 1] += pushed * vanished[j + 1]
            if slope is not None:
                by_scale[j] += (alive[j] * by_vanished[j] * slope).sum(axis=1)
            if afresh:
                by_shares += (pushed * missed[j + 1] * vanished[j + 1]).sum(axis=0)

        by_animals = self._entry.ravel() @ by_waiting.reshape(self._entry.size, -1)
        return Slopes(
            by_missed * missed,
            by_survival,
            by_waiting @ self._animals,
            by_animals * self._animals,
            by_scale,
            by_shares,
        )
