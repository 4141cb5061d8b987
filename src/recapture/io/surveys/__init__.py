"""From tables to a `Survey` or `Mask`, and back."""
