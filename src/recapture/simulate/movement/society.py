"""Groups within clans, their ranges and where they start. Defaults are Gupta et al.'s (2017)."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from recapture.data.columns import Array
from recapture.data.limits import check_limit
from recapture.data.units import M2_PER_HA, hectares_in
from recapture.simulate.settings import Probability, Settings, SettingsError

MAX_ANIMALS = 1_000_000
MAX_PAIRS = 100_000_000

Length = Annotated[float, Field(ge=1e-6, le=1e8)]
Radius = Annotated[float, Field(ge=0, le=1e8)]
Scale = Annotated[float, Field(ge=1e-12, le=1e12)]
Whole = Annotated[int, Field(ge=1, le=100_000)]

# Association probabilities of strangers, clan-mates and group-mates: Table 2 of the paper.
SOCIETIES = {
    "individuals": ((0, 0.001), (0, 0.001), (0, 0.001)),
    "groups": ((0, 0.001), (0, 0.2), (0.5, 0.7)),
    "clans": ((0, 0.001), (0.5, 0.7), (0.5, 0.7)),
}


@dataclass(frozen=True, eq=False)
class Herd:
    """All the animals. Members of a group are consecutive, and so are the groups of a clan.

    Attributes:
        group, clan: (animals,) ids from 0.
        start: (animals, 2) first positions, in metres.
        centre, extent: (clans, 2) the middle, and the width and height, of each clan's range.
    """

    group: Array
    clan: Array
    start: Array
    centre: Array
    extent: Array

    def __len__(self) -> int:
        return len(self.group)


class Society(Settings):
    """Who the animals are and how they move. Lengths are in metres, areas in the unit `per`.

    Attributes:
        side: of the square study area. Ranges are centred within it, and may reach beyond.
        density: animals per unit area of the study area, at the start.
        group_size, group_size_sd: of a normal distribution, rounded and raised to at least 1.
        groups_per_clan, range_area, range_shape: limits of uniform distributions. The shape is
            the width of a clan's rectangular range over its height.
        group_spread, member_spread: groups start within the first of a point in their clan's
            range, and members within the second of their group.
        social: which association probabilities to use; see `SOCIETIES`.
        group_association, clan_association, stranger_association: limits that replace them.
        sensing: the distance within which an animal can choose to approach another.
        speed: metres a day.
    """

    side: Length = 50_000.0
    per: Literal["ha", "km2", "100km2"] = "km2"
    density: Scale = 0.4
    group_size: Annotated[float, Field(ge=1, le=10_000)] = 5.0
    group_size_sd: Annotated[float, Field(ge=0, le=10_000)] = 2.33
    groups_per_clan: tuple[Whole, Whole] = (4, 8)
    range_area: tuple[Scale, Scale] = (500.0, 700.0)
    range_shape: tuple[Scale, Scale] = (0.5, 2.0)
    group_spread: Radius = 2500.0
    member_spread: Radius = 500.0
    social: Literal["individuals", "groups", "clans"] = "groups"
    group_association: tuple[Probability, Probability] | None = None
    clan_association: tuple[Probability, Probability] | None = None
    stranger_association: tuple[Probability, Probability] | None = None
    sensing: Length = 2000.0
    speed: Length = 5000.0
    steps_per_day: Annotated[int, Field(ge=1, le=1440)] = 12

    @model_validator(mode="after")
    def _check_society(self) -> Self:
        for name in Society.model_fields:
            limits = getattr(self, name)
            if isinstance(limits, tuple) and limits[0] > limits[1]:
                raise SettingsError(((name,), f"give the smaller limit first, not {list(limits)}."))
        size = self.density * self.side**2 / self.unit_area
        check_limit("Animals", size, MAX_ANIMALS, "Check `density`, `side` and `per`.")
        if self.n_groups < self.groups_per_clan[0]:
            text = (
                f"{size:.3g} animals are too few for one clan. Raise it or `side`, or lower "
                "`group_size` or `groups_per_clan`."
            )
            raise SettingsError((("density",), text))
        narrowest = min(self.range_shape[0], 1 / self.range_shape[1])
        width = np.sqrt(self.range_area[0] * self.unit_area * narrowest)
        if 2 * self.stride > width:
            text = (
                f"a step of {self.stride:g} m is over half the width of a range ({width:.4g} m). "
                "Lower it, or raise `steps_per_day` or `range_area`."
            )
            raise SettingsError((("speed",), text))
        return self

    @property
    def unit_area(self) -> float:
        """In square metres."""
        return hectares_in(self.per) * M2_PER_HA

    @property
    def n_groups(self) -> int:
        return round(self.density * self.side**2 / self.unit_area / self.group_size)

    @property
    def stride(self) -> float:
        return self.speed / self.steps_per_day

    @property
    def association_limits(self) -> Array:
        """(3, 2): least and greatest for strangers, clan-mates and group-mates."""
        given = (self.stranger_association, self.clan_association, self.group_association)
        usual = SOCIETIES[self.social]
        return np.array([own or other for own, other in zip(given, usual, strict=True)], float)

    def draw_herd(self, rng: np.random.Generator) -> Herd:
        clan_of_group = self._draw_clans(rng)
        clans, groups = clan_of_group[-1] + 1, len(clan_of_group)
        sizes = np.maximum(np.rint(rng.normal(self.group_size, self.group_size_sd, groups)), 1)
        remedy = "Use fewer animals, or smaller groups and clans."
        check_limit("Animals", sizes.sum(), 2 * MAX_ANIMALS, remedy)
        pairs = (np.bincount(clan_of_group, sizes) ** 2).sum()
        check_limit("Pairs of clan-mates", pairs, MAX_PAIRS, remedy)
        group = np.repeat(np.arange(groups), sizes.astype(int))
        centre = rng.uniform(0, self.side, (clans, 2))
        area = rng.uniform(*self.range_area, clans) * self.unit_area
        shape = rng.uniform(*self.range_shape, clans)
        extent = np.sqrt(np.column_stack([area * shape, area / shape]))
        clan_xy = centre + rng.uniform(-0.5, 0.5, (clans, 2)) * extent
        group_xy = clan_xy[clan_of_group] + _in_disc(groups, self.group_spread, rng)
        start = group_xy[group] + _in_disc(len(group), self.member_spread, rng)
        return Herd(group, clan_of_group[group], start, centre, extent)

    def _draw_clans(self, rng: np.random.Generator) -> Array:
        """The clan of each group. Clans' sizes are drawn afresh until they sum to the groups."""
        least, most = self.groups_per_clan
        clans = max(round(2 * self.n_groups / (least + most)), 1)
        groups = min(max(self.n_groups, clans * least), clans * most)
        while True:
            sizes = rng.integers(least, most + 1, clans)
            if sizes.sum() == groups:
                return np.repeat(np.arange(clans), sizes)


def _in_disc(count: int, radius: float, rng: np.random.Generator) -> Array:
    distance, angle = radius * np.sqrt(rng.random(count)), rng.uniform(0, 2 * np.pi, count)
    return np.column_stack([distance * np.cos(angle), distance * np.sin(angle)])
