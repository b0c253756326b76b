# Times one quantreg method for solver.py.
# Usage: Rscript quantreg.R FOLDER METHOD SECONDS. Writes the best time, then the coefficients.
suppressMessages(library(quantreg))
arguments <- commandArgs(trailingOnly = TRUE)
in_folder <- function(name) file.path(arguments[1], name)
method <- arguments[2]

rows <- as.matrix(read.csv(in_folder("rows.csv"), header = FALSE))
taus <- scan(in_folder("taus.csv"), quiet = TRUE)
y <- rows[, 1]
X <- rows[, -1]

# rq() ignores weights under pfnb, so the rows arrive multiplied by them. Calling the fitting
# functions directly also spares quantreg the cost of building a model frame.
fit <- function() {
  if (method == "pfnb") return(rq.fit.pfnb(X, y, taus)$coefficients)
  sapply(taus, function(tau) rq.fit(X, y, tau, method = method)$coefficients)
}

set.seed(1)
times <- c()
while (sum(times) < as.numeric(arguments[3])) {
  used <- system.time(coefficients <- suppressWarnings(fit()), gcFirst = FALSE)
  times <- c(times, used[["user.self"]] + used[["sys.self"]])
}
writeBin(c(min(times), coefficients), in_folder("result.bin"))
