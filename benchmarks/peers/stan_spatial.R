# Two chains of spatial.stan under rstan. The compiled model is kept in FOLDER for later calls.
#
# Rscript stan_spatial.R MODEL.stan FOLDER FORM DRAWS ACCEPTANCE
#
# Reads FOLDER/data.R. Writes FOLDER/draws.bin, as (parameters, chains, draws) doubles, and
# FOLDER/cost.txt: the CPU seconds of sampling and of compiling, and the number of divergences.
suppressMessages(library(rstan))
given <- commandArgs(trailingOnly = TRUE)
inside <- function(name) file.path(given[2], name)
cpu <- function(time) sum(time[c("user.self", "sys.self", "user.child", "sys.child")])

if (file.exists(inside("model.rds"))) {
  compiled <- readRDS(inside("model.rds"))
} else {
  # Debian's BH package holds no headers; Boost's are the system's.
  boost <- if (nzchar(system.file("include", package = "BH"))) NULL else "/usr/include"
  compiling <- cpu(system.time(model <- stan_model(given[1], boost_lib = boost)))
  compiled <- list(model = model, compiling = compiling)
  saveRDS(compiled, inside("model.rds"))
}
data <- read_rdump(inside("data.R"))
data$form <- match(given[3], c("centred", "noncentred", "marginal"))
draws <- as.integer(given[4])
fit <- sampling(
  compiled$model, data, pars = c("sigma", "sigma_b", "tau_u", "rho", "beta", "u"),
  chains = 2, warmup = draws, iter = 2 * draws, seed = 0, refresh = 0, save_warmup = FALSE,
  control = list(adapt_delta = as.numeric(given[5]))
)
# Stan's own clock counts CPU time, and leaves out rstan's diagnostics.
writeBin(as.vector(as.array(fit)), inside("draws.bin"))
cat(sum(get_elapsed_time(fit)), compiled$compiling, get_num_divergent(fit), file = inside("cost.txt"))
