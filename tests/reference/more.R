# Writes R's answers for conditional=False and for from_wide. Needs Debian's r-cran-survival and
# r-cran-mets. Run from this folder: Rscript more.R
suppressMessages({library(survival); library(mets)})
save <- function(x, name) write.csv(x, name, row.names = FALSE, quote = FALSE, na = "")

# Synthetic competing risks. `week` rounds `exact` up, so that events and censorings tie.
set.seed(1)
size <- sample(1:15, 40, replace = TRUE)
d <- data.frame(site = rep(seq_along(size), size), size = rep(size, size))
n <- nrow(d)
d <- transform(d, id = seq_len(n), trt = rbinom(n, 1, 0.5), z = round(rnorm(n), 2))
clocks <- cbind(rexp(n, 0.015 * 1.8^d$trt), rexp(n, 0.004 * d$size * exp(0.4 * d$z - 0.4 * d$trt)),
                rexp(n, 0.015))
d$exact <- round(pmin(apply(clocks, 1, min), 60), 6)
d$status <- ifelse(d$exact < 60, max.col(-clocks, "first") - 1, 0)
d$week <- ceiling(d$exact)
save(d, "competing.csv")

times <- c(5, 10, 20, 30, 45)
aalen_johansen <- function(population) {
  d$w <- if (population == "typical") 1 / d$size else 1
  fit <- survfit(Surv(week, factor(status)) ~ 1, d, weights = w, id = id, influence = TRUE)
  at <- findInterval(times, fit$time)
  # survfit's influence is per unit of weight, and has a first column for time 0.
  by_site <- rowsum(d$w * fit$influence.pstate[, at + 1, 2], d$site)
  data.frame(population, time = times, estimate = fit$pstate[at, 2], se = sqrt(colSums(by_site^2)))
}
save(do.call(rbind, lapply(c("typical", "all"), aalen_johansen)), "competing-survfit.csv")

regression <- function(time, clock, population, censoring) {
  d$exit <- d[[clock]]
  w <- if (population == "typical") 1 / d$size else rep(1, n)
  model <- if (censoring == "trt") ~strata(trt) else ~+1
  fit <- logitIPCW(Event(exit, status) ~ trt + z + cluster(site), d, cause = 1, time = time,
                   weights = w, cens.model = model, control = list(tol = 1e-14))
  data.frame(clock, population, censoring, time, term = c("Intercept", "trt", "z"),
             estimate = fit$coef, se = fit$se.coef)
}
cases <- expand.grid(time = c(10, 20, 30), clock = c("exact", "week"), population = c("all", "typical"),
                     censoring = c("none", "trt"), stringsAsFactors = FALSE)
save(do.call(rbind, do.call(Map, c(regression, cases))), "competing-mets.csv")

# myeloid, and who is in which state on a few days, by R's tmerge. A response on the day of a
# transplant comes first.
save(myeloid, "myeloid.csv")
m <- tmerge(myeloid[c("id", "trt")], myeloid, id = id, died = event(futime, death),
            response = tdc(crtime), transplant = tdc(txtime), relapse = tdc(rltime))
m$state <- factor(sapply(seq_len(nrow(m)), function(i) {
  when <- unlist(myeloid[myeloid$id == m$id[i], c("crtime", "txtime", "rltime")])
  seen <- which(unlist(m[i, c("response", "transplant", "relapse")]) == 1)
  c("initial", "response", "transplant", "relapse")[1 + c(0, seen[order(when[seen])])[length(seen) + 1]]
}))
counts <- lapply(c(0, 30, 60, 180, 365, 1000), function(t)
  data.frame(time = t, t(as.matrix(table(m$state[m$tstart <= t & t < m$tstop])))))
save(do.call(rbind, counts), "myeloid-states.csv")
