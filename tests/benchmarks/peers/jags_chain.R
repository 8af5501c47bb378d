# One chain of the live-dead model. Argument: the model's path.
source("exchange.R")
library(rjags)
data <- c(given[c("y", "z", "first", "end", "lower", "upper", "sd_upper")],
          animals = nrow(given$y), intervals = ncol(given$y) - 1)
data$z[data$z == 0] <- NA
start <- list(z = replace(given$start_z, given$start_z == 0, NA), mean_rate = given$start_mean,
              sd_rate = given$start_sd, linear = given$start_linear,
              .RNG.name = "base::Mersenne-Twister", .RNG.seed = given$seed)

started <- now()
model <- jags.model(arguments[1], data, start, n.adapt = 0, quiet = TRUE)
compiled <- now()
cpu_start <- cpu()
invisible(adapt(model, given$warmup, end.adaptation = TRUE, progress.bar = "none"))
draws <- jags.samples(model, c("mean_rate", "sd_rate"), given$draws, progress.bar = "none")
hand_back(mean = draws$mean_rate, sd = draws$sd_rate,
          times = c(compiled - started, now() - compiled, cpu() - cpu_start))
