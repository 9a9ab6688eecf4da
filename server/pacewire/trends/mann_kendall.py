"""Mann-Kendall's S with ties, the Theil-Sen slope with its interval, and the Yue-Wang factor.

Lingg et al. 2023, doi:10.3233/SHTI230711, equations 1 to 7. A missing day keeps its place on the time axis.
"""

import math

import numpy as np

from pacewire.trends.series import Floats, Integers
from pacewire_agent.measures.jit import kernel

# The rows of what `measure_windows` writes.
VALID_DAYS, S, TIE_VARIANCE, FACTOR, SLOPE, SLOPE_LOW, SLOPE_HIGH = range(7)
# And of what `conclude` adds.
VARIANCE, TAU, Z, P, CORRELATION = range(7, 12)
ROWS = 12
# With fewer, no order of the days is rare enough for a two-sided test at 0.05.
FEWEST_DAYS = 5
TOO_FEW_DAYS, CONSTANT, NO_VARIANCE = "too few valid days", "constant series", "non-positive variance"
# What the codes of `conclude` stand for.
REASONS = (None, TOO_FEW_DAYS, CONSTANT, NO_VARIANCE)
DIRECTIONS = ("none", "rising", "falling", "untested")


@kernel
def _select(numbers: Floats, low: int, high: int, rank: int) -> float:
    """Rearrange numbers[low:high] so that `rank` holds what a sort would put there, and return that."""
    while high - low > 1:
        a, b, c = numbers[low], numbers[(low + high) // 2], numbers[high - 1]
        pivot = (b if b < c else c if a < c else a) if a < b else (a if a < c else c if b < c else b)
        # Swapping every time, needed or not, avoids a branch that cannot be predicted.
        split = np.uint64(low)
        for index in range(np.uint64(low), np.uint64(high)):
            number = numbers[index]
            numbers[index], numbers[split] = numbers[split], number
            split += np.uint64(number < pivot)
        middle = np.int64(split)
        if middle == low:
            for index in range(low, high):
                if numbers[index] == pivot:
                    numbers[index], numbers[middle] = numbers[middle], pivot
                    middle += 1
            if rank < middle or middle == low:
                break
        if rank < middle:
            high = int(middle)
        else:
            low = int(middle)
    return float(numbers[rank])


def _pair_up(times: Floats, values: Floats, n: int, slopes: Floats) -> tuple[int, float]:
    """Write the slope of every pair. Returns S and its variance for independent days with these ties."""
    s = pairs = ties = 0
    for i in range(n):
        later_times, later_values, written = times[i + 1 : n], values[i + 1 : n], slopes[pairs:]
        time, value, equal = times[i], values[i], 0
        for j in range(len(later_values)):
            change = later_values[j] - value
            written[j] = change / (later_times[j] - time)
            s += int(change > 0) - int(change < 0)
            equal += change == 0
        pairs += n - i - 1
        # Over a tie of extent t these add up to equation 3's t (t - 1) (2 t + 5).
        ties += 6 * equal * (equal + 2)
    return s, (n * (n - 1) * (2 * n + 5) - ties) / 18


# With no check for division by zero, which cannot happen here, the inner loop is vectorised.
_pairs = kernel(_pair_up, error_model="numpy")


@kernel
def yue_wang_factor(times: Floats, values: Floats, n: int, days: int, slope: float) -> float:
    """1 + 2 sum (1 - k / n) r_k over every lag, once `slope` is removed.

    Each r_k divides by n. With equation 5's n - k the factor is exactly 0 for every series. Summed by
    parts, the factor needs only the running totals of the residuals, and it cannot be negative.
    """
    mean = size = 0.0
    for i in range(n):
        mean += (values[i] - slope * times[i]) / n
        size += values[i] * values[i]
    running = squares = running_squares = 0.0
    for i in range(n):
        residual = values[i] - slope * times[i] - mean
        running, squares = running + residual, squares + residual * residual
        if i + 1 < n:
            running_squares += running * running * (times[i + 1] - times[i])
    # What is left of a perfect line is rounding error, not variation.
    return 2 * running_squares / (days * squares) if squares > 1e-24 * size else 0.0


@kernel
def measure_windows(
    values: Floats, starts: Integers, days: int, least: int, critical_z: float, out: Floats
) -> None:
    """Fill a column of `out` for each window. Where its FACTOR is NaN, Yue and Wang's is worked out.

    A window with fewer than `least` valid days gets only their number.
    """
    times, kept = np.empty(days, np.float64), np.empty(days, np.float64)
    slopes = np.empty(days * (days - 1) // 2, np.float64)
    for window in range(len(starts)):
        n = np.int64(0)
        for day in range(days):
            times[n], kept[n] = day, values[starts[window] + day]
            n += kept[n] == kept[n]
        out[VALID_DAYS, window] = n
        if n < least:
            continue
        out[S, window], out[TIE_VARIANCE, window] = _pairs(times, kept, int(n), slopes)
        pairs, zero = int(n * (n - 1) // 2), int(n - n)
        half = pairs // 2
        slope = _select(slopes, zero, pairs, half)
        if pairs % 2 == 0:
            below = slopes[0]
            for index in range(half):
                below = slopes[index] if slopes[index] > below else below
            slope = (slope + below) / 2
        out[SLOPE, window] = slope
        if out[FACTOR, window] != out[FACTOR, window]:
            out[FACTOR, window] = yue_wang_factor(times, kept, int(n), days, slope)
        # Sen's interval, as SciPy takes it, with the corrected variance.
        reach = critical_z * np.sqrt(out[TIE_VARIANCE, window] * out[FACTOR, window])
        low, high = int(np.rint((pairs - reach) / 2)) - 1, int(np.rint((pairs + reach) / 2))
        if low >= 0 and high < pairs:
            out[SLOPE_LOW, window] = _select(slopes, zero, half + 1, low)
            out[SLOPE_HIGH, window] = _select(slopes, half, pairs, high)


@kernel
def conclude(out: Floats, stepped: bool, side: int, alpha: float, codes: Integers) -> None:
    """Finish each column of `out`, and write its reason and direction in the two rows of `codes`.

    A Z that is there already stands. With `stepped`, S is moved toward zero first (equation 7). `side` is 1
    to look for a rise alone, -1 for a fall and 0 for both. An untested window keeps only its valid days.
    """
    for window in range(out.shape[1]):
        n, s, ties = out[VALID_DAYS, window], out[S, window], out[TIE_VARIANCE, window]
        variance, z = ties * out[FACTOR, window], out[Z, window]
        if not variance > 0:
            codes[0, window], codes[1, window] = 1 if variance != variance else 3 if ties > 0 else 2, 3
            for row in range(S, ROWS):
                out[row, window] = np.nan
            continue
        if z != z:
            z = (s - np.sign(s) * stepped) / math.sqrt(variance)
        p = math.erfc(side * z / math.sqrt(2)) / 2 if side else math.erfc(abs(z) / math.sqrt(2))
        out[VARIANCE, window], out[TAU, window] = variance, s / (n * (n - 1) / 2)
        out[Z, window], out[P, window] = z, p
        codes[0, window], codes[1, window] = 0, 0 if p >= alpha else 2 if (side if side else z) < 0 else 1
