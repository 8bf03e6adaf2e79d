# Writes the made-up files in this folder: Rscript make.R
ids <- c("a", "b", "c", "d")
land <- array(1:24 + 0.5, c(3, 2, 4), list(c("nose", "ear", "tail"), c("X", "Y"), ids))
study <- list(
  land = land,
  links = rbind(c(1, 2), c(2, 3)),
  sex = factor(c("F", "M", NA, "M")),
  size = c(d = 4, c = 3, b = 2, a = 1),
  info = data.frame(who = rev(ids), site = c("Île", "Île", "bay", "bay"), age = 4:1),
  helper = compiler::cmpfun(function(x) x + 1)
)
save(study, file = "study_gzip.rda")
save(study, file = "study_bzip2.rda", compress = "bzip2", version = 2)
save(study, file = "study_xz.rda", compress = "xz")
save(study, file = "study_ascii.rda", ascii = TRUE)
saveRDS(land, "array.rds", compress = FALSE)
saveRDS(lapply(setNames(ids, ids), function(id) land[, , id]), "matrices.rds")
long <- data.frame(specimen = rep(ids, each = 3), part = rownames(land), x = c(land[, 1, ]), y = c(land[, 2, ]))
saveRDS(long, "long.rds")
wide <- t(matrix(aperm(land, c(2, 1, 3)), 6))
dimnames(wide) <- list(ids, paste(rep(rownames(land), each = 2), c("X", "Y"), sep = "."))
saveRDS(wide, "wide.rds")
gappy <- array(1:24, c(4, 3, 2))
gappy[1, , 2] <- NA
save(land, gappy, file = "two.rda")
saveRDS(1:2e9, "endless.rds")

# Labels, row names and kinds of object, each to be chosen with `variable`.
numbered <- function(names) `dimnames<-`(land, list(NULL, NULL, names))
info <- data.frame(mass = 10 * (1:4))
flat <- data.frame(wide, year = factor(c(2019, 2020, 2019, 2020)), row.names = c(11L, 5L, 8L, 2L))
ring <- function(n) cbind(cos(1:n), sin(1:n))
setClass("holder", representation(raw = "array", sex = "factor"))
kinds <- list(
  factors = list(
    land = array(sin(1:72), c(3, 2, 12)),
    year = factor(rep(2019:2021, 4)),
    info = data.frame(plot = factor(rep(c("1.1", "1.10"), 6)), tag = as.character(c(NA, 2:12)), age = 1:12)
  ),
  sorted = list(land = numbered(1:4), info = info[4:1, , drop = FALSE]),
  by_id = list(land = numbered(1:4), info = data.frame(id = 4:1, mass = 10 * (4:1))[4:1, ]),
  tagged = list(land = numbered(101:104), info = data.frame(tag = 104:101, mass = 10 * (4:1))),
  shuffled = list(land = numbered(4:1), info = info),
  repeated = list(
    land = numbered(c("a", "b", "a", "b")),
    info = data.frame(who = c("a", "a", "b", "b"), mass = c(10, 30, 20, 40))
  ),
  wide = flat,
  long = data.frame(long, year = factor(2019), area = 7)[12:1, ],
  frames = lapply(setNames(ids, ids), function(id) as.data.frame(land[, , id])),
  outlines = list(coo = list(u = ring(4), v = ring(5), w = ring(6))),
  lacking = list(a = land[, , "a"], b = land[-2, , "b"]),
  stale = list(a = land[, , "a"], b = `rownames<-`(land[, , "b"], c("nose", "14", "27"))),
  s4 = new("holder", raw = land, sex = factor(c(1, 2, 2, 1)))
)
saveRDS(kinds, "kinds.rds")
saveRDS(list2env(list(land = land)), "environment.rds")
site <- vapply(c(252, 246, 252, 246), function(code) rawToChar(as.raw(c(77, code, 108))), "")
saveRDS(list(land = land, site = site), "unmarked.rds", compress = FALSE)

# Trees as ape holds them, with the edges in no order.
tree <- structure(
  list(
    edge = cbind(c(5L, 4L, 5L, 4L), c(1L, 5L, 2L, 3L)), edge.length = c(1, 1, 1, 2), Nnode = 2L,
    tip.label = c("Aus bus", "Aus cus", "Dus eus"), node.label = c("root", "Aus")
  ),
  class = "phylo"
)
species <- list(land = land, phy = tree)
save(species, file = "tree.rda")
other <- tree
save(tree, other, file = "two_trees.rda")
other$tip.label <- NULL
saveRDS(structure(list(other, other), TipLabel = tree$tip.label, class = "multiPhylo"), "sample_of_trees.rds")
tree$edge[2, ] <- 5L
saveRDS(tree, "looped_tree.rds")
