# Writes R's answers for weights= and test_censoring(). Needs Debian's r-cran-survival and
# r-cran-geepack. Run from this folder: Rscript weights.R
suppressMessages({library(survival); library(geepack)})
save <- function(x, name) write.csv(x, name, row.names = FALSE, quote = FALSE, na = "")

# A synthetic trial on whole days, in which those who progress drop out sooner.
set.seed(1)
size <- sample(3:10, 25, replace = TRUE)
site <- rep(seq_along(size), size)
living <- c("stable", "response", "progression")
history <- function(id) {
  person <- data.frame(id, site = site[id], trt = rbinom(1, 1, 0.5), age = round(rnorm(1, 60, 8)),
                       weight = round(runif(1, 0.3, 3), 2))
  rows <- NULL
  start <- 0
  repeat {
    state <- sample(living, 1, prob = c(2, 1 + person$trt, 1))
    clocks <- ceiling(rexp(3, c(0.12, 0.02, if (state == "progression") 0.12 else 0.03)))
    stop <- min(start + min(clocks), 20)
    rows <- rbind(rows, cbind(person, start, stop, state))
    if (start + clocks[2] == stop)
      return(rbind(rows, cbind(person, start = stop, stop = NA, state = "death")))
    if (start + clocks[3] == stop || stop == 20) return(rows)
    start <- stop
  }
}
d <- do.call(rbind, lapply(seq_along(site), history))
save(d, "drop-out.csv")

d$censored <- !duplicated(d$id, fromLast = TRUE)
d <- d[d$state != "death", ]
weigh <- function(population, weighted)
  (if (weighted) d$weight else 1) / (if (population == "typical") size[d$site] else rep(1, nrow(d)))

gee <- function(population, link, time) {
  d$w <- weigh(population, TRUE)
  rows <- d[d$start <= time & time < d$stop, ]
  fit <- suppressWarnings(geeglm(I(state == "response") ~ trt + age, binomial(link), rows,
    weights = w, id = site, control = geese.control(epsilon = 1e-12, maxit = 100)))
  data.frame(population, link, time, term = names(coef(fit)), estimate = coef(fit),
             se = sqrt(diag(vcov(fit))))
}
cases <- expand.grid(population = c("typical", "all"), link = c("logit", "cloglog"),
                     time = c(2, 6, 11), stringsAsFactors = FALSE)
save(do.call(rbind, do.call(Map, c(gee, cases))), "drop-out-geeglm.csv")

score <- function(population, weighted, by) {
  d$w <- weigh(population, weighted)
  d$stratum <- if (by == "none") 0 else d[[by]]
  # Half a day puts each censoring after that day's deaths and transitions.
  fit <- coxph(Surv(start, stop + censored / 2, censored) ~ state + strata(stratum), d,
               weights = w, cluster = site, ties = "breslow")
  data.frame(population, weighted, by, statistic = c(fit$rscore), df = length(coef(fit)),
             pvalue = pchisq(c(fit$rscore), length(coef(fit)), lower.tail = FALSE))
}
cases <- expand.grid(population = c("typical", "all"), weighted = c(FALSE, TRUE),
                     by = c("none", "trt"), stringsAsFactors = FALSE)
save(do.call(rbind, do.call(Map, c(score, cases))), "drop-out-coxph.csv")
