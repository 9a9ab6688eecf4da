# Simulates trials of daily steps, and analyses them with R alone. test_arms.py holds Pacewire to the results.
# Run it in this folder: Rscript make.R
set.seed(2026)
designs <- data.frame(
  people = c(12, 30, 45, 40, 24), arms = c(2, 2, 3, 4, 2), effect = c(0, 1500, 900, 400, -2000),
  missing = c(0.05, 0.2, 0.3, 0.15, 0.35)
)
days <- c(0:6, 28:34) # the two visits, counted from each person's start
arm_names <- c("Control", "Walking", "App", "Coach")

simulate <- function(trial, people, arms, effect, missing) {
  arm <- sample(rep_len(seq_len(arms), people))
  start <- as.Date("2024-01-01") + sample(0:40, people, replace = TRUE)
  steps <- rlnorm(people, 8.9, 0.35) * matrix(rlnorm(people * 14, 0, 0.3), people)
  steps[, 8:14] <- steps[, 8:14] + effect * (arm - 1)
  steps <- pmax(round(steps), 0)
  steps[runif(length(steps)) < missing] <- NA
  colnames(steps) <- paste0("day_", days)
  data.frame(trial, participant = sprintf("P%02d", seq_len(people)), arm = arm_names[arm], start, steps)
}

visit_means <- function(trial, visit_days, value) {
  sapply(seq_len(nrow(trial)), function(row) {
    steps <- unlist(trial[row, paste0("day_", visit_days)])
    weekend <- format(trial$start[row] + visit_days, "%u") %in% c("6", "7")
    if (sum(!is.na(steps)) < 4) return(NA)
    if (value == "steps") return(mean(steps, na.rm = TRUE))
    (5 * mean(steps[!weekend], na.rm = TRUE) + 2 * mean(steps[weekend], na.rm = TRUE)) / 7
  })
}

analyse <- function(trial, value) {
  both <- na.omit(data.frame(
    arm = relevel(factor(trial$arm), "Control"),
    baseline = visit_means(trial, 0:6, value), outcome = visit_means(trial, 28:34, value)
  ))
  fit <- lm(outcome ~ baseline + arm, both)
  arms <- levels(both$arm)[-1]
  terms <- paste0("arm", arms)
  estimates <- coef(summary(fit))[terms, , drop = FALSE]
  data.frame(
    trial = trial$trial[1], measure = value, arm = arms, people = as.vector(table(both$arm)[arms]),
    left_out = as.vector(table(trial$arm)[arms] - table(both$arm)[arms]),
    adjusted_mean = predict(fit, data.frame(arm = arms, baseline = mean(both$baseline))),
    difference = estimates[, 1], standard_error = estimates[, 2],
    low = confint(fit)[terms, 1], high = confint(fit)[terms, 2], df = fit$df.residual, p = estimates[, 4]
  )
}

trials <- lapply(seq_len(nrow(designs)), function(number) do.call(simulate, c(number, designs[number, ])))
results <- lapply(trials, function(trial) rbind(analyse(trial, "steps"), analyse(trial, "steps_weighted")))
write.csv(do.call(rbind, trials), "simulated_days.csv", row.names = FALSE, quote = FALSE, na = "")
write.csv(do.call(rbind, results), "results.csv", row.names = FALSE, quote = FALSE)
