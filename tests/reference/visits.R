# The angiograms of msm's cav as intervals, by each rule of from_visits, and survfit's answers.
# Run in this folder.
library(survival)
save <- function(table, name) write.csv(table, name, row.names = FALSE, na = "")
cav <- msm::cav[c("PTNUM", "years", "sex", "state")]
save(cav, "cav.csv")
DEATH <- 4

# One patient's rows. `state` holds during a row, and `to` is entered at its end; 0 is censoring.
history <- function(p, final = NULL, max_gap = Inf, valid_for = Inf, midpoint = FALSE) {
  time <- p$years
  state <- p$state
  rows <- NULL
  start <- 0
  stretch <- 1
  i <- 1
  while (i < nrow(p)) {
    held <- state[i] %in% final
    j <- if (held) nrow(p) else i + 1
    to <- if (state[j] == state[i] || (held && state[j] != DEATH)) 0 else state[j]
    wait <- time[j] - time[i]
    if (!held && wait > max_gap) break
    expired <- wait > valid_for
    stop <- time[j]
    if (expired) {
      stop <- time[i] + valid_for
      to <- 0
    } else if (midpoint && !to %in% c(0, DEATH)) {
      stop <- (time[i] + time[j]) / 2
    }
    rows <- rbind(rows, data.frame(id = p$PTNUM[1], stretch, start, stop, state = state[i], to))
    start <- if (expired) time[j] else stop
    stretch <- stretch + expired
    i <- j
  }
  # A change that was dated back is still seen to hold at the visit that found it.
  if (start < time[i]) {
    rows <- rbind(rows, data.frame(id = p$PTNUM[1], stretch, start, stop = time[i],
                                   state = state[i], to = 0))
  }
  rows
}

answers <- function(case, since, times, ...) {
  d <- do.call(rbind, lapply(split(cav, cav$PTNUM), history, ...))
  # survfit refuses gaps, so each unbroken stretch is a subject, and influences are summed by patient.
  d$piece <- cumsum(!duplicated(d[c("id", "stretch")]))
  d$event <- factor(d$to, 0:4)
  d$state <- factor(d$state, 1:4)
  arguments <- list(Surv(start, stop, event) ~ 1, d, id = d$piece, istate = d$state,
                    influence = TRUE)
  if (!is.na(since)) arguments$start.time <- since
  fit <- do.call(survfit, arguments)
  used <- if (is.na(since)) d else d[d$stop >= since, ]
  patient <- used$id[!duplicated(used$piece)]
  at <- findInterval(times + 1e-9, fit$time)
  tied <- sum(d$to > 0 & abs(d$stop - since) < 1e-9)
  do.call(rbind, lapply(seq_along(fit$states), function(k) {
    # The influence has a first column for the start.
    by_patient <- rowsum(fit$influence.pstate[, at + 1, k], patient)
    data.frame(case, since, tied, state = fit$states[k], time = times, estimate = fit$pstate[at, k],
               se = sqrt(colSums(by_patient^2)), row.names = NULL)
  }))
}

years <- c(1, 2, 3.5, 5, 8, 12)
later <- c(3.5, 5, 8, 12)
save(rbind(
  answers("carried", NA, years),
  answers("max_gap", NA, years, final = 3, max_gap = 2.5),
  answers("midpoint", NA, years, midpoint = TRUE),
  answers("all three", NA, years, final = 3, max_gap = 2.5, midpoint = TRUE),
  answers("valid_for", NA, years, valid_for = 2.5),
  answers("carried", 2, c(2, later)),
  answers("carried", 2.5, later),
  answers("valid_for", 2, c(2, later), valid_for = 2.5),
  answers("valid_for", 2.75, later, valid_for = 2.5)
), "cav-survfit.csv")
