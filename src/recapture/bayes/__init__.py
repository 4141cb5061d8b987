"""The posterior of the data-augmentation model, with its latent variables summed out."""
