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
    log_shares: Array | None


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
        self._animals, self._movement, self._entry = animals, movement, entry
        self._alive = alive = survival[..., None]
        self.detected = -np.expm1(log_missed)
        self._missed = missed = np.exp(log_missed)
        self._stays = stays = alive * missed[:-1]
        self.waiting = waiting = entry[..., None] * animals + _LEAST
        self.vanished = vanished = np.empty_like(waiting)
        vanished[:-1], vanished[-1] = 1 - alive + _LEAST, 1.0
        self._arrived, self._hidden, self._hidden_slopes = np.zeros((3, *stays.shape))
        for j in range(len(survival)):
            self._arrived[j] = arrived = movement.push(j, waiting[j] * stays[j])
            waiting[j + 1] += arrived
        for j in reversed(range(len(survival))):
            hidden = movement.pull(j, missed[j + 1] * vanished[j + 1], self._hidden_slopes)
            self._hidden[j] = hidden
            vanished[j] += alive[j] * hidden
        self.seen = np.vecdot(waiting, self.detected).sum(axis=0)

    def gradient(self, by_log_waiting: Array, by_log_vanished: Array, by_seen: Array) -> Slopes:
        """The recursions run in reverse."""
        waiting, vanished, missed = self.waiting, self.vanished, self._missed
        movement, alive, stays = self._movement, self._alive, self._stays
        by_waiting = by_log_waiting / waiting + by_seen[:, None] * self.detected
        by_vanished = by_log_vanished / vanished
        pulled, pushed, slopes = np.zeros((3, *stays.shape))
        for j in reversed(range(len(alive))):
            pulled[j] = back = movement.pull(j, by_waiting[j + 1], slopes)
            by_waiting[j] += back * stays[j]
        for j in range(len(alive)):
            pushed[j] = on = movement.push(j, alive[j] * by_vanished[j]) * missed[j + 1]
            by_vanished[j + 1] += on

        leaving, by_later = waiting[:-1] * stays, pushed * vanished[1:]
        by_stays, by_missed = pulled * leaving, -by_seen[:, None] * waiting * missed
        by_missed[:-1] += by_stays
        by_missed[1:] += by_later
        by_survival = by_stays.sum(axis=2) / alive[..., 0]
        by_survival += np.vecdot(by_vanished[:-1], self._hidden - 1)
        by_scale = np.vecdot(slopes, leaving)
        by_scale += alive[..., 0] * np.vecdot(by_vanished[:-1], self._hidden_slopes)
        by_shares = None
        if isinstance(movement, Independent):
            by_shares = (by_waiting[1:] * self._arrived + by_later).sum(axis=(0, 1))
        by_animals = self._entry.ravel() @ by_waiting.reshape(self._entry.size, -1) * self._animals
        by_entry = by_waiting @ self._animals
        return Slopes(by_missed, by_survival, by_entry, by_animals, by_scale, by_shares)
