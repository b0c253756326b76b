# Rebuilds the CEQTE table from the files beside this script. It needs only quantreg.
#
#     Rscript rebuild.R
#
# After source("rebuild.R"), the session holds `data` (the analysis sample), `weights`, `arms`
# (each arm's design and fits) and `effects`. Edit settings.R to try another k or other levels.

script_folder <- function() {
  sourced <- Filter(function(frame) is.character(frame$ofile), sys.frames())
  if (length(sourced) > 0) {
    frame <- sourced[[length(sourced)]]
    if (basename(frame$ofile) == "rebuild.R") {
      return(if (isTRUE(frame$chdir)) "." else dirname(frame$ofile))
    }
  }
  script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
  if (length(script) == 0) "." else dirname(gsub("~+~", " ", script[1], fixed = TRUE))
}

# sample.csv holds a category as its position among the labels in settings.R.
read_sample <- function(path, study) {
  columns <- scan(path, rep(list(0), length(study$columns)), sep = ",", skip = 1, quiet = TRUE)
  for (j in which(lengths(study$categories) > 0)) {
    labels <- study$categories[[j]]
    columns[[2 + j]] <- factor(columns[[2 + j]], seq_along(labels), labels)
  }
  list2DF(setNames(columns, study$columns))
}

# Numbers as they are, and a dummy for each category but the first.
design_matrix <- function(columns, rows) {
  expand <- function(v) if (is.factor(v)) outer(as.integer(v), 2:nlevels(v), "==") else v
  do.call(cbind, c(list(matrix(0, rows, 0)), lapply(unname(columns), expand)))
}

# In UTF-8 whatever the locale. An apostrophe keeps a spreadsheet from running text as a formula.
write_table <- function(table, path) {
  quoted <- function(text) {
    text <- sub("^([-=+@\t\r])", "'\\1", enc2utf8(text))
    paste0('"', gsub('"', '""', text, fixed = TRUE), '"')
  }
  cells <- function(v) {
    if (is.numeric(v)) ifelse(is.na(v), "", sprintf("%.15g", v)) else quoted(as.character(v))
  }
  rows <- do.call(paste, c(lapply(unname(as.list(table)), cells), sep = ","))
  writeLines(c(paste(quoted(names(table)), collapse = ","), rows), path, useBytes = TRUE)
}

if (!requireNamespace("quantreg", quietly = TRUE)) {
  stop('This script needs quantreg. Run install.packages("quantreg").', call. = FALSE)
}
folder <- normalizePath(script_folder())
source(file.path(folder, "estimator.R"))
source(file.path(folder, "solver.R"))
study <- source(file.path(folder, "settings.R"))$value
data <- read_sample(file.path(folder, "sample.csv"), study)

sign <- if (study$tail == "upper") 1 else -1
levels <- if (sign > 0) study$levels else 1 - study$levels
confounders <- 2 + seq_along(study$categories)
study$y <- sign * data[[1]]
study$treated <- data[[2]] == 1
study$x <- design_matrix(as.list(data)[confounders], nrow(data))
saved <- setNames(as.list(data)[length(confounders) + 3:5], c("sampling", "score", "weight"))

given <- switch(study$propensity$model, given_scores = saved$score, saved$weight / saved$sampling)
weights <- saved$sampling * inverse_probabilities(
  study$x[, study$propensity$columns, drop = FALSE], study$treated, saved$sampling,
  study$propensity, given
)
arms <- lapply(setNames(nm = ARMS), function(name) {
  with_fits(arm_of(study, weights, name), levels, study$methods)
})

profiles <- cbind(1, design_matrix(study$profiles, max(lengths(study$profiles), 1)))
effects <- effect_table(arms, study$methods, profiles, levels)
effects$level <- study$levels[match(effects$level, levels)]
effects[c("estimate", "q1", "q0")] <- sign * effects[c("estimate", "q1", "q0")]
modifiers <- setNames(lapply(study$profiles, `[`, effects$profile), study$profile_names)
effects <- list2DF(c(modifiers, effects[-1]))

write_table(effects, file.path(folder, "ceqte.csv"))
print(effects, digits = 6, row.names = FALSE, max = 1e7)
for (note in study$notes) message(note)
if (!startsWith(study$propensity$model, "given")) {
  message(sprintf(
    "R refitted the propensity model. Its weights are within %.1e (relative) of the saved ones.",
    max(abs(weights / saved$weight - 1))
  ))
}
tied <- unlist(lapply(arms, function(arm) lapply(arm[c("path", "start", "direct")], attr, "tied")))
if (any(tied)) {
  message(sum(tied), " quantile fits have several minimisers, and Python may have taken another.")
}
message("Wrote ", file.path(folder, "ceqte.csv"))
