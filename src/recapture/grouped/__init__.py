"""Density of animals that live in groups (the process of Bischof et al. 2020)."""

from recapture.grouped.fit import fit_grouped
from recapture.grouped.independence import check_independence
from recapture.grouped.pairs import IndependenceTest
from recapture.grouped.result import GroupedFit

__all__ = ["GroupedFit", "IndependenceTest", "check_independence", "fit_grouped"]
