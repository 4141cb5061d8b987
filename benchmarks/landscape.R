# Times secr with estimated resistance, for landscape.py: Rscript landscape.R FOLDER SPACING OCCASIONS
# The mask is a full rectangle, so no step is blocked. The graph is built once, outside the timing.
suppressMessages({library(secr); library(igraph)})
arguments <- commandArgs(TRUE)
table_of <- function(name, columns) read.table(file.path(arguments[1], name), col.names = columns)
spacing <- as.numeric(arguments[2])
cells <- table_of("mask", c("x", "y", "cover"))
cameras <- table_of("detectors", c("x", "y"))
records <- cbind(session = 1, table_of("captures", c("animal", "occasion", "detector")))
mask <- read.mask(data = cells[1:2], spacing = spacing)
covariates(mask) <- cells["cover"]
captures <- make.capthist(records, read.traps(data = cameras, detector = "proximity"),
                          noccasions = as.integer(arguments[3]))

key <- function(dx, dy) paste(round(cells$x / spacing) + dx, round(cells$y / spacing) + dy)
steps <- rbind(c(1, 0), c(0, 1), c(1, 1), c(1, -1), c(2, 1), c(2, -1), c(1, 2), c(1, -2))
edges <- na.omit(do.call(rbind, lapply(seq_len(nrow(steps)), function(i) data.frame(
  from = seq_len(nrow(cells)), to = match(key(steps[i, 1], steps[i, 2]), key(0, 0)),
  metres = spacing * sqrt(sum(steps[i, ]^2))))))
graph <- graph_from_edgelist(as.matrix(edges[1:2]), directed = FALSE)

least_cost <- function(xy1, xy2, mask) {
  if (missing(xy1)) return("noneuc")
  resistance <- covariates(mask)$noneuc
  costs <- edges$metres * (resistance[edges$from] + resistance[edges$to]) / 2
  distances(graph, v = nearesttrap(xy1, mask), weights = costs)
}

seconds <- system.time(fit <- secr.fit(
  captures, mask = mask, detectfn = "HHN", model = noneuc ~ cover - 1, trace = FALSE, ncores = 2,
  details = list(userdist = least_cost), start = list(D = 0.4, lambda0 = 0.25, sigma = 130, noneuc = 1)
))[["elapsed"]]
cat(seconds, sprintf("%s=%.4f", rownames(coef(fit)), coef(fit)$beta), "\n")
