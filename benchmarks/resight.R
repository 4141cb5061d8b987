# Fits one survey written by resight.py with secr, and prints the seconds and the estimates.
suppressMessages(library(secr))
arguments <- commandArgs(TRUE)
folder <- arguments[1]
design <- arguments[2]
invisible(setNumThreads(as.integer(arguments[3])))
table_of <- function(name) read.csv(file.path(folder, paste0(name, ".csv")))
matrix_of <- function(name) unname(as.matrix(read.csv(file.path(folder, name), header = FALSE)))

effort <- matrix_of("effort.csv")
detectors <- read.traps(data = table_of("detectors"), detector = arguments[4])
usage(detectors) <- effort
is_resight <- design %in% c("premarked", "known", "marking")
if (is_resight) markocc(detectors) <- as.vector(matrix_of("marking.csv"))
histories <- make.capthist(table_of("captures"), detectors, noccasions = ncol(effort))
if (is_resight) {
  histories <- addSightings(
    histories, matrix_of("unmarked.csv"), matrix_of("unidentified.csv"), verify = FALSE
  )
} else {
  fixes <- read.telemetry(data = table_of("fixes"), verify = FALSE)
  histories <- addTelemetry(histories, fixes, type = design, verify = FALSE)
}
mask <- read.mask(data = table_of("mask"), spacing = as.numeric(arguments[5]))
start <- as.list(table_of("start"))
seconds <- system.time(
  fit <- suppressWarnings(secr.fit(
    histories, mask = mask, detectfn = "HHN", start = start, trace = FALSE, verify = FALSE,
    biasLimit = NA, details = list(knownmarks = design != "premarked")
  ))
)[["elapsed"]]
estimates <- predict(fit)
cat("RESULT", seconds, estimates[c("D", "lambda0", "sigma"), "estimate"], "\n")
