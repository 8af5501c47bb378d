# Tape, fit and differentiate twice a compiled template. Argument: the library's path.
source("exchange.R")
library(TMB)
template <- basename(arguments[1])
dyn.load(dynlib(arguments[1]))
invisible(openmp(given$cores, DLL = template))
data <- given[setdiff(names(given), c("start", "releases", "cores", "repeats"))]

tape <- function() MakeADFun(data, list(beta = given$start), DLL = template, silent = TRUE)

fit_once <- function() {
  gc()
  cpu_start <- cpu()
  started <- now()
  model <- tape()
  taped <- now()
  # nlminb's first steps assume a curvature near 1. Scaling to that can halve its evaluations.
  size <- given$releases / length(given$start)
  fit <- nlminb(model$par, function(beta) model$fn(beta) / size, function(beta) model$gr(beta) / size,
                control = list(iter.max = 5000, eval.max = 10000))
  fitted <- now()
  hessian <- model$he(fit$par)
  finished <- now()
  cpu_seconds <- cpu() - cpu_start
  calls <- 0
  while (calls < 5 || now() - finished < 0.05) {
    gradient <- model$gr(fit$par)
    calls <- calls + 1
  }
  times <- c(diff(c(started, taped, fitted, finished)), (now() - finished) / calls, cpu_seconds)
  hand_back(neg2loglik = 2 * size * fit$objective, beta = fit$par, hessian = hessian, gradient = gradient,
            code = fit$convergence, evaluations = fit$evaluations[["gradient"]])
  FreeADFun(model)
  times
}

hand_back(times = replicate(given$repeats, fit_once()))
