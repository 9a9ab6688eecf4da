"""Every kernel of the agent gives the same results when numba is switched off."""

import dataclasses
import datetime as dt
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from pacewire_agent.measures import Measurer
from pacewire_agent.measures.segments import change_points
from pacewire_agent.minutes import Channel
from pacewire_agent.presets.calibration_files import PRESETS, load_calibration
from pacewire_agent.protocol.day_codec import encode_day
from pacewire_agent.protocol.settings import MeasureSettings, Settings
from pacewire_agent.sources.simulated import Wearer, simulate
from pacewire_agent.worker.warm_up import _one_pattern

ROOT = Path(__file__).parents[3]
SCRIPT = """
import json, sys
from tests.agent.measures.test_uncompiled import measured

ran = set()
sys.setprofile(lambda frame, *_: ran.add(frame.f_code))
found = measured()
sys.setprofile(None)
print(json.dumps([found, [(code.co_filename, code.co_name) for code in ran]]))
"""


def kernels_in(folder):
    return {
        (file.resolve(), name)
        for file in folder.rglob("*.py")
        for name in re.findall(r"^@kernel\ndef (\w+)", file.read_text(), re.MULTILINE)
    }


def on_the_wrist(day):
    steps = day.channels[Channel.STEPS]
    channels = {Channel.STEPS: steps, Channel.COUNTS: np.where(steps > 0, steps * 40, steps)}
    return dataclasses.replace(day, channels=channels, device_channels=frozenset(channels))


def without_sleep(day):
    channels = {channel: values for channel, values in day.channels.items() if channel is not Channel.SLEEP}
    return dataclasses.replace(day, channels=channels, device_channels=frozenset(channels))


def with_a_sleep_log(day):
    asleep = (np.arange(day.received_minutes) < 400).astype(day.channels[Channel.STEPS].dtype)
    channels = {**day.channels, Channel.SLEEP: asleep}
    return dataclasses.replace(day, channels=channels, device_channels=frozenset(channels))


def measured():
    days = list(simulate(Wearer(nights_off_share=0), dt.date(2024, 1, 1), 2).recording.days())
    calibration, records = load_calibration(next(iter(PRESETS))), []
    for device, choices in (
        (with_a_sleep_log, {}),
        (without_sleep, {"wear_rule": "heart-rate-or-movement"}),
        (on_the_wrist, {"wear_rule": "choi", "placement": "wrist"}),
        (on_the_wrist, {"wear_rule": "zero-run", "placement": "wrist", "sleep_scoring": "sadeh"}),
    ):
        measures = MeasureSettings(valid_day_minutes=1, segments="off", **choices)
        settings = Settings(measures=measures, calibration=calibration, patterns=_one_pattern(measures))
        state = None
        for day in days:
            measurer = Measurer(settings, age=45, state=state)
            records += measurer.add(device(day))
            state = measurer.save()
    steps = np.random.default_rng(0).poisson(np.repeat([5, 90, 20], 35))
    return [[encode_day(record).hex() for record in records], list(map(int, change_points(steps)))]


def test_every_kernel_runs_uncompiled_with_the_same_results():
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", SCRIPT]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    found, ran = json.loads(done.stdout)
    kernels = kernels_in(ROOT / "agent" / "pacewire_agent")
    assert len(kernels) > 30 and not kernels - {(Path(file).resolve(), name) for file, name in ran}
    assert found == measured()
