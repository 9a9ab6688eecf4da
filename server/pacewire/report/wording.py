"""Results written as a paper's tables write them. None stays None."""


def clock_time(minute: float | None) -> str | None:
    return None if minute is None else "{:02}:{:02}".format(*divmod(round(minute), 60))


def percent(share: float | None) -> str | None:
    return None if share is None else f"{share:.0%}"


def signed_percent(change: float | None) -> str | None:
    return None if change is None else f"{change:+.1f}%".replace("-", "\N{MINUS SIGN}")


def p_value(p: float | None) -> str | None:
    return None if p is None else "<0.001" if p < 0.001 else f"{p:.3f}"


def mean_and_sd(mean: float | None, sd: float | None, decimals: int = 0) -> str | None:
    if mean is None:
        return None
    return f"{mean:,.{decimals}f}" + ("" if sd is None else f" ({sd:,.{decimals}f})")
