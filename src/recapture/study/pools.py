"""Where batches run: in this process, on this machine's cores, or on a Dask cluster."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from recapture.errors import InputError, import_extra
from recapture.study.batch import Batch, run_batch

# Replicates are the unit of parallel work, and sums must not depend on a number of threads.
_ONE_THREAD = dict.fromkeys(
    ("RECAPTURE_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
_IDLE_SECONDS = 60


class Pool(NamedTuple):
    """`submit` takes the arguments of `run_batch`. `lost` is what a dead worker raises."""

    submit: Callable[..., "Future[Batch]"]
    slots: Callable[[], int]
    lost: tuple[type[BaseException], ...] = ()


def open_pool(workers: int | None, scheduler: Any, most: int) -> AbstractContextManager[Pool]:
    """`most` is the number of replicates to run: more workers than that would be idle."""
    if scheduler is not None:
        return _cluster(scheduler)
    import loky

    count = min(workers or loky.cpu_count(), most)
    return _here() if count == 1 else _processes(count)


@contextmanager
def _here() -> Iterator[Pool]:
    def submit(*arguments: Any) -> "Future[Batch]":
        future: Future[Batch] = Future()
        with threadpool_limits(1):
            future.set_result(run_batch(*arguments))
        return future

    before = os.environ.get("RECAPTURE_THREADS")
    os.environ["RECAPTURE_THREADS"] = "1"
    try:
        yield Pool(submit, lambda: 1)
    finally:
        del os.environ["RECAPTURE_THREADS"]
        os.environ.update({} if before is None else {"RECAPTURE_THREADS": before})


@contextmanager
def _processes(count: int) -> Iterator[Pool]:
    """Fresh processes, never forks. loky lets them run classes defined in a script or notebook."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    executor = ProcessPoolExecutor(
        count,
        timeout=_IDLE_SECONDS,
        initializer=_start_worker,
        initargs=(os.getpid(),),
        env=_ONE_THREAD,
    )
    try:
        # Two batches a worker, so that none waits while its last one is stored.
        yield Pool(
            lambda *a: executor.submit(run_batch, *a), lambda: 2 * count, (BrokenProcessPool,)
        )
    except BaseException:
        executor.shutdown(kill_workers=True)
        raise
    executor.shutdown()


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    import signal

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Windows keeps a dead parent's id, so there the idle timeout ends an orphan.
    if sys.platform != "win32":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(scheduler: Any) -> Iterator[Pool]:
    """`scheduler` is an address, a Dask cluster or a client. Dask reruns a dead worker's batch."""
    dask = import_extra("distributed", "cluster")
    is_borrowed = isinstance(scheduler, dask.Client)
    try:
        client = scheduler if is_borrowed else dask.Client(scheduler, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach the Dask scheduler at {scheduler}: {error}. Give the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786."
        ) from None
    executor = client.get_executor(pure=False)
    # Dask logs a traceback when its scheduler goes away; the run says so in a sentence.
    log = logging.getLogger("distributed.client")
    log.addFilter(_has_no_traceback)
    try:
        yield Pool(
            lambda *arguments: executor.submit(_on_cluster, *arguments),
            lambda: 2 * sum(client.nthreads().values()),
            (dask.KilledWorker, OSError, dask.client.ClosedClientError),
        )
    finally:
        executor.shutdown(wait=False)
        if not is_borrowed:
            client.close()
        log.removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


def _on_cluster(*arguments: Any) -> Batch:
    os.environ.update(_ONE_THREAD)
    threadpool_limits(1)
    return run_batch(*arguments)
