"""One setting of the fieldwork made concrete, with its expected and simulated results."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from recapture.data import Detectors, Mask
from recapture.planning.fieldwork import Fieldwork
from recapture.planning.layouts import Landscape, nearest_spacing
from recapture.planning.sample_sizes import Expected

MOST_FAILURES = 0.1
_SOUND_COVERAGE = 0.93
_AS_HONEST = 0.03
_AS_GOOD = 1.05  # an RMSE within this factor of the best does not justify a larger model


class Performance(NamedTuple):
    """How one estimator of density did. None is what too few fits were left to measure.

    Attributes:
        bias, rmse: relative to the true density.
        rse: the real SD of the estimates over their mean.
        reported_rse: the median SE over estimate, as the fits themselves claimed.
        failed: the share of surveys that gave no estimate.
        power, false_alarm: how often a decline is found where there is one, and where not.
    """

    bias: float | None
    bias_mcse: float | None
    rse: float | None
    rse_mcse: float | None
    reported_rse: float | None
    rmse: float | None
    rmse_mcse: float | None
    coverage: float | None
    coverage_mcse: float | None
    failed: float
    power: float | None = None
    power_mcse: float | None = None
    false_alarm: float | None = None

    @property
    def covers(self) -> bool:
        """Whether coverage is near 95%, as far as the replicates can tell."""
        return (self.coverage or 0) + 1.645 * (self.coverage_mcse or 0) >= _SOUND_COVERAGE


@dataclass(frozen=True, eq=False)
class Trial:
    """`performance` is by estimator, simplest first, and is empty before simulation."""

    work: Fieldwork
    detectors: Detectors
    mask: Mask
    expected: Expected
    performance: Mapping[str, Performance] = field(default_factory=dict)

    @classmethod
    def of(cls, work: Fieldwork, landscape: Landscape) -> Self:
        detectors = landscape.detectors(work)
        mask = landscape.mask(detectors.xy)
        return cls(work, detectors, mask, landscape.expected(detectors.xy, work, mask))

    @property
    def effort(self) -> int:
        return len(self.detectors) * self.work.occasions

    @property
    def settings(self) -> dict[str, Any]:
        """The four things that can be swept, as they came out."""
        spacing = self.work.spacing or float(f"{nearest_spacing(self.detectors.xy):.4g}")
        values = {
            "count": len(self.detectors),
            "spacing": spacing,
            "occasions": self.work.occasions,
        }
        return values | ({"start": self.work.start} if self.work.start else {})

    @property
    def label(self) -> str:
        count, spacing, occasions, *start = self.settings.values()
        when = f" from {start[0]}" if start else ""
        plural = "s" * (occasions > 1)
        return f"{count} detectors {spacing:g} m apart for {occasions} occasion{plural}{when}"

    @property
    def estimator(self) -> str | None:
        """Which to use: of those with honest intervals, the simplest that is about the most
        accurate. If none has them, the one whose intervals are least wrong."""
        known = {
            name: p for name, p in self.performance.items() if p.rmse and p.coverage is not None
        }
        usable = {name: p for name, p in known.items() if p.failed <= MOST_FAILURES} or known
        # Few replicates excuse a low coverage only if no other estimator does better.
        least = min(max((p.coverage or 0 for p in usable.values()), default=0), 0.95) - _AS_HONEST
        honest = {
            k: p.rmse or 0 for k, p in usable.items() if p.covers and (p.coverage or 0) >= least
        }
        if honest:
            return next(k for k, rmse in honest.items() if rmse <= _AS_GOOD * min(honest.values()))
        return max(usable, key=lambda name: usable[name].coverage or 0, default=None)

    @property
    def best(self) -> Performance | None:
        return None if self.estimator is None else self.performance[self.estimator]

    @property
    def rse(self) -> float:
        """Simulated if it has been, else approximate. Infinite if fits fail too often."""
        if not self.performance:
            return self.expected.rse or math.inf
        return self._if_reliable("rse")

    @property
    def error(self) -> float:
        """What settings are ranked by: as `rse`, but with the bias where that is known."""
        return self._if_reliable("rmse") if self.performance else self.rse

    def _if_reliable(self, score: str) -> float:
        if self.best is None or self.best.failed > MOST_FAILURES:
            return math.inf
        return getattr(self.best, score) or math.inf
