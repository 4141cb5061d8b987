"""Log-normal random effects: of detectors, of each animal's liking for them, and of density."""
