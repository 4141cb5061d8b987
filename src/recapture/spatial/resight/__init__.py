"""Surveys in which some sightings are of no known animal: mark-resight and random thinning."""
