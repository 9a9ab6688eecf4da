"""Simulated people for the calibration and function tests."""

import datetime as dt

import numpy as np

from pacewire.cohort.function.model import Subject
from pacewire.cohort.function.profiles import Activity
from pacewire_agent.calendars import Calendar
from pacewire_agent.minutes import Channel, Recording, Series
from pacewire_agent.protocol.records import Segment

FIRST_DATE = dt.date(2024, 1, 1)


def both_devices(seed, days=2, ahead=0, top_steps=170):
    """(Fitbit, ActiGraph), worn from 07:00 to 22:00. `ahead` is one offset, or one for each minute."""
    generator, minutes = np.random.default_rng(seed), 1440 * days
    pace = generator.choice([0, 20, 100, top_steps], minutes, p=[0.55, 0.3, 0.1, 0.05])
    steps = generator.poisson(np.repeat(pace, generator.geometric(0.6, minutes))[:minutes])
    clock = np.arange(minutes)
    steps[(clock % 1440 < 420) | (clock % 1440 >= 1320)] = 0
    fitbit = {
        Channel.STEPS: generator.poisson(steps),
        Channel.METS: 10 + generator.poisson(steps / 2),
        Channel.INTENSITY: np.digitize(steps, [1, 22, 90]),
    }
    counted = np.zeros(minutes, int)
    counted[np.clip(clock + ahead, 0, minutes - 1)] = steps
    actigraph = {
        Channel.STEPS: counted,
        Channel.VECTOR_MAGNITUDE: counted * generator.integers(30, 50, minutes),
    }
    first = Calendar().day_start(FIRST_DATE)
    return tuple(
        Recording(
            participant=f"W{seed}",
            channels={name: Series(first, values.astype(np.int32)) for name, values in channels.items()},
            synced_through=first + minutes,
        )
        for channels in (fitbit, actigraph)
    )


def walkers(people, seed=0):
    """(subjects, walk seconds by ID). The fitter walk more each day and finish sooner."""
    generator, subjects, seconds = np.random.default_rng(seed), [], {}
    for number in range(people):
        fitness, age = generator.uniform(), float(generator.integers(50, 85))
        segments = (
            Segment(int(generator.integers(500, 700)), 3.0, 8.0),
            Segment(30 + int(120 * fitness + generator.integers(20)), 62.0, 25.0),
            Segment(40, round(generator.uniform(10, 50), 1), round(generator.uniform(10, 40), 1)),
        )
        covariates = {"age": age, "sex": str(generator.choice(["female", "male"]))}
        subjects.append(Subject(f"P{number:03}", Activity(1, "steps", segments), covariates))
        seconds[f"P{number:03}"] = round(400 - 150 * fitness + age + generator.normal(0, 15), 1)
    return subjects, seconds


def write_recording(path, recording):
    columns = {
        "METs" if name is Channel.METS else name.value: s.values for name, s in recording.channels.items()
    }
    lines = [",".join(["participant", "time", *columns])]
    for minute, values in enumerate(zip(*columns.values(), strict=True)):
        time = dt.datetime(2024, 1, 1) + dt.timedelta(minutes=minute)
        lines.append(",".join(map(str, [recording.participant, time, *values])))
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines))
