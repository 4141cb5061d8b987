import os

import pytest

# Workers share the cores, and idle BLAS threads spin.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")


def pytest_xdist_auto_num_workers(config):
    """The whole suite runs on up to four cores; chosen tests run in this process."""
    is_whole = config.args_source == pytest.Config.ArgsSource.TESTPATHS
    return min(os.cpu_count() or 1, 4) if is_whole and not config.option.keyword else 0
