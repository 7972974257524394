# Counts, scores and constant effects by geeglm, on rhDNase. Run in this folder.
library(geepack)
d <- read.csv("../../msgee/datasets/rhdnase.csv")
d$w <- 1 / ave(d$id, d$site, FUN = function(id) length(unique(id)))
d$ill <- as.numeric(d$state == "exacerbation")
d$count <- ave(d$ill, d$id, FUN = cumsum)
d$score <- 70 + d$fev / 10 - 20 * d$ill + d$id %% 7  # made up
on <- function(days) {
  rows <- do.call(rbind, lapply(days, function(t) cbind(d[d$start <= t & t < d$stop, ], day = t)))
  rows[order(rows$site), ]
}
models <- list(
  list("ill", binomial("logit")), list("ill", binomial("cloglog")), list("count", poisson("log")),
  list("score", gaussian("identity")), list("score", gaussian("log"))
)
answer <- function(model, right, days, kind) {
  fit <- suppressWarnings(geeglm(
    as.formula(paste(model[[1]], right)), model[[2]], on(days), weights = w, id = site,
    control = geese.control(epsilon = 1e-12, maxit = 100)
  ))
  table <- coef(summary(fit))
  name <- rownames(table)
  day <- ifelse(grepl("day", name), sub(".*\\)([0-9]+).*", "\\1", name), days[1])
  term <- ifelse(grepl("trt", name), "trt", ifelse(name == "fev", "fev", "Intercept"))
  data.frame(kind, outcome = model[[1]], family = model[[2]]$family, link = model[[2]]$link, day,
             term, estimate = table[, 1], se = table[, 2])
}
pointwise <- lapply(models[3:5], function(m) {
  do.call(rbind, lapply(c(30, 84, 160), function(t) answer(m, "~ trt + fev", t, "pointwise")))
})
stacked <- lapply(models, answer, "~ 0 + factor(day) + factor(day):trt + fev", 40:51, "stacked")
write.csv(do.call(rbind, c(pointwise, stacked)), "rhdnase-means.csv", row.names = FALSE)
