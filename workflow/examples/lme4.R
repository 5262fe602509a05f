# An example of a method in another language: a random intercept in each region, fitted by lme4.
# The workflow runs `Rscript lme4.R FOLDER` once for each batch of replicates. See lme4.yaml.
suppressPackageStartupMessages(library(lme4))

folder <- commandArgs(trailingOnly = TRUE)[1]
given <- read.csv(file.path(folder, "options.csv"), colClasses = "character")
covariates <- c(given$value[given$name == "formula"], "age + sex")[1]
model <- as.formula(paste("observed ~", covariates, "+ (1 | subject)"))

# One region's scores and map. The rows of `cohort` are in order of subject and visit.
predict_region <- function(reference, cohort) {
  fit <- lmer(model, reference, control = lmerControl(calc.derivs = FALSE, check.conv.singular = "ignore"))
  x <- model.matrix(delete.response(terms(fit)), cohort)
  beta_covariance <- as.matrix(vcov(fit))
  variance_of <- function(rows) rowSums((rows %*% beta_covariance) * rows)
  noise <- sigma(fit)^2
  between <- VarCorr(fit)$subject[1]
  expected <- drop(x %*% fixef(fit))
  residual <- cohort$observed - expected

  # Given n visits, a subject's intercept has mean weight(n) * sum(residuals), and variance
  # weight(n) * noise. The coefficients' uncertainty adds to that.
  weight <- function(n) between / (noise + n * between)
  before <- function(v) ave(v, cohort$subject, FUN = cumsum) - v
  w <- ifelse(cohort$visit > 1, weight(cohort$visit - 1), NA)
  scores <- data.frame(
    cohort[c("subject", "visit", "region")],
    expected = expected,
    expected_se = sqrt(variance_of(x)),
    expected_sd = sqrt(variance_of(x) + between + noise),
    forecast = expected + w * before(residual),
    forecast_sd = sqrt(variance_of(x - w * apply(x, 2, before)) + w * noise + noise)
  )
  total <- function(v) rowsum(v, cohort$subject)
  w <- weight(total(rep(1, nrow(x))))[, 1]
  maps <- data.frame(
    subject = names(w),
    region = cohort$region[1],
    deviation = w * total(residual)[, 1],
    deviation_sd = sqrt(variance_of(w * total(x)) + w * noise)
  )
  list(scores = scores, maps = maps)
}

replicates <- read.csv(file.path(folder, "replicates.csv"))
for (k in seq_len(nrow(replicates))) {
  set.seed(replicates$seed[k])
  path <- function(name) file.path(folder, replicates$replicate[k], paste0(name, ".csv"))
  by_region <- function(name) {
    table <- read.csv(path(name), colClasses = c(region = "character"), stringsAsFactors = TRUE)
    split(transform(table, subject = as.character(subject)), table$region)
  }
  regions <- Map(predict_region, by_region("reference"), by_region("cohort"))
  for (name in c("scores", "maps")) {
    table <- do.call(rbind, unname(lapply(regions, `[[`, name)))
    write.csv(table, path(name), row.names = FALSE)
  }
}
