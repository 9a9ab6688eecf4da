"""The columns of each cohort result, with their meanings."""

PATTERN_COLUMNS = {
    "pattern": "The pattern's number, from the least active.",
    "days": "Valid days of this pattern.",
    "steps": "Their mean steps.",
    "midday_minute": "The mean time when half of the steps were reached, in minutes after midnight.",
    "pa_minutes": "Mean minutes with 50 steps or more, or the study's own threshold.",
    "weekend_share": "The share of the days that were a Saturday or a Sunday, from 0 to 1.",
    "people": "Participants with such a day.",
    "steps_sd": "The SD of steps.",
    "midday_minute_sd": "The SD of the midday.",
    "pa_minutes_sd": "The SD of PA minutes.",
}

BIC_COLUMNS = {
    "patterns": "The size of the mixture.",
    "form": "Its covariance: full, tied (one for all patterns) or diagonal.",
    "bic": "-2 log likelihood + parameters x log days. Lower is better.",
    "chosen": "This is the mixture in use.",
    "problem": "Why there is no BIC.",
}

CURVE_COLUMNS = {
    "pattern": PATTERN_COLUMNS["pattern"],
    "minute": "The minute's start, in minutes after midnight.",
    "steps": "Mean steps in that minute, drawn back from the quantiles.",
}

DAY_PATTERN_COLUMNS = {
    "participant": "The study ID.",
    "date": "A valid day with minute steps.",
    "pattern": PATTERN_COLUMNS["pattern"],
}

SIGNATURE_COLUMNS = {
    "participant": "The study ID.",
    "day_type": "weekday or weekend.",
    "days": "The person's valid days of that type.",
    "pattern": PATTERN_COLUMNS["pattern"],
    "share": "The share of those days in this pattern. Null with no such days.",
}

ERROR_COLUMNS = {
    "k": "The number of quantiles.",
    "days": "Whole days with steps.",
    "error": "The squared difference between the coarsened and the exact mean curve, summed over the day.",
    "percent_of_k0": "That error as a percentage of the one from the total alone.",
}

ASSOCIATION_COLUMNS = {
    "pattern": PATTERN_COLUMNS["pattern"],
    "characteristic": "The column that was imported.",
    "level": "The group compared with `reference`. Null for a number, whose odds ratio is for one unit more.",
    "reference": "The largest group.",
    "people": "Participants in the model.",
    "days": "Their valid days.",
    "odds_ratio": "The odds ratio of a day being of this pattern rather than another.",
    "low": "The lower end of its interval, which is not adjusted.",
    "high": "The upper end.",
    "p": "From a t test with degrees of freedom counted in people.",
    "p_adjusted": "`p` adjusted over every test in the table.",
    "note": "Why there is no estimate.",
}
ASSOCIATION_DETAIL_COLUMNS = {
    "log_odds": "The coefficient.",
    "se": "Its standard error, as lme4 gives it.",
    "p_wald": "From the normal distribution, as lme4 gives it.",
    "sd_person": "The SD of the random effect for the person.",
    "sd_weekend_in_person": "The SD of the one for weekend or weekday within the person.",
}

OUTCOME_COLUMNS = {
    "question": "The survey question or scale.",
    "trend": "rising or falling.",
    "same_trend_tie": "Whether one of the strongest ties has the same trend. Null for the whole group.",
    "people": "Participants compared.",
    "left_out": "Others in the group, who did not answer the first time it was asked.",
    "filled": "Missing answers that were filled with the one before.",
    "waves": "The waves in which it was asked.",
    "means": "The mean answer in each of them.",
    "change_percent": "The change from the first mean to the last.",
    "test": "wilcoxon for two waves, friedman for more.",
    "statistic": "The smaller rank sum, or Friedman's chi-squared.",
    "p": "Two-sided.",
    "p_adjusted": "`p` adjusted over every test in the table.",
    "note": "Why there is no test, or what to bear in mind.",
}

TIE_COLUMNS = {
    "participant": "The study ID.",
    "contact": "Another participant.",
    "days": "Days on which they were in contact. Null for a list that did not say.",
}
