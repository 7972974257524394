# A Cox model for censoring, by riskRegression::wglm. Run from this directory.
library(survival)
library(riskRegression)

# Death by 5 and 10 years in survival's pbc. A transplant ends follow-up.
# Ties are broken by adding id / 1000 days, which changes no other order.
d <- with(pbc, data.frame(id, time = time + id / 1000, died = 1 * (status == 2),
                          age = round(age, 2), bili, edema = 1 * (edema > 0)))
stopifnot(!anyDuplicated(d$time))
write.csv(d, "pbc.csv", row.names = FALSE)

times <- c(1826, 3652)
fit <- wglm(~ age + log(bili), Surv(time, died == 0) ~ age + log(bili) + strata(edema),
            times = times, data = d, cause = 1)
influence <- lava::iid(fit, simplifies = FALSE)
rows <- lapply(seq_along(times), function(k) {
  data.frame(model = "wglm", time = times[k], term = names(coef(fit$fit[[k]])),
             estimate = coef(fit$fit[[k]]), bse = sqrt(colSums(influence[[k]]^2)))
})
cox <- coxph(Surv(time, died == 0) ~ age + log(bili) + strata(edema), d, robust = TRUE)
rows$cox <- data.frame(model = "coxph", time = NA, term = names(coef(cox)),
                       estimate = coef(cox), bse = sqrt(diag(vcov(cox))))
write.csv(do.call(rbind, rows), "pbc-wglm.csv", row.names = FALSE)
