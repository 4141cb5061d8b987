"""Recruitment as f, lambda or pent: three ways to say when the animals of an open population enter.

phi, f and lambda are per unit of time, and lambda = phi + f. Over an interval of length t, survival
is phi^t and growth is lambda^t, so there are lambda^t - phi^t recruits per head (Pradel 1996). pent
is the share of the superpopulation that enters in each interval (Schwarz & Arnason 1996).
"""

import numpy as np

from recapture.data.columns import Array
from recapture.inference.links import expit

RECRUITMENTS = ("f", "lambda", "pent")
FLOOR = 1e-3
"""Recruits per head cannot be negative. Where lambda nears phi they level off on this scale."""


class Turnover:
    """Survival and entry over J sessions. Leading axes, such as kinds of animal, are kept.

    Args:
        kind: one of `RECRUITMENTS`.
        eta_phi: (..., J - 1) logit of phi.
        eta_recruitment: (..., J - 1) log of f or lambda, or log odds of pent against the first.
        lengths: (J - 1,) of the intervals, above 0.

    Attributes:
        survival: (..., J - 1) over each whole interval.
        entry: (..., J) share of the superpopulation that enters just before each session.
        present: (..., J) share of the superpopulation that is there in each session.

    >>> turnover = Turnover("f", np.zeros(1), np.log([0.5]), np.array([2.0]))
    >>> turnover.survival.round(3), turnover.entry.round(3), turnover.present.round(3)
    (array([0.25]), array([0.571, 0.429]), array([0.571, 0.571]))
    """

    def __init__(self, kind: str, eta_phi: Array, eta_recruitment: Array, lengths: Array) -> None:
        self._kind = kind
        log_phi = -np.logaddexp(0.0, -eta_phi)
        self.survival = np.exp(lengths * log_phi)
        self._log_survival_slope = lengths * expit(-eta_phi)
        first = np.ones((*self.survival.shape[:-1], 1))
        if kind == "pent":
            entering = np.concatenate([first, np.exp(eta_recruitment)], axis=-1)
            present = entering.copy()
            for j in range(len(lengths)):
                present[..., j + 1] += present[..., j] * self.survival[..., j]
        else:
            recruits = self._recruits(log_phi, eta_recruitment, lengths)
            self._growth = self.survival + recruits
            present = np.concatenate([first, np.cumprod(self._growth, axis=-1)], axis=-1)
            entering = np.concatenate([first, present[..., :-1] * recruits], axis=-1)
        total = entering.sum(axis=-1, keepdims=True)
        self.entry, self.present = entering / total, present / total

    def _recruits(self, log_phi: Array, eta: Array, lengths: Array) -> Array:
        """Per head. Keeps their derivatives by log survival and by `eta`."""
        if self._kind == "f":
            excess = np.logaddexp(0.0, eta - log_phi)  # log(lambda / phi)
            growth = np.exp(lengths * (log_phi + excess))
            self._by_log_survival = growth * np.exp(-excess) - self.survival
            self._by_eta = -lengths * growth * np.expm1(-excess)
            return -growth * np.expm1(-lengths * excess)
        growth = np.exp(lengths * eta)
        surplus = (growth - self.survival) / FLOOR
        self._by_log_survival = -expit(surplus) * self.survival
        self._by_eta = expit(surplus) * lengths * growth
        return FLOOR * np.logaddexp(0.0, surplus)

    def gradient(self, by_survival: Array, by_entry: Array) -> tuple[Array, Array]:
        """Derivatives by `eta_phi` and `eta_recruitment`, from those by `survival` and `entry`."""
        centred = by_entry - (by_entry * self.entry).sum(axis=-1, keepdims=True)
        by_log_entering = (centred * self.entry)[..., 1:]
        by_log_survival = by_survival * self.survival
        if self._kind == "pent":
            return by_log_survival * self._log_survival_slope, by_log_entering
        # Growth in one interval scales the recruits of all later ones.
        later = np.cumsum(by_log_entering[..., ::-1], axis=-1)[..., ::-1] - by_log_entering
        by_growth = later / self._growth
        by_recruits = by_growth + centred[..., 1:] * self.present[..., :-1]
        by_log_survival += by_growth * self.survival + by_recruits * self._by_log_survival
        return by_log_survival * self._log_survival_slope, by_recruits * self._by_eta
