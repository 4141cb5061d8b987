# Times secr.fit on one reference case, with secr's default settings. Called by spatial_fit.py.
# Arguments: a JSON object describing the case, then the number of threads. Prints seconds.
suppressPackageStartupMessages(library(secr))
arguments <- commandArgs(trailingOnly = TRUE)
case <- jsonlite::fromJSON(arguments[1])
threads <- as.integer(arguments[2])

read <- function(path) {
  text <- intersect(c("session", "animal", "detector"), names(read.csv(path, nrows = 1)))
  read.csv(path, colClasses = setNames(rep("character", length(text)), text), na.strings = "")
}
captures <- read(case$captures)
detectors <- read(case$detectors)
kind <- switch(case$detector, "polygon-exclusive" = "polygonX", case$detector)
search <- kind %in% c("polygon", "polygonX", "transect")

as_traps <- function(table) {
  if (search) {
    outline <- data.frame(as.integer(factor(table$detector)), x = table$x, y = table$y)
    names(outline)[1] <- if (kind == "transect") "transectID" else "polyID"
    return(read.traps(data = outline, detector = kind))
  }
  traps <- read.traps(data = data.frame(x = table$x, y = table$y, row.names = table$detector), detector = kind)
  effort <- grepl("^effort_", names(table))
  if (any(effort)) usage(traps) <- as.matrix(table[effort])
  others <- !effort & !names(table) %in% c("session", "detector", "x", "y")
  if (any(others)) covariates(traps) <- table[others]
  traps
}
traps <- if (length(unique(detectors$session)) > 1) {
  lapply(split(detectors, detectors$session), as_traps)
} else {
  as_traps(detectors)
}
history <- make.capthist(captures, traps, fmt = if (search) "XY" else "trapID", bysession = TRUE)
cells <- read.csv(case$mask)
mask <- read.mask(data = cells, spacing = case$spacing)

settings <- list(
  capthist = history, mask = mask, CL = case$conditional, trace = FALSE, ncores = threads,
  detectfn = c(halfnormal = "HN", exponential = "EX", "hazard-rate" = "HR",
               "hazard-halfnormal" = "HHN", "hazard-exponential" = "HEX")[[case$detection]],
  details = list(distribution = case$distribution), hcov = case$classes,
  biasLimit = NA, verify = FALSE  # checks before and after the fit are not timed
)
if (length(case$model)) settings$model <- lapply(case$model, as.formula)

# The first fit in a process also loads code, so quick fits are repeated and the best time kept.
cat("fitting\n")
flush(stdout())
times <- c()
while (length(times) < 3 && sum(times) < 3) {
  elapsed <- system.time(suppressWarnings(do.call(secr.fit, settings)))[["elapsed"]]
  times <- c(times, elapsed)
}
cat(min(times), "\n")
