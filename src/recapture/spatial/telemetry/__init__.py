"""Surveys in which some animals wear collars."""
