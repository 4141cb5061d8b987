"""A checked study, and the scenarios in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from recapture.errors import InputError
from recapture.simulate import Design, Detection, Process, Simulation
from recapture.study.estimator import Estimator
from recapture.study.factors import Level, select
from recapture.study.identity import digest
from recapture.study.schema import Scores


@dataclass(frozen=True, eq=False)
class Scenario:
    """One combination of levels.

    Attributes:
        values: the population, design and detection as plain values, from which seeds come.
        methods: the same for each estimator.
    """

    levels: Mapping[str, Level]
    population: Process
    design: Design | None
    detection: Detection | None
    estimators: Mapping[str, Estimator]
    values: Mapping[str, Any] = field(repr=False)
    methods: Mapping[str, Any] = field(repr=False)

    @cached_property
    def key(self) -> str:
        """Names the scenario's stored results."""
        return level_key(self.levels)

    @cached_property
    def _entropy(self) -> int:
        return int(digest(self.values)[:32], 16)

    def generator(self, seed: int, replicate: int, *stream: int) -> np.random.Generator:
        """Depends on nothing else: not on the order of work, nor on the other scenarios."""
        key = (replicate, *stream)
        return np.random.default_rng(np.random.SeedSequence([self._entropy, seed], spawn_key=key))

    def simulate(self, seed: int, replicate: int = 1) -> Simulation:
        """The very data that a study with this seed fits as this replicate, counted from 1."""
        if seed < 0 or replicate < 1:
            raise InputError("A seed is 0 or more, and replicates are counted from 1.")
        rng = self.generator(seed, replicate)
        return self.population.simulate(self.design, self.detection, rng)


@dataclass(frozen=True, eq=False)
class Study:
    """What `load_study` returns. `text` is the file, or empty for a study given in Python."""

    name: str
    title: str
    description: str
    seed: int
    replicates: int
    factors: Mapping[str, list[Level]]
    scenarios: tuple[Scenario, ...] = field(repr=False)
    scores: Scores = field(repr=False)
    text: str = field(repr=False)

    def select(self, where: Mapping[str, Any] | None = None) -> tuple[Scenario, ...]:
        """The scenarios that have, for each factor in `where`, its level or one of its levels."""
        wanted = select(self.factors, where or {}, "where")
        found = tuple(
            scenario
            for scenario in self.scenarios
            if all(scenario.levels[name] in levels for name, levels in wanted.items())
        )
        if not found:
            raise InputError("where: the study has no scenario with these levels together.")
        return found


def level_key(levels: Mapping[str, Level]) -> str:
    # 1 and 1.0 are one level.
    plain = {name: v if isinstance(v, str) else float(v) for name, v in levels.items()}
    return digest(plain)[:16]


def describe(levels: Mapping[str, Level]) -> str:
    return ", ".join(f"{name}={level}" for name, level in levels.items())
