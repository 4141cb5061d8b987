"""The former name of `sample_sizes`."""

from recapture.planning.sample_sizes import Animals, Expected
from recapture.planning.sample_sizes import sample_sizes as expected_counts

__all__ = ["Animals", "Expected", "expected_counts"]
