"""The columns of each result with their meanings, in order. The data dictionary is made from these."""

WINDOW_COLUMNS = {
    "start": "The window's first day.",
    "end": "Its last day.",
    "days": "Its length, missing days included.",
    "valid_days": "The days in it that have a value.",
    "method": "calibrated, yue-wang, lingg or plain.",
    "s": "Mann-Kendall's S; for `calibrated`, after the weekday pattern is removed.",
    "variance": "The variance of S after the method's correction.",
    "factor": "That correction: the variance over the one for independent days with the same ties.",
    "correlation": "The correlation that `calibrated` allowed for between neighbouring days or, in a window "
    "of 84 days or more, neighbouring blocks.",
    "model": "The trend model that `yue-wang` or `lingg` removed: line, sqrt, log or power.",
    "tau": "Kendall's tau: S over the number of pairs.",
    "z": "The standard normal score: of S or, in a `calibrated` window of 84 days or more, of its blocks.",
    "p": "The p-value of this window alone.",
    "slope": "The Theil-Sen slope, in the measure's units a day.",
    "slope_low": "The lower end of its two-sided 1 - alpha interval. Null where there is no bound.",
    "slope_high": "The upper end.",
    "direction": "rising, falling, none or untested, by the unadjusted p-value.",
    "reason": "Why the window is untested.",
}

ALARM_COLUMNS = {
    "date": "The day the alarm was raised, from data up to that day alone.",
    "onset": "The estimated first day of the change.",
    "change_percent": "From the baseline to the level. Null when the baseline is zero.",
    "baseline": "The person's mean day before the onset, with the latest weeks counting most. After an "
    "episode that worsened, that episode's.",
    "level": "The present level: the mean of the last 28 days since the onset, up to `as_of`. Once an "
    "episode has recovered, the mean of all its days.",
    "z": "How far the latest days lay from the baseline when the alarm was raised, in standard errors.",
    "recovered": "The day the episode closed, whatever its outcome. Null while it is open.",
    "outcome": "How it closed: recovered; new baseline (the level lasted 12 weeks); worsened (a further "
    "alarm took over); or lapsed (too few valid days to tell).",
    "change_low": "The lower end of the change's 95% interval, which allows for a level's ordinary wander.",
    "change_high": "The upper end.",
    "as_of": "The last valid day behind the level.",
}

CHART_LIMIT_COLUMNS = {
    "baseline_start": "The baseline's first day.",
    "baseline_end": "Its last day.",
    "baseline_days": "The normal days in it.",
    "centre": "Their mean, or the target.",
    "sd": "Their sample standard deviation.",
    "lower_action": "The centre less three SDs. Below zero, no fall can reach it.",
    "lower_warning": "The centre less two SDs.",
    "upper_warning": "The centre plus two SDs.",
    "upper_action": "The centre plus three SDs.",
    "reason": "Why there are no limits.",
}

CHART_DAY_COLUMNS = {
    "date": "The day.",
    "value": "Its value.",
    "status": "baseline, within, low warning, low action, high warning, high action, missing or untested.",
}

DIAGNOSTIC_COLUMNS = {
    **{name: WINDOW_COLUMNS[name] for name in ("start", "end", "days", "valid_days")},
    "shapiro_p": "The p-value of the Shapiro-Wilk test of normality.",
    "anderson_p": "The p-value of the Anderson-Darling test.",
    "normal": "Neither test rejects normality.",
    "model": "The trend model with the highest R^2: line, sqrt, log or power.",
    "r_squared": "That R^2, on the original scale.",
    "significant_lags": "Lags in days at which that model's residuals are significantly correlated.",
    "outliers": "Days more than 1.5 interquartile ranges beyond a quartile.",
    "reason": WINDOW_COLUMNS["reason"],
}

DIAGNOSTIC_COUNT_COLUMNS = {
    "days": "The window length.",
    "windows": "The windows of that length that could be tested.",
    "not_normal": "Those in which either test rejects normality.",
    "correlated": "Those with a significant lag.",
    "correlated_beyond_lag_1": "Those with a significant lag of two days or more.",
    "with_outliers": "Those with an outlier.",
    "not_linear": "Those whose best model is not the line.",
}

LABEL_COLUMNS = {
    "compliant_days": "Compliant days in the terms, breaks left out.",
    "least_term_days": "Compliant days in the person's least compliant term, of those under way.",
    "months": "Months with a compliant day.",
    "test": "The valid test: monthly, or seasonal where like months can be compared.",
    "z": "Its standard normal score.",
    "p": "Its two-sided p-value.",
    "slope": "The Theil-Sen slope: the change in the daily measure from one study month to the next.",
    "direction": "rising, falling, none or untested, by the valid test.",
    "reason": "Why the person is untested.",
    "smoother": "What smoothed the months for the paper's test: classical, stl or loess.",
    "paper_z": "The score of Mann-Kendall on that smoothed trend.",
    "paper_p": "Its p-value, which is far too small: smoothing makes neighbouring months alike.",
    "paper_direction": "The paper's label.",
}

MONTH_COLUMNS = {
    "month": "The month's first day.",
    "compliant_days": "Its compliant days.",
    "value": "The measure's total on those days, over their number.",
    "trend": "The smoothed trend that the paper tests.",
}

SWEEP_COLUMNS = {
    "wear_percent": "A minimum daily wear time, as a share of 24 hours.",
    "wear_minutes": "The same in minutes.",
    "days": "The days in the terms that reach it.",
    "eligible_percent": "Their share of all days with any wear.",
    "elbow": "Below this threshold, few more days are gained.",
}

COMPLIANCE_COLUMNS = {
    "labels": "Whose labels: valid or paper.",
    "month": "The month's first day; null for the mean over all months.",
    "people": "The people with a label.",
    "rising": "The median compliant days of those labelled rising.",
    "falling": "The same for falling.",
    "none": "The same for none.",
    "h": "Kruskal-Wallis H across those groups.",
    "p": "Its p-value. A small one means that compliance may explain the labels.",
    "p_adjusted": "Holm's adjustment over the rows of these labels.",
    "reason": "Why it is untested.",
}

FILLER_COLUMNS = {
    "block_minutes": "The length of the blocks that were removed.",
    "filler": "linear, kalman-arima or kalman-structural.",
    "rmse": "The root-mean-square error over the removed minutes, in beats a minute.",
    "minutes": "The removed minutes that had been measured.",
    "days": "The days they came from.",
}

AGREEMENT_COLUMNS = {
    "figure": "The device's own daily figure.",
    "days": "The days that have both it and target minutes.",
    "spearman": "Their rank correlation.",
    "p": "Its p-value, which takes the days to be independent.",
    "mean_absolute_error": "For figures in minutes, the mean size of the difference.",
    "mean_difference": "For figures in minutes, target minutes less the figure.",
    "reason": "Why there is no correlation.",
}

ERROR_RATE_COLUMNS = {
    "study": "alarms, budgets, episodes, spells (windows on days with long memory), patx or windows.",
    "scenario": "The days: real ones in recorded order, in shuffled blocks or resampled, or simulated.",
    "method": "The method, budget or window length.",
    "figure": "What was measured.",
    "value": "The result.",
    "count": "The person-years, alarms, drops, days, windows or series behind it.",
}
