"""How much fieldwork there is, and the alternatives to try."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator

from recapture.data.limits import MAX_OCCASIONS, check_limit
from recapture.errors import InputError, check_choice
from recapture.planning import quantities
from recapture.simulate.settings import Count, Positive, Settings

SWEEPS = ("spacing", "count", "occasions", "start")
MAX_DETECTORS = 20_000
_MAX_SETTINGS = 200


class Fieldwork(Settings):
    """One way to run the survey. Lengths are metres.

    Attributes:
        layout: how to place detectors that no file gives.
        count: of detectors. From a file, the best `count` of its sites are chosen.
        spacing: between detectors. A file's layout is stretched to it. Where sites are chosen,
            it is the least distance between them.
        columns: of a rectangular grid.
        cluster_size, cluster_spacing: detectors in a cluster, and the distance between centres.
        occasion_length, start: such as "1d" and "04-15". They matter if animals die or are born.
    """

    detector: Literal["proximity", "count", "multi", "single"] = "proximity"
    layout: Literal["grid", "cluster", "random", "optimal"] | None = None
    count: Annotated[int, Field(ge=2, le=MAX_DETECTORS)] | None = None
    spacing: Positive | None = None
    columns: Count | None = None
    cluster_size: Annotated[int, Field(ge=2)] | None = None
    cluster_spacing: Positive | None = None
    occasions: Annotated[int, Field(ge=1, le=MAX_OCCASIONS)]
    occasion_length: str | None = None
    start: str | None = None

    @field_validator("occasion_length", "start")
    @classmethod
    def _readable(cls, text: str | None, info: ValidationInfo) -> str | None:
        if text is not None:
            (quantities.time_of_year if info.field_name == "start" else quantities.days)(text)
        return text

    def changed(self, **values: Any) -> Self:
        return type(self)(**{**dict(self), **values})

    @property
    def unfilled(self) -> str:
        """The kind of detector for a very dense population, which would fill single-catch traps."""
        return "multi" if self.detector == "single" else self.detector

    @property
    def timing(self) -> dict[str, float]:
        """The start and duration in years, as a study file has them."""
        days = self.occasions * quantities.days(self.occasion_length or "1d")
        start = quantities.time_of_year(self.start or "01-01")
        return {"start": start, "duration": days / quantities.DAYS_IN_YEAR}


def alternatives(values: Mapping[str, Any], sweep: Mapping[str, Any]) -> list[Fieldwork]:
    """The fieldwork that `values` describe, at every combination of the levels in `sweep`."""
    levels = []
    for name, given in sweep.items():
        check_choice("setting to sweep", name, SWEEPS)
        is_list = isinstance(given, Iterable) and not isinstance(given, str)
        levels.append([getattr(v, "item", lambda v=v: v)() for v in given] if is_list else [given])
        if not levels[-1]:
            raise InputError(f"The sweep over {name} has no values. List some.")
    check_limit("Settings to try", math.prod(map(len, levels)), _MAX_SETTINGS, "Sweep fewer.")
    combinations = (dict(zip(sweep, chosen, strict=True)) for chosen in product(*levels))
    return list(dict.fromkeys(Fieldwork(**{**values, **chosen}) for chosen in combinations))
