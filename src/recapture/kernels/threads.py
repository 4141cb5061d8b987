"""Threads for big fits. Set RECAPTURE_THREADS to limit them; study workers set it to 1."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

from recapture.errors import InputError


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_limit() -> int:
    setting = os.environ.get("RECAPTURE_THREADS", "")
    if setting and not (setting.isdecimal() and int(setting) > 0):
        raise InputError(f"RECAPTURE_THREADS is {setting!r}. Set it to 1 or more, or unset it.")
    return int(setting) if setting else available_cores()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One per process: a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(thread_name_prefix="recapture")


def run_parts(job: Callable[[int], object], parts: int) -> None:
    """Call `job(0)` to `job(parts - 1)` at the same time. They must release the GIL to gain."""
    others = [_pool(os.getpid()).submit(job, part) for part in range(1, parts)]
    job(0)
    for other in others:
        other.result()
