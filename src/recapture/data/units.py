"""Units of area."""

from recapture.errors import check_choice

M2_PER_HA = 10_000.0
HECTARES = {"ha": 1.0, "km2": 100.0, "100km2": 10_000.0}


def hectares_in(per: str) -> float:
    """The factor that turns a density per hectare into one per `per`."""
    check_choice("unit of area", per, HECTARES)
    return HECTARES[per]
