"""Keep BLAS to one thread.

A fit makes thousands of small matrix products. Waking threads for each costs more than it saves,
and twenty times more on a busy machine.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (kernels use SciPy's BLAS, which must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    with _controller().limit(limits=1, user_api="blas"):
        yield
