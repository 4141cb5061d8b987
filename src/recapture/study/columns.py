"""The names of the columns that a study writes."""

FIGURES = ("truth", "estimate", "se", "lower", "upper")
LABELS = ("estimator", "parameter", "status", "reason")
REPLICATE_COLUMNS = ("replicate", "part", *LABELS, *FIGURES, "rb", "warnings")

COUNTS = ("replicates", "fitted", "data_sets", "intervals", "excluded", "failed", "warned")
SCORES = (
    "mean_rb",
    "median_rb",
    "median_cv",
    "coverage",
    "rmse",
    "relative_rmse",
    "relative_variance",
    "variance_ratio",
    "median_log_width",
)
SUMMARY_COLUMNS = (
    "estimator",
    "parameter",
    *COUNTS[:2],
    *SCORES,
    *(f"{score}_mcse" for score in SCORES),
    *COUNTS[2:],
    "mean_truth",
    "mean_estimate",
)

# Neither a factor nor an extra figure can take one of these names.
RESERVED = frozenset((*REPLICATE_COLUMNS, *SUMMARY_COLUMNS, "cv", "log_width"))
