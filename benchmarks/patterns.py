"""Clustering as many days as Cheung et al. had, and how often real days raise a `behind` event.

The recordings are from Furberg, Brinton, Keating and Ortiz (fitabase-2016) and Winfree (fitbit-multiyear).
"""

import warnings
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np
from sklearn.mixture import GaussianMixture

from benchmarks.harness import Row, cpu_seconds, shared
from pacewire.cohort.days import Floats, collect_days
from pacewire.cohort.mixture import fit_mixture
from pacewire.cohort.settings import CohortSettings
from pacewire_agent.measures import Measurer, summarize
from pacewire_agent.measures.pace import HISTORY_DAYS, MIN_HISTORY_DAYS, behind_event
from pacewire_agent.minutes import Channel, DayMinutes, Recording
from pacewire_agent.protocol.records import DayRecord
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.sources.files import read_recordings

PAPER_DAYS = 21_393
SETTINGS = Settings(measures=MeasureSettings(segments="off"))
RATES = (0.5, 1.0, 2.0, 3.0)
CHECK_EVERY_MINUTES = 10


def measure() -> list[Row]:
    cohort = list(read_recordings([shared("data/fitabase-2016/minuteStepsNarrow_merged.csv.xz")]))
    years = list(read_recordings(sorted(shared("data/fitbit-multiyear").glob("*minuteSteps*"))))
    return [
        *_clustering(cohort),
        *_event_rates("fitabase-2016", cohort),
        *_event_rates("fitbit-multiyear", years),
    ]


def _clustering(recordings: Sequence[Recording]) -> list[Row]:
    real = collect_days((r.participant, day) for r in recordings for day in summarize(r, SETTINGS)).features
    days, fits = _resampled(real), []
    fit_mixture(real, CohortSettings(patterns=1))  # compiles the kernel
    seconds = cpu_seconds(lambda: fits.append(fit_mixture(days, CohortSettings())), repeats=1)
    plain_seconds = cpu_seconds(lambda: _plain_search(days), repeats=1)
    model = fits[0].model
    return [
        Row(
            f"Clustering {PAPER_DAYS:,} resampled real days: 30 mixtures, 10 starts each",
            f"{seconds:.0f} s",
            f"{plain_seconds:.0f} s for scikit-learn's defaults, with 1 start each",
            f"{seconds / plain_seconds:.1f} times",
            "under 60 s",
            seconds < 60,
        ),
        Row(
            f"The model sent to an agent ({model.patterns} {model.form})",
            f"{len(msgspec.msgpack.encode(model)):,} bytes",
        ),
    ]


def _resampled(real: Floats) -> Floats:
    """Real days drawn again and blurred, since copies of one day would make a pattern of their own."""
    rng = np.random.default_rng(0)
    days = rng.choice(real, PAPER_DAYS)
    days[:, 0] *= rng.lognormal(0, 0.2, PAPER_DAYS)
    times = days[:, 1:] + rng.normal(0, 30, (PAPER_DAYS, 1)) + rng.normal(0, 12, days[:, 1:].shape)
    days[:, 1:] = np.sort(np.clip(times, 1, 1440))
    return days.round()


def _plain_search(days: Floats) -> None:
    with warnings.catch_warnings(action="ignore"):
        for form in ("full", "tied", "diag"):
            for size in range(1, 11):
                GaussianMixture(size, covariance_type=form, random_state=0).fit(days).bic(days)


def _event_rates(name: str, recordings: Sequence[Recording]) -> list[Row]:
    """Each valid day is replayed through the measures, with only that person's earlier days as history."""
    days, events = 0, dict.fromkeys(RATES, 0)
    for recording in recordings:
        valid = [record for record in summarize(recording, SETTINGS) if record.valid]
        for index, record in enumerate(valid):
            history = [
                earlier for earlier in valid[:index] if (record.date - earlier.date).days <= HISTORY_DAYS
            ]
            if len(history) >= MIN_HISTORY_DAYS:
                days += 1
                for rate in _rates_with_an_event(history, recording.day(record.date)):
                    events[rate] += 1
    return [
        Row(
            f"`behind` events a week, {days} days of {name}", f"{7 * count / days:.2f}", f"{rate:g} asked for"
        )
        for rate, count in events.items()
    ]


def _rates_with_an_event(history: Sequence[DayRecord], day: DayMinutes) -> Iterator[float]:
    """A lower rate never raises its event sooner, so only the highest that is still silent need be tried."""
    silent = sorted(RATES)
    for so_far, idle in _through_the_day(day):
        now = so_far.received_minutes
        while silent and behind_event(history, so_far, silent[-1], wall_minute=now, idle_minutes=idle):
            yield silent.pop()


def _through_the_day(day: DayMinutes) -> Iterator[tuple[DayRecord, int]]:
    measurer, steps = Measurer(SETTINGS), day.channels[Channel.STEPS]
    for minute in range(CHECK_EVERY_MINUTES, day.received_minutes, CHECK_EVERY_MINUTES):
        channels = {Channel.STEPS: steps[:minute]}
        so_far = DayMinutes(
            date=day.date, clock=day.clock, received_minutes=minute, finished=False, channels=channels
        )
        yield measurer.add(so_far)[-1], minute - 1 - int(np.flatnonzero(steps[:minute] > 0).max(initial=-1))
