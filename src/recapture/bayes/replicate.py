"""The features on which replicate surveys are compared with the data."""

import numpy as np

from recapture.data import Survey
from recapture.data.columns import Array


def survey_statistics(survey: Survey) -> dict[str, float]:
    """Each is sensitive to one way in which real animals differ from the model's."""
    sessions = survey.sessions
    times = np.concatenate([np.diff(session.first_detection) for session in sessions])
    found = {
        "animals detected": len(times),
        "share detected once": (times == 1).sum() / max(len(times), 1),
        "most detections of one animal": times.max(initial=0),
        "spread of an animal's detections (m)": survey.spread,
    }
    for axis, name in enumerate(("detector", "occasion")):
        parts = [_dispersion(getattr(s, name), s.effort.sum(axis=1 - axis)) for s in sessions]
        chi_square, degrees = np.sum(parts, axis=0)
        if degrees:
            found[f"variance / mean of detections per {name}"] = chi_square / degrees
    return found


def _dispersion(index: Array, effort: Array) -> tuple[float, int]:
    """Pearson's chi-square of the counts against effort, and its degrees of freedom."""
    used = effort > 0
    counts = np.bincount(index, minlength=len(effort))[used]
    expected = effort[used] * len(index) / effort.sum()
    chi_square = ((counts - expected) ** 2 / expected).sum() if len(index) else 0.0
    return float(chi_square), max(len(counts) - 1, 0)
