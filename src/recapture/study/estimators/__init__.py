"""The estimators that a study file can name; `study.parts` lists them."""
