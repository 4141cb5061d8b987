"""The posterior of the data-augmentation model, with its latent variables summed out."""

from recapture.bayes.fit import fit_posterior
from recapture.bayes.result import PosteriorFit

__all__ = ["PosteriorFit", "fit_posterior"]
