"""Open populations in space: density, survival and recruitment over several sessions."""
