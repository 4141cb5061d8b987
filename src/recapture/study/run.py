"""Run the replicates that a folder lacks, then score all that it holds."""

import math
import os
import time
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from pathlib import Path
from typing import Any

from recapture import __version__
from recapture.errors import InputError
from recapture.simulate import Process
from recapture.study.batch import Batch
from recapture.study.collect import collect
from recapture.study.effects import write_effects
from recapture.study.estimator import Estimator
from recapture.study.load import StudySource, load_study
from recapture.study.pools import Pool, open_pool
from recapture.study.progress import Progress
from recapture.study.results import StudyResults, read_results
from recapture.study.scenario import Scenario, Study
from recapture.study.schema import RunOptions
from recapture.study.store import Store, make_manifest, open_store

MAX_BATCH = 500
_RESUME = "Finished batches are kept: run it again to carry on."

Work = deque[tuple[Scenario, range]]


def run_study(
    study: StudySource | Study,
    *,
    out: str | os.PathLike[str],
    replicates: int | None = None,
    where: Mapping[str, Any] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    processes: Mapping[str, type[Process]] | None = None,
    estimators: Mapping[str, type[Estimator]] | None = None,
    progress: bool = False,
) -> StudyResults:
    """Run a simulation study, or carry on with the one in the folder `out`.

    The results do not depend on `workers`, `scheduler`, `where` or any interruption. They cover
    everything in the folder, from this run and earlier ones.

    >>> study = {
    ...     "population": {"process": "unplaced", "size": 100, "occasions": 5, "p": [0.3]},
    ...     "estimators": {"closed": {}},
    ... }
    >>> run_study(study, out="trial", replicates=5, workers=1).summary["fitted"].tolist()
    [5]

    Args:
        study: a shipped study's name, a TOML file, a dictionary with its keys, or a `Study`.
        replicates, seed: in place of the study's own.
        where: run only these levels, as in `{"layout": "full", "group_size": [1, 8]}`.
        workers: processes on this machine; one for each core by default.
        scheduler: the address of a Dask scheduler, or a Dask cluster or client, to run on instead.
        processes, estimators: your own classes, by the names that the study uses for them.
        progress: show progress and time left on standard error.
    """
    options = RunOptions(seed=seed, replicates=replicates, workers=workers)
    if workers is not None and scheduler is not None:
        raise InputError("Give --workers or --scheduler, not both: a cluster has its own workers.")
    if not isinstance(study, Study):
        study = load_study(study, processes=processes, estimators=estimators)
    chosen, wanted = study.select(where), options.replicates or study.replicates
    manifest = make_manifest(study, study.seed if options.seed is None else options.seed)
    with open_store(Path(out), manifest) as store:
        work, damaged = _missing(store, study, dict.fromkeys(chosen, wanted))
        total, left = wanted * len(chosen), sum(len(gap) for _, gap in work)
        with Progress(total, total - left, progress) as meter:
            if damaged:
                meter.say(
                    f"Removed {damaged} damaged batch file(s); their replicates can be rerun."
                )
            if left < total:
                meter.say(f"{total - left:,} of {total:,} replicates are already in {out}.")
            if left:
                with open_pool(options.workers, scheduler, left) as pool:
                    _run(work, pool, store, meter)
        collect(store)
        results = read_results(out)
        write_effects(results, manifest["scores"]["anova"])
        return results


def _missing(store: Store, study: Study, wanted: Mapping[Scenario, int]) -> tuple[Work, int]:
    """The runs of replicates still to do, and the number of damaged batches found."""
    work: Work = deque()
    damaged = 0
    for scenario in study.scenarios:
        finished, removed = store.finished(scenario.key)
        damaged += removed
        work.extend((scenario, gap) for gap in _gaps(finished, wanted.get(scenario, 0)))
    return work, damaged


def _gaps(finished: list[range], last: int) -> Iterator[range]:
    start = 1
    for stored in [*finished, range(last + 1, last + 1)]:
        if gap := range(start, min(stored.start, last + 1)):
            yield gap
        start = max(start, stored.stop)


def _run(work: Work, pool: Pool, store: Store, meter: Progress) -> None:
    running: dict[Future[Batch], tuple[Scenario, range]] = {}
    lost: tuple[type[BaseException], ...] = (CancelledError, *pool.lost)
    try:
        while work or running:
            slots = _wait_for_workers(pool, meter)
            while work and len(running) < slots:
                scenario, gap = work.popleft()
                # Batches shrink towards the end, so that the workers finish together.
                size = min(MAX_BATCH, math.ceil((meter.total - meter.done) / slots))
                if gap[size:]:
                    work.appendleft((scenario, gap[size:]))
                future = pool.submit(scenario, store.manifest["seed"], gap[:size], __version__)
                running[future] = scenario, gap[:size]
            for future in _completed(running):
                (scenario, asked), batch = running.pop(future), future.result()
                _keep(store, scenario, batch)
                if rest := asked[len(batch.replicates) :]:
                    work.appendleft((scenario, rest))
                meter.advance(len(batch.replicates))
    except lost as error:
        reason = str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
        raise InputError(f"The workers were lost or could not run ({reason}). {_RESUME}") from error


def _completed(running: Mapping["Future[Batch]", object]) -> list["Future[Batch]"]:
    """Those that are done, after a short wait. Failures come last, so finished work is kept."""
    wait(running, timeout=5, return_when=FIRST_COMPLETED)
    done = [future for future in running if future.done()]
    return sorted(done, key=lambda future: future.cancelled() or future.exception() is not None)


def _wait_for_workers(pool: Pool, meter: Progress) -> int:
    if not (slots := pool.slots()):
        meter.say("Waiting for a worker to join the scheduler.")
    while not slots:
        time.sleep(0.5)
        slots = pool.slots()
    return slots


def _keep(store: Store, scenario: Scenario, batch: Batch) -> None:
    try:
        store.write(scenario.key, batch)
    except InputError as error:
        raise InputError(f"{error} {_RESUME}") from error
