"""The coefficient vector of a model: one block per formula."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from recapture.data.columns import Array
from recapture.inference.fit import Coefficient
from recapture.inference.formula import Design
from recapture.inference.optimise import Optimum


@dataclass(frozen=True, eq=False, kw_only=True)
class Shifted(Design):
    """A design whose every value also gains `shift @ theta` of the parameter `by`.

    The model is the same, but two blocks that would nearly cancel are no longer correlated.
    """

    by: str
    shift: Array


class Layout:
    """Where each parameter's coefficients sit in `theta`."""

    def __init__(self, designs: Mapping[str, Design]) -> None:
        self.designs = dict(designs)
        self.slices: dict[str, slice] = {}
        self.size = 0
        for parameter, design in designs.items():
            self.slices[parameter] = slice(self.size, self.size + len(design.names))
            self.size += len(design.names)

    @property
    def names(self) -> list[str]:
        """Such as `sigma` for an intercept and `sigma.sex[T.m]` for a term."""
        return [
            parameter if name == "Intercept" else f"{parameter}.{name}"
            for parameter, design in self.designs.items()
            for name in design.names
        ]

    def start(self, values: Mapping[str, float]) -> Array:
        """The `theta` that makes each parameter constant at its value on the link scale."""
        theta = np.zeros(self.size)
        for parameter, design in self.designs.items():
            if value := values.get(parameter):
                theta[self.slices[parameter]] = value * design.constant
        return theta

    def widen(self, parameter: str, rows: Array) -> Array:
        """Rows of one parameter's design, as rows over the whole of `theta`."""
        wide = np.zeros((*rows.shape[:-1], self.size))
        wide[..., self.slices[parameter]] = rows
        if isinstance(design := self.designs[parameter], Shifted):
            wide[..., self.slices[design.by]] = design.shift
        return wide

    @property
    def basis(self) -> Array:
        """`basis @ theta` are the coefficients on the scale of the user's covariates."""
        basis = np.zeros((self.size, self.size))
        for parameter, block in self.slices.items():
            basis[block, block] = (design := self.designs[parameter]).basis
            if isinstance(design, Shifted):
                constant = design.basis @ design.constant
                basis[block, self.slices[design.by]] = np.outer(constant, design.shift)
        return basis

    def coefficients(self, optimum: Optimum) -> tuple[Coefficient, ...]:
        return tuple(
            Coefficient(name, float(row @ optimum.theta), optimum.se(row))
            for name, row in zip(self.names, self.basis, strict=True)
        )
