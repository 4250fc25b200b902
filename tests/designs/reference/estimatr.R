# Makes trial.csv and estimatr.csv. Run it in this folder: Rscript estimatr.R
# The error is that of Y - estimate * D, over the first stage.
library(estimatr)
set.seed(1)
n <- 120
trial <- data.frame(pair = rep(1:60, each = 2), block = rep(1:4, c(12, 20, 38, 50)))
trial$cluster <- sample(14, n, replace = TRUE, prob = 1:14)
trial$z_pair <- c(replicate(60, sample(0:1)))
trial$z_block <- unlist(Map(
  function(size, treated) sample(size) <= treated, c(12, 20, 38, 50), c(3, 10, 30, 15)
)) + 0
trial$z_cluster <- (trial$cluster %in% sample(14, 6)) + 0
trial$willing <- runif(n) < 0.8
trial$base <- round(rnorm(n) + trial$block + trial$cluster / 5, 3)
write.csv(trial, "trial.csv", row.names = FALSE, quote = FALSE)

rows <- lapply(c("pair", "block", "cluster"), function(design) {
  z <- trial[[paste0("z_", design)]]
  group <- trial[[design]]
  d <- z * trial$willing
  y <- trial$base * (1 + d)
  itt <- function(r) {
    data <- data.frame(r, z, group)
    if (design == "cluster") {
      difference_in_means(r ~ z, data, clusters = group)
    } else {
      difference_in_means(r ~ z, data, blocks = group)
    }
  }
  estimate <- coef(itt(y)) / coef(itt(d))
  adjusted <- itt(y - estimate * d)
  data.frame(design, estimate, std_err = adjusted$std.error / coef(itt(d)),
             df = adjusted$df, version = format(packageVersion("estimatr")))
})
write.csv(do.call(rbind, rows), "estimatr.csv", row.names = FALSE, quote = FALSE)
