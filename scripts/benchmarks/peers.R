# Reads spells.csv in the working directory; writes values.csv and times.json. Arguments: job, distribution, formula.
arguments <- commandArgs(trailingOnly = TRUE)
distribution <- arguments[2]
spells <- read.csv("spells.csv")

if (arguments[1] == "brms") {
  suppressMessages(library(brms))
  # Debian's BH package has no headers of its own: they are the system's.
  if (system.file("include", package = "BH") == "") rstan::rstan_options(boost_lib = "/usr/include")
  formula <- as.formula(paste("months | cens(1 - closed) ~", arguments[3], "+ (1 | mother) + (1 | cluster)"))
  compiling <- system.time(empty <- brm(formula, spells, family = distribution, chains = 0))[["elapsed"]]
  fit <- update(empty, chains = 2, cores = 2, warmup = 500, iter = 1500, seed = 1, refresh = 0, recompile = FALSE)
  seconds <- max(rowSums(rstan::get_elapsed_time(fit$fit)))
  steps <- sapply(rstan::get_sampler_params(fit$fit), function(chain) chain[, "n_leapfrog__"])
  values <- as.data.frame(fit)
  values <- values[!startsWith(names(values), "r_")]
  times <- c(seconds = seconds, compile = compiling, steps = mean(tail(steps, 1000)),
             gradient_ms = 1000 * seconds / max(colSums(steps)))
} else {
  library(survival)
  formula <- as.formula(paste("Surv(months, closed) ~", arguments[3]))
  run <- function() if (distribution == "cox") coxph(formula, spells) else survreg(formula, spells, dist = distribution)
  fit <- run()
  values <- data.frame(t(coef(fit)), shape = if (distribution == "weibull") 1 / fit$scale else 1)
  times <- c(seconds = min(replicate(5, system.time(run())[["elapsed"]])))
}
write.csv(values, "values.csv", row.names = FALSE)
writeLines(paste0("{", paste0('"', names(times), '": ', times, collapse = ", "), "}"), "times.json")
