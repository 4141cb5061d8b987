"""The work that a worker does: simulate and fit a run of replicates."""

import math
import time
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pyarrow as pa

from recapture import __version__
from recapture.errors import FitError, InputError
from recapture.inference.fit import Estimate, Fit
from recapture.simulate import Simulation
from recapture.simulate.settings import unknown
from recapture.study.columns import FIGURES, LABELS, RESERVED
from recapture.study.estimator import Estimator, Excluded, Outcome
from recapture.study.identity import digest
from recapture.study.scenario import Scenario

# A batch ends after this long, which bounds what an interruption can lose.
BATCH_SECONDS = 2.0

Row = dict[str, Any]
SCHEMA = pa.schema(
    [
        ("replicate", pa.int32()),
        ("part", pa.int32()),
        *((name, pa.string()) for name in LABELS),
        *((name, pa.float64()) for name in (*FIGURES, "rb")),
        ("warnings", pa.int32()),
    ]
)


class Batch(NamedTuple):
    """The rows of `replicates`, and the CPU seconds that they took."""

    replicates: range
    table: pa.Table
    seconds: float


def run_batch(scenario: Scenario, seed: int, replicates: range, version: str) -> Batch:
    """The first of `replicates`, and as many more as fit in `BATCH_SECONDS`."""
    if version != __version__:
        raise InputError(f"A worker has recapture {__version__}, not {version}. Install the same.")
    cpu, deadline = time.thread_time(), time.monotonic() + BATCH_SECONDS
    streams = {label: int(digest(label)[:8], 16) for label in scenario.estimators}
    rows: list[Row] = []
    with warnings.catch_warnings():
        # Overflow in a fit to sparse data shows in its status, and would flood the terminal.
        warnings.simplefilter("ignore", RuntimeWarning)
        for replicate in replicates:
            rows += _replicate(scenario, seed, replicate, streams)
            if time.monotonic() > deadline:
                break
    extras = sorted({name for row in rows for name in row} - set(SCHEMA.names))
    schema = pa.schema([*SCHEMA, *((name, pa.float64()) for name in extras)])
    table = pa.Table.from_pylist(rows, schema)
    return Batch(range(replicates.start, replicate + 1), table, time.thread_time() - cpu)


def _replicate(
    scenario: Scenario, seed: int, replicate: int, streams: Mapping[str, int]
) -> Iterator[Row]:
    try:
        data_sets = scenario.simulate(seed, replicate).data_sets()
    except InputError as error:  # such as histories with no animal in them
        failure = {"status": "failed", "reason": f"No data: {error}", "warnings": 0}
        for label, estimator in scenario.estimators.items():
            place = {"replicate": replicate, "part": 1, "estimator": label}
            yield from ({**place, "parameter": name, **failure} for name in estimator.scored)
        return
    for part, simulation in enumerate(data_sets, start=1):
        shared = {"replicate": replicate, "part": part, **_sample_sizes(simulation)}
        shared |= _extra(simulation.extra, scenario)
        for label, estimator in scenario.estimators.items():
            rng = scenario.generator(seed, replicate, part, streams[label])
            outcome = _attempt(estimator, simulation, rng)
            extra = _extra(outcome.extra, scenario) if isinstance(outcome, Outcome) else {}
            for row in _score(label, estimator, simulation, outcome):
                yield {**shared, **extra, **row}


def _attempt(estimator: Estimator, simulation: Simulation, rng: Any) -> Outcome | tuple[str, str]:
    """The estimates, or a status and the reason that there are none."""
    try:
        result = estimator.fit(simulation, rng)
    except Excluded as error:
        return "excluded", str(error)
    except (FitError, InputError) as error:
        return "failed", str(error)
    except (ImportError, MemoryError, OSError):
        raise  # faults of the machine: the same replicate may succeed on another try
    except Exception as error:
        return "failed", f"{type(error).__name__}: {error}"
    if isinstance(result, Outcome):
        return result
    if not isinstance(result, Fit):
        raise InputError(f"{type(estimator).__name__}.fit must return a Fit or an Outcome.")
    if not result.converged:
        return "failed", "The fit did not converge."
    return Outcome(result.rows, warnings=result.warnings)


def _score(
    label: str, estimator: Estimator, simulation: Simulation, outcome: Outcome | tuple[str, str]
) -> Iterator[Row]:
    for name, source in estimator.scored.items():
        if name not in simulation.truth:
            text = unknown(f"true value {name!r}", name, list(simulation.truth))
            raise InputError(f"estimators.{label}.parameters: {text}")
        truth = _finite(simulation.truth[name])
        row = {"estimator": label, "parameter": name, "truth": truth, "warnings": 0}
        if not isinstance(outcome, Outcome):
            yield row | {"status": outcome[0], "reason": outcome[1]}
            continue
        found = [estimate for estimate in outcome.rows if estimate.parameter == source]
        found = [estimate for estimate in found if not estimate.levels] or found
        row["warnings"] = len(outcome.warnings)
        if len(found) == 1:
            yield row | _figures(label, found[0], estimator.point, truth)
        else:
            reason = f"The fit has {'several estimates' if found else 'no estimate'} of {source}."
            yield row | {"status": "failed", "reason": reason}


def _figures(label: str, row: Estimate, point: str, truth: float | None) -> Row:
    if point != "estimate" and point not in row.extra and row.estimate is not None:
        text = unknown(f"figure {point!r}", point, ["estimate", *row.extra])
        raise InputError(f"estimators.{label}.point: {text}")
    value = _finite(row.estimate if point == "estimate" else row.extra.get(point))
    if value is None:
        return {"status": "failed", "reason": f"{row.parameter} could not be estimated."}
    return {
        "status": "fitted",
        "estimate": value,
        "se": _finite(row.se),
        "lower": row.lower,
        "upper": row.upper,
        "rb": value / truth - 1 if truth else None,
    }


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _sample_sizes(simulation: Simulation) -> Row:
    data = simulation.survey or simulation.histories
    if data is None:
        return {}
    return {"n_animals": data.n_animals, "n_detections": data.n_detections}


def _extra(figures: Mapping[str, float | None], scenario: Scenario) -> Row:
    for name in figures:
        if name in RESERVED or name in scenario.levels:
            raise InputError(f"The extra figure {name!r} has the name of a factor or other column.")
    return {name: _finite(value) for name, value in figures.items()}
