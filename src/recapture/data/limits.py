"""Sizes past which input is refused before memory is allocated. All are far above real surveys."""

from recapture.errors import InputError

MAX_FILE_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_COORDINATE = 1e9  # metres; no map of the Earth has larger ones
MAX_BANDS = 1000  # of a raster
MAX_OCCASIONS = 10_000
MAX_MASK_CELLS = 4_000_000
MAX_EFFORT_CELLS = 100_000_000  # detectors x occasions


def check_limit(what: str, size: float, limit: int, remedy: str) -> None:
    if size > limit:
        raise InputError(f"{what}: {size:,.0f} is past the limit of {limit:,}. {remedy}")
