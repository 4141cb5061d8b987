"""Formulas, links, the optimiser and fitted models. Nothing here knows about animals."""
