"""What to tell someone who chooses a paper's test. `pacewire error-rates` measures these figures."""

# The share of trendless 28-day windows called a trend at 0.05, with lag-1 correlation 0 and 0.5.
FALSE_TREND_PERCENT = {"plain": (5, 20), "yue-wang": (42, 50), "lingg": (45, 53)}
# The share of people labelled in two trendless years of 9 months, by classical decomposition and by STL.
PAPER_FALSE_LABEL_PERCENT = (51, 100)
PATX_WARNING = (
    "Measured false-alarm rate of the paper's test (paper_direction): on 18 simulated months with no trend "
    "it labels {}% of people, and {}% with STL. Rely on direction."
).format(*PAPER_FALSE_LABEL_PERCENT)


def method_warning(method: str) -> str | None:
    """None for a method that holds its error rate."""
    if method not in FALSE_TREND_PERCENT:
        return None
    independent, correlated = FALSE_TREND_PERCENT[method]
    return (
        f"Measured false-alarm rate of {method}: on simulated days with no trend it calls {independent}% of "
        f"28-day windows a trend at alpha 0.05, and {correlated}% when the lag-1 correlation is 0.5. "
        "The default, calibrated, allows for that correlation."
    )
