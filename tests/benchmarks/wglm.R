# A loop of riskRegression::wglm over time points, with standard errors. Usage: Rscript wglm.R FOLDER
library(survival)
suppressMessages(library(riskRegression))
folder <- commandArgs(TRUE)[1]
d <- read.csv(file.path(folder, "subjects.csv"))
times <- read.csv(file.path(folder, "times.csv"))$time

one <- function(t, d) {
  fit <- wglm(~ trt + sex + ecog + age, Surv(time, died == 0) ~ age + ecog + strata(trt),
              times = t, data = d, cause = 1)
  c(coef(fit$fit[[1]]), sqrt(colSums(lava::iid(fit, simplifies = FALSE)[[1]]^2)))
}
invisible(one(times[1], head(d, 400)))
seconds <- sum(system.time(out <- sapply(times, one, d))[1:2])
write.csv(cbind(seconds, t(out)), file.path(folder, "wglm.csv"), row.names = FALSE)
