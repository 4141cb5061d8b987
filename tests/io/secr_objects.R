# Makes secr_objects.RData, two invented surveys and a mask. Run in this folder; secr 5.5.0.
library(secr)
nets <- read.traps(data = data.frame(x = c(0, 50), y = 0, row.names = c("P1", "P2")), detector = "multi")
usage(nets) <- matrix(c(1, 0, 0.5, 2), 2)
covariates(nets) <- data.frame(first = 3:4, second = 5:6)
timevaryingcov(nets) <- list(wind = 1:2)
rows <- data.frame(session = "s", id = c("a", "a", "b"), occasion = c(1, 2, -2),
                   trap = c("P1", "P2", "P1"), sex = factor(c("F", "F", NA)))
trapped <- MS.capthist(wet = make.capthist(rows, nets), dry = make.capthist(rows[1:2, ], nets))

square <- data.frame(x = c(0, 0, 10, 10, 0), y = c(0, 10, 10, 0, 0))
shifted <- transform(square, x = x + 20)
plots <- make.poly(list(square, shifted))
attr(plots, "polyID") <- factor(rep(c("A", "B"), each = 5))
finds <- data.frame(session = "s", id = c("a", "a", "b", "b"), occasion = c(1, 2, 1, 1),
                    x = c(25, 2, 3, 4), y = 1:4)
searched <- make.capthist(finds, plots, fmt = "XY")

habitat <- make.mask(nets, buffer = 20, spacing = 10)
covariates(habitat) <- data.frame(east = habitat$x)
save(trapped, searched, habitat, file = "secr_objects.RData")

# mask_list.rds: a mask for each session, not in the sessions' order.
cells <- function(x) structure(data.frame(x = x, y = 0), class = c("mask", "data.frame"))
saveRDS(structure(list(q = cells(c(0, 9)), p = cells(c(0, 9, 18))), class = c("mask", "list")),
        "mask_list.rds")
