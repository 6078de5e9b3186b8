# Makes the R files of this folder: Rscript r_files.R
library(Matrix)
north <- matrix(c(2, 0, 1, 0, 0, 3), 2, dimnames = list(c("rose", "mint"), c("bee", "fly", "Élan")))
south <- north[, 1:2] * 2
visits <- data.frame(from = factor(c("b", "a")), to = c("x", "y"), weight = c(1.5, 2),
                     layer = as.Date(c("2020-01-31", "2020-02-01")))
counts <- table(c("a", "a", "b"), c("x", "x", "y"))
stack <- array(c(north, north + 1), c(2, 3, 2), c(dimnames(north), list(c("may", "june"))))
frame <- as.data.frame(north)
sparse <- Matrix(north, sparse = TRUE)
ties <- Matrix(matrix(c(0, 2, 2, 1), 2), sparse = TRUE)
pairs <- cbind(from = c("a", "b"), to = c("b", "c"))
gappy <- matrix(c(1L, NA, 0L, 4L), 2)
study <- list(title = "visits", web = north)
helper <- function(x) x + 1
twins <- list(site = north, site = south)
save(north, visits, counts, stack, frame, sparse, ties, pairs, gappy, study, helper, twins,
     file = "objects.rda", compress = "xz")
saveRDS(list(north = north, south = south), "webs.rds")

long_ids <- data.frame(from = bit64::as.integer64(c("3000000001", "9007199254740993")), to = c("x", "y"))
tallies <- as.data.frame(table(from = c("a", "a", "b"), to = c("x", "x", "y")))
numbered <- read.csv(text = "id,x,y\n101,1,3\n103,0,2", row.names = 1)
zoned <- data.frame(from = c("a", "b"), to = c("x", "y"),
                    layer = as.POSIXct(c("2020-01-31 23:30", "2020-02-01 10:00"), tz = "America/New_York"))
square <- array(0, c(3, 3, 2))
square[cbind(1:3, c(1, 3, 1), c(1, 1, 2))] <- 1:3
save(long_ids, tallies, numbered, zoned, square, file = "types.rda")
