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
    "correlation": "The lag-1 correlation that `calibrated` allowed for.",
    "model": "The trend model that `yue-wang` or `lingg` removed: line, sqrt, log or power.",
    "tau": "Kendall's tau: S over the number of pairs.",
    "z": "The standard normal score.",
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
    "change_percent": "From the baseline to the level since the onset. Null when the baseline is zero.",
    "baseline": "The person's typical day before the onset: a mean with the outer tenths pulled in.",
    "level": "The typical day from the onset to the alarm.",
    "z": "How far the days since the onset lie from the baseline, in standard errors.",
    "recovered": "The day the episode was seen to be over. Null while it lasts.",
}
