# Writes mitools' pooled answers. Needs Debian's r-cran-geepack and r-cran-mitools.
# Run from this folder: Rscript pool.R
suppressMessages({library(geepack); library(mitools)})
d <- read.csv("../../msgee/datasets/rhdnase.csv")
d$w <- 1 / ave(d$id, d$site, FUN = function(id) length(unique(id)))
d$y <- as.numeric(d$state == "exacerbation")

# Five made-up completions: every third subject's fev is moved.
completed <- lapply(1:5, function(k) transform(d, fev = fev + (id %% 3 == 0) * 25 * sin(id * k)))
answers <- lapply(c(28, 84, 140), function(day) {
  fits <- lapply(completed, function(one) {
    rows <- one[one$start <= day & day < one$stop, ]
    suppressWarnings(geeglm(y ~ trt + fev, binomial, rows[order(rows$site), ], weights = w,
                            id = site, control = geese.control(epsilon = 1e-12)))
  })
  pooled <- MIcombine(lapply(fits, coef), lapply(fits, vcov))
  data.frame(day, term = c("Intercept", "trt", "fev"), estimate = coef(pooled),
             se = sqrt(diag(vcov(pooled))), df = pooled$df, missinfo = pooled$missinfo,
             with_fev = vcov(pooled)[, "fev"])
})
write.csv(do.call(rbind, answers), "rhdnase-pooled.csv", row.names = FALSE, quote = FALSE)
