"""Search for the smallest effort that reaches a target precision.

Efforts are tried from a ladder with steps of about 10%. The approximate RSE, corrected by how far
it was out in the last simulation, says which rung to try next.
"""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from recapture.planning.layouts import Landscape, NoRoom
from recapture.planning.trial import Trial

LIMITS = {"count": (4, 1000), "occasions": (1, 365)}
_STEP = 1.1
_MOST_ROUNDS = 7


def varied(trial: Trial) -> str:
    """Detectors are added where their number was chosen; a given layout is run for longer."""
    return "count" if trial.work.count else "occasions"


def search_effort(
    base: Trial, landscape: Landscape, target: float, simulate: Callable[[Trial], Trial] | None
) -> list[Trial]:
    """`base` and the other trials that it took, in order of effort."""
    name = varied(base)
    (least, most), first = LIMITS[name], getattr(base.work, name)
    steps = np.geomspace(least, most, round(math.log(most / least, _STEP)) + 1)
    ladder = sorted({first, *np.rint(steps).astype(int).tolist()})
    built: dict[int, Trial | None] = {ladder.index(first): base}

    def trial_at(rung: int) -> Trial | None:
        if rung not in built:
            try:
                built[rung] = Trial.of(base.work.changed(**{name: ladder[rung]}), landscape)
            except NoRoom:
                built[rung] = None
        return built[rung]

    def is_enough(rung: int) -> bool:
        trial = trial_at(rung)
        return trial is None or correction * (trial.expected.rse or math.inf) <= target

    short, enough = -1, len(ladder)  # the highest rung known to miss, and the lowest to reach
    rung, tried = ladder.index(first), {ladder.index(first): base}
    for _ in range(_MOST_ROUNDS):
        last = tried[rung]
        short, enough = (short, rung) if last.rse <= target else (rung, enough)
        ratio = last.rse / (last.expected.rse or math.inf)
        correction = ratio if 0 < ratio < math.inf else 1.5
        rung = _first_true(is_enough, short + 1, enough)
        if rung == enough and (rung := enough - 1) == len(ladder) - 1:
            break  # not even the top rung is expected to reach it
        if rung > short and trial_at(rung) is None:
            enough, rung = rung, rung - 1  # try the most that there is room for
        trial = trial_at(rung) if rung > short else None
        if trial is None:
            break
        tried[rung] = simulate(trial) if simulate else trial
    return [tried[rung] for rung in sorted(tried)]


def _first_true(test: Callable[[int], bool], low: int, high: int) -> int:
    """In `low` to `high`, or `high`. Strides up from below, as large layouts are slow."""
    stride = 8
    while low + stride < high and not test(low + stride):
        low += stride + 1
    high = min(high, low + stride)
    return low + bisect_left(range(low, high), True, key=test)
