# Exact weighted quantile regression by quantreg's simplex, at any sample size.
#
# For a few hundred rows without ties this is coef(rq(y ~ x - 1, tau, weights = w)). The rest
# makes it safe with tied outcomes, settles which of several minimisers is meant, and hands
# quantreg only the rows near the fitted plane.

SMALL <- 1500  # rows that quantreg is given whole

# Coefficients, one row for each level. The first column of x is the intercept. `penalty` holds
# further rows with outcome 0, already weighted, that leave the intercept alone.
quantile_fits <- function(x, y, w, taus, penalty = x[0, , drop = FALSE]) {
  centre <- c(0, drop(crossprod(x, w))[-1] / sum(w))
  unit <- vapply(seq_along(centre), function(j) sqrt(mean((x[, j] - centre[j])^2)), 0)
  restore <- diag(1 / unit, length(unit))
  restore[1, -1] <- -centre[-1] / unit[-1]
  for (j in seq_along(unit)) x[, j] <- (x[, j] - centre[j]) / unit[j]
  problem <- list(
    x = x, y = y, shaken = shaken(y), w = w / mean(w), penalty = penalty %*% restore / mean(w),
    rare = largest(rowSums(x^2), 20 * ncol(x))
  )
  fits <- matrix(0, length(taus), ncol(x))
  b <- NULL
  tied <- logical(length(taus))
  for (i in order(taus)) {
    # Of several minimisers, the one for levels just below: the lowest at the mean row.
    b <- screened_fit(problem, taus[i] - 1e-7 / length(y), b)
    fits[i, ] <- restore %*% b
    tied[i] <- attr(b, "tied")
  }
  structure(fits, tied = tied)
}

# The simplex can cycle for ever among tied outcomes, so it is shown outcomes that differ in the
# tenth digit. The plane is then laid through the true outcomes of the rows that it chose.
shaken <- function(y) {
  distance <- abs(y - median(y))
  typical <- if (any(distance > 0)) median(distance[distance > 0]) else 1
  y + 1e-10 * (distance + typical + 1e-3 * abs(y)) * sin(seq_along(y)^2 %% 1e9)
}

# Portnoy and Koenker's (1997) preprocessing: rows well above and well below a first guess are
# summed into one row each. The fit is exact once every summed row is on its assumed side.
screened_fit <- function(problem, tau, guess = NULL) {
  n <- length(problem$y)
  if (n <= SMALL) return(simplex_fit(problem, tau, numeric(n)))
  width <- 50 + 20 * ncol(problem$x)
  if (is.null(guess)) {
    guess <- pilot_fit(problem, tau)
    width <- width + ceiling(6 * sqrt(n * ncol(problem$x) * tau * (1 - tau)))
  }
  first <- drop(problem$shaken - problem$x %*% guess)
  side <- near_plane(sign(first), first, width)
  side[problem$rare] <- 0
  repeat {
    b <- tryCatch(simplex_fit(problem, tau, side), error = function(e) if (all(side == 0)) stop(e))
    if (!is.null(b)) {
      margin <- side * drop(problem$shaken - problem$x %*% attr(b, "shaken"))
      wrong <- which(margin < 0)
      if (length(wrong) == 0) return(b)
      side[wrong[largest(-margin[wrong], width)]] <- 0
    }
    if (is.null(b) || length(wrong) > width) side <- near_plane(side, first, width <- 2 * width)
  }
}

pilot_fit <- function(problem, tau) {
  rows <- union(problem$rare, seq(1, length(problem$y), by = 5))
  few <- lapply(problem[c("y", "shaken", "w")], `[`, rows)
  few$x <- problem$x[rows, , drop = FALSE]
  few$penalty <- problem$penalty / 5
  few$rare <- seq_along(problem$rare)
  few$w[few$rare] <- few$w[few$rare] / 5
  flat <- c(quantile(problem$y, tau, names = FALSE), numeric(ncol(few$x) - 1))
  if (length(rows) > length(problem$y) / 2) return(flat)
  tryCatch(screened_fit(few, tau), error = function(e) flat)  # few rows may be collinear
}

# Marks with 0 the `width` rows nearest to the plane on each side.
near_plane <- function(side, residuals, width) {
  for (rows in list(which(residuals > 0), which(residuals < 0))) {
    side[rows[largest(-abs(residuals[rows]), width)]] <- 0
  }
  side
}

largest <- function(values, count) {
  if (length(values) <= count) return(seq_along(values))
  least <- -sort(-values, partial = count)[count]
  c(which(values > least), which(values == least))[seq_len(count)]
}

# `side` is 0 for a row kept, and 1 or -1 for a row summed. Rows are multiplied by their weights,
# since quantreg's own weights argument is ignored by some of its methods.
simplex_fit <- function(problem, tau, side) {
  kept <- side == 0
  sums <- problem$w * cbind(side > 0, side < 0)
  rows <- function(v) {
    rbind(problem$w[kept] * as.matrix(v)[kept, , drop = FALSE], crossprod(sums, v))
  }
  x <- rbind(rows(problem$x), problem$penalty)
  y <- c(rows(problem$shaken), numeric(nrow(problem$penalty)))
  b <- barrodale_roberts(x, y, tau)
  tied <- attr(b, "tied")
  if (tied) b <- least_minimiser(x, y, tau, b)
  size <- sqrt(rowSums(x^2))
  near <- head(order(abs(y - x %*% b) / size, na.last = NA), 5 * ncol(x) + 20)
  basis <- near[qr(t(x[near, , drop = FALSE] / size[near]))$pivot[seq_len(ncol(x))]]
  true <- c(rows(problem$y), numeric(nrow(problem$penalty)))
  exact <- solve(x[basis, , drop = FALSE] / size[basis], true[basis] / size[basis])
  structure(exact, shaken = c(b), tied = tied)
}

barrodale_roberts <- function(x, y, tau) {
  tied <- FALSE
  fit <- withCallingHandlers(quantreg::rq.fit.br(x, y, tau), warning = function(w) {
    if (!grepl("nonunique", conditionMessage(w))) stop(conditionMessage(w))
    tied <<- TRUE
    invokeRestart("muffleWarning")
  })
  structure(unname(fit$coefficients), tied = tied)
}

# If minimisers remain, prefers a low last coefficient, then the one before it, and so on. A row
# far below the plane adds that preference to the loss; it is kept only if it costs nothing.
least_minimiser <- function(x, y, tau, b) {
  lean <- c(1e-4, 1e-6 * 0.2^rev(seq_along(b[-1]) - 1)) / (1 - tau)
  tilted <- barrodale_roberts(rbind(x, lean), c(y, -1e3 * sum(lean) * max(abs(b))), tau)
  move <- drop(x %*% (tilted - b))
  cost <- loss_change(drop(y - x %*% b), move, 1, tau)
  if (cost <= 1e-8 * median(abs(move))) tilted else b
}

# The change in the summed check loss when the fitted values rise by `move`. Taken row by row,
# since the difference of two totals would drown in rounding.
loss_change <- function(residuals, move, w, tau) {
  above <- ifelse(residuals > 0, -pmin(move, residuals), pmax(residuals - move, 0))
  sum(w * ((1 - tau) * move + above))
}
