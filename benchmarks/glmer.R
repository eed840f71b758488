# Prints the seconds for one glmer fit and census prediction, then each area's estimate.
folder <- commandArgs(trailingOnly = TRUE)
people <- read.csv(file.path(folder, "population.csv"))
respondents <- read.csv(file.path(folder, "sample.csv"))
seconds <- system.time({
  fit <- lme4::glmer(y ~ x1 + x2 + x3 + x4 + x5 + x6 + sex + tenure + (1 | area), respondents, family = binomial)
  eta <- predict(fit, people, re.form = ~0)
  effects <- lme4::ranef(fit)$area
  known <- match(people$area, rownames(effects))
  eta[!is.na(known)] <- eta[!is.na(known)] + effects[na.omit(known), 1]
  totals <- rowsum(cbind(plogis(eta), 1), people$area)
})[["elapsed"]]
writeLines(c(seconds, paste(rownames(totals), totals[, 1] / totals[, 2])))
