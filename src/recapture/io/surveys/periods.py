"""When each session took place, as far as the files tell."""

import numpy as np

from recapture.data.columns import Array
from recapture.io.surveys.deployments import Timing
from recapture.io.surveys.occasions import Schedule
from recapture.io.surveys.pairing import Part
from recapture.io.surveys.settings import DAY
from recapture.io.tabular.dates import show


def session_dates(
    part: Part, schedule: Schedule, timing: Timing
) -> tuple[str, str] | tuple[None, None]:
    """From the occasions, or else the detectors' dates, or else the first and last records."""
    times: Array = np.ravel([span for own in timing.spans(part.layout) or [] for span in own])
    if schedule.starts is not None:
        times = np.array([schedule.starts[0], schedule.starts[-1] + schedule.length])
    elif not len(times) and timing.unused is not None:
        days = timing.unused[part.rows] // DAY * DAY
        times = np.concatenate([days, days + DAY])
    times = times[np.abs(times) < 1e10]
    return (show(times.min()), show(times.max())) if len(times) else (None, None)
