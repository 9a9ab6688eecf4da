"""Every kernel of `pacewire.trends` gives the same results when numba is switched off."""

import json
import os
import subprocess
import sys

import pytest

SCRIPT = """
import importlib, json, pkgutil, sys
import numpy as np
import pacewire.trends as trends
from pacewire.trends.simulation import MONDAY, Simulated

ran = set()
sys.setprofile(lambda frame, *_: ran.add(f"{frame.f_globals.get('__name__')}.{frame.f_code.co_name}"))
values = Simulated(0.2, 0.3).draw(np.random.default_rng(0), 170, 0)
values[60:95] *= 0.4
values[100] = 90
found = [vars(alarm) for alarm in trends.find_alarms(MONDAY, values)]
for method in ("calibrated", "plain", "yue-wang", "lingg"):
    settings = trends.TrendSettings(method=method, windows=(14, 28, 84), step_days=28)
    found += trends.window_trends(MONDAY, values, settings).rows()
found += [trends.trend_test(values[:20])._asdict()]
found += [{"kept": np.nansum(trends.without_barely_worn(values))}]
sys.setprofile(None)
names = [each.name for each in pkgutil.iter_modules(trends.__path__, "pacewire.trends.")]
members = [each for name in names for each in vars(importlib.import_module(name)).values()]
kernels = [each for each in members if hasattr(each, "py_func")]
names = [f"{each.py_func.__module__}.{each.py_func.__name__}" for each in kernels]
print(json.dumps({"found": found, "kernels": names, "ran": list(ran)}, default=str))
"""


def run(disabled):
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", SCRIPT]
    done = subprocess.run(
        command, env=os.environ | {"NUMBA_DISABLE_JIT": disabled}, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_every_kernel_runs_uncompiled_with_the_same_results():
    compiled, plain = run("0"), run("1")
    assert len(compiled["kernels"]) > 12 and set(compiled["kernels"]) <= set(plain["ran"])
    assert plain["found"] == [pytest.approx(row) for row in compiled["found"]]
