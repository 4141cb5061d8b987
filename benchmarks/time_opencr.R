# Times openCR.fit on one survey. Called by open_population.py.
# Arguments: a JSON object describing the case, then the number of threads.
# Prints seconds, and the estimate of phi.
suppressPackageStartupMessages(library(openCR))
arguments <- commandArgs(trailingOnly = TRUE)
case <- jsonlite::fromJSON(arguments[1])

read <- function(path) {
  text <- intersect(c("session", "animal", "detector"), names(read.csv(path, nrows = 1)))
  read.csv(path, colClasses = setNames(rep("character", length(text)), text), na.strings = "")
}
captures <- read(case$captures)[1:4]
detectors <- read(case$detectors)
sessions <- split(captures, captures$session)
history <- MS.capthist(lapply(names(sessions), function(name) {
  table <- detectors[detectors$session == name, ]
  places <- data.frame(x = table$x, y = table$y, row.names = table$detector)
  traps <- read.traps(data = places, detector = case$detector)
  effort <- as.matrix(table[grepl("^effort_", names(table))])
  effort <- effort[, colSums(effort, na.rm = TRUE) > 0, drop = FALSE]
  usage(traps) <- effort
  make.capthist(sessions[[name]], traps, fmt = "trapID", noccasions = ncol(effort))
}))
session(history) <- names(sessions)
if (length(case$intervals)) intervals(history) <- case$intervals

settings <- list(
  capthist = history, mask = read.mask(data = read.csv(case$mask), spacing = case$spacing),
  type = case$type, detectfn = case$detectfn, ncores = as.integer(arguments[2])
)
if (length(case$radius)) {  # the same model as ours: every cell of the kernel, cut off at the edge
  settings <- c(settings, list(
    movementmodel = "BVN", kernelradius = case$radius, sparsekernel = FALSE,
    edgemethod = "truncate", details = list(r0 = 0)
  ))
}
cat("fitting\n")
flush(stdout())
elapsed <- system.time(fit <- suppressWarnings(do.call(openCR.fit, settings)))[["elapsed"]]
cat(elapsed, predict(fit)$phi$estimate[1], "\n")
