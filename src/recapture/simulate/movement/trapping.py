"""Blocks, traps and the sampling calendar. Defaults are Gupta et al.'s (2017)."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from recapture.data.columns import Array
from recapture.data.limits import MAX_OCCASIONS, check_limit
from recapture.simulate.movement.society import Length, Radius, Scale, Society, Whole
from recapture.simulate.settings import SettingsError

MAX_TRAPS = 2_000_000


class Trapping(Society):
    """How a society is sampled. Days are counted from 1.

    Attributes:
        blocks: the study area is cut into this many equal squares, each a survey of its own.
        traps: "uniform" is a square grid with half a spacing to each edge of the block.
        trap_density: per unit area. A grid has the nearest whole number of rows.
        trap_margin: the width of a strip inside each block's edge that is left without traps.
        trap_spacing: packs a grid's traps at this spacing in the middle of the block.
        trap_span: packs the traps into a square of this side in the middle of the block.
            "one-spacing" is the spacing that a grid over the whole block would have.
        trap_scale: shrinks the layout towards the middle of the block by this factor.
        relocate: how often random traps are given new places.
        trap_radius: an animal that ends a sampled step this near a trap is caught.
        days, burn_in: the length of the simulation, and of its unsampled start.
        month, sampled_days: a primary period is these days, first to last, of every month.
        sampled_steps: traps work for this many steps at the start of a sampled day.
    """

    blocks: Annotated[int, Field(ge=1, le=400)] = 4
    traps: Literal["uniform", "random"] = "uniform"
    trap_density: Scale = 0.5
    trap_margin: Radius = 0.0
    trap_spacing: Length | None = None
    trap_span: Length | Literal["one-spacing"] | None = None
    trap_scale: Annotated[float, Field(gt=0, le=1)] = 1.0
    relocate: Literal["never", "period", "day"] = "never"
    trap_radius: Length = 100.0
    days: Whole = 600
    burn_in: Annotated[int, Field(ge=0)] = 250
    month: Whole = 30
    sampled_days: tuple[Whole, Whole] = (15, 21)
    sampled_steps: Whole = 6

    @model_validator(mode="after")
    def _check_trapping(self) -> Self:
        first, last = self.sampled_days
        width = self.block_side - 2 * self.trap_margin
        faults = {
            "blocks": (self.across**2 != self.blocks, "give a square number, such as 1, 4 or 9."),
            "sampled_days": (
                not first <= last <= self.month,
                f"give a first and a last day within the month of {self.month} days.",
            ),
            "sampled_steps": (
                self.sampled_steps > self.steps_per_day,
                f"a day has only {self.steps_per_day} steps. Lower it, or raise `steps_per_day`.",
            ),
            "burn_in": (
                self.burn_in >= self.days or len(self.calendar) < 2,
                "fewer than two days are sampled after it. Lower it, or raise `days`.",
            ),
            "trap_density": (self.traps_per_block < 1, "a block would have no trap. Raise it."),
            "trap_margin": (width <= 0, f"it fills a block of {self.block_side:g} m. Lower it."),
            "trap_spacing": (
                self.trap_spacing is not None
                and (self.traps != "uniform" or self.trap_spacing * (self.trap_rows - 1) > width),
                'it needs traps = "uniform", and the grid must fit in its block.',
            ),
            "trap_span": (
                isinstance(self.trap_span, float) and self.trap_span > width,
                f"a block has room for only {width:g} m. Lower it.",
            ),
            "trap_scale": (
                (self.trap_scale < 1) + bool(self.trap_span) + bool(self.trap_spacing) > 1,
                "give only one of `trap_scale`, `trap_span` and `trap_spacing`.",
            ),
            "relocate": (
                self.relocate != "never" and self.traps != "random",
                'it needs traps = "random".',
            ),
        }
        found = [((key,), text) for key, (wrong, text) in faults.items() if wrong]
        if found:
            raise SettingsError(*found)
        check_limit("Sampled days", len(self.calendar), MAX_OCCASIONS, "Lower `days`.")
        places = self.blocks * self.traps_per_block * (self.layout_of_occasion[-1] + 1.0)
        check_limit("Trap places", places, MAX_TRAPS, "Check `trap_density` and `per`.")
        return self

    @property
    def across(self) -> int:
        return math.isqrt(self.blocks)

    @property
    def block_side(self) -> float:
        return self.side / self.across

    @property
    def trap_rows(self) -> int:
        return round(self.block_side * math.sqrt(self.trap_density / self.unit_area))

    @property
    def traps_per_block(self) -> int:
        if self.traps == "uniform":
            return self.trap_rows**2
        return round(self.trap_density * self.block_side**2 / self.unit_area)

    @property
    def calendar(self) -> Array:
        """(occasions,) the sampled days."""
        days = np.arange(self.burn_in + 1, self.days + 1)
        date = (days - 1) % self.month + 1
        return days[(date >= self.sampled_days[0]) & (date <= self.sampled_days[1])]

    @property
    def period_of_occasion(self) -> Array:
        months = (self.calendar - 1) // self.month
        return months - months[0]

    @property
    def layout_of_occasion(self) -> Array:
        period = self.period_of_occasion
        return {"never": 0 * period, "period": period, "day": np.arange(len(period))}[self.relocate]

    def place_traps(self, rng: np.random.Generator) -> Array:
        """(layouts, blocks, traps, 2). Blocks run west to east, then south to north."""
        width = (self.block_side - 2 * self.trap_margin) * self.trap_scale
        if self.trap_span == "one-spacing":
            width /= max(self.trap_rows, 1)
        elif self.trap_span:
            width = self.trap_span
        if self.traps == "uniform":
            spacing = self.trap_spacing or width / self.trap_rows
            offsets = _square((np.arange(self.trap_rows) - (self.trap_rows - 1) / 2) * spacing)
            offsets = offsets[None, None]
        else:
            shape = (self.layout_of_occasion[-1] + 1, self.blocks, self.traps_per_block, 2)
            offsets = rng.uniform(-width / 2, width / 2, shape)
        return _square((np.arange(self.across) + 0.5) * self.block_side)[:, None] + offsets


def _square(steps: Array) -> Array:
    return np.column_stack([axis.ravel() for axis in np.meshgrid(steps, steps)])
