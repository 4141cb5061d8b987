"""Covariance where the score varies more than the Hessian says (Godambe 1960)."""

from dataclasses import replace

import numpy as np

from recapture.data.columns import Array
from recapture.inference.optimise import FLAT, Optimum

_LEAST = 0.25  # an estimated excess may be negative, but cannot take more than half off an SE


def with_excess(optimum: Optimum, excess: Array) -> Optimum:
    """`optimum` with the covariance C (H + excess) C, where H is its information and C its own.

    Directions that the data do not determine stay as they are.
    """
    values, vectors = np.linalg.eigh(optimum.information)
    firm = values >= FLAT
    root = vectors[:, firm] * np.sqrt(values[firm])
    whiten = vectors[:, firm] / np.sqrt(values[firm])
    ratios, axes = np.linalg.eigh(whiten.T @ excess @ whiten)
    adjusted = (root @ axes / np.maximum(1 + ratios, _LEAST)) @ (root @ axes).T
    rest = (vectors[:, ~firm] * values[~firm]) @ vectors[:, ~firm].T
    return replace(optimum, information=adjusted + rest)


def effective_parameters(plain: Optimum, adjusted: Optimum) -> float:
    """The trace of (H + excess) C, which AIC should count (Varin & Vidoni 2005)."""
    gained = (adjusted.covariance - plain.covariance) @ plain.information
    return len(plain.theta) + float(np.trace(gained))
