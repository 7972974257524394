# Aalen-Johansen with standard errors, by arm. Usage: Rscript survfit.R FOLDER
library(survival)
folder <- commandArgs(TRUE)[1]
d <- read.csv(file.path(folder, "stays.csv"))
states <- c("initial", "response", "progression", "death")
d$to <- factor(d$to, c("censor", states))
d$state <- factor(d$state, states)
seconds <- sum(system.time(
  fit <- survfit(Surv(start, stop, to) ~ trt, d, id = id, cluster = site, istate = state,
                 weights = w, timefix = FALSE)
)[1:2])
response <- summary(fit, times = 200)$pstate[, fit$states == "response"]
write.csv(data.frame(seconds, response), file.path(folder, "survfit.csv"), row.names = FALSE)
