# Loops of geese.fit and of glm.fit over time points. Usage: Rscript peers.R FOLDER
suppressMessages(library(geepack))
folder <- commandArgs(TRUE)[1]
d <- read.csv(file.path(folder, "stays.csv"))
times <- read.csv(file.path(folder, "times.csv"))$time
X <- cbind(1, as.matrix(d[c("trt", "sex", "ecog", "age")]))

by_geese <- function(k) {
  fit <- geese.fit(X[k, ], d$y[k], id = d$site[k], weights = d$w[k], family = binomial())
  c(fit$beta, sqrt(diag(fit$vbeta)))
}
by_glm <- function(k) {
  x <- X[k, ]
  fit <- glm.fit(x, d$y[k], weights = d$w[k], family = quasibinomial())
  p <- fit$fitted.values
  bread <- solve(crossprod(x, x * (d$w[k] * p * (1 - p))))
  influence <- rowsum(x * (d$w[k] * (d$y[k] - p)), d$site[k]) %*% bread
  c(fit$coefficients, sqrt(colSums(influence^2)))
}
for (name in c("geese", "glm")) {
  one <- function(t) suppressWarnings(get(paste0("by_", name))(which(d$start <= t & t < d$stop)))
  one(times[1])
  seconds <- sum(system.time(out <- sapply(times, one))[1:2])
  write.csv(cbind(seconds, t(out)), file.path(folder, paste0(name, ".csv")), row.names = FALSE)
}
