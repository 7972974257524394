# Aalen-Johansen estimates by survfit, on data from the survival package. Run in this folder.
library(survival)
save <- function(table, name) write.csv(table, name, row.names = FALSE, na = "")

# `d` has id, site, group, start, stop, state (during the row), to (entered at its end) and w.
answers <- function(case, d, times) {
  states <- union(unique(d$state), na.omit(d$to))
  d$event <- factor(ifelse(is.na(d$to), "censor", d$to), c("censor", states))
  d$state <- factor(d$state, states)
  do.call(rbind, lapply(split(d, d$group), function(g) {
    g <- g[order(g$id, g$start), ]
    fit <- survfit(Surv(start, stop, event) ~ 1, g, id = id, istate = state, weights = w,
                   influence = TRUE)
    first <- g[!duplicated(g$id), ]
    steps <- c(min(g$start), fit$time)
    p <- rbind(fit$p0, fit$pstate)
    do.call(rbind, lapply(seq_along(fit$states), function(k) {
      # survfit's influence is per unit of weight, and has a first column for the start.
      by_site <- rowsum(first$w * fit$influence.pstate[, , k], first$site)
      do.call(rbind, lapply(times, function(t) {
        at <- findInterval(t, steps)
        held <- diff(pmin(c(steps, Inf), t))
        data.frame(case, group = g$group[1], state = fit$states[k], time = t, estimate = p[at, k],
                   se = sqrt(sum(by_site[, at]^2)), mean_time = sum(held * p[, k]),
                   mean_time_se = sqrt(sum((by_site %*% held)^2)), start = steps[1])
      }))
    }))
  }))
}

# rhDNase: a reversible state, sites and tied days. Then with made-up weights and late entry.
rh <- read.csv("../../msgee/datasets/rhdnase.csv")
rh <- rh[rh$stop > rh$start, ]
n <- nrow(rh)
rh$to <- ifelse(c(rh$id[-1] == rh$id[-n] & rh$state[-1] != rh$state[-n], FALSE),
                c(rh$state[-1], NA), NA)
rh$group <- rh$trt
per_site <- function(d) 1 / ave(d$id, d$site, FUN = function(id) length(unique(id)))
late <- transform(rh, start = pmax(start, (id %% 3 == 0) * (id %% 50)))
late <- late[late$stop > late$start, ]
days <- c(30, 84, 160)

# mgus2: progression competes with death. Then by age in months from 60 years on, with late entry.
m <- mgus2[c("id", "age", "sex", "ptime", "pstat", "futime", "death")]
save(m, "mgus2.csv")
first <- with(m, data.frame(id, site = id, group = sex, start = 0, stop = ptime, state = "mgus",
                            to = ifelse(pstat == 1, "pcm", ifelse(death == 1, "death", NA)), w = 1))
by_age <- transform(first, start = pmax(12 * m$age, 720), stop = 12 * m$age + stop)
by_age <- by_age[by_age$stop > by_age$start, ]

save(rbind(
  answers("typical", transform(rh, w = per_site(rh)), days),
  answers("all", transform(rh, w = 1), days),
  answers("late", transform(late, w = per_site(late) * fev / 50), days),
  answers("mgus2", first, c(60, 240, 360)),
  answers("mgus2 by age", by_age, c(840, 1020))
), "occupancy-survfit.csv")
